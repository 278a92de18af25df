/* Finds the default formula of a process. search.c tells how. */
#ifndef DTR_SEARCH_H
#define DTR_SEARCH_H

#include "hazard/rows.h"

/* The formula `smooth` with the terms found, if any. NULL on error. */
const char *search_formula(DtrContext *ctx, const Process *process, const char *smooth);

#endif
