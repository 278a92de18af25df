/*
 * Confidence limits, from each cell's pooled estimate Q and standard error s (replicates.c), by Student's t.
 *
 * - A quantile or a mean: Q +- t s.
 * - A risk: expit(logit Q +- t s / (Q (1 - Q))), padded where it rests on weights alone. With under one
 *   effective event, Clopper and Pearson's limit at the effective sample size.
 * - A difference x - y: Q +- t s; or, by the method of variance estimates recovery, half-widths of
 *   sqrt(a^2 + b^2 - 2 r a b), where a and b are those of x and y on opposite sides, and r is their
 *   correlation in the resamples.
 * - A ratio x / y: exp(log Q +- t s of the log); or the R at which such a limit of x - R y is 0 (Fieller).
 *
 * Cells go by horizon, then measure, then rule. Each function says why it departs from the first line.
 */
#include "inference/interval.h"

/* Among fewer, resamples that all agree show a lack of data, not a marker with coarse steps. */
#define FEW_FOLLOWERS 30
#define FEW_DEATHS 5

static double critical_value(const IntervalRules *rules, const Pooled *pooled)
{
    bool is_normal = rules->options->method == METHOD_HU_HOGAN && !rules->study->cohort.cluster;
    return pool_critical_value(rules->options->level, is_normal ? INFINITY : pooled->df);
}

static Interval symmetric(const IntervalRules *rules, const Pooled *pooled)
{
    if (!(pooled->variance >= 0))
        return (Interval){pooled->estimate, NAN, NAN, NAN};
    double error = sqrt(pooled->variance), half_width = error > 0 ? error * critical_value(rules, pooled) : 0;
    return (Interval){pooled->estimate, error, pooled->estimate - half_width, pooled->estimate + half_width};
}

static double logit(double p)
{
    return log(p / (1 - p));
}

static double inverse_logit(double x)
{
    return 1 / (1 + exp(-x));
}

static double moved_on_logit_scale(double p, double half_width)
{
    return inverse_logit(logit(p) + half_width / (p * (1 - p)));
}

static Interval on_logit_scale(Interval interval)
{
    double p = interval.estimate, half_width = interval.upper - p;
    return (Interval){p, interval.std_error, moved_on_logit_scale(p, -half_width),
                      moved_on_logit_scale(p, half_width)};
}

/* Such risks have none of the slack that Rubin's rules give to imputed ones. */
static bool rests_on_weights_alone(const IntervalRules *rules)
{
    return !rules->options->kind->imputes || rules->options->outcomes.set_censored_aside;
}

/* One limit of a share, were there half a chance of one more of the n effective patients, with that value. */
static double padded_limit(Interval share, double n, double value, double critical)
{
    double added = 0.5 / (n + 0.5), center = share.estimate + added * (value - share.estimate);
    return moved_on_logit_scale(
        center, critical * hypot((1 - added) * share.std_error, M_SQRT2 * added * (value - center)));
}

/*
 * Where the heavy patients happen to have no events, both the estimate and its spread in the resamples are
 * too low. So each limit allows for a patient who was not seen, as a mid-p limit does for an unweighted
 * count: the upper for one whose value is `event`, and the lower for one with none.
 */
static Interval padded(const IntervalRules *rules, Interval share, double df, double n, double event)
{
    double critical = pool_critical_value(rules->options->level, fmin(df, rules->study->n_resamples - 1));
    return (Interval){share.estimate, share.std_error, padded_limit(share, n, 0, -critical),
                      padded_limit(share, n, event, critical)};
}

/*
 * With less than one death, resampling shows next to no spread. Clopper and Pearson's limit at the effective
 * size (Korn and Graubard 1998) still has the width that so few patients call for.
 */
static Interval for_sparse_share(Interval interval, double n, double level)
{
    bool rare = interval.estimate < 0.5;
    double share = rare ? interval.estimate : 1 - interval.estimate;
    double limit = pool_beta_quantile((1 - level) / 2, n * share + 1, n * (1 - share));
    if (isnan(limit))
        return (Interval){interval.estimate, interval.std_error, NAN, NAN};
    limit = fmin(fmax(limit, share + interval.upper - interval.estimate), 1);
    return (Interval){interval.estimate, interval.std_error, rare ? 0 : 1 - limit, rare ? limit : 1};
}

