/*
 * The size and spread of the weights w of each rule's uncensored clones, among n patients.
 *
 *     effective sample size = (sum w)^2 / sum w^2
 *     sum of weights        = sum L / n, of the likelihood ratios L; a right model gives it a mean of 1
 *     tail index            = the mean of log(w / c) over the k largest weights, where c is the next largest
 *
 * In sequential trials, a patient's w is the sum over all of theirs.
 *
 * The last is Hill's (1975) estimate. Past 0.5 the weights have no finite variance, and past 1 no mean. Of m
 * weights k is min(m / 5, 3 sqrt(m)), as in Pareto-smoothed importance sampling (Vehtari and others, 2024).
 */
#include <math.h>

#include <gsl/gsl_statistics_double.h>

#include "diagnostics/tables.h"
#include "stats/rounding.h"
#include "stats/sort.h"

#define MIN_TAIL 10
/* The histogram's bins are powers of 2 times the mean; the outer two are open. */
#define LOWEST_POWER (-6)
#define HIGHEST_POWER 7

static const TableColumn summary_columns[] = {
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"followers", CELL_INTEGER,
     "Patients whose treatment agreed with the rule up to the horizon, less the censored where there are "
     "weights for drop-out.",
     HOLDS_SIZE},
    {"effective_n", CELL_NUMBER,
     "The effective sample size: how many equally weighted patients would be as precise.", HOLDS_COUNT},
    {"mean", CELL_NUMBER,
     "Mean weight of the followers. Stabilised weights average about 1; with those for drop-out, more.",
     HOLDS_MEAN},
    {"std_dev", CELL_NUMBER, "Standard deviation of the weights.", HOLDS_SPREAD},
    {"minimum", CELL_NUMBER, "The least weight.", HOLDS_PRIVATE},
    {"p01", CELL_NUMBER, "The 1st percentile of the weights.", HOLDS_PRIVATE},
    {"median", CELL_NUMBER, "The median weight.", HOLDS_MEAN},
    {"p99", CELL_NUMBER, "The 99th percentile of the weights.", HOLDS_PRIVATE},
    {"maximum", CELL_NUMBER, "The greatest weight.", HOLDS_PRIVATE},
    {"largest_share", CELL_NUMBER, "The greatest weight as a share of the sum of weights.", HOLDS_PRIVATE},
    {"tail_index", CELL_NUMBER,
     "Hill's index of the largest weights, before truncation. Past 0.5 their variance is not finite.",
     HOLDS_MEAN},
    {"calibration", CELL_NUMBER,
     "The sum of weights as a share of the cohort, before stabilising and truncation. It should be "
     "near 1. NULL for hu_hogan, whose weights have no such scale.",
     HOLDS_MEAN},
    {"calibration_error", CELL_NUMBER, "Standard error of the calibration.", HOLDS_PRIVATE},
    {"least_chance", CELL_NUMBER,
     "Among tenths of the cohort by their hazard of a start or a stop, the least chance of following the "
     "rule in that.",
     HOLDS_PRIVATE},
};
const TableShape weight_summary_shape =
    TABLE_SHAPE("weight_summary",
                "The weights of each rule's followers, as used. Those of a patient's trials are added up.",
                summary_columns);

static const TableColumn histogram_columns[] = {
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"at_least", CELL_NUMBER, "The bin's lower bound, as a multiple of the rule's mean weight.", HOLDS_PLAIN},
    {"below", CELL_NUMBER, "The bin's upper bound, likewise; NULL for the last bin.", HOLDS_PLAIN},
    {"followers", CELL_INTEGER, "Followers with a weight in the bin. Empty bins have no row.",
     HOLDS_BIN_SIZE},
    {"weight_share", CELL_NUMBER, "Their share of the sum of weights.", HOLDS_SHARE},
};
const TableShape weight_histogram_shape =
    TABLE_SHAPE("weight_histogram", "The distribution of each rule's weights.", histogram_columns);

static bool run_follows(const RunWeights *runs, int32_t run, int rule)
{
    return run_covers(runs, run, rule) && runs->count[run] > 0;
}

