#include "estimate/compare.h"

#include <math.h>

#include "estimate/resample.h"
#include "estimate/results.h"

#define MEMORY_ADVICE                                                                                        \
    "Lower imputations, bootstraps or the number of thresholds, horizons or patients, or raise "             \
    "dtr.max_memory."
/* Of findings and table rows, for each estimate under each scenario. */
#define BYTES_PER_RESULT 1000
#define SHARE_BEFORE_CHECKS 0.98

typedef enum {
    STAGE_WEIGHTS,
    STAGE_JOINT,
    STAGE_IMPUTE,
    STAGE_RESAMPLE,
    STAGE_SCENARIOS,
    N_STAGES
} StageName;

/* Rough costs in one process. They steer progress reports and the use of workers, never a result. */
static void schedule(const Study *study, const Options *options, int processes, Stage stages[N_STAGES])
{
    double n = study->cohort.n;
    double joint = n * (options->joint.method == JOINT_LIKELIHOOD ? 300e-6 : 8e-6), draw = n * 0.5e-6;
    double estimate = study->n_horizons * (n * 1.5e-9 + study->measures.n_rules * 0.4e-6);
    double resample = n * 0.4e-6 + (study->nested ? joint / 2 + NESTED_IMPUTATIONS * (draw + estimate)
                                                  : study->n_imputations * estimate);
    double scenarios = study->n_imputations * (draw + study->n_scenarios * n * 50e-9) +
                       study->n_resamples / 2.0 * (n * 0.3e-6 + study->n_scenarios * estimate);
    stages[STAGE_WEIGHTS].seconds = n * 4e-6;
    stages[STAGE_JOINT].seconds = joint;
    stages[STAGE_IMPUTE].seconds = study->n_imputations * draw;
    stages[STAGE_RESAMPLE].seconds = study->n_resamples * resample;
    stages[STAGE_SCENARIOS].seconds = study->n_scenarios > 0 ? scenarios : 0;
    double elapsed = n * 3e-6; /* reading the records */
    for (int s = 0; s < N_STAGES; s++) {
        stages[s].share_before = elapsed;
        stages[s].share_after = elapsed += stages[s].seconds / (s >= STAGE_IMPUTE ? processes : 1);
    }
    elapsed /= SHARE_BEFORE_CHECKS;
    for (int s = 0; s < N_STAGES; s++) {
        stages[s].share_before /= elapsed;
        stages[s].share_after /= elapsed;
    }
}

static double result_bytes(const Study *study)
{
    return (double)study_cells(study) * (1 + study->n_scenarios) * BYTES_PER_RESULT;
}

/* Before anything is fitted: what the job needs whatever its formulas, at a run for each patient. */
static bool afford_outline(DtrContext *ctx, const Study *study, const Options *options, int64_t missing)
{
    double outcomes = (double)study->cohort.n * study->n_horizons;
    double bytes = 150 * outcomes + study->n_imputations * (4 * outcomes + 10 * (double)missing) +
                   (double)study->n_resamples * (double)resample_doubles(study) * sizeof(double) +
                   result_bytes(study) + (missing > 0 ? joint_bytes(&study->cohort, &options->joint) : 0);
    return context_afford(ctx, bytes, "this analysis", MEMORY_ADVICE);
}

/* Once the weights are planned: the rest of the job, in as many processes as there is room for. */
static bool afford_rest(DtrContext *ctx, Study *study, const Options *options, bool imputes)
{
    /* The frames are made here for their sizes only, as the joint model may yet move the outcomes. */
    DtrMark mark = context_mark(ctx);
    size_t unframed = ctx->bytes_in_use;
    study_frame_outcomes(ctx, study);
    double common =
        (double)(ctx->bytes_in_use - unframed) + resample_output_bytes(study) + result_bytes(study);
    double each = resample_process_bytes(study);
    context_release(ctx, mark);
    if (imputes) {
        common += joint_bytes(&study->cohort, &options->joint);
        each += joint_task_bytes(&study->cohort, &options->joint, study->nested);
    }
    while (!context_afford(ctx, common + ctx->processes * each, "this analysis", MEMORY_ADVICE)) {
        if (ctx->processes <= 1)
            return false;
        ctx->processes--;
    }
    return true;
}

/* Kish's effective size, by horizon and rule. */
static double *effective_sizes(DtrContext *ctx, const Study *study, const HorizonWeights *weights)
{
    int n_rules = study->measures.n_rules;
    double *sizes = NEW(ctx, double, (size_t)study->n_horizons *(size_t)n_rules);
    for (int h = 0; h < study->n_horizons; h++) {
        const RunWeights *runs = &weights[h].runs;
        double *sum = sizes + (size_t)h * (size_t)n_rules, *squares = NEW(ctx, double, n_rules);
        for (int32_t run = 0; run < weights[h].n_runs; run++) {
            for (int k = runs->span[run].first; k <= runs->span[run].last; k++) {
                double weight = run_weight(runs, run, k);
                sum[k] += weight;
                squares[k] += weight * weight;
            }
            context_poll(ctx);
        }
        for (int k = 0; k < n_rules; k++)
            sum[k] = squares[k] > 0 ? sum[k] * sum[k] / squares[k] : 0;
        context_free(ctx, squares);
    }
    return sizes;
}

