/* The right name that is nearest to a mistyped one. */
#pragma once

#include "base/context.h"

/* NULL if none is near. */
const char *suggest_nearest(const char *typed, const char *const *names, int n_names);
/* Sets the error's hint to the nearest name or, failing that, to a list of the names. Returns false. */
bool suggest_hint(DtrContext *ctx, const char *typed, const char *const *names, int n_names);
