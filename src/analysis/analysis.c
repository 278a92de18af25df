#include "analysis/analysis.h"

#include "small_cells/small_cells.h"
#include "inference/resample.h"
#include "inference/results.h"
#include "inference/sizes.h"
#include "outcomes/marker/imputation.h"

#define MEMORY_ADVICE                                                                                        \
    "Lower imputations, bootstraps or the number of thresholds, horizons or patients, or raise "             \
    "dtr.max_memory."
#define RISKS_MEMORY_ADVICE                                                                                  \
    "Lower bootstraps or the number of rules, horizons, outcomes, subgroups or patients, or raise "          \
    "dtr.max_memory."
/* Of findings and table rows, for each estimate under each scenario. */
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
static void schedule(const Study *study, const Options *options, int processes, Stage stages[N_STAGES])
{
    double n = study->cohort.n;
    double joint = n * (options->joint.method == JOINT_LIKELIHOOD ? 300e-6 : 8e-6), draw = n * 0.5e-6;
    double estimate = study->n_horizons * (n * 1.5e-9 + study->measures.n_rules * 0.4e-6);
    if (study->risks) {
        joint = draw = 0;
        estimate = n * 0.8e-6 + (double)study_cells(study) * 0.5e-6;
    }
    double calibration = options->weights.calibrate ? n * study->measures.n_rules * 0.08e-6 : 0;
    double resample = calibration + n * 0.4e-6 +
                      (study->nested ? joint / 2 + NESTED_IMPUTATIONS * (draw + estimate)
                                     : study->n_imputations * estimate);
    double scenarios = study->n_imputations * (draw + study->n_scenarios * n * 50e-9) +
                       study->n_resamples / 2.0 * (calibration + n * 0.3e-6 + study->n_scenarios * estimate);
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
    return (double)study_cells(study) * (1 + study->n_scenarios) * BYTES_PER_RESULT +
           (study->risks ? (double)risk_curve_cells(study->risks) * BYTES_PER_CURVE_POINT : 0);
}

static bool afford(DtrContext *ctx, const Study *study, double bytes)
{
    return context_afford(ctx, bytes, "this analysis", study->risks ? RISKS_MEMORY_ADVICE : MEMORY_ADVICE);
}

/* Before anything is fitted: what the job needs whatever its formulas, at a run for each patient. */
static bool afford_outline(DtrContext *ctx, const Study *study, const Options *options, int64_t missing)
{
    double outcomes = (double)study->cohort.n * study->n_horizons;
    double bytes = 150 * outcomes + study->n_imputations * (4 * outcomes + 10 * (double)missing) +
                   (double)study->n_resamples * (double)study_record_doubles(study) * sizeof(double) +
                   result_bytes(study) + (missing > 0 ? joint_bytes(&study->cohort, &options->joint) : 0);
    return afford(ctx, study, bytes);
}

/* Once the models are fitted: the rest of the job, in as many processes as there is room for. */
static bool afford_rest(DtrContext *ctx, const Study *study, const Options *options)
{
    double common = resample_output_bytes(study) + result_bytes(study), each = resample_process_bytes(study);
    if (study->joint)
        each += joint_task_bytes(&study->cohort, &options->joint, study->nested);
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
    const char *texts[] = {
        [FORMULA_WEIGHT] = options->weights.formula,    [FORMULA_DROPOUT] = options->weights.dropout_formula,
        [FORMULA_MARKER] = options->joint.marker_model, [FORMULA_RANDOM] = options->joint.random_effects,
        [FORMULA_DEATH] = options->joint.death_model,   [FORMULA_VARIANCE] = options->joint.variance_model};
    DtrMark mark = context_mark(ctx);
    bool sound = true;
    for (FormulaUse use = FORMULA_WEIGHT; sound && use <= FORMULA_VARIANCE; use++)
        sound = !texts[use] || formula_parse(ctx, cohort, use, texts[use]);
    context_release(ctx, mark);
    return sound;
}

