/*
 * The stages that repeat: imputations, bootstrap resamples, and both again under other assumptions. A
 * resample is a count for each patient, the same for all of a cluster, and depends only on the seed and its
 * number. It refits every model of the weights. In a large cohort it may be a subsample (subsamples.c).
 */
#include "inference/results.h"

#include <string.h>

#include "stats/coarse.h"
#include "stats/random.h"
#include "stats/sort.h"
#include "weights/decisions.h"

/* In standard errors. With less bias a 95% interval still covers 92%, and is left as it is. */
#define HARMLESS_BIAS 0.5
#define LEAST_SCENARIO_RESAMPLES 100

typedef struct {
    int32_t *count;
    Weigher *weigher;
    void *estimator;
} Workspace;

static const double *record_of(const Study *study, int resample)
{
    return study->resamples + (size_t)resample * study_record_doubles(study);
}

/* A scenario's variance is scaled to the main run's, so half of the resamples serve. */
static int scenario_resamples(const Study *study)
{
    int half =
        study->n_resamples / 2 > LEAST_SCENARIO_RESAMPLES ? study->n_resamples / 2 : LEAST_SCENARIO_RESAMPLES;
    return half < study->n_resamples ? half : study->n_resamples;
}

/* Under one scenario and one imputation: the whole cohort's estimates, then those of its resamples. */
static size_t scenario_doubles(const Study *study)
{
    int resamples = (scenario_resamples(study) + study->n_imputations - 1) / study->n_imputations;
    return (size_t)(1 + resamples) * study_cells(study);
}

static bool alters_outcomes(const Scenario *scenario)
{
    return scenario->lost_hazard != 1 || scenario->lost_shift != 0;
}

static char *completion_at(const Study *study, char *completions, int imputation)
{
    return completions ? completions + (size_t)imputation * study->completion_size : NULL;
}

double resample_output_bytes(const Study *study)
{
    double doubles = (double)study->n_resamples * (double)study_record_doubles(study) +
                     (double)study->n_imputations * (double)study_set_doubles(study) +
                     (double)study->n_imputations * study->n_scenarios * (double)scenario_doubles(study);
    return doubles * sizeof(double) + (double)study->n_imputations * (double)study->completion_size;
}

static void *run_stage(DtrContext *ctx, Study *study, const DtrTaskKind *kind, const char *name, int n_tasks,
                       size_t output_size, Stage stage)
{
    DtrTasks tasks = {.kind = kind,
                      .job = study,
                      .n_tasks = n_tasks,
                      .output_size = output_size,
                      .outputs = context_alloc(ctx, (size_t)n_tasks, output_size, true),
                      .seconds = stage.seconds,
                      .stage = name,
                      .share_before = stage.share_before,
                      .share_after = stage.share_after};
    tasks_run(ctx, &tasks);
    return tasks.outputs;
}

static void *no_workspace(DtrContext *ctx, const void *job)
{
    return NULL;
}

static void impute_once(DtrContext *ctx, const void *job, void *workspace, int imputation, void *output)
{
    const Study *study = job;
    study_kind(study)->impute(ctx, study, imputation, 1, &study->main, (char *[]){output});
}

void resample_impute(DtrContext *ctx, Study *study, Stage stage)
{
    static const DtrTaskKind kind = {sizeof(Study), study_share, no_workspace, impute_once};
    study->completions = run_stage(ctx, study, &kind, "imputing outcomes", study->n_imputations,
                                   study->completion_size, stage);
}

static Workspace *workspace_for(DtrContext *ctx, const Study *study, bool subsamples)
{
    Workspace *workspace = NEW(ctx, Workspace, 1);
    workspace->count = NEW(ctx, int32_t, study_n_patients(study));
    workspace->weigher = weigher_create(ctx, &study->weights, subsamples);
    workspace->estimator = study_kind(study)->new_estimator(ctx, study);
    return workspace;
}

static void *new_workspace(DtrContext *ctx, const void *job)
{
    return workspace_for(ctx, job, false);
}

static void *workspace_for_resamples(DtrContext *ctx, const void *job)
{
    return workspace_for(ctx, job, ((const Study *)job)->one_in > 0);
}

static void draw_counts(const Study *study, int resample, int32_t *count)
{
    Random random;
    random_init(&random, study->seed, RANDOM_RESAMPLE, (uint64_t)resample);
    const Cohort *cohort = &study->cohort;
    if (study->one_in > 0)
        random_subsample(&random, study_n_patients(study), study->one_in, count);
    else
        random_counts(&random, cohort->cluster ? cohort->n_clusters : study_n_patients(study), count);
    /* No cluster's number is above that of any of its patients, so going backwards overwrites none too soon.
     */
    for (int32_t i = study_n_patients(study) - 1; cohort->cluster && i >= 0; i--)
        count[i] = count[cohort->cluster[i]];
}

