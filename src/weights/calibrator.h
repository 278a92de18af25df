/* Solves the equations of calibration.h, again and again in the same memory. */
#pragma once

#include "weights/calibration.h"

typedef struct Calibrator Calibrator;

Calibrator *calibrator_create(DtrContext *ctx, const Calibration *calibration);
/*
 * Returns the factors of each chain, or NULL if a weight is not finite. With a `count` of NULL it solves for
 * the whole cohort, and keeps that in the plan for resamples to start from.
 */
const ChainFactors *calibrator_run(DtrContext *ctx, Calibrator *calibrator, const Ratios *treatment,
                                   const Ratios *dropout, const int32_t *count);
