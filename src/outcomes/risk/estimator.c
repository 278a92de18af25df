#include "outcomes/risk/estimator.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "outcomes/risk/sweep.h"
#include "inference/share_curve.h"

#define MOST_MEASURES 4

static void add_measure(MeasurePlan *plan, const char *name, Measure measure)
{
    snprintf(measure.name, sizeof measure.name, "%s", name);
    plan->measures[plan->n_measures++] = measure;
}

void risk_measures_plan(DtrContext *ctx, const Options *options, const Regimes *regimes,
                        const RiskQuestion *question, MeasurePlan *plan)
{
    measures_begin(ctx, options, regimes, MOST_MEASURES * risk_n_populations(question), plan);
    plan->n_populations = risk_n_populations(question);
    for (int population = 0; population < plan->n_populations; population++) {
        const RiskOutcome *outcome = risk_outcome_of(question, population);
        Measure risk = {.kind = MEASURE_RISK,
                        .smooths = -1,
                        .population = population,
                        .of_treatment = risk_outcome_is_treatment(outcome),
                        .is_cost = outcome->treatment};
        Measure mean = risk, hazard_ratio = risk, smoothed = risk;
        mean.kind = MEASURE_RESTRICTED_MEAN;
        hazard_ratio.kind = MEASURE_HAZARD_RATIO;
        smoothed.smooths = plan->n_measures;
        add_measure(plan, "risk", risk);
        add_measure(plan, "restricted_mean", mean);
        /* A rule sets the hazard of treatment to nothing, or without bound. */
        if (!outcome->treatment)
            add_measure(plan, "hazard_ratio", hazard_ratio);
        if (plan->smoothed)
            add_measure(plan, "smoothed_risk", smoothed);
    }
}

struct RiskEstimator {
    const RiskPlan *plan;
    const MeasurePlan *measures;
    RiskSums *sums;
    bool finite;
    RiskSweep *sweep;
    double *curves, *area; /* the second of one population */
    double *size;          /* for each rule, its weight in the curve along the thresholds */
    ShareCurve *smoother;
};

double risk_estimator_bytes(const RiskPlan *plan, const WeightPlan *weights)
{
    return risk_sums_bytes(plan, weights) + risk_sweep_bytes(plan) +
           2.0 * (double)risk_curve_cells(plan) * sizeof(double);
}

RiskEstimator *risk_estimator_create(DtrContext *ctx, const RiskPlan *plan, const MeasurePlan *measures,
                                     const WeightPlan *weights)
{
    RiskEstimator *estimator = NEW(ctx, RiskEstimator, 1);
    *estimator = (RiskEstimator){.plan = plan,
                                 .measures = measures,
                                 .sums = risk_sums_create(ctx, plan, weights),
                                 .curves = NEW(ctx, double, risk_curve_cells(plan)),
                                 .area = NEW(ctx, double, risk_time_at(plan, 1, 0)),
                                 .size = NEW(ctx, double, plan->n_rules)};
    estimator->sweep = risk_sweep_create(ctx, estimator->sums);
    if (measures->smoothed)
        estimator->smoother = share_curve_create(ctx, &measures->basis, estimator->size + 1);
    return estimator;
}

void risk_estimator_weigh(DtrContext *ctx, RiskEstimator *estimator, const RiskWeighting *weighting)
{
    estimator->finite = risk_sums_fill(ctx, estimator->sums, weighting);
}

/* A resample may hold nobody of a small subgroup. */
static void sweep_population(DtrContext *ctx, RiskEstimator *estimator, int population)
{
    const RiskPlan *plan = estimator->plan;
    double *risk = estimator->curves + risk_time_at(plan, population, 0);
    bool has_anyone = estimator->finite && risk_sums_of(estimator->sums, population, 0)[0] > 0;
    if (has_anyone)
        risk_sweep_run(ctx, estimator->sweep, population, risk, estimator->area);
    for (int t = 0; t < plan->times.n; t++, risk += plan->n_rules) {
        int horizon = risk_horizon_of_time(plan, t);
        const uint8_t *support = plan->support + risk_horizon_at(plan, horizon, population);
        bool is_hidden = *risk_hidden_share(plan, horizon, population) > MOST_HIDDEN_SHARE;
        for (int k = 0; k < plan->n_rules; k++)
            if (!has_anyone || is_hidden || support[k] != RULE_FOLLOWED)
                risk[k] = NAN;
    }
}

static void smooth(RiskEstimator *estimator, const double *followers, const double *own, double *block)
{
    int n = estimator->measures->basis.n_thresholds;
    for (int k = 1; k <= n; k++)
        estimator->size[k] = isnan(own[k]) ? 0 : followers[k];
    share_curve_forget(estimator->smoother);
    bool fitted = share_curve_fit(estimator->smoother, own + 1, block + 1);
    for (int k = 1; k <= n; k++)
        block[k] = fitted && estimator->size[k] > 0 ? block[k] : NAN;
}

static void fill_block(RiskEstimator *estimator, const Measure *measure, int horizon, double *block)
{
    const RiskPlan *plan = estimator->plan;
    int time = risk_time_of_horizon(plan, horizon);
    const double *risk = estimator->curves + risk_time_at(plan, measure->population, time);
    const double *area = estimator->area + risk_time_at(plan, 0, time);
    memcpy(block, risk, (size_t)plan->n_rules * sizeof *block);
    if (measure->smooths >= 0)
        smooth(estimator, plan->followers + risk_horizon_at(plan, horizon, measure->population), risk, block);
    for (int k = 0; measure->kind != MEASURE_RISK && k < plan->n_rules; k++) {
        if (isnan(risk[k]))
            continue;
        if (measure->kind == MEASURE_RESTRICTED_MEAN)
            block[k] = plan->horizons.value[horizon] - area[k];
        else
            block[k] = isnan(risk[plan->reference])
                           ? NAN
                           : risk_sweep_log_hazard_ratio(estimator->sweep, horizon, k);
    }
}

void risk_estimator_run(DtrContext *ctx, RiskEstimator *estimator, double *estimates)
{
    const MeasurePlan *measures = estimator->measures;
    for (int m = 0, swept = -1; m < measures->n_measures; m++) {
        const Measure *measure = &measures->measures[m];
        if (measure->population != swept)
            sweep_population(ctx, estimator, swept = measure->population);
        for (int h = 0; h < estimator->plan->horizons.n; h++) {
            size_t block = (size_t)h * (size_t)measures->n_measures + (size_t)m;
            fill_block(estimator, measure, h, estimates + block * (size_t)measures->n_rules);
            context_poll(ctx);
        }
    }
}

const double *risk_estimator_curves(const RiskEstimator *estimator)
{
    return estimator->curves;
}