/* Under the latest fits. False if the weights cannot be calibrated. */
static bool weigh(DtrContext *ctx, const Study *study, Workspace *workspace, const Scenario *scenario)
{
    const int32_t *count = workspace->weigher->count;
    if (scenario->calibrated && !weights_calibrate(ctx, workspace->weigher, count))
        return false;
    study_kind(study)->weigh(ctx, study, workspace->estimator, workspace->weigher, count, scenario);
    return true;
}

/* Fills a set of estimates for each of n completions. */
static void estimate_sets(DtrContext *ctx, const Study *study, void *estimator, int n, char *completions,
                          double *sets)
{
    for (int m = 0; m < n; m++)
        study_kind(study)->estimate(ctx, study, estimator, completion_at(study, completions, m), true,
                                    sets + m * study_set_doubles(study));
}

static bool estimate_resample(DtrContext *ctx, const Study *study, Workspace *workspace, int resample,
                              double *record)
{
    draw_counts(study, resample, workspace->count);
    if (!weights_refit(ctx, workspace->weigher, workspace->count, record + 1) ||
        !weigh(ctx, study, workspace, &study->main))
        return false;
    char *completions = study->completions;
    if (study->nested) {
        completions = NEW(ctx, char, NESTED_IMPUTATIONS * study->completion_size);
        if (!study_kind(study)->impute_resample(ctx, study, resample, workspace->weigher->count, completions))
            return false;
    }
    estimate_sets(ctx, study, workspace->estimator, study_per_resample(study), completions,
                  record + study_record_head(study));
    return true;
}

static void fill_with_nan(double *values, size_t n)
{
    for (size_t i = 0; i < n; i++)
        values[i] = NAN;
}

static void resample_once(DtrContext *ctx, const void *job, void *workspace, int resample, void *output)
{
    double *record = output;
    if (!estimate_resample(ctx, job, workspace, resample, record)) {
        fill_with_nan(record, study_record_doubles(job));
        record[0] = 1;
    }
}

/* Rebuilds the weights of a resample from its stored coefficients; -1 is the whole cohort. */
static bool reweigh(DtrContext *ctx, const Study *study, Workspace *workspace, int resample)
{
    if (resample >= 0 && record_of(study, resample)[0] != 0)
        return false;
    if (resample >= 0)
        draw_counts(study, resample, workspace->count);
    for (int32_t patient = 0; resample < 0 && patient < study_n_patients(study); patient++)
        workspace->count[patient] = 1;
    return weights_refit_at(ctx, workspace->weigher, workspace->count,
                            resample >= 0 ? record_of(study, resample) + 1 : NULL);
}

/*
 * Builds a workspace, and sees what it took. The host stops this process at the limit, but cannot see the sum
 * over workers. So for their sake it also weighs once, under the scenario that takes most: one that
 * truncates.
 */
double resample_measure_process(DtrContext *ctx, const Study *study)
{
    if (study->n_resamples == 0 && study->n_scenarios == 0)
        return 0;
    const Scenario *costliest = &study->main;
    int completions = study->nested ? NESTED_IMPUTATIONS : 0;
    for (int s = 0; s < study->n_scenarios; s++) {
        const Scenario *other = &study->scenarios[s];
        completions += alters_outcomes(other);
        costliest = other->truncation[1] < costliest->truncation[1] ? other : costliest;
    }
    DtrMark mark = context_mark(ctx);
    size_t earlier_peak = ctx->peak_bytes;
    ctx->peak_bytes = ctx->bytes_in_use;
    bool subsamples = study->one_in > 0 && study->n_scenarios == 0;
    Workspace *workspace = workspace_for(ctx, study, subsamples);
    if (subsamples)
        estimate_resample(ctx, study, workspace, 0, NEW(ctx, double, study_record_doubles(study)));
    else if (ctx->processes > 1 && reweigh(ctx, study, workspace, -1))
        weigh(ctx, study, workspace, costliest);
    context_release(ctx, mark);
    double bytes = (double)(ctx->peak_bytes - ctx->bytes_in_use);
    ctx->peak_bytes = earlier_peak > ctx->peak_bytes ? earlier_peak : ctx->peak_bytes;
    return bytes + completions * (double)study->completion_size;
}

