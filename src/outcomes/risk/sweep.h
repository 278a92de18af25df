/*
 * One population's risk curves under all rules, by a sweep over its exits.
 *
 * The weight at risk is known exactly at the points of the time grid. Between two points it falls by each
 * exit at that exit's own moment and weight. What is left of the change is due to the weights themselves, is
 * smooth on average, and is spread evenly over the time between. So the curve is exact where weights are
 * constant, or where every step has a point.
 */
#ifndef DTR_RISK_SWEEP_H
#define DTR_RISK_SWEEP_H

#include "outcomes/risk/sums.h"

typedef struct RiskSweep RiskSweep;

double risk_sweep_bytes(const RiskPlan *plan);
RiskSweep *risk_sweep_create(DtrContext *ctx, const RiskSums *sums);
/* Fills `risk`, and the area under it, by time and then rule. */
void risk_sweep_run(DtrContext *ctx, RiskSweep *sweep, int population, double *risk, double *area);
/*
 * Of the latest sweep, whose outcome has no treatment in it: the log of a rule's hazard ratio to the
 * reference, by Cox's model with Breslow's ties. NaN if either has no event while the other is at risk.
 */
double risk_sweep_log_hazard_ratio(const RiskSweep *sweep, int horizon, int rule);

#endif
