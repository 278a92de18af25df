/* All that the risks need of one set of weights: their sums on the time grid, and the weight of each exit. */
#pragma once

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

/* sweep.c: one population's cumulative incidence under all rules. */
typedef struct RiskSweep RiskSweep;

RiskSweep *risk_sweep_create(DtrContext *ctx, const RiskSums *sums);
/* Fills `risk`, and the area under it, by time and then rule. */
void risk_sweep_run(DtrContext *ctx, RiskSweep *sweep, int population, double *risk, double *area);
/*
 * Of the latest sweep, whose outcome has no treatment in it: the log of a rule's hazard ratio to the
 * reference, by Cox's model with Breslow's ties. NaN if either has no event while the other is at risk.
 */
double risk_sweep_log_hazard_ratio(const RiskSweep *sweep, int horizon, int rule);

/* tables.c: fills the curves and the tests of subgroups. */
struct Results;
void risk_add_tables(DtrContext *ctx, const struct Results *results);
