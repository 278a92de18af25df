/*
 * The marker as a kind of outcome. At each horizon the runs with a known outcome come first, and are sorted
 * once, into a frame. A completion holds the other runs' draws and their ranks, for one horizon after
 * another.
 */
#include <float.h>
#include <math.h>

#include "inference/results.h"
#include "outcomes/kinds.h"
#include "outcomes/marker/estimator.h"
#include "outcomes/marker/outcome.h"

#define SHARE_ROUNDING 1e-9

typedef struct {
    KnownOutcomes known;
    JointModel *joint;    /* NULL if no outcome is missing */
    RankFrame *frames;    /* for each horizon */
    bool *marker_unknown; /* horizons x rules: its followers start, and nobody is measured on treatment */
} MarkerPlan;

/* `direction` says which end of the marker is the bad one. Where rules are written out, they can say it too.
 */
static void settle_better(DtrContext *ctx, Comparison *comparison)
{
    Options *options = &comparison->options;
    if (options->better_is_stated || options->rules.n_written == 0)
        return;
    Trend trend = regimes_trend_in_marker(comparison->regimes, comparison->cohort);
    options->higher_is_better = trend != TREND_RISING;
    if (trend != TREND_FALLING)
        context_note(ctx, "a %s \"%s\" is taken to be the better outcome; if it is not, say so in \"better\"",
                     options->higher_is_better ? "higher" : "lower",
                     comparison->cohort->variables[COHORT_MARKER].name);
}

static bool refuse_to_impute(DtrContext *ctx, int64_t missing)
{
    context_fail(ctx, DTR_INVALID_ARGUMENT, "outcomes cannot be imputed in sequential trials");
    context_detail(ctx, "Over all person-trials and horizons, %lld are missing.", (long long)missing);
    return context_hint(ctx, "Give dropout => 'weight', and a window in which every survivor is measured; or "
                             "ask dtr.risks for a state, such as 'cd4 < 200'.");
}

static bool outline(DtrContext *ctx, Comparison *comparison, OutcomeCosts *costs)
{
    static NamedOutcome unnamed;
    static const char *everyone;
    static const OutcomeQuestion question = {1, &unnamed, 1, .subgroup_names = &everyone};
    const Options *options = &comparison->options;
    const Cohort *cohort = comparison->cohort;
    Study *study = comparison->study;
    settle_better(ctx, comparison);
    MarkerPlan *marker = study->outcomes = NEW(ctx, MarkerPlan, 1);
    marker->known = *outcome_known(ctx, cohort, &options->horizons, &options->outcomes);
    if (cohort->patients && outcome_count_missing(&marker->known) > 0)
        return refuse_to_impute(ctx, outcome_count_missing(&marker->known));
    if (!outcome_check(ctx, cohort, &marker->known, options->outcomes.window))
        return false;
    study->question = &question;
    measures_plan(ctx, options, comparison->regimes, marker->known.lowest, study);
    study->measures.lowest = marker->known.lowest;
    study->measures.highest = marker->known.highest;
    study->measures.deaths_unknown = cohort->lacks_deaths;
    double n = cohort->n;
    *costs = (OutcomeCosts){.missing = outcome_count_missing(&marker->known),
                            .fit_seconds = n * (options->joint.method == JOINT_LIKELIHOOD ? 300e-6 : 8e-6),
                            .draw_seconds = n * 0.5e-6,
                            .estimate_seconds =
                                study->n_horizons * (n * 1.5e-9 + study->measures.n_rules * 0.4e-6)};
    if (costs->missing > 0) {
        study->n_imputations = options->imputations;
        costs->fit_bytes = joint_bytes(cohort, &options->joint);
        /* Besides the model's part: a draw, and the scratch of sorting it. */
        costs->task_bytes =
            joint_task_bytes(cohort, &options->joint, study->nested) + n * (16.0 * study->n_horizons + 32);
    }
    return true;
}

static bool fit(DtrContext *ctx, Comparison *comparison)
{
    MarkerPlan *marker = comparison->study->outcomes;
    if (outcome_count_missing(&marker->known) == 0)
        return true;
    comparison->joint = marker->joint =
        outcome_model(ctx, comparison->cohort, &comparison->options, &marker->known);
    if (marker->joint)
        comparison->options.joint = *joint_options_used(marker->joint);
    return marker->joint != NULL;
}

static bool is_imputed(const Study *study, int horizon, int32_t patient)
{
    const MarkerPlan *marker = study->outcomes;
    return !outcome_is_known(&marker->known, (size_t)horizon * (size_t)study->cohort.n + (size_t)patient);
}

