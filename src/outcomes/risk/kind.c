/* The risks as a kind of outcome: their measures at all horizons from one set of weights, and their notes. */
#include <math.h>
#include <stdio.h>

#include "base/text_buffer.h"
#include "inference/results.h"
#include "outcomes/kinds.h"
#include "outcomes/risk/sums.h"
#include "stats/logistic.h"

#define MOST_MEASURES 5
/* The checks on weights judge the whole cohort, so they cannot say this of a subgroup. */
#define FEW_FOLLOWERS 30

static void add_measure(MeasurePlan *plan, const char *name, Measure measure)
{
    snprintf(measure.name, sizeof measure.name, "%s", name);
    plan->measures[plan->n_measures++] = measure;
}

/* The measures go by population. Each one's risk, or share, comes first, and the area under it next. */
static void plan_measures(const OutcomeQuestion *question, MeasurePlan *plan)
{
    for (int population = 0; population < plan->n_populations; population++) {
        const NamedOutcome *outcome = question_outcome(question, population);
        Measure risk = {.kind = MEASURE_RISK,
                        .smooths = -1,
                        .population = population,
                        .of_treatment = outcome_is_treatment(outcome),
                        .is_cost = outcome->treatment || outcome->form != OUTCOME_EVENT,
                        .form = outcome->form};
        Measure mean = risk, hazard_ratio = risk, smoothed = risk, modelled = risk, total = risk;
        total.kind = MEASURE_TOTAL;
        if (outcome->form == OUTCOME_STATE)
            add_measure(plan, "share", risk);
        if (outcome->form != OUTCOME_EVENT) {
            add_measure(plan, outcome->form == OUTCOME_STATE ? "days" : "mean", total);
            continue;
        }
        modelled.is_modelled = true;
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
        if (outcome->is_modelled)
            add_measure(plan, "modelled_risk", modelled);
    }
}

static bool outline(DtrContext *ctx, Comparison *comparison, OutcomeCosts *costs)
{
    Study *study = comparison->study;
    Options *options = &comparison->options;
    RiskPlan *risks = study->outcomes =
        risk_plan_outline(ctx, comparison->cohort, options, comparison->regimes, comparison->reference);
    if (!risks)
        return false;
    if (options->weights.for_dropout)
        risk_plan_end_spells(ctx, comparison->cohort, risks);
    options->weights.loss_spell_end = risks->loss_spell_end;
    study->question = &risks->question;
    if (options->curves)
        study->curve_times = risks->times;
    for (int o = 0; o < risks->question.n_outcomes; o++)
        study->has_modelled_risks |= risks->question.outcomes[o].is_modelled;
    study_begin_measures(ctx, options, comparison->regimes, MOST_MEASURES, study);
    plan_measures(study->question, &study->measures);
    *costs =
        (OutcomeCosts){.estimate_seconds = study->cohort.n * 0.8e-6 + (double)study_cells(study) * 0.5e-6};
    return true;
}

static bool fit(DtrContext *ctx, Comparison *comparison)
{
    return risk_models_fit(ctx, comparison->cohort, comparison->study->outcomes,
                           &comparison->options.weights);
}

static void describe_population(DtrContext *ctx, const Study *study, const DropoutPlan *dropout, int index,
                                PopulationAtRisk *population)
{
    const OutcomeQuestion *question = study->question;
    risk_population_members(question, &study->cohort, index, population->members);
    if (!population->outcome_time)
        return;
    for (int32_t i = 0; i < study->cohort.n; i++)
        population->outcome_time[i] =
            population->members[i] ? risk_nonfatal_time(question_outcome(question, index), &study->cohort, i)
                                   : INFINITY;
    dropout_weigh_at(ctx, dropout, population->outcome_time, population->ipcw);
}

static void plan_risks(DtrContext *ctx, Comparison *comparison)
{
    Study *study = comparison->study;
    RiskPlan *plan = study->outcomes;
    Weighting weighting = comparison_weighting(comparison);
    risk_plan_build(ctx, &weighting, !study->main.weighted || study->n_scenarios > 0, plan);
    study->curve_events = plan->events;
    DtrMark mark = context_mark(ctx);
    PopulationAtRisk patients = {.members = NEW(ctx, bool, study->cohort.n)};
    if (study->weights.dropout) {
        patients.outcome_time = NEW(ctx, double, study->cohort.n);
        patients.ipcw = NEW(ctx, double, study->cohort.n);
    }
    for (int population = 0; population < study->measures.n_populations; population++) {
        describe_population(ctx, study, study->weights.dropout, population, &patients);
        for (int h = 0; h < study->n_horizons; h++) {
            size_t first = risk_horizon_at(plan, h, population);
            const int32_t *events =
                plan->events + risk_time_at(plan, population, risk_time_of_horizon(plan, h));
            effective_sizes(ctx, study, first, &comparison->weights[h], plan->horizons.value[h], &patients);
            for (int k = 0; k < plan->n_rules; k++) {
                study->counts.followers[first + k] = plan->followers[first + k];
                study->counts.events[first + k] = events[k];
                study->counts.support[first + k] =
                    plan->patients[population] > 0 ? plan->support[first + k] : RULE_NOBODY_AT_RISK;
            }
        }
    }
    context_release(ctx, mark);
}