/* Reorders the weights. */
static double tail_index(double *weights, int32_t n, double share_of_tail)
{
    int32_t n_tail = (int32_t)fmin(0.2 * n, 3 * sqrt(n));
    if (n_tail < MIN_TAIL)
        return NAN;
    n_tail = (int32_t)fmax(share_of_tail * n_tail, MIN_TAIL);
    double cut = gsl_stats_select(weights, 1, (size_t)n, (size_t)(n - n_tail - 1));
    if (!(cut > 0))
        return NAN;
    double sum = 0;
    for (int32_t i = 0; i < n; i++)
        if (weights[i] > cut)
            sum += log(weights[i] / cut);
    return sum / n_tail;
}

/* Each follower's weight under one rule, as used and untruncated. The arrays have room for all patients. */
typedef struct {
    Headcount count;
    double *used, *untruncated;
    double squares; /* of the weights of single trials */
} PatientWeights;

static PatientWeights new_patient_weights(DtrContext *ctx, const Cohort *cohort)
{
    return (PatientWeights){.used = NEW(ctx, double, cohort_patients(cohort)->n),
                            .untruncated = NEW(ctx, double, cohort_patients(cohort)->n)};
}

static void weigh_patients(const Trials *trials, const HorizonWeights *weights, int rule, PatientWeights *own)
{
    const RunWeights *runs = &weights->runs, *iptw = weights_for_treatment(weights);
    *own = (PatientWeights){.used = own->used, .untruncated = own->untruncated};
    for (int32_t run = 0; run < weights->n_runs; run++) {
        if (!run_follows(runs, run, rule))
            continue;
        int32_t earlier = own->count.patients;
        headcount_add(&own->count, trials_patient(trials, weights->patient[run]));
        if (own->count.patients > earlier)
            own->used[earlier] = own->untruncated[earlier] = 0;
        double weight = run_weight(runs, run, rule);
        own->used[own->count.patients - 1] += weight;
        own->untruncated[own->count.patients - 1] += runs->ratio[run] * run_scale(iptw, run, rule);
        own->squares += weight * weight;
    }
}

/* With no least chance. */
static WeightSummary summary_of(const Weighting *weighting, const HorizonWeights *weights, int rule,
                                PatientWeights *own)
{
    const RunWeights *iptw = weights_for_treatment(weights);
    double sum = 0, squares = 0, greatest = 0, ratios = 0, ratio_squares = 0;
    for (int32_t run = 0; run < weights->n_runs; run++)
        if (run_follows(iptw, run, rule)) {
            ratios += iptw->ratio[run];
            ratio_squares += iptw->ratio[run] * iptw->ratio[run];
        }
    weigh_patients(&weighting->cohort->trials, weights, rule, own);
    int32_t n = own->count.patients;
    for (const double *weight = own->used; weight < own->used + n; weight++) {
        sum += *weight;
        squares += *weight * *weight;
        greatest = *weight > greatest ? *weight : greatest;
    }
    WeightSummary summary = {.followers = n,
                             .person_trials = own->count.person_trials,
                             .design_effect = fmax(squares / own->squares, 1),
                             .effective_n = sum > 0 ? sum * sum / squares : 0,
                             .largest_share = sum > 0 ? greatest / sum : NAN,
                             .tail_index = NAN,
                             .far_tail_index = NAN,
                             .sum_of_weights = NAN,
                             .sum_error = NAN,
                             .least_chance = NAN};
    if (!weighting->plan->weighted)
        return summary;
    if (isfinite(sum)) {
        summary.tail_index = tail_index(own->untruncated, n, 1);
        summary.far_tail_index = tail_index(own->untruncated, n, 1.0 / 3);
    }
    if (weights_are_likelihood_ratios(weighting->plan)) {
        double patients = weighting->cohort->n;
        summary.sum_of_weights = ratios / patients;
        summary.sum_error =
            sqrt(summary.design_effect * rounding_not_negative(ratio_squares - ratios * ratios / patients)) /
            patients;
    }
    return summary;
}

