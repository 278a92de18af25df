/* All that the risks need of one set of weights: their sums on the time grid, and the weight of each exit. */
#pragma once

#include "outcomes/risk/plan.h"

/* A rule with less than this share of the weight at risk has only the rounding of a sum. */
#define NOBODY 1e-10

typedef struct {
    double copies, weight; /* not truncated */
} ExitWeight;

typedef struct {
    const Weigher *fits; /* NULL for no weights */
    bool calibrated;
    const int32_t *count;
    double upper_share; /* no weight passes this quantile of the rule's last weights */
    const CoxFit *const *outcome_fits;
} RiskWeighting;

/* Integrals over the part of a cell that comes before an exit. */
typedef struct {
    double value, exposure;
} CellPart;

/* charts.c: reads the values of a state, of the starts or of a model from one patient's chart after another.
 */
typedef struct {
    const TimeGrid *grid;
    const NamedOutcome *outcome;
    const OutcomePlan *plan;
    double *length;   /* of each cell */
    double *value;    /* the latest patient's integral over each cell */
    CellPart *exits;  /* for each exit */
    double *exposure; /* room for each rule's */

    const HazardModel *model; /* NULL if there is none */
    bool failed;              /* its latest refit */
    Hazard hazard;
    const Trials *trials;
    double *cumulative;
    double *n_jumps, *mean_jump; /* of the baseline hazard, in each cell of each trial */
    double *step, *stepped; /* its jumps in all trials, at each step of the risk; and their running sum */
} ChartReader;

/* NULL for an event with no model. */
ChartReader *chart_reader_create(DtrContext *ctx, const RiskPlan *plan, const WeightPlan *weights,
                                 int outcome);
void chart_reader_use(ChartReader *reader, const CoxFit *const *outcome_fits);
/* Fills the cells that end at the first n points, and the next. */
void chart_reader_turn_to(ChartReader *reader, int32_t patient, int n);
/* Of one of that patient's clones. `staying` is as in RiskSums. */
void chart_reader_keep_exit(ChartReader *reader, const Stay *stay, const Clones *staying);

typedef struct {
    const RiskPlan *plan;
    double *at_risk;           /* by population, then rule, then point */
    double *means;             /* likewise, of each reader's values; NULL if there is no reader */
    ChartReader **readers;     /* by outcome */
    ExitWeight **exit_weights; /* by outcome, then exit */
    /* If the plan has calibration: a further factor for each exit, at factors[factor_row[outcome][exit] +
     * rule].
     */
    bool calibrated;
    size_t **factor_row;
    double *factors;

    const Clones *clones;
    const Clones *staying; /* those of drop-out, if the weights allow for it; otherwise NULL */
    CloneWeigher *weigher;
    RunWeights last; /* of each clone that lasts, at its end: the weights whose quantiles truncate */
    int32_t *drawn;  /* the patients who have a count */
    double *cut, *product;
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

/* For the cell that ends at each point. NaN where nobody is at risk. */
static inline double *risk_means_of(const RiskSums *sums, int population, int rule)
{
    return sums->means + (risk_sums_of(sums, population, rule) - sums->at_risk);
}

/* Turns one population's sums of weights times values into those means. */
void risk_means_complete(DtrContext *ctx, const RiskSums *sums, int population);

static inline bool risk_exit_counts(const RiskSums *sums, int population, int32_t exit)
{
    const OutcomeQuestion *question = &sums->plan->question;
    int o = population % question->n_outcomes;
    return question_in_subgroup(question, population / question->n_outcomes,
                                sums->plan->outcomes[o].exits[exit].patient) &&
           sums->exit_weights[o][exit].weight > 0;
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

/* Each goes by time, and then rule. The last is filled only if the outcome has a model. */
typedef struct {
    double *risk, *area, *modelled;
} RiskCurves;

/* The times at which to sweep for a state: one for each point of the grid. */
NumberList risk_times_of_points(DtrContext *ctx, const TimeGrid *grid);
/* From the deaths at those times: at each horizon's time, the share as `risk`, and the total as `area`. */
void risk_state_totals(const RiskSums *sums, int population, RiskCurves deaths, RiskCurves totals);

/* sweep.c: one population's cumulative incidence under all rules. */
typedef struct RiskSweep RiskSweep;

RiskSweep *risk_sweep_create(DtrContext *ctx, const RiskSums *sums);
void risk_sweep_run(DtrContext *ctx, RiskSweep *sweep, int population, const NumberList *times,
                    RiskCurves curves);
/*
 * Of the latest sweep, whose outcome has no treatment in it: the log of a rule's hazard ratio to the
 * reference, by Cox's model with Breslow's ties. NaN if either has no event while the other is at risk.
 */
double risk_sweep_log_hazard_ratio(const RiskSweep *sweep, int horizon, int rule);

/* tables.c: fills the curves and the tests of subgroups. */
struct Results;
void risk_add_tables(DtrContext *ctx, const struct Results *results);
