/* Whether the models were fitted, and fit. */
#include <math.h>

#include "base/text_buffer.h"
#include "diagnostics/checks.h"

/* Proportional hazards: levels shared among a model's tests, and correlations of residuals with time. */
#define FAIL_LEVEL 0.001
#define CAUTION_LEVEL 0.05
#define FAIL_CORRELATION 0.2
#define CAUTION_CORRELATION 0.05

/* Residuals: departures that remain after this many standard errors are taken off. */
#define RESIDUAL_ERRORS 3
#define FAIL_MEAN 0.25
#define CAUTION_MEAN 0.1
#define FAIL_SPREAD_RATIO 1.4
#define CAUTION_SPREAD_RATIO 1.15
#define FAIL_SKEWNESS 1.0
#define CAUTION_SKEWNESS 0.5
#define FAIL_OUTLIER_SHARE 0.015
#define CAUTION_OUTLIER_SHARE 0.007

#define FAIL_RESAMPLE_SHARE 0.02

static void add(const Checklist *list, const char *model, CheckKind kind, Verdict verdict, double value,
                const char *finding)
{
    checks_add(list, kind, verdict, value, finding);
    table_set_text(list->table, "model", model);
}

static void check_convergence(const Checklist *list, const char *model, bool converged)
{
    add(list, model, CHECK_CONVERGENCE, checks_verdict(!converged, false), converged,
        converged ? "The fit converged." : "The fit did not converge.");
}

/*
 * `tests` ends with that of all terms. For one coefficient, chi-square over events is about the squared
 * correlation of its Schoenfeld residuals with time: a size of effect that does not grow with the cohort.
 */
static void check_hazards(const Checklist *list, const char *model, int n_terms, const char *const *terms,
                          const CoxHazardsTest *tests, double events)
{
    for (int t = 0; n_terms > 0 && t <= n_terms; t++) {
        CoxHazardsTest test = tests[t];
        if (isnan(test.p))
            continue;
        double adjusted = test.p * (n_terms + 1);
        double correlation = sqrt(fmin(fmax(test.chisq - test.df, 0) / events, 1));
        /* The global test gathers many small departures, and names no term to mend. */
        bool fails = t < n_terms && adjusted < FAIL_LEVEL && correlation > FAIL_CORRELATION;
        add(list, model, CHECK_PROPORTIONAL_HAZARDS,
            checks_verdict(fails, adjusted < CAUTION_LEVEL && correlation > CAUTION_CORRELATION), test.p,
            context_format(list->ctx,
                           "The test of a constant effect gives p = %.2g; its residuals' correlation with "
                           "time is about %.2f.",
                           test.p, correlation));
        table_set_text(list->table, "term", t < n_terms ? terms[t] : "GLOBAL");
        table_set(list->table, "chi_square", test.chisq);
        table_set(list->table, "df", test.df);
    }
}

static const char *name_of(const HazardModel *model)
{
    return model->process.kind == PROCESS_DROPOUT ? "dropout" : "initiation";
}

static void check_initiation_coefficients(const Checklist *list, const HazardModel *model)
{
    TextBuffer doubted = text_buffer(list->ctx), cells = text_buffer(list->ctx);
    int n_doubted = 0;
    for (int j = 0; j < model->fit->n_columns; j++) {
        bool doubts = hazard_model_doubts_column(model, j);
        n_doubted += doubts;
        if (model->fit->state[j] == COX_INFINITE)
            text_append_item(doubts ? &doubted : &cells, ", ", model->design->column_names[j]);
    }
    const char *finding = "All coefficients are finite.";
    if (n_doubted > 0)
        finding = context_format(list->ctx, "These may be infinite: %s.", doubted.text);
    else if (cells.length > 0)
        finding = context_format(list->ctx, "These mark cells in which %s, which the weights allow for: %s.",
                                 model->process.kind == PROCESS_DROPOUT ? "nobody is lost, or everybody is"
                                                                        : "nobody starts, or everybody does",
                                 cells.text);
    add(list, name_of(model), CHECK_INFINITE_COEFFICIENTS, checks_verdict(n_doubted > 0, false), n_doubted,
        finding);
    if (n_doubted > 0)
        table_set_text(list->table, "term", doubted.text);
}

static void check_initiation(const Checklist *list, const HazardModel *model)
{
    const Design *design = model->design;
    check_convergence(list, name_of(model), model->fit->converged);
    check_initiation_coefficients(list, model);
    double events = 0;
    for (int64_t row = 0; row < model->data.n_rows; row++)
        events += model->data.event[row];
    if (design->n_terms == 0 || events == 0)
        return;
    CoxHazardsTest *tests = NEW(list->ctx, CoxHazardsTest, (size_t)design->n_terms + 1);
    cox_test_hazards(list->ctx, &model->data, model->fit, design->term_of_column, design->n_terms, tests);
    check_hazards(list, name_of(model), design->n_terms, design->term_names, tests, events);
}

static void check_joint(const Checklist *list, const JointModel *model)
{
    JointSummary summary = joint_summary(model);
    check_convergence(list, "marker", true);
    check_convergence(list, "death", summary.death_converged);
    add(list, "death", CHECK_INFINITE_COEFFICIENTS, checks_verdict(summary.death_infinite, false),
        summary.death_infinite,
        summary.death_infinite ? "Some coefficient may be infinite." : "All coefficients are finite.");
    const char **terms;
    CoxHazardsTest *tests;
    int n_terms = joint_test_hazards(list->ctx, model, &terms, &tests);
    check_hazards(list, "death", n_terms, terms, tests, (double)summary.deaths);
}