/* A few deaths may all have small weights by chance, and the resamples then show too little spread. */
static Interval for_imputed_share(Interval interval, double n, double level)
{
    Interval limits = on_logit_scale(interval);
    if (n * fmin(interval.estimate, 1 - interval.estimate) >= FEW_DEATHS)
        return limits;
    Interval exact = for_sparse_share(interval, n, level);
    if (interval.estimate < 0.5 && exact.upper > limits.upper)
        limits.upper = exact.upper;
    if (interval.estimate >= 0.5 && exact.lower < limits.lower)
        limits.lower = exact.lower;
    return limits;
}

/* A smoothed estimate may itself lie outside, and its interval must still hold it. */
static Interval within(Interval interval, double least, double greatest)
{
    if (interval.lower < least)
        interval.lower = fmin(least, interval.estimate);
    if (interval.upper > greatest)
        interval.upper = fmax(greatest, interval.estimate);
    return interval;
}

typedef struct {
    double least, greatest;
} Range;

/* The values that a measure can take: for the marker, those recorded, and 0 where that stands for death. */
static Range range_of(const IntervalRules *rules, CellPlace place)
{
    const Study *study = rules->study;
    const Measure *measure = place.measure;
    if (measure->kind == MEASURE_RISK)
        return (Range){0, 1};
    if (measure->kind == MEASURE_RESTRICTED_MEAN)
        return (Range){0, rules->options->horizons.value[place.horizon]};
    if (measure->kind == MEASURE_TOTAL)
        return (Range){0, measure->form == OUTCOME_STATE ? rules->options->horizons.value[place.horizon]
                                                         : INFINITY};
    bool from_zero = measure->kind == MEASURE_QUANTILE && study->measures.death_is_zero;
    return (Range){from_zero ? 0 : study->measures.lowest, study->measures.highest};
}

void interval_of_risk(const IntervalRules *rules, double n, CellEstimate *estimate)
{
    Interval interval = symmetric(rules, &estimate->value.pooled);
    if (!isnan(interval.upper)) {
        estimate->sparse = n * fmin(interval.estimate, 1 - interval.estimate) < 1;
        if (estimate->sparse)
            interval = for_sparse_share(interval, n, rules->options->level);
        else if (rests_on_weights_alone(rules))
            interval = padded(rules, interval, estimate->value.pooled.df, n, 1);
        else
            interval = for_imputed_share(interval, n, rules->options->level);
    }
    estimate->value_interval = interval;
}

/* With next to no events the resamples understate a restricted mean's error. Its risk is one block back. */
static bool rests_on_sparse_risk(const IntervalRules *rules, CellPlace place, const CellEstimate *estimate)
{
    return place.measure->kind == MEASURE_RESTRICTED_MEAN &&
           (estimate - rules->study->measures.n_rules)->sparse &&
           (estimate - rules->study->measures.n_rules)->value.pooled.estimate < 0.5;
}

/* From the limits of the share of the horizon that is lost. An unseen event costs what the others do. */
static Interval for_restricted_mean(const IntervalRules *rules, Interval mean, double df, double n,
                                    double risk, double horizon)
{
    Interval lost = {.estimate = 1 - mean.estimate / horizon, .std_error = mean.std_error / horizon};
    if (!(lost.estimate > 0 && lost.estimate < 1))
        return mean;
    lost = padded(rules, lost, df, n, fmin(lost.estimate / risk, 1));
    return (Interval){mean.estimate, mean.std_error, horizon * (1 - lost.upper), horizon * (1 - lost.lower)};
}

