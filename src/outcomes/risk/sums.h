/* All that the risks need of one set of weights: their sums on the time grid, and the weight of each exit. */
#ifndef DTR_RISK_SUMS_H
#define DTR_RISK_SUMS_H

#include "outcomes/risk/plan.h"

typedef struct {
    double copies, weight; /* not truncated */
} ExitWeight;

typedef struct {
    const Weigher *fits; /* NULL for no weights */
    bool calibrated;
    const int32_t *count;
    double upper_share; /* no weight passes this quantile of the rule's last weights */
} RiskWeighting;

typedef struct {
    const RiskPlan *plan;
    double *at_risk;           /* by population, then rule, then point */
    ExitWeight **exit_weights; /* by outcome, then exit */
    /* If the plan has calibration: a further factor for each exit, at factors[factor_row[outcome][exit] +
     * rule].
     */
    bool calibrated;
    size_t **factor_row;
    double *factors;

    const Clones *clones;
    CloneWeigher *weigher;
    RunWeights last; /* of each clone that lasts, at its end: the weights whose quantiles truncate */
    double *cut;
} RiskSums;

double risk_sums_bytes(const RiskPlan *plan, const WeightPlan *weights);
RiskSums *risk_sums_create(DtrContext *ctx, const RiskPlan *plan, const WeightPlan *weights);
/* Under the latest fits of the weigher. False if a weight is not finite. */
bool risk_sums_fill(DtrContext *ctx, RiskSums *sums, const RiskWeighting *weighting);

static inline double *risk_sums_of(const RiskSums *sums, int population, int rule)
{
    const RiskPlan *plan = sums->plan;
    return sums->at_risk +
           ((size_t)population * (size_t)plan->n_rules + (size_t)rule) * (size_t)plan->grid.n_points;
}

/* The weight of an exit under a rule that it covers, with all its copies. */
static inline double risk_exit_weight(const RiskSums *sums, int outcome, int32_t exit, int rule)
{
    ExitWeight own = sums->exit_weights[outcome][exit];
    if (sums->calibrated)
        own.weight *= sums->factors[sums->factor_row[outcome][exit] + (size_t)rule];
    return own.copies * (sums->last.clamped && own.weight > sums->last.ceiling[rule]
                             ? sums->last.ceiling[rule]
                             : own.weight);
}

#endif
