/* The measures of dtr.risks at all horizons, from one set of weights. */
#ifndef DTR_RISK_ESTIMATOR_H
#define DTR_RISK_ESTIMATOR_H

#include "outcomes/marker/estimator.h"
#include "outcomes/risk/sums.h"

/* The measures go by population. Each one's risk comes first, and its restricted mean next. */
void risk_measures_plan(DtrContext *ctx, const Options *options, const Regimes *regimes,
                        const RiskQuestion *question, MeasurePlan *plan);

typedef struct RiskEstimator RiskEstimator;
double risk_estimator_bytes(const RiskPlan *plan, const WeightPlan *weights);
RiskEstimator *risk_estimator_create(DtrContext *ctx, const RiskPlan *plan, const MeasurePlan *measures,
                                     const WeightPlan *weights);
/* As risk_sums_fill. If a weight is not finite, every estimate is NaN. */
void risk_estimator_weigh(DtrContext *ctx, RiskEstimator *estimator, const RiskWeighting *weighting);
/* Fills the estimates of all horizons under the latest weights. A hazard ratio is given as its log. */
void risk_estimator_run(DtrContext *ctx, RiskEstimator *estimator, double *estimates);
/* The risk_curve_cells() risks of that run. */
const double *risk_estimator_curves(const RiskEstimator *estimator);

#endif