static void frame_outcomes(DtrContext *ctx, Comparison *comparison)
{
    Study *study = comparison->study;
    MarkerPlan *marker = study->outcomes;
    marker->frames = NEW(ctx, RankFrame, study->n_horizons);
    bool *is_known = NEW(ctx, bool, study->cohort.n);
    for (int h = 0; h < study->n_horizons; h++) {
        for (int32_t patient = 0; patient < study->cohort.n; patient++)
            is_known[patient] = !is_imputed(study, h, patient);
        const HorizonRuns *runs = &study->weights.followers.horizon[h];
        int32_t n_known = weights_put_first(ctx, &study->weights, h, is_known);
        double *value = NEW_SHARED(ctx, double, n_known);
        for (int32_t run = 0; run < n_known; run++) {
            size_t at = (size_t)h * (size_t)study->cohort.n + (size_t)runs->patient[run];
            value[run] =
                marker->known.vital[at] == VITAL_DEAD ? study->measures.death : marker->known.value[at];
        }
        ranking_frame_init(ctx, &marker->frames[h], runs->n_runs, n_known, value);
        study->completion_size += ranking_bytes(&marker->frames[h]);
    }
    context_free(ctx, is_known);
}

/* If the only followers left are the dead, no weight can make them stand for those who were lost. */
static void require_completers(DtrContext *ctx, const uint8_t *vital, int n_rules, HorizonRuns *runs)
{
    int32_t *alive = NEW(ctx, int32_t, n_rules + 1), *lost = NEW(ctx, int32_t, n_rules + 1);
    for (int32_t run = 0; run < runs->n_runs; run++) {
        if (vital[runs->patient[run]] == VITAL_DEAD)
            continue;
        int32_t *changes = vital[runs->patient[run]] == VITAL_ALIVE ? alive : lost;
        changes[runs->span[run].first]++;
        changes[runs->span[run].last + 1]--;
    }
    for (int k = 0; k < n_rules; k++) {
        if (alive[k] == 0 && lost[k] > 0 && runs->support[k] == RULE_FOLLOWED)
            runs->support[k] = RULE_NEVER_COMPLETED;
        alive[k + 1] += alive[k];
        lost[k + 1] += lost[k];
    }
}

static void plan(DtrContext *ctx, Comparison *comparison)
{
    Study *study = comparison->study;
    MarkerPlan *marker = study->outcomes;
    const KnownOutcomes *known = &marker->known;
    int n_rules = study->measures.n_rules;
    marker->marker_unknown = NEW(ctx, bool, study_groups(study));
    for (int h = 0, first = 0; h < study->n_horizons; h++, first += n_rules) {
        HorizonRuns *runs = &study->weights.followers.horizon[h];
        if (known->censored_set_aside)
            require_completers(ctx, known->vital + (size_t)h * (size_t)known->n, n_rules, runs);
        bool draws_blindly = known->treatment_unseen && marker->frames[h].n_fixed < runs->n_runs;
        Headcount *deaths = NEW(ctx, Headcount, n_rules);
        for (int32_t run = 0; run < runs->n_runs; run++) {
            int32_t i = runs->patient[run];
            if (study->cohort.death[i] <= known->horizon[h])
                headcount_add_to_rules(deaths, runs->span[run], trials_patient(&study->cohort.trials, i));
            if (draws_blindly && study->cohort.treatment[i] <= known->horizon[h])
                memset(marker->marker_unknown + first + runs->span[run].first, true,
                       span_size(runs->span[run]));
            context_poll_at(ctx, run);
        }
        for (int k = 0; k < n_rules; k++) {
            study->counts.followers[first + k] = runs->followers[k];
            study->counts.events[first + k] = deaths[k].patients;
            study->counts.support[first + k] = runs->support[k];
        }
        effective_sizes(ctx, study, first, &comparison->weights[h], known->horizon[h],
                        &(PopulationAtRisk){0});
    }
}

static void share_plan(Share *share, Study *study)
{
    share->visit(share, &study->outcomes, sizeof(MarkerPlan), true);
    MarkerPlan *marker = study->outcomes;
    outcome_share(share, &marker->known);
    if (marker->joint)
        joint_share(share, &marker->joint, &study->cohort);
    SHARE_ARRAY(share, marker->marker_unknown, study_groups(study));
    SHARE_STRUCTS(share, marker->frames, study->n_horizons);
    for (int h = 0; h < study->n_horizons; h++)
        ranking_frame_share(share, &marker->frames[h]);
}