static void share_plan(Share *share, Study *study)
{
    share->visit(share, &study->outcomes, sizeof(RiskPlan), true);
    risk_plan_share(share, study->outcomes);
}

typedef struct {
    const RiskPlan *plan;
    const MeasurePlan *measures;
    RiskSums *sums;
    bool finite;
    RiskSweep *sweep;
    double *curves, *area; /* the risks and then the modelled ones; the area is of one population */
    NumberList point_times;
    RiskCurves deaths; /* at those times, for a state */
    double *size;      /* for each rule, its weight in the curve along the thresholds */
    ShareCurve *smoother;
} RiskEstimator;

static void *new_estimator(DtrContext *ctx, const Study *study)
{
    const RiskPlan *plan = study->outcomes;
    const MeasurePlan *measures = &study->measures;
    RiskEstimator *estimator = NEW(ctx, RiskEstimator, 1);
    *estimator =
        (RiskEstimator){.plan = plan,
                        .measures = measures,
                        .sums = risk_sums_create(ctx, plan, &study->weights),
                        .curves = NEW(ctx, double, (1 + study->has_modelled_risks) * risk_curve_cells(plan)),
                        .area = NEW(ctx, double, risk_time_at(plan, 1, 0)),
                        .size = NEW(ctx, double, plan->n_rules)};
    estimator->sweep = risk_sweep_create(ctx, estimator->sums);
    estimator->point_times = risk_times_of_points(ctx, &plan->grid);
    size_t at_points = estimator->sums->means ? risk_time_at(plan, 0, plan->grid.n_points) : 0;
    estimator->deaths = (RiskCurves){NEW(ctx, double, at_points), NEW(ctx, double, at_points)};
    if (measures->smoothed)
        estimator->smoother =
            share_curve_create(ctx, &measures->basis, estimator->size + measures->first_threshold);
    return estimator;
}

/* If a weight is not finite, every estimate is NaN. */
static void weigh(DtrContext *ctx, const Study *study, void *state, Weigher *weigher, const int32_t *count,
                  const Scenario *scenario)
{
    RiskEstimator *estimator = state;
    RiskWeighting weighting = {scenario->weighted ? weigher : NULL, scenario->calibrated, count,
                               scenario->truncation[1], weigher->outcome_fits};
    estimator->finite = risk_sums_fill(ctx, estimator->sums, &weighting);
}

/* A resample may hold nobody of a small subgroup. */
static void sweep_population(DtrContext *ctx, RiskEstimator *estimator, int population)
{
    const RiskPlan *plan = estimator->plan;
    const NamedOutcome *outcome = question_outcome(&plan->question, population);
    double *risk = estimator->curves + risk_time_at(plan, population, 0);
    RiskCurves curves = {risk, estimator->area, outcome->is_modelled ? risk + risk_curve_cells(plan) : NULL};
    bool has_anyone = estimator->finite && risk_sums_of(estimator->sums, population, 0)[0] > 0;
    if (has_anyone && outcome->form == OUTCOME_EVENT) {
        risk_sweep_run(ctx, estimator->sweep, population, &plan->times, curves);
    } else if (has_anyone) {
        risk_sweep_run(ctx, estimator->sweep, population, &estimator->point_times, estimator->deaths);
        risk_state_totals(estimator->sums, population, estimator->deaths, curves);
    }
    for (int t = 0; t < plan->times.n; t++, risk += plan->n_rules) {
        int horizon = risk_horizon_of_time(plan, t);
        const uint8_t *support = plan->support + risk_horizon_at(plan, horizon, population);
        bool is_hidden = *risk_hidden_share(plan, horizon, population) > MOST_HIDDEN_SHARE;
        for (int k = 0; k < plan->n_rules; k++)
            if (!has_anyone || is_hidden || support[k] != RULE_FOLLOWED) {
                risk[k] = NAN;
                if (outcome->is_modelled)
                    risk[k + risk_curve_cells(plan)] = NAN;
            }
    }
}

static void smooth(RiskEstimator *estimator, const double *followers, const double *own, double *block)
{
    int n = estimator->measures->basis.n_thresholds, first = estimator->measures->first_threshold;
    for (int k = first; k < first + n; k++)
        estimator->size[k] = isnan(own[k]) ? 0 : followers[k];
    estimator->smoother->warm = false;
    bool fitted = share_curve_fit(estimator->smoother, own + first, block + first);
    for (int k = first; k < first + n; k++)
        block[k] = fitted && estimator->size[k] > 0 ? block[k] : NAN;
}