static void set_value_interval(const IntervalRules *rules, size_t cell, CellEstimate *estimate)
{
    CellPlace place = cell_place(rules->study, cell);
    Interval interval = estimate->value_interval = symmetric(rules, &estimate->value.pooled);
    double n = interval_size(rules, cell_group(rules->study, place));
    if (cell_is_certain(place))
        return;
    if (place.measure->kind == MEASURE_RISK) {
        interval_of_risk(rules, n, estimate);
        return;
    }
    estimate->sparse = rests_on_sparse_risk(rules, place, estimate);
    if (estimate->sparse || (interval.std_error == 0 && n < FEW_FOLLOWERS))
        estimate->value_interval = (Interval){interval.estimate, NAN, NAN, NAN};
    else if (place.measure->kind == MEASURE_RESTRICTED_MEAN && interval.std_error > 0)
        estimate->value_interval =
            for_restricted_mean(rules, interval, estimate->value.pooled.df, n,
                                (estimate - rules->study->measures.n_rules)->value.pooled.estimate,
                                rules->options->horizons.value[place.horizon]);
}

Interval interval_exponential(Interval logs)
{
    return (Interval){exp(logs.estimate), logs.std_error * exp(logs.estimate), exp(logs.lower),
                      exp(logs.upper)};
}

/* It is pooled as its log, and is already a contrast. */
static void set_hazard_ratio(const IntervalRules *rules, CellEstimate *estimate)
{
    Interval logs = symmetric(rules, &estimate->value.pooled);
    estimate->value_interval = estimate->ratio_interval = interval_exponential(logs);
    estimate->difference_interval = (Interval){NAN, NAN, NAN, NAN};
}

static double joint_half_width(double a, double b, double correlation)
{
    return sqrt(fmax((a - b) * (a - b) + 2 * (1 - correlation) * a * b, 0));
}

Interval interval_joined(Interval difference, Interval x, Interval y, double correlation)
{
    difference.lower =
        difference.estimate - joint_half_width(x.estimate - x.lower, y.upper - y.estimate, correlation);
    difference.upper =
        difference.estimate + joint_half_width(x.upper - x.estimate, y.estimate - y.lower, correlation);
    return difference;
}

/* With the reference, in the resamples. Those of a sparse estimate show nothing. */
static double correlation_of(const CellEstimate *rule, const CellEstimate *reference)
{
    double a = rule->value.pooled.variance, b = reference->value.pooled.variance;
    if (rule->sparse || reference->sparse || !(a > 0 && b > 0))
        return 0;
    return fmin(fmax((a + b - rule->difference.pooled.variance) / (2 * sqrt(a * b)), -1), 1);
}

Interval interval_of_difference(const IntervalRules *rules, const CellEstimate *a, const CellEstimate *b,
                                const Pooled *difference)
{
    Interval interval = symmetric(rules, difference);
    if (isnan(a->value_interval.upper) || isnan(b->value_interval.upper))
        return (Interval){interval.estimate, NAN, NAN, NAN};
    if (a == b || !(a->sparse || b->sparse) || isnan(interval.upper))
        return interval;
    /* Newcombe's way to join two intervals, since the resamples understate a sparse one's error. */
    return interval_joined(interval, a->value_interval, b->value_interval, 0);
}

/* Whether the rows' contrasts are built from each rule's own limits, and so keep their skew. */
static bool joins_limits(const IntervalRules *rules, CellPlace place)
{
    return rests_on_weights_alone(rules) &&
           (place.measure->kind == MEASURE_RISK || place.measure->kind == MEASURE_RESTRICTED_MEAN);
}

static Interval difference_in_row(const IntervalRules *rules, CellPlace place, const CellEstimate *rule,
                                  const CellEstimate *reference)
{
    Interval interval = interval_of_difference(rules, rule, reference, &rule->difference.pooled);
    if (!joins_limits(rules, place) || !(interval.upper > interval.lower) || rule->sparse ||
        reference->sparse)
        return interval;
    return interval_joined(interval, rule->value_interval, reference->value_interval,
                           correlation_of(rule, reference));
}

Interval interval_of_log_ratio(const IntervalRules *rules, const CellEstimate *a, const CellEstimate *b,
                               const Pooled *log_ratio)
{
    return a->sparse || b->sparse ? (Interval){log_ratio->estimate, NAN, NAN, NAN}
                                  : symmetric(rules, log_ratio);
}

