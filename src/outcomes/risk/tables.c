/*
 * The curves of cumulative incidence, with their bands; and whether a rule's effect differs between
 * subgroups. Those share the models, so their errors are correlated.
 */
#include <math.h>

#include <gsl/gsl_cdf.h>

#include "base/text_buffer.h"
#include "inference/results.h"
#include "outcomes/risk/sums.h"
#include "stats/matrix.h"
#include "stats/vector.h"

/* In each set of estimates, the curves come after the cells. */
static Replicates curve_replicates(const Results *results)
{
    const Study *study = results->rules.study;
    Replicates set = *results->replicates;
    set.n_cells = study_set_doubles(study) - study_cells(study);
    set.points += study_cells(study);
    if (set.n_resamples > 0)
        set.resamples += study_cells(study);
    if (set.units)
        set.units += study_cells(study);
    if (set.clusters)
        set.clusters += study_cells(study);
    return set;
}

/* Each time takes the effective size at the next horizon, so the band meets that horizon's interval. */
static void add_point(DtrContext *ctx, const Results *results, int population, int time, int rule,
                      Uncertain risk, const Uncertain *modelled, DtrTable *table)
{
    const RiskPlan *plan = results->rules.study->outcomes;
    size_t at = risk_time_at(plan, population, time) + (size_t)rule;
    size_t group = risk_horizon_at(plan, risk_horizon_of_time(plan, time), population) + (size_t)rule;
    CellEstimate estimate = {.value = risk};
    interval_of_risk(&results->rules, interval_size(&results->rules, group), &estimate);
    Interval band = estimate.value_interval;
    if (rule == 0 && outcome_is_treatment(question_outcome(&plan->question, population)))
        band.upper = band.lower;
    table_add_row(ctx, table);
    results_set_subject(results, population, rule, table);
    table_set(table, "time", plan->times.value[time]);
    table_set(table, "risk", band.estimate);
    table_set(table, "ci_lower", band.lower);
    table_set(table, "ci_upper", band.upper);
    table_set(table, "at_risk", plan->at_risk[at]);
    table_set(table, "events", plan->events[at]);
    if (!modelled)
        return;
    estimate = (CellEstimate){.value = *modelled};
    interval_of_risk(&results->rules, interval_size(&results->rules, group), &estimate);
    interval_set_columns(table, "modelled_risk", "modelled_lower", "modelled_upper", estimate.value_interval);
}

static DtrTable *curves_table(DtrContext *ctx, const Results *results)
{
    const RiskPlan *plan = results->rules.study->outcomes;
    DtrTable *table = table_create(ctx, &curves_shape);
    Replicates set = curve_replicates(results);
    Uncertain *risks = NEW(ctx, Uncertain, 2 * risk_time_at(plan, 1, 0)),
              *modelled = risks + risk_time_at(plan, 1, 0);
    for (int population = 0; population < question_n_populations(&plan->question); population++) {
        const NamedOutcome *outcome = question_outcome(&plan->question, population);
        if (outcome->form != OUTCOME_EVENT)
            continue;
        for (int t = 0; t < plan->times.n; t++) {
            size_t block = risk_time_at(plan, population, t), at = risk_time_at(plan, 0, t);
            replicates_pool(ctx, &set, block, CONTRAST_NONE, 0, risks + at);
            if (outcome->is_modelled)
                replicates_pool(ctx, &set, block + risk_curve_cells(plan), CONTRAST_NONE, 0, modelled + at);
        }
        for (int k = 0; k < plan->n_rules; k++) {
            for (int t = 0; t < plan->times.n; t++) {
                size_t at = risk_time_at(plan, 0, t) + (size_t)k;
                add_point(ctx, results, population, t, k, risks[at],
                          outcome->is_modelled ? &modelled[at] : NULL, table);
            }
            context_poll(ctx);
        }
    }
    context_free(ctx, risks);
    return table;
}

/* One subgroup's contrast, made linear as in replicates.c: own x the rule's risk - other x the reference's.
 */
typedef struct {
    size_t block;
    double estimate, own, other;
} Effect;

typedef struct {
    const Results *results;
    int rule, n_effects;
    Effect effects[MAX_SUBGROUPS];
} Test;

/*
 * Resamples say too little of a risk with next to no events. A ratio is not taken as its log, which a few
 * events with small weights would send far off.
 */
static bool find_effect(const Results *results, size_t block, int rule, Contrast contrast, Effect *effect)
{
    const CellEstimate *own = &results->estimates[block + (size_t)rule];
    const CellEstimate *other = &results->estimates[block + (size_t)results->rules.reference];
    /* The covariance is of estimates that min_count has not rounded. */
    double a = replicates_mean(results->replicates, block + (size_t)rule),
           b = replicates_mean(results->replicates, block + (size_t)results->rules.reference);
    *effect = contrast == CONTRAST_DIFFERENCE ? (Effect){block, a - b, 1, 1}
                                              : (Effect){block, a / b, 1 / b, a / (b * b)};
    effect->own *= replicates_inflation(results->replicates, block + (size_t)rule);
    effect->other *= replicates_inflation(results->replicates, block + (size_t)results->rules.reference);
    return isfinite(effect->estimate) && own->difference.pooled.variance > 0 && !own->sparse &&
           !other->sparse;
}

/* Each later effect less the first, in one resample. False if it gave none. */
static bool fill_gaps(const Test *test, int resample, double *gaps)
{
    const double *estimates = replicates_at(test->results->replicates, resample, 0);
    double first = 0;
    for (int s = 0; s < test->n_effects; s++) {
        const Effect *effect = &test->effects[s];
        double value = effect->own * estimates[effect->block + (size_t)test->rule] -
                       effect->other * estimates[effect->block + (size_t)test->results->rules.reference];
        if (isnan(value))
            return false;
        if (s == 0)
            first = value;
        else
            gaps[s - 1] = value - first;
    }
    return true;
}

