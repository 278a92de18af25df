/* Finds the default formula of a process. search.c tells how. */
#pragma once

#include "hazard/rows.h"

/* The formula `smooth` with the terms found, if any. NULL on error. */
const char *search_formula(DtrContext *ctx, const Process *process, const char *smooth);
