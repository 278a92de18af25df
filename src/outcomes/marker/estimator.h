/* The measures of every rule at one horizon, from one set of weights and one completed set of outcomes. */
#pragma once

#include "inference/study.h"

void measures_plan(DtrContext *ctx, const Options *options, const Regimes *regimes, double lowest_outcome,
                   Study *study);

typedef struct Estimator Estimator;
/* `marker_unknown` marks the rules that have only a mortality. */
Estimator *estimator_create(DtrContext *ctx, const MeasurePlan *plan, const HorizonRuns *runs,
                            const RankFrame *frame, const bool *marker_unknown);
void estimator_weigh(DtrContext *ctx, Estimator *estimator, const RunWeights *weights);
/* Fills n_measures x n_rules estimates under the latest weights. */
void estimator_run(DtrContext *ctx, Estimator *estimator, const Ranking *outcomes, double *estimates);