/* Welford's update. Returns how many resamples it rests on; `squares` is the lower triangle. */
static int sum_squares(DtrContext *ctx, const Test *test, double *squares)
{
    int q = test->n_effects - 1, n = 0;
    double mean[MAX_SUBGROUPS] = {0}, gaps[MAX_SUBGROUPS] = {0};
    for (int r = 0; r < test->results->replicates->n_resamples; r++) {
        if (!fill_gaps(test, r, gaps))
            continue;
        n++;
        vector_axpy(gaps, -1, mean, q);
        vector_axpy(mean, 1.0 / n, gaps, q);
        for (int i = 0; i < q; i++)
            vector_axpy(squares + matrix_at(q, i, 0), gaps[i] * (n - 1) / n, gaps, i + 1);
        context_poll(ctx);
    }
    return n;
}

static double cluster_df(const Test *test)
{
    const Replicates *set = test->results->replicates;
    double df = INFINITY;
    for (const Effect *effect = test->effects; effect < test->effects + test->n_effects; effect++)
        df = fmin(df, fmin(replicates_df(set, effect->block + (size_t)test->rule),
                           replicates_df(set, effect->block + (size_t)test->results->rules.reference)));
    return df;
}

/* The covariance is itself estimated, from resamples or clusters, so the statistic has Hotelling's
 * distribution. */
static bool set_statistic(DtrContext *ctx, const Test *test, DtrTable *table)
{
    int q = test->n_effects - 1;
    double *squares = NEW(ctx, double, matrix_at(q, q, 0)), gaps[MAX_SUBGROUPS];
    int n = sum_squares(ctx, test, squares);
    double df = fmin(n - 1, cluster_df(test));
    bool sound = df >= q && n >= (1 - MAX_UNUSABLE_SHARE) * test->results->replicates->n_resamples &&
                 matrix_cholesky(q, squares, MATRIX_TOLERANCE) == q;
    if (sound) {
        for (int s = 0; s < q; s++)
            gaps[s] = test->effects[s + 1].estimate - test->effects[0].estimate;
        matrix_forward(q, squares, gaps);
        double chi_square = vector_dot(gaps, gaps, q) * (n - 1) / (1 + 1 / cluster_df(test));
        table_set(table, "chi_square", chi_square);
        table_set(table, "df", q);
        table_set(table, "p_value",
                  gsl_cdf_beta_Q(chi_square / (df + chi_square), q / 2.0, (df + 1 - q) / 2));
    }
    context_free(ctx, squares);
    return sound;
}

/* `block` is the risk among all patients. Each subgroup has the same measures, one after another. */
static void add_test(DtrContext *ctx, const Results *results, size_t block, int grouping, int rule,
                     Contrast contrast, DtrTable *table)
{
    const Study *study = results->rules.study;
    const OutcomeQuestion *question = study->question;
    size_t stride = study_horizon_cells(study) / (size_t)question->n_subgroups;
    Test test = {.results = results, .rule = rule};
    TextBuffer left_out = text_buffer(ctx);
    for (int s = 1; s < question->n_subgroups; s++) {
        if (question->grouping_of[s] != grouping)
            continue;
        if (find_effect(results, block + s * stride, rule, contrast, &test.effects[test.n_effects]))
            test.n_effects++;
        else
            text_append_item(&left_out, ", ", question->subgroup_names[s]);
    }
    results_add_row(ctx, results, block + (size_t)rule, table);
    table_set_text(table, "subgroup_by", question->grouping_names[grouping]);
    table_set_text(table, "contrast", contrast == CONTRAST_DIFFERENCE ? "difference" : "ratio");
    if (test.n_effects < 2)
        table_set_text(table, "note",
                       "fewer than two subgroups have an interval that rests on enough events");
    else if (cluster_df(&test) < test.n_effects - 1)
        table_set_text(table, "note", "there are too few clusters for so many subgroups");
    else if (!set_statistic(ctx, &test, table))
        table_set_text(table, "note", "too few resamples gave an estimate in every subgroup");
    else if (left_out.length > 0)
        table_set_text(table, "note", context_format(ctx, "left out, for too few events: %s", left_out.text));
    context_free(ctx, left_out.text);
}

static DtrTable *subgroup_tests_table(DtrContext *ctx, const Results *results)
{
    const Study *study = results->rules.study;
    const RiskPlan *plan = study->outcomes;
    DtrTable *table = table_create(ctx, &subgroup_tests_shape);
    for (size_t block = 0; plan->question.n_subgroups > 1 && block < study_cells(study);
         block += (size_t)plan->n_rules) {
        const Measure *measure = cell_place(study, block).measure;
        if (measure->kind != MEASURE_RISK || measure->smooths >= 0 || measure->is_modelled ||
            measure->population >= plan->question.n_outcomes)
            continue;
        for (int g = 0; g < plan->question.n_groupings; g++)
            for (int k = 0; k < plan->n_rules; k++)
                for (Contrast contrast = CONTRAST_DIFFERENCE;
                     k != plan->reference && contrast <= CONTRAST_LOG_RATIO; contrast++)
                    add_test(ctx, results, block, g, k, contrast, table);
    }
    return table;
}

void risk_add_tables(DtrContext *ctx, const Results *results)
{
    if (!results->rules.options->curves)
        return;
    results->comparison->curves = curves_table(ctx, results);
    results->comparison->subgroup_tests = subgroup_tests_table(ctx, results);
}