/* `whole` has the weights at the horizons. Any others are made again from the coefficients. */
static void *weigh_cohort(DtrContext *ctx, const Study *study, const HorizonWeights *whole)
{
    const OutcomeKind *kind = study_kind(study);
    if (kind->weigh_cohort) {
        void *estimator = kind->new_estimator(ctx, study);
        kind->weigh_cohort(ctx, study, estimator, whole);
        return estimator;
    }
    Workspace *workspace = workspace_for(ctx, study, true);
    if (reweigh(ctx, study, workspace, -1))
        weigh(ctx, study, workspace, &study->main);
    return workspace->estimator;
}

/*
 * Fills a set from a value for each of the RuleCounts. A point of a curve takes that of the next horizon. A
 * hazard ratio is already a contrast, and takes the `worse` of its rule's and the reference's.
 */
static void spread_over_set(const Comparison *comparison, const double *of_group,
                            double (*worse)(double, double), double *set)
{
    const Study *study = comparison->study;
    const NumberList *horizons = &comparison->options.horizons;
    for (size_t cell = 0; cell < study_cells(study); cell++) {
        CellPlace place = cell_place(study, cell);
        const double *of_rule = of_group + study_group(study, place.horizon, place.measure->population, 0);
        int other = place.measure->kind == MEASURE_HAZARD_RATIO ? comparison->reference : place.rule;
        *set++ = worse(of_rule[place.rule], of_rule[other]);
    }
    const double *curves = set;
    for (int population = 0; population < study->measures.n_populations; population++)
        for (int t = 0; t < study->curve_times.n; t++) {
            int horizon =
                (int)sort_count_below(horizons->value, horizons->n - 1, study->curve_times.value[t]);
            for (int rule = 0; rule < study->measures.n_rules; rule++)
                *set++ = of_group[study_group(study, horizon, population, rule)];
        }
    if (study->has_modelled_risks)
        memcpy(set, curves, study_curve_cells(study) * sizeof *set);
}

/*
 * Resamples cannot show the error that comes of clones who are not in the cohort. Where those who wait long
 * fall short by a share m of the cohort, an estimate is off by m times their distance from the rest. That is
 * taken as one standard deviation of the outcome, which is sqrt(n) standard errors at an effective sample
 * size of n. Adding its square to the variance multiplies the standard error by sqrt(1 + n m^2).
 */
static void fill_inflation(DtrContext *ctx, const Comparison *comparison, double *set)
{
    const Study *study = comparison->study;
    size_t n_rules = (size_t)study->measures.n_rules,
           per_horizon = n_rules * (size_t)study->measures.n_populations;
    double *shortfall = decisions_shortfall(ctx, &study->weights.treatment, &comparison->options.horizons);
    double *factors = NEW(ctx, double, study_groups(study));
    for (size_t group = 0; group < study_groups(study); group++) {
        double share = shortfall[group / per_horizon * n_rules + group % n_rules];
        double bias_squared = study->counts.effective_n[group] * share * share;
        factors[group] = bias_squared > HARMLESS_BIAS * HARMLESS_BIAS ? sqrt(1 + bias_squared) : 1;
    }
    spread_over_set(comparison, factors, fmax, set);
    context_free(ctx, factors);
    context_free(ctx, shortfall);
}

/* With a patient or two in each cluster, their exact number would count the followers. */
static const double *clusters_of_set(DtrContext *ctx, const Comparison *comparison)
{
    const Study *study = comparison->study;
    double *of_group = study->counts.clusters;
    if (!of_group)
        return NULL;
    for (size_t group = 0; comparison->options.min_count > 0 && group < study_groups(study); group++)
        of_group[group] = coarse_snap(of_group[group], coarse_step(fmax(of_group[group] / 4, 1)));
    double *set = NEW(ctx, double, study_set_doubles(study));
    spread_over_set(comparison, of_group, fmin, set);
    return set;
}

