/* The coefficients of each process's model and of the joint model, and whether those models converge and fit.
 */
#include <math.h>

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_statistics_double.h>

#include "base/text_buffer.h"
#include "diagnostics/checks.h"
#include "inference/results.h"
#include "stats/pool.h"

/* Proportional hazards: levels shared among a model's tests, and correlations of residuals with time. */
#define FAIL_LEVEL 0.001
#define CAUTION_LEVEL 0.05
#define FAIL_CORRELATION 0.2
#define CAUTION_CORRELATION 0.05

/* The level, shared among all rules and horizons, at which a modelled risk fails. */
#define FAIL_GAP_LEVEL 0.01

/* What ridge() leaves, as an SMD. */
#define FAIL_REMAINDER 0.1
#define CAUTION_REMAINDER 0.05

#define FAIL_RESAMPLE_SHARE 0.02

static const TableColumn columns[] = {
    {"model", CELL_TEXT,
     "initiation (starting treatment), or start or stop and a treatment; dropout, marker, variance (of the "
     "marker) or death; or outcome and its name.",
     HOLDS_PLAIN},
    {"term", CELL_TEXT, "The column of the model's design, or the variance component.", HOLDS_NAME},
    {"estimate", CELL_NUMBER,
     "The coefficient: a log hazard ratio, a log odds ratio, or on the marker model's scale.", HOLDS_SUMMARY},
    {"std_error", CELL_NUMBER, "Its standard error, from the model, which takes patients to be independent.",
     HOLDS_SUMMARY},
    {"hazard_ratio", CELL_NUMBER,
     "exp(estimate), in the models of treatment, dropout and death. At time zero and for refills, an odds "
     "ratio.",
     HOLDS_SUMMARY},
    {"hazard_ratio_lower", CELL_NUMBER, "Lower confidence limit of the hazard ratio.", HOLDS_SUMMARY},
    {"hazard_ratio_upper", CELL_NUMBER, "Upper confidence limit of the hazard ratio.", HOLDS_SUMMARY},
    {"p_value", CELL_NUMBER, "Wald test that the coefficient is 0; NULL for variance components.",
     HOLDS_SUMMARY},
    {"note", CELL_TEXT, "Why a value is missing, or cannot be trusted.", HOLDS_PLAIN},
    {"meaning", CELL_TEXT,
     "For a term of initiation or dropout that is made of conditions alone: when it holds, in words.",
     HOLDS_NAME},
};
const TableShape coefficients_shape = TABLE_SHAPE(
    "coefficients", "The fitted models of treatment, of drop-out, of the marker and of death.", columns);

static void add_term(DtrContext *ctx, DtrTable *table, JointTerm term, double level)
{
    table_add_row(ctx, table);
    table_set_text(table, "model", term.submodel);
    table_set_text(table, "term", term.term);
    table_set(table, "estimate", term.estimate);
    table_set(table, "std_error", term.std_error);
    table_set_text(table, "note", term.note);
    if (strcmp(term.submodel, "variance") == 0)
        return;
    if (term.std_error > 0 && isfinite(term.estimate))
        table_set(table, "p_value", 2 * gsl_cdf_ugaussian_Q(fabs(term.estimate) / term.std_error));
    if (strcmp(term.submodel, "marker") == 0)
        return;
    double margin = pool_critical_value(level, INFINITY) * term.std_error;
    table_set(table, "hazard_ratio", exp(term.estimate));
    table_set(table, "hazard_ratio_lower", exp(term.estimate - margin));
    table_set(table, "hazard_ratio_upper", exp(term.estimate + margin));
}

/* What holds in a cell whose coefficient is infinite. */
static const char *all_or_none(const Process *process)
{
    if (process->kind == PROCESS_OUTCOME)
        return "nobody has the outcome, or everybody does";
    return process->kind == PROCESS_DROPOUT ? "nobody is lost, or everybody is"
           : process->kind == PROCESS_STOP  ? "nobody stops, or everybody does"
                                            : "nobody starts, or everybody does";
}

static JointTerm process_term(DtrContext *ctx, const HazardModel *model, int column)
{
    const CoxFit *fit = model->fit;
    const char *name = model->design->column_names[column];
    const char *submodel = hazard_model_name(ctx, model);
    if (fit->state[column] == COX_DROPPED)
        return (JointTerm){submodel, name, NAN, NAN, "dropped: it cannot be estimated"};
    const char *note = hazard_model_doubts_column(model, column)
                           ? "may be infinite"
                           : context_format(ctx, "infinite: in some cell %s", all_or_none(&model->process));
    return (JointTerm){submodel, name, fit->coef[column], sqrt(fit->variance[column * (fit->n_columns + 1L)]),
                       fit->state[column] == COX_INFINITE ? note : NULL};
}

