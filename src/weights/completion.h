/*
 * Weights for those whose vital status is known at a horizon, so that they stand for all: 1 / (K G), at death
 * or at the horizon. K is the chance of not being lost. G is that of the study not having ended, which is
 * taken to be the same for everyone: without it the deaths would stay while the censored survivors went.
 */
#ifndef DTR_COMPLETION_H
#define DTR_COMPLETION_H

#include "weights/dropout.h"

/* Fills horizons x patients, with 0 for the censored and for those not counted. `count` may be NULL. */
void completion_weigh(DtrContext *ctx, const Staying *staying, const int32_t *count, int n_horizons,
                      const double *horizons, double *weight);
/* The same weight at a time of each patient's own, within their follow-up; 0 where that is infinite. */
void completion_weigh_at(DtrContext *ctx, const Staying *staying, const double *time, double *weight);

#endif
