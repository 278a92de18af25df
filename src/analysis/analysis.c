#include "analysis/analysis.h"

#include "inference/results.h"
#include "small_cells/small_cells.h"

/* Of intervals and table rows, for each estimate under each scenario. */
#define BYTES_PER_RESULT 1000
#define BYTES_PER_CURVE_POINT 300
#define SHARE_BEFORE_CHECKS 0.98

typedef enum {
    STAGE_JOINT,
    STAGE_WEIGHTS,
    STAGE_IMPUTE,
    STAGE_RESAMPLE,
    STAGE_SCENARIOS,
    N_STAGES
} StageName;

/* Rough costs in one process. They steer progress reports and the use of workers, never a result. */
static void schedule(const Study *study, const OutcomeCosts *costs, bool searches, int processes,
                     Stage stages[N_STAGES])
{
    double n = study->cohort.n;
    double joint = costs->fit_seconds, draw = costs->draw_seconds, estimate = costs->estimate_seconds;
    double calibration = study->main.calibrated ? n * study->measures.n_rules * 0.08e-6 : 0;
    double resample = calibration + n * 0.4e-6 +
                      (study->nested ? joint / 2 + NESTED_IMPUTATIONS * (draw + estimate)
                                     : study->n_imputations * estimate);
    double scenarios = study->n_imputations * (draw + study->n_scenarios * n * 50e-9) +
                       study->n_resamples / 2.0 * (calibration + n * 0.3e-6 + study->n_scenarios * estimate);
    stages[STAGE_WEIGHTS].seconds = n * 4e-6 + (searches ? fmin(n, 1e5) * 30e-6 : 0);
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
    return (double)study_cells(study) * (1 + study->n_scenarios) * BYTES_PER_RESULT +
           (double)(study_set_doubles(study) - study_cells(study)) * BYTES_PER_CURVE_POINT;
}

static bool afford(DtrContext *ctx, const Study *study, double bytes)
{
    return context_afford(ctx, bytes, "this analysis", study_kind(study)->memory_advice);
}

/* Before anything is fitted: what the job needs whatever its formulas, at a run for each patient. */
static bool afford_outline(DtrContext *ctx, const Study *study, const OutcomeCosts *costs)
{
    double outcomes = (double)study->cohort.n * study->n_horizons;
    double bytes = 150 * outcomes + study->n_imputations * (4 * outcomes + 10 * (double)costs->missing) +
                   (double)study->n_resamples * (double)study_record_doubles(study) * sizeof(double) +
                   result_bytes(study) + costs->fit_bytes;
    return afford(ctx, study, bytes);
}

/* Once the models are fitted: the rest of the job, in as many processes as there is room for. */
static bool afford_rest(DtrContext *ctx, const Study *study, const OutcomeCosts *costs)
{
    double common = resample_output_bytes(study) + result_bytes(study);
    double each = resample_measure_process(ctx, study) + costs->task_bytes;
    while (!afford(ctx, study, common + ctx->processes * each)) {
        if (ctx->processes <= 1)
            return false;
        ctx->processes--;
    }
    return true;
}

/* A mistake in a formula is reported before any fit, and also where its model turns out not to be needed. */
static bool check_formulas(DtrContext *ctx, const Cohort *cohort, const Options *options)
{
    const char *texts[] = {[FORMULA_DROPOUT] = options->weights.dropout_formula,
                           [FORMULA_MARKER] = options->joint.marker_model,
                           [FORMULA_RANDOM] = options->joint.random_effects,
                           [FORMULA_DEATH] = options->joint.death_model,
                           [FORMULA_VARIANCE] = options->joint.variance_model};
    DtrMark mark = context_mark(ctx);
    bool sound = weights_read_formulas(ctx, cohort, options->weights.formula, &(WeightFormulas){0});
    for (FormulaUse use = FORMULA_DROPOUT; sound && use <= FORMULA_VARIANCE; use++)
        sound = !texts[use] || formula_parse(ctx, cohort, use, texts[use]);
    context_release(ctx, mark);
    return sound;
}

static void begin_study(const Comparison *comparison, Study *study)
{
    const Options *options = &comparison->options;
    const WeightOptions *weights = &options->weights;
    *study = (Study){.cohort = *comparison->cohort,
                     .n_horizons = options->horizons.n,
                     .n_imputations = 1,
                     .n_resamples = options->bootstraps,
                     .nested = options->inference == INFERENCE_BOOTSTRAP,
                     .seed = options->seed,
                     .main = {weights->weighted,
                              {weights->truncation[0], weights->truncation[1]},
                              1,
                              0,
                              options->weights.calibrate}};
    study_set_kind(study, options->kind);
}

static bool model_treatment(DtrContext *ctx, Comparison *comparison)
{
    Study *study = comparison->study;
    WeightOptions *options = &comparison->options.weights;
    options->over_time = study_kind(study)->over_time;
    if (!weights_plan(ctx, &study->cohort, comparison->regimes, &comparison->options.horizons, options,
                      &study->weights))
        return false;
    comparison->plan = &study->weights;
    if (options->weighted)
        options->formula = weights_formulas_used(ctx, &study->weights);
    if (study->weights.dropout) {
        options->dropout_formula = study->weights.dropout->ratios.models->formula;
        comparison->cohort = study->weights.dropout->cohort;
    }
    return true;
}