/* A stratum whose chance is 0 or 1 has none. */
static void add_intercepts(DtrContext *ctx, DtrTable *table, const HazardModel *model)
{
    static const char *const names[COX_STRATA] = {"(intercept)", "(intercept, with an earlier treatment)"};
    for (int stratum = 0; stratum < COX_STRATA; stratum++) {
        CoxIntercept intercept = cox_intercept(ctx, &model->data, model->fit, stratum);
        if (!isfinite(intercept.estimate))
            continue;
        table_add_row(ctx, table);
        table_set_text(table, "model", hazard_model_name(ctx, model));
        table_set_text(table, "term", names[stratum]);
        table_set(table, "estimate", intercept.estimate);
        table_set(table, "std_error", sqrt(intercept.variance));
    }
}

/* They have no standard errors, since their information matrix is never formed. */
static void add_shrunk(DtrContext *ctx, DtrTable *table, const HazardModel *model, const RidgeTerm *term)
{
    const CoxFit *fit = model->fit;
    const char *name = hazard_model_name(ctx, model),
               *note = context_format(ctx, "shrunk, with theta = %.4g",
                                      fit->shrinkage[term->first_column].penalty);
    for (int j = term->first_column; j < term->first_column + term->n_columns; j++) {
        const RidgeSource *source = &model->data.ridge->sources[j];
        add_term(ctx, table,
                 (JointTerm){name, source->name, fit->coef[fit->n_columns + j] / source->scale, NAN, note},
                 0);
    }
}

static void add_model(DtrContext *ctx, DtrTable *table, const HazardModel *model, double level)
{
    if (model->at_zero)
        add_model(ctx, table, model->at_zero, level);
    if (model->data.ties == COX_LOGISTIC)
        add_intercepts(ctx, table, model);
    for (int column = 0; column < model->fit->n_columns; column++)
        if (hazard_model_shows_column(model, column)) {
            add_term(ctx, table, process_term(ctx, model, column), level);
            table_set_text(table, "meaning",
                           model->design->term_words[model->design->term_of_column[column]]);
        }
    const RidgeColumns *ridge = model->data.ridge;
    for (int t = 0; ridge && hazard_model_has_chance(model) && t < ridge->n_terms; t++)
        add_shrunk(ctx, table, model, &ridge->terms[t]);
}

DtrTable *coefficients_table(DtrContext *ctx, const Comparison *comparison)
{
    DtrTable *table = table_create(ctx, &coefficients_shape);
    for (int m = 0; weights_model(comparison->plan, m); m++)
        add_model(ctx, table, weights_model(comparison->plan, m), comparison->options.level);
    JointTerm *terms = NULL;
    int n_terms = comparison->joint ? joint_terms(ctx, comparison->joint, &terms) : 0;
    for (int i = 0; i < n_terms; i++)
        add_term(ctx, table, terms[i], comparison->options.level);
    return table;
}

static void check_convergence(const Checklist *list, bool converged)
{
    checks_add(list, CHECK_CONVERGENCE, checks_verdict(!converged, false), converged,
               converged ? "The fit converged." : "The fit did not converge.");
}

/*
 * `tests` ends with that of all terms. For one coefficient, chi-square over events is about the squared
 * correlation of its Schoenfeld residuals with time: a size of effect that does not grow with the cohort.
 */
static void check_hazards(const Checklist *list, int n_terms, const char *const *terms,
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
        CHECKS_ADD(list, CHECK_PROPORTIONAL_HAZARDS,
                   checks_verdict(fails, adjusted < CAUTION_LEVEL && correlation > CAUTION_CORRELATION),
                   test.p,
                   "The test of a constant effect gives p = %.2g; its residuals' correlation with "
                   "time is about %.2f.",
                   test.p, correlation);
        table_set_text(list->table, "term", t < n_terms ? terms[t] : "GLOBAL");
        table_set(list->table, "chi_square", test.chisq);
        table_set(list->table, "df", test.df);
    }
}