/* The ratio at which the joined lower limit of x - ratio y is 0, as in Fieller's method. */
static double least_ratio(Interval x, Interval y, double correlation)
{
    double half_linear =
        x.estimate * y.estimate - correlation * (x.estimate - x.lower) * (y.upper - y.estimate);
    double constant = x.lower * (2 * x.estimate - x.lower), square = y.upper * (2 * y.estimate - y.upper);
    return constant / (half_linear + sqrt(fmax(half_linear * half_linear - square * constant, 0)));
}

/* As difference_in_row. A share near 1 may be sparse and still have limits whose logarithms are finite. */
static Interval log_ratio_in_row(const IntervalRules *rules, CellPlace place, const CellEstimate *rule,
                                 const CellEstimate *reference, const Pooled *log_ratio)
{
    Interval plain = symmetric(rules, log_ratio), x = rule->value_interval, y = reference->value_interval;
    if (!joins_limits(rules, place) || !(plain.upper > plain.lower) || !(x.lower > 0 && y.lower > 0))
        return interval_of_log_ratio(rules, rule, reference, log_ratio);
    double correlation = correlation_of(rule, reference);
    return (Interval){plain.estimate, plain.std_error, log(least_ratio(x, y, correlation)),
                      -log(least_ratio(y, x, correlation))};
}

/* Each limit moves, on the log scale, by the factor that the risk ratio's did. */
static void skew_hazard_ratio(CellEstimate *hazard, Interval log_ratio, Interval plain)
{
    double below = (log_ratio.estimate - log_ratio.lower) / (plain.estimate - plain.lower);
    double above = (log_ratio.upper - log_ratio.estimate) / (plain.upper - plain.estimate);
    if (!isfinite(below + above))
        return;
    Interval *interval = &hazard->value_interval;
    hazard->ratio_interval.lower = interval->lower =
        interval->estimate * pow(interval->lower / interval->estimate, below);
    hazard->ratio_interval.upper = interval->upper =
        interval->estimate * pow(interval->upper / interval->estimate, above);
}

static CellEstimate *pool_estimates(DtrContext *ctx, const IntervalRules *rules, const Replicates *set)
{
    CellEstimate *estimates = NEW(ctx, CellEstimate, set->n_cells);
    Uncertain *values = NEW(ctx, Uncertain, 2 * set->n_rules), *differences = values + set->n_rules;
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        replicates_pool(ctx, set, block, CONTRAST_NONE, 0, values);
        replicates_pool(ctx, set, block, CONTRAST_DIFFERENCE, rules->reference, differences);
        bool unknown = study_cannot_know(rules->study, cell_place(rules->study, block).measure);
        for (int k = 0; unknown && k < set->n_rules; k++)
            values[k] = differences[k] = (Uncertain){{NAN, NAN, NAN, NAN}, 0};
        for (int k = 0; k < set->n_rules; k++)
            estimates[block + k] = (CellEstimate){
                .value = values[k], .difference = differences[k], .ratio_interval = {NAN, NAN, NAN, NAN}};
    }
    context_free(ctx, values);
    return estimates;
}

static void set_intervals(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                          CellEstimate *estimates)
{
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        CellEstimate *row = estimates + block;
        CellPlace place = cell_place(rules->study, block);
        if (place.measure->kind == MEASURE_HAZARD_RATIO) {
            for (int k = 0; k < set->n_rules; k++)
                set_hazard_ratio(rules, &row[k]);
            continue;
        }
        Range range = range_of(rules, place);
        for (int k = 0; k < set->n_rules; k++) {
            set_value_interval(rules, block + k, &row[k]);
            row[k].value_interval = within(row[k].value_interval, range.least, range.greatest);
        }
        for (int k = 0; k < set->n_rules; k++)
            row[k].difference_interval =
                within(difference_in_row(rules, place, &row[k], &row[rules->reference]),
                       range.least - range.greatest, range.greatest - range.least);
        context_poll(ctx);
    }
}

