/* The calibrated weights at the horizons. A run's scale under each of its rules takes in that rule's tilt. */
#ifndef DTR_CALIBRATED_RUNS_H
#define DTR_CALIBRATED_RUNS_H

#include "weights/weights.h"

double calibrated_runs_bytes(const WeightPlan *plan);
/* One for each horizon. */
RunWeights *calibrated_runs_create(DtrContext *ctx, const WeightPlan *plan);
/* Fills weigher->calibrated, once its calibrator has run. */
void calibrated_runs_fill(DtrContext *ctx, Weigher *weigher);

#endif