static void check_coefficients(const Checklist *list, const HazardModel *model)
{
    TextBuffer doubted = text_buffer(list->ctx), cells = text_buffer(list->ctx);
    int n_doubted = 0;
    for (int j = 0; j < model->fit->n_columns; j++) {
        bool doubts = hazard_model_doubts_column(model, j);
        n_doubted += doubts;
        if (model->fit->state[j] == COX_INFINITE)
            text_append_item(doubts ? &doubted : &cells, ", ", model->design->column_names[j]);
    }
    const char *finding = "No coefficient is infinite.";
    if (n_doubted > 0)
        finding = context_format(list->ctx, "These may be infinite: %s.", doubted.text);
    else if (cells.length > 0)
        finding = context_format(
            list->ctx, "These are infinite, and mark cells in which %s, which the %s for: %s.",
            all_or_none(&model->process),
            model->process.kind == PROCESS_OUTCOME ? "model allows" : "weights allow", cells.text);
    checks_add(list, CHECK_INFINITE_COEFFICIENTS, checks_verdict(n_doubted > 0, false), n_doubted, finding);
    if (n_doubted > 0)
        table_set_text(list->table, "term", doubted.text);
}

/*
 * Each of hundreds of covariates may be in balance while their sum is not. The log risk that the model misses
 * differs between those with the event and the rest by about its variance, so its spread is its SMD. Only in
 * a model of treatment does that pass whole into the contrasts.
 */
static void check_shrinkage(const Checklist *list, const HazardModel *model)
{
    double left = cox_ridge_remainder(model->fit);
    CHECKS_ADD(list, CHECK_SHRINKAGE,
               checks_verdict(left > FAIL_REMAINDER && process_is_decision(&model->process),
                              left > CAUTION_REMAINDER),
               left, "Taken together, the %d columns in ridge() keep an SMD of about %.2f beyond chance.",
               model->fit->n_shrunk, left);
}

static void check_process(Checklist list, const HazardModel *model)
{
    const Design *design = model->design;
    if (model->at_zero)
        check_process(list, model->at_zero);
    if (!hazard_model_has_chance(model))
        return;
    list.model = hazard_model_name(list.ctx, model);
    check_convergence(&list, model->fit->converged);
    check_coefficients(&list, model);
    if (model->data.ridge)
        check_shrinkage(&list, model);
    double events = 0;
    for (int64_t row = 0; row < model->data.n_rows; row++)
        events += model->data.event[row] && cox_row_counts(&model->data, row);
    if (design->n_terms == 0 || events == 0 || model->data.ties == COX_LOGISTIC)
        return;
    CoxHazardsTest *tests = NEW(list.ctx, CoxHazardsTest, (size_t)design->n_terms + 1);
    cox_test_hazards(list.ctx, &model->data, model->fit, design->term_of_column, design->n_terms, tests);
    check_hazards(&list, design->n_terms, design->term_names, tests, events);
}

static void check_joint(Checklist list, const JointModel *model)
{
    JointSummary summary = joint_summary(model);
    list.model = "marker";
    check_convergence(&list, true);
    list.model = "death";
    check_convergence(&list, summary.death_converged);
    checks_add(&list, CHECK_INFINITE_COEFFICIENTS, checks_verdict(summary.death_infinite, false),
               summary.death_infinite,
               summary.death_infinite ? "Some coefficient may be infinite." : "No coefficient is infinite.");
    const char **terms;
    CoxHazardsTest *tests;
    int n_terms = joint_test_hazards(list.ctx, model, &terms, &tests);
    check_hazards(&list, n_terms, terms, tests, (double)summary.deaths);
}

/* In the resamples that gave both. */
static double correlation_between(DtrContext *ctx, const Replicates *set, size_t own, size_t other)
{
    double *x = NEW(ctx, double, 2 * set->n_resamples), *y = x + set->n_resamples;
    size_t n = 0;
    for (int r = 0; r < set->n_resamples; r++) {
        x[n] = replicates_at(set, r, 0)[own];
        y[n] = replicates_at(set, r, 0)[other];
        n += !isnan(x[n] + y[n]);
    }
    double correlation = n > 1 ? gsl_stats_correlation(x, 1, y, 1, n) : NAN;
    context_free(ctx, x);
    return isnan(correlation) ? 0 : correlation;
}

/*
 * Under a right model the two risks differ only by the chance of who has the outcome. Their limits are
 * joined, since a weighted risk with few events is skewed. A gap matters if it passes the modelled risk's own
 * standard error.
 */
