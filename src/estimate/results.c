#include "estimate/results.h"

#include <math.h>

void results_add_row(DtrContext *ctx, const Results *results, size_t cell, DtrTable *table)
{
    const Comparison *comparison = results->comparison;
    CellPlace place = interval_place(results->rules.study, cell);
    context_poll(ctx);
    table_add_row(ctx, table);
    table_set(table, "horizon", comparison->options.horizons.value[place.horizon]);
    table_set_text(table, "regime", comparison->regimes->label[place.rule]);
    table_set(table, "threshold", comparison->regimes->threshold[place.rule]);
    table_set(table, "sort_key", place.rule);
    table_set_text(table, "measure", place.measure->name);
}

static void set_interval(DtrTable *table, const char *estimate, const char *lower, const char *upper,
                         Interval interval)
{
    table_set(table, estimate, interval.estimate);
    table_set(table, lower, interval.lower);
    table_set(table, upper, interval.upper);
}

void results_set_finding(DtrTable *table, const Finding *finding)
{
    set_interval(table, "estimate", "ci_lower", "ci_upper", finding->value_interval);
    table_set(table, "std_error", finding->value_interval.std_error);
    set_interval(table, "difference", "difference_lower", "difference_upper", finding->difference_interval);
}

size_t results_cell_of_row(const Results *results, size_t row)
{
    const MeasurePlan *measures = &results->rules.study->measures;
    size_t within = row % study_horizon_cells(results->rules.study),
           n_measures = (size_t)measures->n_measures;
    return row - within + within % n_measures * (size_t)measures->n_rules + within / n_measures;
}

static bool marker_unknown(const Results *results, CellPlace place)
{
    return results->rules.study->weights.followers.horizon[place.horizon].marker_unknown[place.rule];
}

static const char *why_no_estimate(const Results *results, CellPlace place)
{
    static const char *const unsupported[] = {
        [RULE_UNFOLLOWED] = "nobody follows this rule",
        [RULE_NEVER_STARTED] = "nobody started treatment when this rule called for it",
        [RULE_NEVER_AWAITED] = "nobody waited when this rule called for it",
    };
    const Study *study = results->rules.study;
    RuleSupport support = study->weights.followers.horizon[place.horizon].support[place.rule];
    int n_rules = study->measures.n_rules;
    if (support != RULE_FOLLOWED)
        return unsupported[support];
    if (!(results->rules.effective_n[place.horizon * n_rules + place.rule] > 0))
        return "all followers of this rule have weight 0";
    if (place.measure->kind != MEASURE_MORTALITY && marker_unknown(results, place))
        return "the marker is not measured on treatment, so its effect is unknown";
    if (place.measure->kind == MEASURE_SURVIVOR_MEAN)
        return "no follower of this rule survives";
    if (place.measure->smooths >= 0 && regime_has_threshold(results->comparison->regimes, place.rule))
        return "no curve can be fitted: too few thresholds have an estimate, or it falls among the deaths";
    return "this quantile falls among the deaths";
}

static const char *caveat(DtrContext *ctx, const Results *results, CellPlace place, const Finding *finding)
{
    const Uncertain *value = &finding->value;
    if (isnan(value->pooled.estimate))
        return why_no_estimate(results, place);
    if (marker_unknown(results, place))
        return "deaths among the lost are imputed with no knowledge of the marker on treatment";
    if (value->unusable > 0)
        return context_format(ctx, "%.3g%% of resamples gave no estimate%s", 100 * value->unusable,
                              isnan(value->pooled.variance) ? ", too many for an interval" : "");
    if (value->undetermined || finding->difference.undetermined)
        return "the bootstrap variance is not clearly positive; more bootstraps should give an interval";
    if (finding->sparse)
        return context_format(ctx, "fewer than one effective %s: the interval comes from the effective size",
                              value->pooled.estimate < 0.5 ? "death" : "survivor");
    if (value->pooled.variance == 0)
        return "every resample gave the same value, so the interval is missing or has no width";
    return NULL;
}

static const char *note_of(DtrContext *ctx, const Results *results, CellPlace place, const Finding *finding)
{
    static const char not_causal[] = "not causal: the survivors differ from rule to rule";
    const char *note = caveat(ctx, results, place, finding);
    if (place.measure->kind != MEASURE_SURVIVOR_MEAN || isnan(finding->value.pooled.estimate))
        return note;
    return note ? context_format(ctx, "%s; %s", not_causal, note) : not_causal;
}

/* A curve has failed where a threshold has an estimate of its own and no smoothed one. */
static int count_failed_smooths(const Results *results)
{
    const Study *study = results->rules.study;
    size_t n_rules = (size_t)study->measures.n_rules;
    int failed = 0;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        CellPlace place = interval_place(study, block);
        if (place.measure->smooths < 0)
            continue;
        const Finding *own = results->findings + place.horizon * study_horizon_cells(study) +
                             (size_t)place.measure->smooths * n_rules;
        bool missing = false;
        for (size_t k = 0; k < n_rules; k++)
            missing |= isnan(results->findings[block + k].value.pooled.estimate) &&
                       !isnan(own[k].value.pooled.estimate);
        failed += missing;
    }
    return failed;
}

void results_estimates(DtrContext *ctx, const Results *results, const Standing *standings,
                       const Finding *unweighted)
{
    const Study *study = results->rules.study;
    Comparison *comparison = results->comparison;
    DtrTable *table = comparison->estimates = table_create(ctx, &estimates_shape);
    comparison->failed_smooths = count_failed_smooths(results);
    for (size_t row = 0; row < study_cells(study); row++) {
        size_t cell = results_cell_of_row(results, row);
        CellPlace place = interval_place(study, cell);
        const Finding *finding = &results->findings[cell];
        results_add_row(ctx, results, cell, table);
        table_set_text(table, "starts_when", comparison->regimes->starts_when[place.rule]);
        results_set_finding(table, finding);
        set_interval(table, "risk_ratio", "risk_ratio_lower", "risk_ratio_upper", finding->ratio_interval);
        if (unweighted)
            set_interval(table, "unweighted_estimate", "unweighted_lower", "unweighted_upper",
                         unweighted[cell].value_interval);
        table_set(table, "missing_information", finding->value.pooled.missing_information);
        table_set(table, "followers", study->weights.followers.horizon[place.horizon].followers[place.rule]);
        table_set(table, "effective_n",
                  results->rules.effective_n[place.horizon * study->measures.n_rules + place.rule]);
        table_set_text(table, "standing", standings[cell].standing);
        table_set(table, "win_share", standings[cell].win_share);
        table_set_text(table, "note", note_of(ctx, results, place, finding));
        comparison->variances_not_positive += finding->value.undetermined || finding->difference.undetermined;
        if (isnan(finding->value.pooled.estimate))
            context_note(ctx, "some estimates are NULL, and the column \"note\" says why");
    }
}