static void set_ratios(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                       CellEstimate *estimates)
{
    Uncertain *ratios = NEW(ctx, Uncertain, set->n_rules);
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        CellPlace place = cell_place(rules->study, block);
        if (!measure_has_ratio(place.measure))
            continue;
        replicates_pool(ctx, set, block, CONTRAST_LOG_RATIO, rules->reference, ratios);
        CellEstimate *row = estimates + block;
        /* A risk's hazard ratio, if it has one, is two blocks on. */
        size_t later = block + 2 * (size_t)set->n_rules;
        bool has_hazard =
            later < set->n_cells && cell_place(rules->study, later).measure->kind == MEASURE_HAZARD_RATIO;
        for (int k = 0; k < set->n_rules; k++) {
            Interval logs =
                log_ratio_in_row(rules, place, &row[k], &row[rules->reference], &ratios[k].pooled);
            row[k].ratio_interval = interval_exponential(logs);
            if (has_hazard)
                skew_hazard_ratio(&estimates[later + k], logs, symmetric(rules, &ratios[k].pooled));
        }
    }
    context_free(ctx, ratios);
}

/*
 * With m effective patients in a cluster and a correlation rho among them, a risk's variance is the binomial
 * one times the design effect, 1 + (m - 1) rho (Kish). A risk with no events cannot show its own, so one rho
 * is fitted to all the risks of a population. If none has an event it is 1: each cluster counts as a patient.
 */
static void set_design_effects(const IntervalRules *rules, const CellEstimate *estimates, int population)
{
    const Study *study = rules->study;
    const double *n = rules->effective_n, *clusters = study->counts.clusters;
    double excess = 0, most_excess = 0;
    for (size_t cell = 0; cell < study_cells(study); cell++) {
        CellPlace place = cell_place(study, cell);
        Pooled risk = estimates[cell].value.pooled;
        double binomial = risk.estimate * (1 - risk.estimate);
        if (place.measure->population != population || place.measure->kind != MEASURE_RISK ||
            place.measure->is_modelled || place.measure->smooths >= 0 || !(risk.variance * binomial > 0))
            continue;
        size_t group = cell_group(study, place);
        excess += n[group] * risk.variance / binomial - 1;
        most_excess += n[group] / clusters[group] - 1;
    }
    double rho = most_excess > 0 ? fmin(fmax(excess / most_excess, 0), 1) : 1;
    for (int h = 0; h < study->n_horizons; h++)
        for (int k = 0; k < study->measures.n_rules; k++) {
            size_t group = study_group(study, h, population, k);
            study->counts.design_effect[group] = 1 + rho * fmax(n[group] / fmax(clusters[group], 1) - 1, 0);
        }
}

CellEstimate *interval_estimates(DtrContext *ctx, const IntervalRules *rules, const Replicates *set)
{
    CellEstimate *estimates = pool_estimates(ctx, rules, set);
    if (set->clusters && set->design != REPLICATES_ROTATED)
        for (int population = 0; population < rules->study->measures.n_populations; population++)
            set_design_effects(rules, estimates, population);
    set_intervals(ctx, rules, set, estimates);
    set_ratios(ctx, rules, set, estimates);
    return estimates;
}

static void calibrate(Pooled *scenario, const Pooled *main, const Pooled *main_rotated)
{
    if (main->variance > 0 && main_rotated->variance > 0) {
        scenario->variance *= main->variance / main_rotated->variance;
        scenario->df = main->df;
    }
}

CellEstimate *interval_scenario_estimates(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                                          const CellEstimate *main, const CellEstimate *main_rotated)
{
    CellEstimate *estimates = pool_estimates(ctx, rules, set);
    for (size_t cell = 0; cell < set->n_cells; cell++) {
        calibrate(&estimates[cell].value.pooled, &main[cell].value.pooled, &main_rotated[cell].value.pooled);
        calibrate(&estimates[cell].difference.pooled, &main[cell].difference.pooled,
                  &main_rotated[cell].difference.pooled);
    }
    set_intervals(ctx, rules, set, estimates);
    return estimates;
}

void interval_set_columns(DtrTable *table, const char *estimate, const char *lower, const char *upper,
                          Interval interval)
{
    table_set(table, estimate, interval.estimate);
    table_set(table, lower, interval.lower);
    table_set(table, upper, interval.upper);
}