static void check_gap(const Checklist *list, size_t modelled, size_t weighted)
{
    const Results *results = list->comparison->results;
    const Study *study = results->rules.study;
    Interval x = results->estimates[modelled].value_interval, y = results->estimates[weighted].value_interval;
    if (isnan(x.upper + y.upper))
        return;
    /* Rounding for min_count must not open a gap. */
    double unrounded =
        replicates_mean(results->replicates, modelled) - replicates_mean(results->replicates, weighted);
    Interval gap = interval_joined((Interval){unrounded}, x, y,
                                   correlation_between(list->ctx, results->replicates, modelled, weighted));
    double df = fmin(study->n_resamples - 1, replicates_df(results->replicates, weighted));
    double margin = gap.estimate - (gap.estimate > 0 ? gap.lower : gap.upper);
    double distance =
        margin != 0 ? gap.estimate / margin * pool_critical_value(results->rules.options->level, df) : 0;
    double p = 2 * gsl_cdf_tdist_Q(distance, df), adjusted = p * study->n_horizons * study->measures.n_rules;
    bool matters = fabs(gap.estimate) > x.std_error;
    CHECKS_ADD(list, CHECK_MODELLED_RISK,
               checks_verdict(matters && adjusted < FAIL_GAP_LEVEL, matters && adjusted < CAUTION_LEVEL), p,
               "The modelled risk is %.3g%%, and the weighted risk %.3g%% (p = %.2g).", 100 * x.estimate,
               100 * y.estimate, p);
}

static void check_modelled_risks(Checklist list)
{
    const Study *study = list.comparison->study;
    for (int m = 0, weighted = 0; study->has_modelled_risks && m < study->measures.n_measures; m++) {
        const Measure *measure = &study->measures.measures[m];
        weighted = measure->population == study->measures.measures[weighted].population ? weighted : m;
        if (!measure->is_modelled || question_subgroup(study->question, measure->population))
            continue;
        int model = question_outcome(study->question, measure->population)->model;
        list.model = hazard_model_name(list.ctx, &study->weights.outcome_models[model]);
        for (int h = 0; h < study->n_horizons; h++)
            for (int k = 0; k < study->measures.n_rules; k++) {
                list.horizon = &list.comparison->options.horizons.value[h];
                list.rule = &k;
                check_gap(&list, study_block(study, h, m) + (size_t)k,
                          study_block(study, h, weighted) + (size_t)k);
                context_poll(list.ctx);
            }
    }
}

static void check_resampling(const Checklist *list)
{
    const Comparison *comparison = list->comparison;
    int failed = comparison->failed_resamples, all = comparison->options.bootstraps;
    Verdict verdict = checks_verdict(failed > FAIL_RESAMPLE_SHARE * all, failed > 0);
    int one_in = comparison->study->one_in;
    CHECKS_ADD(list, CHECK_FAILED_RESAMPLES, verdict, failed, "%d of %d resamples failed.%s", failed, all,
               one_in > 0 ? context_format(list->ctx, " Each is a subsample of one patient in %d.", one_in)
                          : "");
    if (verdict == VERDICT_CAUTION)
        context_note(list->ctx, "%d of %d resamples could not be fitted, and are left out of the intervals",
                     failed, all);
    if (comparison->options.inference == INFERENCE_BOOTSTRAP)
        CHECKS_ADD(list, CHECK_INTERVAL_VARIANCE,
                   checks_verdict(comparison->variances_not_positive > 0, false),
                   comparison->variances_not_positive, "Estimates whose variance is not positive: %d.",
                   comparison->variances_not_positive);
}

void checks_of_models(const Checklist *list, const ResidualSummary *residuals)
{
    const Comparison *comparison = list->comparison;
    for (int m = 0; weights_model(comparison->plan, m); m++)
        check_process(*list, weights_model(comparison->plan, m));
    check_modelled_risks(*list);
    if (comparison->joint)
        check_joint(*list, comparison->joint);
    if (residuals)
        checks_of_residuals(list, residuals);
    Checklist structural = *list;
    structural.model = "structural";
    if (comparison->options.rules.thresholds.n >= MIN_SMOOTHED_THRESHOLDS)
        CHECKS_ADD(&structural, CHECK_CONVERGENCE, checks_verdict(comparison->failed_smooths > 0, false),
                   comparison->failed_smooths == 0,
                   "Curves along the thresholds that could not be fitted: %d.", comparison->failed_smooths);
    if (comparison->options.bootstraps > 0)
        check_resampling(list);
}