/* Empty if no outcome is missing. */
static OutcomeDraw new_draw(DtrContext *ctx, const Study *study, const JointFit *fitted, const int32_t *count,
                            RandomPurpose purpose, uint64_t index)
{
    const MarkerPlan *marker = study->outcomes;
    if (!marker->joint)
        return (OutcomeDraw){NULL, NULL};
    size_t n = (size_t)study->n_horizons * (size_t)study->cohort.n;
    OutcomeDraw draw = {NEW(ctx, double, n), NEW(ctx, double, n)};
    Random random;
    random_init(&random, study->seed, purpose, index);
    outcome_draw(ctx, marker->joint, fitted, &marker->known, count, &random, &draw);
    return draw;
}

static double drawn_outcome(const Study *study, const OutcomeDraw *draw, const Scenario *scenario, int h,
                            int32_t patient)
{
    const KnownOutcomes *known = &((const MarkerPlan *)study->outcomes)->known;
    size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
    bool lost = cohort_lost(&study->cohort, patient, known->horizon[h]);
    if (draw->fatal_factor[at] <= (lost ? scenario->lost_hazard : 1))
        return study->measures.death;
    if (scenario->lost_shift == 0 || !isnan(known->value[at]) || !lost)
        return draw->value[at];
    return fmin(fmax(draw->value[at] + scenario->lost_shift, known->lowest), known->highest);
}

static void complete(DtrContext *ctx, const Study *study, const OutcomeDraw *draw, const Scenario *scenario,
                     const int32_t *count, char *completion)
{
    const MarkerPlan *marker = study->outcomes;
    for (int h = 0; h < study->n_horizons; h++) {
        const RankFrame *frame = &marker->frames[h];
        Ranking ranking = ranking_at(frame, completion);
        for (int32_t run = frame->n_fixed; draw->fatal_factor && run < frame->n; run++) {
            int32_t patient = study->weights.followers.horizon[h].patient[run];
            /* A patient who is not in the resample has no draw, and no weight. */
            ranking.drawn_value[run - frame->n_fixed] =
                count && count[patient] == 0 ? study->measures.death
                                             : drawn_outcome(study, draw, scenario, h, patient);
        }
        ranking_sort(ctx, frame, &ranking);
        completion += ranking_bytes(frame);
    }
}

static void impute(DtrContext *ctx, const Study *study, int imputation, int n_scenarios,
                   const Scenario *scenarios, char *const *completions)
{
    const MarkerPlan *marker = study->outcomes;
    DtrMark mark = context_mark(ctx);
    OutcomeDraw draw =
        new_draw(ctx, study, joint_whole_fit(marker->joint), NULL, RANDOM_IMPUTATION, (uint64_t)imputation);
    for (int s = 0; s < n_scenarios; s++)
        if (completions[s])
            complete(ctx, study, &draw, &scenarios[s], NULL, completions[s]);
    context_release(ctx, mark);
}

static bool impute_resample(DtrContext *ctx, const Study *study, int resample, const int32_t *count,
                            char *completions)
{
    const MarkerPlan *marker = study->outcomes;
    const JointFit *refit = marker->joint ? joint_refit(ctx, marker->joint, count) : NULL;
    if (marker->joint && !refit)
        return false;
    for (int j = 0; j < NESTED_IMPUTATIONS; j++) {
        DtrMark mark = context_mark(ctx);
        OutcomeDraw draw = new_draw(ctx, study, refit, count, RANDOM_RESAMPLE_IMPUTATION,
                                    (uint64_t)resample * NESTED_IMPUTATIONS + (uint64_t)j);
        complete(ctx, study, &draw, &study->main, count, completions + j * study->completion_size);
        context_release(ctx, mark);
    }
    return true;
}

/* One for each horizon. */
static void *new_estimators(DtrContext *ctx, const Study *study)
{
    const MarkerPlan *marker = study->outcomes;
    Estimator **estimators = NEW(ctx, Estimator *, study->n_horizons);
    for (int h = 0; h < study->n_horizons; h++)
        estimators[h] =
            estimator_create(ctx, &study->measures, &study->weights.followers.horizon[h], &marker->frames[h],
                             marker->marker_unknown + (ptrdiff_t)h * study->measures.n_rules);
    return estimators;
}

