/*
 * Finds the default model of starting treatment. Clinicians act on a fresh result past a limit, on an illness
 * or on a fall, and no smooth, additive formula holds that. So terms are added to the smooth formula, each a
 * product of steps, for as long as they shorten the description of the starts: the deviance, plus a charge
 * for each term and each cut. doc/formulas.md gives the charges. The model of drop-out is found in the
 * same way, with losses for starts.
 */
#ifndef DTR_SEARCH_H
#define DTR_SEARCH_H

#include "hazard/rows.h"

/* The formula `smooth` with the terms found, if any. NULL on error. */
const char *search_formula(DtrContext *ctx, const Process *process, const char *smooth);

#endif