Replicates resample_estimate(DtrContext *ctx, const Comparison *comparison, Stage stage)
{
    static const DtrTaskKind kind = {sizeof(Study), study_share, workspace_for_resamples, resample_once};
    Study *study = comparison->study;
    /* Calibration makes up the shortfall itself. */
    bool inflated =
        study->n_resamples > 0 && weights_are_likelihood_ratios(&study->weights) && !study->main.calibrated;
    double *points = NEW(ctx, double, (size_t)(study->n_imputations + inflated) * study_set_doubles(study));
    if (inflated)
        fill_inflation(ctx, comparison, points + (size_t)study->n_imputations * study_set_doubles(study));
    DtrMark mark = context_mark(ctx);
    estimate_sets(ctx, study, weigh_cohort(ctx, study, comparison->weights), study->n_imputations,
                  study->completions, points);
    context_release(ctx, mark);
    study->resamples = run_stage(ctx, study, &kind, "resampling", study->n_resamples,
                                 study_record_doubles(study) * sizeof(double), stage);
    for (size_t r = 0; r < (size_t)study->n_resamples; r++)
        subsamples_rescale(study, points, study_set_doubles(study),
                           study->resamples + r * study_record_doubles(study) + study_record_head(study));
    return (Replicates){.design = study->nested ? REPLICATES_NESTED : REPLICATES_CROSSED,
                        .n_rules = study->measures.n_rules,
                        .n_imputations = study->n_imputations,
                        .n_resamples = study->n_resamples,
                        .per_resample = study_per_resample(study),
                        .n_cells = study_cells(study),
                        .points = points,
                        .point_stride = study_set_doubles(study),
                        .resamples =
                            study->n_resamples > 0 ? study->resamples + study_record_head(study) : NULL,
                        .resample_stride = study_record_doubles(study),
                        .inflated = inflated,
                        .clusters = clusters_of_set(ctx, comparison)};
}

int resample_failures(const Study *study)
{
    int failures = 0;
    for (int r = 0; r < study->n_resamples; r++)
        failures += record_of(study, r)[0] != 0;
    return failures;
}

static char **complete_scenarios(DtrContext *ctx, const Study *study, int imputation)
{
    char **completions = NEW(ctx, char *, study->n_scenarios);
    for (int s = 0; s < study->n_scenarios; s++)
        completions[s] =
            alters_outcomes(&study->scenarios[s]) ? NEW(ctx, char, study->completion_size) : NULL;
    if (study_kind(study)->imputes)
        study_kind(study)->impute(ctx, study, imputation, study->n_scenarios, study->scenarios, completions);
    for (int s = 0; s < study->n_scenarios; s++)
        completions[s] =
            completions[s] ? completions[s] : completion_at(study, study->completions, imputation);
    return completions;
}

/* A task is an imputation under all scenarios. With no imputations to spread, it is one scenario. */
static int scenarios_per_task(const Study *study)
{
    return study_kind(study)->imputes ? study->n_scenarios : 1;
}

static void scenarios_once(DtrContext *ctx, const void *job, void *state, int task, void *output)
{
    const Study *study = job;
    Workspace *workspace = state;
    int n = scenarios_per_task(study), imputation = task * n / study->n_scenarios,
        first = task * n % study->n_scenarios;
    const Scenario *scenarios = study->scenarios + first;
    char **completions = complete_scenarios(ctx, study, imputation) + first;
    fill_with_nan(output, (size_t)n * scenario_doubles(study));
    for (int turn = 0;; turn++) {
        int resample = turn == 0 ? -1 : imputation + (turn - 1) * study->n_imputations;
        if (resample >= scenario_resamples(study))
            return;
        if (!reweigh(ctx, study, workspace, resample))
            continue;
        for (int s = 0; s < n; s++) {
            if ((s == 0 || !scenario_weighs_alike(&scenarios[s], &scenarios[s - 1])) &&
                !weigh(ctx, study, workspace, &scenarios[s]))
                break;
            double *whole = (double *)output + s * scenario_doubles(study);
            double *own = whole + turn * study_cells(study);
            study_kind(study)->estimate(ctx, study, workspace->estimator, completions[s], false, own);
            subsamples_rescale(study, whole, study_cells(study), own);
        }
    }
}

Replicates *resample_scenarios(DtrContext *ctx, Study *study, Stage stage)
{
    static const DtrTaskKind kind = {sizeof(Study), study_share, new_workspace, scenarios_once};
    int per_task = scenarios_per_task(study);
    const double *outputs = run_stage(ctx, study, &kind, "testing other assumptions",
                                      study->n_imputations * study->n_scenarios / per_task,
                                      (size_t)per_task * scenario_doubles(study) * sizeof(double), stage);
    Replicates *sets = NEW(ctx, Replicates, study->n_scenarios);
    for (int s = 0; s < study->n_scenarios; s++)
        sets[s] = (Replicates){.design = REPLICATES_ROTATED,
                               .n_rules = study->measures.n_rules,
                               .n_imputations = study->n_imputations,
                               .n_resamples = scenario_resamples(study),
                               .per_resample = 1,
                               .n_cells = study_cells(study),
                               .points = outputs + s * scenario_doubles(study),
                               .point_stride = (size_t)study->n_scenarios * scenario_doubles(study)};
    return sets;
}