WeightSummary *weight_summaries(DtrContext *ctx, const Weighting *weighting)
{
    int n_rules = weighting->regimes->n, n_horizons = weighting->horizons->n;
    WeightSummary *summaries = NEW(ctx, WeightSummary, (size_t)n_horizons * (size_t)n_rules);
    DtrMark mark = context_mark(ctx);
    PatientWeights scratch = new_patient_weights(ctx, weighting->cohort);
    for (int horizon = 0; horizon < n_horizons; horizon++)
        for (int rule = 0; rule < n_rules; rule++) {
            context_poll(ctx);
            summaries[horizon * n_rules + rule] =
                summary_of(weighting, &weighting->weights[horizon], rule, &scratch);
        }
    context_release(ctx, mark);
    return summaries;
}

static void set_summary(DtrTable *table, const WeightSummary *summary, const double *sorted)
{
    int32_t n = summary->followers;
    table_set(table, "followers", n);
    table_set(table, "effective_n", summary->effective_n);
    table_set(table, "largest_share", summary->largest_share);
    table_set(table, "tail_index", summary->tail_index);
    table_set(table, "calibration", summary->sum_of_weights);
    table_set(table, "calibration_error", summary->sum_error);
    table_set(table, "least_chance", summary->least_chance);
    if (n == 0)
        return;
    double mean = gsl_stats_mean(sorted, 1, (size_t)n);
    table_set(table, "mean", mean);
    table_set(table, "std_dev", n > 1 ? gsl_stats_sd_m(sorted, 1, (size_t)n, mean) : NAN);
    table_set(table, "minimum", sorted[0]);
    table_set(table, "p01", sort_quantile(sorted, n, 0.01));
    table_set(table, "median", sort_quantile(sorted, n, 0.5));
    table_set(table, "p99", sort_quantile(sorted, n, 0.99));
    table_set(table, "maximum", sorted[n - 1]);
}

static void add_bins(DtrContext *ctx, DtrTable *table, const Weighting *weighting, int horizon, int rule,
                     const double *sorted, int32_t n, double mean)
{
    int32_t next = 0;
    for (int power = LOWEST_POWER; power <= HIGHEST_POWER && mean > 0; power++) {
        double below = power == HIGHEST_POWER ? INFINITY : ldexp(1, power + 1), sum = 0;
        int32_t first = next;
        for (; next < n && sorted[next] < below * mean; next++)
            sum += sorted[next];
        if (next == first)
            continue;
        diagnostic_add_rule_row(ctx, table, weighting, horizon, rule);
        table_set(table, "at_least", power == LOWEST_POWER ? 0 : ldexp(1, power));
        table_set(table, "below", below);
        table_set(table, "followers", next - first);
        table_set(table, "weight_share", sum / (mean * n));
    }
}

void weight_summary_tables(DtrContext *ctx, const WeightEvidence *evidence, DtrTable **summary,
                           DtrTable **histogram)
{
    const Weighting *weighting = &evidence->weighting;
    const WeightSummary *summaries = evidence->summaries;
    *summary = table_create(ctx, &weight_summary_shape);
    *histogram = table_create(ctx, &weight_histogram_shape);
    PatientWeights own = new_patient_weights(ctx, weighting->cohort);
    double *sorted = own.used;
    for (int horizon = 0; horizon < weighting->horizons->n; horizon++)
        for (int rule = 0; rule < weighting->regimes->n; rule++, summaries++) {
            context_poll(ctx);
            weigh_patients(&weighting->cohort->trials, &weighting->weights[horizon], rule, &own);
            sort_values(ctx, sorted, summaries->followers);
            diagnostic_add_rule_row(ctx, *summary, weighting, horizon, rule);
            set_summary(*summary, summaries, sorted);
            add_bins(ctx, *histogram, weighting, horizon, rule, sorted, summaries->followers,
                     table_number(*summary, (*summary)->n_rows - 1, "mean"));
        }
    context_free(ctx, own.used);
    context_free(ctx, own.untruncated);
}
