/*
 * With weights w and outcomes y, among which death is the worst, each rule has (Hu and Hogan 2019,
 * section 3.2)
 *
 *     F(y) = sum of w_i 1(y_i <= y) / sum of w_i    over its uncensored clones.
 *
 * Mortality is the mass of F at death, a quantile is its inverse, and the survivors' mean is that of the
 * rest. The smoothed forms come from the structural model (their equation 2), a spline in the threshold.
 */
#include "outcomes/marker/estimator.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "stats/logistic.h"

static void add_measure(MeasurePlan *plan, MeasureKind kind, double tau, int smooths)
{
    Measure *measure = &plan->measures[plan->n_measures++];
    *measure = (Measure){.kind = kind, .tau = tau, .smooths = smooths};
    const char *prefix = smooths >= 0 ? "smoothed_" : "";
    if (kind == MEASURE_QUANTILE && tau != 0.5)
        snprintf(measure->name, sizeof measure->name, "%sp%.12g", prefix, 100 * tau);
    else
        snprintf(measure->name, sizeof measure->name, "%s%s", prefix,
                 kind == MEASURE_QUANTILE ? "median"
                 : kind == MEASURE_RISK   ? "mortality"
                                          : "survivor_mean");
}

void measures_plan(DtrContext *ctx, const Options *options, const Regimes *regimes, double lowest_outcome,
                   Study *study)
{
    const NumberList *quantiles = &options->quantiles;
    study_begin_measures(ctx, options, regimes, 2 * quantiles->n + 3, study);
    MeasurePlan *plan = &study->measures;
    plan->death = options->higher_is_better ? -INFINITY : INFINITY;
    plan->death_is_zero = options->higher_is_better && lowest_outcome >= 0;
    add_measure(plan, MEASURE_RISK, NAN, -1);
    for (int q = 0; q < quantiles->n; q++)
        add_measure(plan, MEASURE_QUANTILE, quantiles->value[q], -1);
    add_measure(plan, MEASURE_SURVIVOR_MEAN, NAN, -1);
    if (!plan->smoothed)
        return;
    for (int q = 0; q < quantiles->n; q++)
        add_measure(plan, MEASURE_QUANTILE, quantiles->value[q], 1 + q);
    add_measure(plan, MEASURE_RISK, NAN, 0);
}

struct Estimator {
    const MeasurePlan *plan;
    const HorizonRuns *runs;
    const bool *marker_unknown;
    Distribution *distribution;
    double *total; /* for each rule; 0 if it has no estimate */

    CurveSolver *solver;
    double *curve;
    ShareCurve *mortality; /* each imputation starts from the one before under the same weights */
};

Estimator *estimator_create(DtrContext *ctx, const MeasurePlan *plan, const HorizonRuns *runs,
                            const RankFrame *frame, const bool *marker_unknown)
{
    Estimator *estimator = NEW(ctx, Estimator, 1);
    *estimator = (Estimator){.plan = plan,
                             .runs = runs,
                             .marker_unknown = marker_unknown,
                             .distribution = distribution_create(ctx, frame, plan->n_rules),
                             .total = NEW(ctx, double, plan->n_rules)};
    if (!plan->smoothed)
        return estimator;
    const CurveBasis *basis = &plan->basis;
    estimator->solver = curve_solver(ctx, basis);
    estimator->curve = NEW(ctx, double, curve_width(basis));
    estimator->mortality =
        share_curve_create(ctx, basis, estimator->total + estimator->plan->first_threshold);
    return estimator;
}

void estimator_weigh(DtrContext *ctx, Estimator *estimator, const RunWeights *weights)
{
    distribution_weigh(ctx, estimator->distribution, weights);
    if (estimator->mortality)
        estimator->mortality->warm = false;
}