static void fill_block(RiskEstimator *estimator, const Measure *measure, int horizon, double *block)
{
    const RiskPlan *plan = estimator->plan;
    int time = risk_time_of_horizon(plan, horizon);
    const double *risk = estimator->curves + risk_time_at(plan, measure->population, time);
    const double *area = estimator->area + risk_time_at(plan, 0, time);
    memcpy(block, measure->is_modelled ? risk + risk_curve_cells(plan) : risk,
           (size_t)plan->n_rules * sizeof *block);
    if (measure->smooths >= 0)
        smooth(estimator, plan->followers + risk_horizon_at(plan, horizon, measure->population), risk, block);
    for (int k = 0; measure->kind != MEASURE_RISK && k < plan->n_rules; k++) {
        if (isnan(risk[k]))
            continue;
        if (measure->kind == MEASURE_TOTAL)
            block[k] = area[k];
        else if (measure->kind == MEASURE_RESTRICTED_MEAN)
            block[k] = plan->horizons.value[horizon] - area[k];
        else
            block[k] = isnan(risk[plan->reference])
                           ? NAN
                           : risk_sweep_log_hazard_ratio(estimator->sweep, horizon, k);
    }
}

/* A hazard ratio is given as its log. */
static void estimate(DtrContext *ctx, const Study *study, void *state, char *completion, bool with_curves,
                     double *estimates)
{
    RiskEstimator *estimator = state;
    const MeasurePlan *measures = estimator->measures;
    for (int m = 0, swept = -1; m < measures->n_measures; m++) {
        const Measure *measure = &measures->measures[m];
        if (measure->population != swept)
            sweep_population(ctx, estimator, swept = measure->population);
        for (int h = 0; h < estimator->plan->horizons.n; h++) {
            fill_block(estimator, measure, h, estimates + study_block(study, h, m));
            context_poll(ctx);
        }
    }
    if (with_curves)
        memcpy(estimates + study_cells(study), estimator->curves,
               (study_set_doubles(study) - study_cells(study)) * sizeof *estimates);
}

static void end_estimates(DtrContext *ctx, Study *study)
{
    const RiskPlan *plan = study->outcomes;
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        context_free(ctx, plan->outcomes[o].stays);
        context_free(ctx, plan->outcomes[o].passed);
        context_free(ctx, plan->outcomes[o].exits);
    }
}

static const char *why_none(const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    CellPlace place = cell_place(study, cell);
    if (*risk_hidden_share(study->outcomes, place.horizon, place.measure->population) > MOST_HIDDEN_SHARE)
        return "follow-up ends at another event, which hides this outcome: ask for the first of the two";
    if (place.measure->kind == MEASURE_HAZARD_RATIO)
        return "a hazard ratio needs events under both the rule and the reference";
    if (place.measure->smooths >= 0 && regime_has_threshold(results->comparison->regimes, place.rule))
        return "no curve can be fitted: too few thresholds have an estimate";
    if (place.measure->is_modelled || place.measure->form != OUTCOME_EVENT)
        return "no follower of this rule is left at risk before the horizon, or some weights are infinite";
    return "some weights are infinite";
}

static const char *reading(DtrContext *ctx, const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    CellPlace place = cell_place(study, cell), everyone = place;
    everyone.rule = results->comparison->regimes->usual_care;
    if (isnan(results->estimates[cell].value.pooled.estimate) || cell_is_certain(place))
        return NULL;
    TextBuffer note = text_buffer(ctx);
    if (place.measure->kind == MEASURE_HAZARD_RATIO && place.rule != results->rules.reference)
        text_append(&note, "an average over time, which changes with the horizon");
    const NamedOutcome *outcome = question_outcome(study->question, place.measure->population);
    if (place.measure->kind == MEASURE_RESTRICTED_MEAN && outcome->competing)
        text_append(&note, NOTE_COMPETING);
    bool of_state = outcome->form == OUTCOME_STATE;
    if (study->counts.events[cell_group(study, everyone)] == 0)
        text_append_item(&note, "; ",
                         of_state ? "no patient is in this state at the horizon"
                                  : "no patient has this outcome by the horizon");
    else if (study->counts.events[cell_group(study, place)] == 0)
        text_append_item(&note, "; ",
                         of_state ? "no follower of this rule is in this state at the horizon"
                                  : "no follower of this rule has this outcome by the horizon");
    if (*risk_hidden_share(study->outcomes, place.horizon, place.measure->population) > 0)
        text_append_item(&note, "; ", "follow-up ends at another event, and no weight allows for that");
    if (question_subgroup(study->question, place.measure->population) &&
        results->rules.effective_n[cell_group(study, place)] < FEW_FOLLOWERS)
        text_append_item(&note, "; ", "too few effective followers in this subgroup to rely on");
    if (note.length > 0)
        return note.text;
    context_free(ctx, note.text);
    return NULL;
}

const OutcomeKind risk_outcomes = {
    .name = "risks",
    .reference = "usual care",
    .memory_advice = "Lower bootstraps or the number of rules, horizons, outcomes, subgroups or patients, or "
                     "raise dtr.max_memory.",
    .weights_dropout = true,
    .over_time = true,
    .outline = outline,
    .fit = fit,
    .plan = plan_risks,
    .share = share_plan,
    .new_estimator = new_estimator,
    .weigh = weigh,
    .estimate = estimate,
    .end_estimates = end_estimates,
    .shape = &risks_shape,
    .returns_ratio = true,
    .event = "event",
    .no_event = "patient without the outcome",
    .why_none = why_none,
    .reading = reading,
    .add_tables = risk_add_tables,
};