typedef struct {
    Comparison *comparison;
    Study *study;
    Stage stages[N_STAGES];
} Job;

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
}

/* Once the measures are planned. */
static bool outline_study(DtrContext *ctx, Job *job, int64_t missing)
{
    Options *options = &job->comparison->options;
    if (options->sensitivity)
        sensitivity_plan(ctx, options, missing > 0, job->study);
    schedule(job->study, options, ctx->processes, job->stages);
    return afford_outline(ctx, job->study, options, missing);
}

static bool outline_imputation(DtrContext *ctx, const Imputation *unfitted, void *state)
{
    Job *job = state;
    Study *study = job->study;
    const Options *options = &job->comparison->options;
    study->known = *unfitted->known;
    study->n_imputations = unfitted->missing > 0 ? options->imputations : 1;
    measures_plan(ctx, options, job->comparison->regimes, study->known.lowest, &study->measures);
    bool afforded = outline_study(ctx, job, unfitted->missing);
    context_progress(ctx, "fitting the joint model", job->stages[STAGE_JOINT].share_before);
    return afforded;
}

static bool outline_risks(DtrContext *ctx, Job *job)
{
    Comparison *comparison = job->comparison;
    Study *study = job->study;
    comparison->risks = study->risks = risk_plan_outline(ctx, comparison->cohort, &comparison->options,
                                                         comparison->regimes, comparison->reference);
    if (!study->risks)
        return false;
    if (comparison->options.weights.for_dropout)
        risk_plan_end_spells(ctx, comparison->cohort, study->risks);
    comparison->options.weights.over_time = true;
    comparison->options.weights.loss_spell_end = study->risks->loss_spell_end;
    risk_measures_plan(ctx, &comparison->options, comparison->regimes, &study->risks->question,
                       &study->measures);
    return outline_study(ctx, job, 0);
}

static bool model_outcomes(DtrContext *ctx, Job *job)
{
    Comparison *comparison = job->comparison;
    Options *options = &comparison->options;
    Imputation imputation;
    if (!context_afford(ctx, 9.0 * comparison->cohort->n * options->horizons.n, "this analysis",
                        MEMORY_ADVICE) ||
        !imputation_prepare(ctx, comparison->cohort, &options->horizons, &options->outcomes, &options->joint,
                            &(ImputationGate){outline_imputation, job}, &imputation))
        return false;
    comparison->known = imputation.known;
    comparison->joint = job->study->joint = imputation.model;
    if (imputation.model)
        options->joint = *joint_options_used(imputation.model);
    return true;
}

static bool model_treatment(DtrContext *ctx, Job *job)
{
    Comparison *comparison = job->comparison;
    Study *study = job->study;
    WeightOptions *options = &comparison->options.weights;
    context_progress(ctx, "modelling the start of treatment", job->stages[STAGE_WEIGHTS].share_before);
    if (!weights_plan(ctx, &study->cohort, comparison->regimes, &comparison->options.horizons, options,
                      comparison->known, &study->weights))
        return false;
    comparison->plan = &study->weights;
    if (options->weighted)
        options->formula = study->weights.treatment.models->formula;
    if (study->weights.dropout) {
        options->dropout_formula = study->weights.dropout->ratios.models->formula;
        comparison->cohort = study->weights.dropout->cohort;
    }
    comparison->weights = weights_of_cohort(ctx, &study->weights, options->truncation);
    return comparison->weights != NULL;
}

static bool arrange_outcomes(DtrContext *ctx, const Comparison *comparison, Study *study)
{
    if (!study->risks) {
        study_frame_outcomes(ctx, study);
        return true;
    }
    Weighting weighting = comparison_weighting(comparison);
    return risk_plan_build(ctx, &weighting, !study->main.weighted || study->n_scenarios > 0, study->risks);
}