static void weigh(DtrContext *ctx, const Study *study, void *estimators, Weigher *weigher,
                  const int32_t *count, const Scenario *scenario)
{
    for (int h = 0; h < study->n_horizons; h++) {
        RunWeights weights = scenario->weighted ? weigher->horizon[h].runs : weights_none(weigher, h);
        if (scenario->calibrated)
            weights = weigher->calibrated[h];
        if (scenario->weighted)
            runs_truncate(ctx, &weights, weigher->horizon[h].n_runs, scenario->truncation);
        estimator_weigh(ctx, ((Estimator **)estimators)[h], &weights);
    }
}

static void weigh_cohort(DtrContext *ctx, const Study *study, void *estimators, const HorizonWeights *weights)
{
    for (int h = 0; h < study->n_horizons; h++)
        estimator_weigh(ctx, ((Estimator **)estimators)[h], &weights[h].runs);
}

static void estimate(DtrContext *ctx, const Study *study, void *estimators, char *completion,
                     bool with_curves, double *estimates)
{
    const MarkerPlan *marker = study->outcomes;
    for (int h = 0; h < study->n_horizons; h++) {
        Ranking ranking = ranking_at(&marker->frames[h], completion);
        estimator_run(ctx, ((Estimator **)estimators)[h], &ranking, estimates + study_block(study, h, 0));
        completion += ranking_bytes(&marker->frames[h]);
    }
}

static bool imputes_blindly(const Study *study, int horizon, int rule)
{
    const MarkerPlan *marker = study->outcomes;
    return marker->marker_unknown[horizon * study->measures.n_rules + rule];
}

static const char *why_none(const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    CellPlace place = cell_place(study, cell);
    if (place.measure->kind != MEASURE_RISK && imputes_blindly(study, place.horizon, place.rule))
        return "the marker is not measured on treatment, so its effect is unknown";
    if (place.measure->kind == MEASURE_SURVIVOR_MEAN)
        return "no follower of this rule survives";
    if (place.measure->smooths >= 0 && regime_has_threshold(results->comparison->regimes, place.rule))
        return "no curve can be fitted: too few thresholds have an estimate, or it falls among the deaths";
    return "this quantile falls among the deaths";
}

/* Death is 0 there, so the mean over imputations can be a value that nobody has. */
static const char *among_deaths(DtrContext *ctx, const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    const Replicates *set = results->replicates;
    CellPlace place = cell_place(study, cell);
    if (place.measure->kind != MEASURE_QUANTILE || isnan(results->estimates[cell].value.pooled.estimate) ||
        !study->measures.death_is_zero)
        return NULL;
    size_t mortality = study_block(study, place.horizon, 0) + (size_t)place.rule;
    int dead = 0;
    for (int m = 0; m < set->n_imputations; m++)
        dead += replicates_point(set, m)[mortality] >= place.measure->tau * (1 - SHARE_ROUNDING) &&
                replicates_point(set, m)[cell] < fmax(study->measures.lowest, DBL_MIN);
    if (dead == 0)
        return NULL;
    if (dead == set->n_imputations)
        return "this quantile falls among the deaths, which count as 0";
    return context_format(
        ctx,
        "this quantile falls among the deaths in %d of %d imputations, so the estimate is a "
        "mean of zeros and of the marker",
        dead, set->n_imputations);
}

static const char *reading(DtrContext *ctx, const Results *results, size_t cell)
{
    if (cell_place(results->rules.study, cell).measure->kind == MEASURE_SURVIVOR_MEAN &&
        !isnan(results->estimates[cell].value.pooled.estimate))
        return "not causal: the survivors differ from rule to rule";
    return among_deaths(ctx, results, cell);
}

const OutcomeKind marker_outcome = {
    .name = "compare",
    .reference = "immediate",
    .memory_advice = "Lower imputations, bootstraps or the number of thresholds, horizons or patients, or "
                     "raise dtr.max_memory.",
    .needs_marker = true,
    .needs_rules = true,
    .imputes = true,
    .outline = outline,
    .fit = fit,
    .order_runs = frame_outcomes,
    .plan = plan,
    .share = share_plan,
    .impute = impute,
    .impute_resample = impute_resample,
    .is_imputed = is_imputed,
    .new_estimator = new_estimators,
    .weigh = weigh,
    .weigh_cohort = weigh_cohort,
    .estimate = estimate,
    .shape = &estimates_shape,
    .event = "death",
    .no_event = "survivor",
    .why_none = why_none,
    .reading = reading,
    .imputes_blindly = imputes_blindly,
};