/* A mistake in a formula is reported before any fit, and also where its model turns out not to be needed. */
static bool check_formulas(DtrContext *ctx, const Cohort *cohort, const Options *options)
{
    const char *texts[] = {[FORMULA_WEIGHT] = options->weight_model,
                           [FORMULA_MARKER] = options->joint.marker_model,
                           [FORMULA_RANDOM] = options->joint.random_effects,
                           [FORMULA_DEATH] = options->joint.death_model,
                           [FORMULA_VARIANCE] = options->joint.variance_model};
    DtrMark mark = context_mark(ctx);
    bool sound = true;
    for (FormulaUse use = FORMULA_WEIGHT; sound && use <= FORMULA_VARIANCE; use++)
        sound = !texts[use] || formula_parse(ctx, cohort, use, texts[use]);
    context_release(ctx, mark);
    return sound;
}

/* `imputes` says whether any outcome is missing. */
static bool outline_study(DtrContext *ctx, Comparison *comparison, Study *study, bool *imputes)
{
    Options *options = &comparison->options;
    const Cohort *cohort = comparison->cohort;
    if (!context_afford(ctx, 9.0 * cohort->n * options->horizons.n, "this analysis", MEMORY_ADVICE))
        return false;
    comparison->known = outcome_known(ctx, cohort, options);
    if (!outcome_check(ctx, cohort, comparison->known, options->outcome_window))
        return false;
    int64_t missing = outcome_count_missing(comparison->known);
    *imputes = missing > 0;
    *study = (Study){.cohort = *cohort,
                     .known = *comparison->known,
                     .n_horizons = options->horizons.n,
                     .n_imputations = *imputes ? options->imputations : 1,
                     .n_resamples = options->bootstraps,
                     .nested = options->inference == INFERENCE_BOOTSTRAP,
                     .seed = options->seed,
                     .main = {options->weighted, {options->truncation[0], options->truncation[1]}, 1, 0}};
    measures_plan(ctx, options, comparison->regimes, study->known.lowest, &study->measures);
    if (options->sensitivity)
        sensitivity_plan(ctx, options, *imputes, study);
    return afford_outline(ctx, study, options, missing);
}

static bool fit_models(DtrContext *ctx, Comparison *comparison, Study *study, bool imputes,
                       const Stage *stages)
{
    Options *options = &comparison->options;
    context_progress(ctx, "modelling the start of treatment", stages[STAGE_WEIGHTS].share_before);
    if (!weights_plan(ctx, &study->cohort, comparison->regimes, options, &study->known, &study->weights))
        return false;
    comparison->weights = weights_of_cohort(ctx, &study->weights, options->truncation);
    if (!comparison->weights)
        return false;
    comparison->plan = &study->weights;
    if (options->weighted) {
        comparison->initiation = &study->weights.initiation;
        options->weight_model = comparison->initiation->formula;
    }
    if (!afford_rest(ctx, study, options, imputes))
        return false;
    if (!imputes)
        return true;

    context_progress(ctx, "fitting the joint model", stages[STAGE_JOINT].share_before);
    comparison->joint = study->joint = joint_build(ctx, &study->cohort, &options->joint);
    if (!study->joint)
        return false;
    options->joint = *joint_options_used(study->joint);
    outcome_note_strays(ctx, study->joint, &study->known);
    if (options->align_outcomes)
        outcome_align(ctx, study->joint, &study->known);
    return true;
}

static void estimate(DtrContext *ctx, Comparison *comparison, Study *study, const Stage *stages)
{
    study_frame_outcomes(ctx, study);
    resample_impute(ctx, study, stages[STAGE_IMPUTE]);
    Replicates replicates = resample_estimate(ctx, study, comparison->weights, stages[STAGE_RESAMPLE]);
    comparison->failed_resamples = resample_failures(study);
    Results results = {
        .comparison = comparison,
        .rules = {study, &comparison->options, comparison->reference,
                  effective_sizes(ctx, study, comparison->weights)},
        .replicates = &replicates,
    };
    results.findings = interval_findings(ctx, &results.rules, &replicates);
    comparison->sensitivity = table_create(ctx, &sensitivity_shape);
    const Finding *unweighted = NULL;
    if (study->n_scenarios > 0)
        unweighted =
            sensitivity_tabulate(ctx, &results, resample_scenarios(ctx, study, stages[STAGE_SCENARIOS]));
    results_estimates(ctx, &results, best_rule_rank(ctx, &results), unweighted);
    context_free(ctx, study->completions);
    context_free(ctx, study->resamples);
}

Comparison *compare_run(DtrContext *ctx, const Cohort *cohort, const Options *options)
{
    Comparison *comparison = NEW(ctx, Comparison, 1);
    *comparison =
        (Comparison){.cohort = cohort, .options = *options, .regimes = regimes_create(ctx, options)};
    comparison->reference = regimes_find(ctx, comparison->regimes, options->reference);
    Study *study = NEW(ctx, Study, 1);
    bool imputes;
    if (comparison->reference < 0 || !check_formulas(ctx, cohort, options) ||
        !outline_study(ctx, comparison, study, &imputes))
        return NULL;
    Stage stages[N_STAGES];
    schedule(study, options, ctx->processes, stages);
    if (!fit_models(ctx, comparison, study, imputes, stages))
        return NULL;
    estimate(ctx, comparison, study, stages);
    return comparison;
}

double *compare_compliance(DtrContext *ctx, const Comparison *comparison, int n_times, const double *times)
{
    double *survival = NEW(ctx, double, (size_t)n_times *(size_t)comparison->regimes->n);
    adherence_survival(ctx, &comparison->plan->adherence, NULL, n_times, times, survival);
    return survival;
}