static void estimate(DtrContext *ctx, Comparison *comparison, Study *study, const Stage *stages)
{
    if (!study->risks)
        resample_impute(ctx, study, stages[STAGE_IMPUTE]);
    if (study->joint && !study->nested && study->n_scenarios == 0)
        joint_end_draws(ctx, study->joint);
    Replicates *replicates = NEW(ctx, Replicates, 1);
    *replicates = resample_estimate(ctx, study, comparison->weights, stages[STAGE_RESAMPLE]);
    comparison->failed_resamples = resample_failures(study);
    Results *results = comparison->results = NEW(ctx, Results, 1);
    *results = (Results){
        .comparison = comparison,
        .rules = {study, &comparison->options, comparison->reference},
        .cell_of_row = results_order_rows(ctx, study),
        .replicates = replicates,
    };
    sizes_of_rules(ctx, comparison->weights, &results->rules);
    replicates->units = rounding_units_plan(ctx, results);
    results->findings = interval_findings(ctx, &results->rules, replicates);
    results_count_failures(results);
    comparison->sensitivity = table_create(ctx, &sensitivity_shape);
    if (study->n_scenarios > 0) {
        Replicates *scenarios = resample_scenarios(ctx, study, stages[STAGE_SCENARIOS]);
        for (int s = 0; s < study->n_scenarios; s++)
            scenarios[s].units = replicates->units;
        sensitivity_tabulate(ctx, results, scenarios);
    }
    context_free(ctx, study->completions);
}

/* `direction` says which end of the marker is the bad one. Where rules are written out, they can say it too.
 */
static void settle_better(DtrContext *ctx, Comparison *comparison)
{
    Options *options = &comparison->options;
    if (options->risks.wanted || options->better_is_stated || options->rules.n_written == 0)
        return;
    Trend trend = regimes_trend_in_marker(comparison->regimes, comparison->cohort);
    options->higher_is_better = trend != TREND_RISING;
    if (trend != TREND_FALLING)
        context_note(ctx, "a %s \"%s\" is taken to be the better outcome; if it is not, say so in \"better\"",
                     options->higher_is_better ? "higher" : "lower",
                     comparison->cohort->variables[COHORT_MARKER].name);
}

Comparison *compare_run(DtrContext *ctx, const Cohort *cohort, const Options *options)
{
    Comparison *comparison = NEW(ctx, Comparison, 1);
    *comparison = (Comparison){
        .cohort = cohort, .options = *options, .regimes = regimes_build(ctx, cohort, &options->rules)};
    if (!comparison->regimes)
        return NULL;
    settle_better(ctx, comparison);
    comparison->reference = regimes_find(ctx, comparison->regimes, options->reference);
    Job job = {comparison, NEW(ctx, Study, 1)};
    begin_study(comparison, job.study);
    if (comparison->reference < 0 || !check_formulas(ctx, cohort, options) ||
        !(options->risks.wanted ? outline_risks : model_outcomes)(ctx, &job) || !model_treatment(ctx, &job) ||
        !arrange_outcomes(ctx, comparison, job.study) || !afford_rest(ctx, job.study, &comparison->options))
        return NULL;
    estimate(ctx, comparison, job.study, job.stages);
    return comparison;
}

void compare_conclude(DtrContext *ctx, Comparison *comparison, const Objections *objections)
{
    const Results *results = comparison->results;
    results_estimates(ctx, results, best_rule_rank(ctx, results, objections), objections);
    if (comparison->options.risks.curves) {
        comparison->curves = risk_curves_table(ctx, results);
        comparison->subgroup_tests = subgroup_tests_table(ctx, results);
    }
    DtrTable *tables[] = {comparison->estimates, comparison->sensitivity, comparison->curves,
                          comparison->subgroup_tests};
    for (size_t t = 0; t < sizeof tables / sizeof(DtrTable *); t++)
        if (tables[t])
            objections_add_to_notes(ctx, objections, comparison, tables[t]);
    context_free(ctx, results->rules.study->resamples);
    comparison->results = NULL;
}