static double mean_beyond_chance(const ResidualBin *bin)
{
    return fabs(bin->mean) - RESIDUAL_ERRORS * bin->std_dev / sqrt(bin->n);
}

static double log_spread_beyond_chance(const ResidualBin *bin)
{
    return fabs(log(bin->std_dev)) - RESIDUAL_ERRORS / sqrt(2 * bin->n);
}

/* Over the two clocks; NULL if there are no bins. `when` says where the bin lies. */
static const ResidualBin *worst_bin(DtrContext *ctx, const ResidualSummary *residuals,
                                    double (*departure)(const ResidualBin *), const char **when)
{
    const ResidualBin *worst = NULL;
    for (int axis = AGAINST_TIME; axis < RESIDUAL_AXES; axis++)
        for (int b = 0; b < RESIDUAL_BINS; b++) {
            const ResidualBin *bin = &residuals->bins[axis][b];
            if (bin->n == 0 || (worst && departure(bin) <= departure(worst)))
                continue;
            worst = bin;
            *when = context_format(ctx, "%.*f days after %s", bin->position < 10, bin->position,
                                   axis == AGAINST_TIME ? "entry" : "the start of treatment");
        }
    return worst;
}

static void check_residual_bins(const Checklist *list, const ResidualSummary *residuals)
{
    const char *when = NULL;
    const ResidualBin *bin = worst_bin(list->ctx, residuals, mean_beyond_chance, &when);
    if (!bin)
        return;
    double excess = mean_beyond_chance(bin);
    add(list, "marker", CHECK_RESIDUAL_TREND, checks_verdict(excess > FAIL_MEAN, excess > CAUTION_MEAN),
        bin->mean,
        context_format(list->ctx, "At worst, about %s, the residuals average %.2f instead of 0.", when,
                       bin->mean));
    bin = worst_bin(list->ctx, residuals, log_spread_beyond_chance, &when);
    double ratio = exp(log_spread_beyond_chance(bin));
    add(list, "marker", CHECK_RESIDUAL_SPREAD,
        checks_verdict(ratio > FAIL_SPREAD_RATIO, ratio > CAUTION_SPREAD_RATIO), bin->std_dev,
        context_format(list->ctx,
                       "At worst, about %s, the residuals' standard deviation is %.2f instead of 1.", when,
                       bin->std_dev));
}

static void check_residual_shape(const Checklist *list, const ResidualSummary *residuals)
{
    if (!isfinite(residuals->skewness))
        return;
    double skewness = fabs(residuals->skewness) - RESIDUAL_ERRORS * sqrt(6 / residuals->n);
    double outliers =
        residuals->outlier_share - RESIDUAL_ERRORS * sqrt(residuals->outlier_share / residuals->n);
    add(list, "marker", CHECK_RESIDUAL_SHAPE,
        checks_verdict(skewness > FAIL_SKEWNESS || outliers > FAIL_OUTLIER_SHARE,
                       skewness > CAUTION_SKEWNESS || outliers > CAUTION_OUTLIER_SHARE),
        residuals->skewness,
        context_format(
            list->ctx,
            "The residuals have a skewness of %.2f, and %.1f%% lie beyond %.0f standard deviations, "
            "where 0.3%% should.",
            residuals->skewness, 100 * residuals->outlier_share, RESIDUAL_OUTLIER));
}

static void check_resampling(const Checklist *list)
{
    const Comparison *comparison = list->comparison;
    int failed = comparison->failed_resamples, all = comparison->options.bootstraps;
    Verdict verdict = checks_verdict(failed > FAIL_RESAMPLE_SHARE * all, failed > 0);
    checks_add(list, CHECK_FAILED_RESAMPLES, verdict, failed,
               context_format(list->ctx, "%d of %d resamples failed.", failed, all));
    if (verdict == VERDICT_CAUTION)
        context_note(list->ctx, "%d of %d resamples could not be fitted, and are left out of the intervals",
                     failed, all);
    if (comparison->options.inference == INFERENCE_BOOTSTRAP)
        checks_add(list, CHECK_INTERVAL_VARIANCE,
                   checks_verdict(comparison->variances_not_positive > 0, false),
                   comparison->variances_not_positive,
                   context_format(list->ctx, "Estimates whose variance is not positive: %d.",
                                  comparison->variances_not_positive));
}

void checks_of_models(const Checklist *list, const ResidualSummary *residuals)
{
    const Comparison *comparison = list->comparison;
    if (comparison->initiation)
        check_initiation(list, comparison->initiation);
    if (comparison->plan->dropout)
        check_initiation(list, comparison->plan->dropout->ratios.models);
    if (comparison->joint)
        check_joint(list, comparison->joint);
    if (residuals) {
        check_residual_bins(list, residuals);
        check_residual_shape(list, residuals);
    }
    if (comparison->options.rules.thresholds.n >= MIN_SMOOTHED_THRESHOLDS)
        add(list, "structural", CHECK_CONVERGENCE, checks_verdict(comparison->failed_smooths > 0, false),
            comparison->failed_smooths == 0,
            context_format(list->ctx, "Curves along the thresholds that could not be fitted: %d.",
                           comparison->failed_smooths));
    if (comparison->options.bootstraps > 0)
        check_resampling(list);
}