/* Each rule's estimate from its own followers. */
static void fill_own(const Estimator *estimator, const Measure *measure, double *block)
{
    const Distribution *distribution = estimator->distribution;
    if (measure->kind == MEASURE_QUANTILE)
        distribution_quantiles(distribution, measure->tau, block);
    for (int k = 0; k < estimator->plan->n_rules; k++)
        if (estimator->total[k] == 0 || (measure->kind != MEASURE_RISK && estimator->marker_unknown[k]))
            block[k] = NAN;
        else if (measure->kind == MEASURE_RISK)
            block[k] = distribution_infinite_share(distribution, k);
        else if (measure->kind == MEASURE_SURVIVOR_MEAN)
            block[k] = distribution_mean(distribution, k);
        else if (!isfinite(block[k]))
            block[k] = estimator->plan->death_is_zero ? 0 : NAN;
}

/* Fills estimator->curve from the thresholds' own estimates, or returns false. */
static bool smooth_quantile(DtrContext *ctx, Estimator *estimator, double tau, const double *own)
{
    const Distribution *distribution = estimator->distribution;
    const RankFrame *frame = distribution->frame;
    const Ranking *ranking = &distribution->ranking;
    int n = estimator->plan->basis.n_thresholds;
    int32_t first_living = ranking->bin_start[1], end_living = ranking->bin_start[frame->n_bins - 1];
    bool death_is_zero = estimator->plan->death_is_zero;
    for (int k = 0; k < n; k++)
        if (isnan(own[k]) && estimator->total[estimator->plan->first_threshold + k] > 0)
            return false;

    CurveProblem problem = {distribution, estimator->plan->first_threshold, tau, own, 0, 0};
    if (first_living < end_living) {
        problem.lowest = ranking_value(frame, ranking, first_living);
        problem.highest = ranking_value(frame, ranking, end_living - 1);
    }
    /* Where death has no number, any will do that the curve does not reach. */
    double margin = death_is_zero ? 0 : problem.highest - problem.lowest + 1;
    problem.lowest = death_is_zero ? 0 : problem.lowest - margin;
    problem.highest += margin;
    if (!curve_fit_quantile(ctx, estimator->solver, &problem, estimator->curve))
        return false;
    for (int k = 0; k < n; k++) {
        double height = estimator->curve[k];
        if (death_is_zero)
            estimator->curve[k] = height > 0 ? height : 0;
        else if (!isnan(own[k]) &&
                 (height < problem.lowest + margin / 2 || height > problem.highest - margin / 2))
            return false;
    }
    return true;
}

/* A rule with no threshold has an indicator in the structural model, so it keeps its own estimate. */
static void smooth(DtrContext *ctx, Estimator *estimator, const Measure *measure, const double *own,
                   double *block)
{
    int first = estimator->plan->first_threshold;
    bool fitted = measure->kind == MEASURE_RISK
                      ? share_curve_fit(estimator->mortality, own + first, estimator->curve)
                      : smooth_quantile(ctx, estimator, measure->tau, own + first);
    memcpy(block, own, (size_t)estimator->plan->n_rules * sizeof *block);
    for (int k = first; k < first + estimator->plan->basis.n_thresholds; k++)
        block[k] = fitted && estimator->total[k] > 0 ? estimator->curve[k - first] : NAN;
}

void estimator_run(DtrContext *ctx, Estimator *estimator, const Ranking *outcomes, double *estimates)
{
    const MeasurePlan *plan = estimator->plan;
    Distribution *distribution = estimator->distribution;
    size_t n_rules = (size_t)plan->n_rules;
    distribution_complete(ctx, distribution, outcomes);
    for (int k = 0; k < plan->n_rules; k++)
        estimator->total[k] = estimator->runs->support[k] == RULE_FOLLOWED
                                  ? distribution_total(distribution, k) * distribution_factor(distribution, k)
                                  : 0;
    for (int m = 0; m < plan->n_measures; m++) {
        const Measure *measure = &plan->measures[m];
        double *block = estimates + m * n_rules;
        if (measure->smooths >= 0)
            smooth(ctx, estimator, measure, estimates + measure->smooths * n_rules, block);
        else
            fill_own(estimator, measure, block);
    }
    context_poll(ctx);
}
