/*
 * How coarse min_count makes each estimate.
 *
 * A risk times its followers would be a count, and so would the gap between two risks. So estimates are
 * rounded, by about min_count patients' worth, as they are pooled. Limits, contrasts, rankings and sentences
 * are all made later, and know only the rounded values.
 */
#ifndef DTR_GRAINS_H
#define DTR_GRAINS_H

#include "inference/results.h"

#define NOTE_WITHHELD "withheld: too few patients or events for min_count"

/* A grain for each estimate of a set, or NULL without min_count. Rounds the sizes in the results' rules. */
const Grain *grains_plan(DtrContext *ctx, Results *results);

#endif