static bool plan_outcomes(DtrContext *ctx, Comparison *comparison)
{
    Study *study = comparison->study;
    const OutcomeKind *kind = study_kind(study);
    if (kind->order_runs)
        kind->order_runs(ctx, comparison);
    comparison->weights = weights_of_cohort(ctx, &study->weights, comparison->options.weights.truncation);
    if (!comparison->weights)
        return false;
    size_t n = study_groups(study);
    study->counts =
        (RuleCounts){NEW(ctx, double, n), NEW(ctx, double, n), NEW(ctx, double, n), NEW(ctx, uint8_t, n)};
    if (study->cohort.cluster) {
        study->counts.clusters = NEW(ctx, double, n);
        study->counts.design_effect = NEW(ctx, double, n);
    }
    kind->plan(ctx, comparison);
    subsamples_choose(study);
    return true;
}

static void infer(DtrContext *ctx, Comparison *comparison, const Stage *stages)
{
    Study *study = comparison->study;
    if (study_kind(study)->imputes)
        resample_impute(ctx, study, stages[STAGE_IMPUTE]);
    if (comparison->joint && !study->nested && study->n_scenarios == 0)
        joint_end_draws(ctx, comparison->joint);
    Replicates *replicates = NEW(ctx, Replicates, 1);
    *replicates = resample_estimate(ctx, comparison, stages[STAGE_RESAMPLE]);
    comparison->failed_resamples = resample_failures(study);
    Results *results = comparison->results = NEW(ctx, Results, 1);
    *results = (Results){
        .comparison = comparison,
        .rules = {study, &comparison->options, comparison->reference, study->counts.effective_n,
                  study->counts.followers},
        .cell_of_row = results_order_rows(ctx, study),
        .replicates = replicates,
    };
    replicates->units = rounding_units_plan(ctx, results);
    results->estimates = interval_estimates(ctx, &results->rules, replicates);
    results_count_failures(results);
    comparison->sensitivity = table_create(ctx, &sensitivity_shape);
    if (study->n_scenarios > 0) {
        Replicates *scenarios = resample_scenarios(ctx, study, stages[STAGE_SCENARIOS]);
        for (int s = 0; s < study->n_scenarios; s++) {
            scenarios[s].units = replicates->units;
            scenarios[s].clusters = replicates->clusters;
        }
        sensitivity_tabulate(ctx, results, scenarios);
    }
    context_free(ctx, study->completions);
    if (study_kind(study)->end_estimates)
        study_kind(study)->end_estimates(ctx, study);
}

Comparison *compare_run(DtrContext *ctx, const Cohort *cohort, const Options *options)
{
    Comparison *comparison = NEW(ctx, Comparison, 1);
    *comparison = (Comparison){
        .cohort = cohort, .options = *options, .regimes = regimes_build(ctx, cohort, &options->rules)};
    if (!comparison->regimes)
        return NULL;
    comparison->reference = comparison_find_reference(ctx, comparison->regimes, options);
    Study *study = comparison->study = NEW(ctx, Study, 1);
    begin_study(comparison, study);
    const OutcomeKind *kind = options->kind;
    OutcomeCosts costs;
    if (comparison->reference < 0 || !check_formulas(ctx, cohort, options) ||
        !kind->outline(ctx, comparison, &costs))
        return NULL;
    if (options->sensitivity)
        sensitivity_plan(ctx, &comparison->options, costs.missing > 0, study);
    Stage stages[N_STAGES];
    schedule(study, &costs, !options->weights.formula, ctx->processes, stages);
    if (!afford_outline(ctx, study, &costs))
        return NULL;
    if (kind->fit && (kind->imputes || study->has_modelled_risks)) {
        context_open_stage(ctx, kind->imputes ? "fitting the joint model" : "modelling the outcomes",
                           stages[STAGE_JOINT].share_before, stages[STAGE_JOINT].share_after);
        if (!kind->fit(ctx, comparison))
            return NULL;
    }
    context_open_stage(ctx, "modelling the start of treatment", stages[STAGE_WEIGHTS].share_before,
                       stages[STAGE_WEIGHTS].share_after);
    if (!model_treatment(ctx, comparison) || !plan_outcomes(ctx, comparison))
        return NULL;
    /* The weights at the horizons are then for the checks alone, and take as much room as a worker. */
    bool sets_aside = study->one_in > 0 && comparison->weights->ipcw;
    if (sets_aside)
        weights_free(ctx, comparison->weights, study->n_horizons);
    if (!afford_rest(ctx, study, &costs))
        return NULL;
    infer(ctx, comparison, stages);
    if (sets_aside)
        comparison->weights = weights_of_cohort(ctx, &study->weights, options->weights.truncation);
    return comparison;
}

void compare_conclude(DtrContext *ctx, Comparison *comparison, const FailedChecks *failed_checks)
{
    const Results *results = comparison->results;
    results_estimates(ctx, results, best_rule_rank(ctx, results, failed_checks), failed_checks);
    if (comparison->options.kind->add_tables)
        comparison->options.kind->add_tables(ctx, results);
    DtrTable *tables[] = {comparison->estimates, comparison->sensitivity, comparison->curves,
                          comparison->subgroup_tests};
    for (size_t t = 0; t < sizeof tables / sizeof(DtrTable *); t++)
        if (tables[t])
            failed_checks_add_to_notes(ctx, failed_checks, comparison, tables[t]);
    context_free(ctx, results->rules.study->resamples);
    comparison->results = NULL;
}
