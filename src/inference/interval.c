#include "inference/interval.h"

#include <math.h>

#include "stats/pool.h"

/* Among fewer, resamples that all agree show a lack of data, not a marker with coarse steps. */
#define FEW_FOLLOWERS 30
#define FEW_DEATHS 5

static double critical_value(const IntervalRules *rules, const Pooled *pooled)
{
    return pool_critical_value(rules->options->level,
                               rules->options->method == METHOD_HU_HOGAN ? INFINITY : pooled->df);
}

static Interval symmetric(const IntervalRules *rules, const Pooled *pooled)
{
    if (!(pooled->variance >= 0))
        return (Interval){pooled->estimate, NAN, NAN, NAN};
    double error = sqrt(pooled->variance), reach = error > 0 ? error * critical_value(rules, pooled) : 0;
    return (Interval){pooled->estimate, error, pooled->estimate - reach, pooled->estimate + reach};
}

static double logit(double p)
{
    return log(p / (1 - p));
}

static double inverse_logit(double x)
{
    return 1 / (1 + exp(-x));
}

static double moved_on_logit_scale(double p, double reach)
{
    return inverse_logit(logit(p) + reach / (p * (1 - p)));
}

static Interval on_logit_scale(Interval interval)
{
    double p = interval.estimate, reach = interval.upper - p;
    return (Interval){p, interval.std_error, moved_on_logit_scale(p, -reach), moved_on_logit_scale(p, reach)};
}

/* Such risks have none of the slack that Rubin's rules give to imputed ones. */
static bool rests_on_weights_alone(const IntervalRules *rules)
{
    return rules->study->risks || rules->study->known.censored_set_aside;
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
    bool from_zero = measure->kind == MEASURE_QUANTILE && study->measures.death_is_zero;
    return (Range){from_zero ? 0 : study->known.lowest, study->known.highest};
}

void interval_of_risk(const IntervalRules *rules, double n, Finding *finding)
{
    Interval interval = symmetric(rules, &finding->value.pooled);
    if (!isnan(interval.upper)) {
        finding->sparse = n * fmin(interval.estimate, 1 - interval.estimate) < 1;
        if (finding->sparse)
            interval = for_sparse_share(interval, n, rules->options->level);
        else if (rests_on_weights_alone(rules))
            interval = padded(rules, interval, finding->value.pooled.df, n, 1);
        else
            interval = for_imputed_share(interval, n, rules->options->level);
    }
    finding->value_interval = interval;
}

/* With next to no events the resamples understate a restricted mean's error. Its risk is one block back. */
static bool rests_on_sparse_risk(const IntervalRules *rules, CellPlace place, const Finding *finding)
{
    return place.measure->kind == MEASURE_RESTRICTED_MEAN &&
           (finding - rules->study->measures.n_rules)->sparse &&
           (finding - rules->study->measures.n_rules)->value.pooled.estimate < 0.5;
}

/* From the limits of the share of the horizon that is lost. An unseen event costs what the others do. */
static Interval for_restricted_mean(const IntervalRules *rules, Interval mean, double n, double risk,
                                    double horizon)
{
    Interval lost = {.estimate = 1 - mean.estimate / horizon, .std_error = mean.std_error / horizon};
    if (!(lost.estimate > 0 && lost.estimate < 1))
        return mean;
    lost = padded(rules, lost, INFINITY, n, fmin(lost.estimate / risk, 1));
    return (Interval){mean.estimate, mean.std_error, horizon * (1 - lost.upper), horizon * (1 - lost.lower)};
}

static void set_value_interval(const IntervalRules *rules, size_t cell, Finding *finding)
{
    CellPlace place = interval_place(rules->study, cell);
    Interval interval = finding->value_interval = symmetric(rules, &finding->value.pooled);
    double n = rules->effective_n[interval_group(rules->study, place)];
    if (interval_is_certain(place))
        return;
    if (place.measure->kind == MEASURE_RISK) {
        interval_of_risk(rules, n, finding);
        return;
    }
    finding->sparse = rests_on_sparse_risk(rules, place, finding);
    if (finding->sparse || (interval.std_error == 0 && n < FEW_FOLLOWERS))
        finding->value_interval = (Interval){interval.estimate, NAN, NAN, NAN};
    else if (place.measure->kind == MEASURE_RESTRICTED_MEAN && interval.std_error > 0)
        finding->value_interval = for_restricted_mean(
            rules, interval, n, (finding - rules->study->measures.n_rules)->value.pooled.estimate,
            rules->options->horizons.value[place.horizon]);
}

Interval interval_exponential(Interval logs)
{
    return (Interval){exp(logs.estimate), logs.std_error * exp(logs.estimate), exp(logs.lower),
                      exp(logs.upper)};
}

/* It is pooled as its log, and is already a contrast. */
static void set_hazard_ratio(const IntervalRules *rules, Finding *finding)
{
    Interval logs = symmetric(rules, &finding->value.pooled);
    finding->value_interval = finding->ratio_interval = interval_exponential(logs);
    finding->difference_interval = (Interval){NAN, NAN, NAN, NAN};
}

static double joint_reach(double a, double b, double correlation)
{
    return sqrt(fmax((a - b) * (a - b) + 2 * (1 - correlation) * a * b, 0));
}

Interval interval_joined(Interval difference, Interval x, Interval y, double correlation)
{
    difference.lower =
        difference.estimate - joint_reach(x.estimate - x.lower, y.upper - y.estimate, correlation);
    difference.upper =
        difference.estimate + joint_reach(x.upper - x.estimate, y.estimate - y.lower, correlation);
    return difference;
}

/* With the reference, in the resamples. Those of a sparse estimate show nothing. */
static double correlation_of(const Finding *rule, const Finding *reference)
{
    double a = rule->value.pooled.variance, b = reference->value.pooled.variance;
    if (rule->sparse || reference->sparse || !(a > 0 && b > 0))
        return 0;
    return fmin(fmax((a + b - rule->difference.pooled.variance) / (2 * sqrt(a * b)), -1), 1);
}

Interval interval_of_difference(const IntervalRules *rules, const Finding *a, const Finding *b,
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

static Interval difference_in_row(const IntervalRules *rules, CellPlace place, const Finding *rule,
                                  const Finding *reference)
{
    Interval interval = interval_of_difference(rules, rule, reference, &rule->difference.pooled);
    if (!joins_limits(rules, place) || !(interval.upper > interval.lower) || rule->sparse ||
        reference->sparse)
        return interval;
    return interval_joined(interval, rule->value_interval, reference->value_interval,
                           correlation_of(rule, reference));
}

Interval interval_of_log_ratio(const IntervalRules *rules, const Finding *a, const Finding *b,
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
static Interval log_ratio_in_row(const IntervalRules *rules, CellPlace place, const Finding *rule,
                                 const Finding *reference, const Pooled *log_ratio)
{
    Interval plain = symmetric(rules, log_ratio), x = rule->value_interval, y = reference->value_interval;
    if (!joins_limits(rules, place) || !(plain.upper > plain.lower) || !(x.lower > 0 && y.lower > 0))
        return interval_of_log_ratio(rules, rule, reference, log_ratio);
    double correlation = correlation_of(rule, reference);
    return (Interval){plain.estimate, plain.std_error, log(least_ratio(x, y, correlation)),
                      -log(least_ratio(y, x, correlation))};
}

/* Each limit moves, on the log scale, by the factor that the risk ratio's did. */
static void skew_hazard_ratio(Finding *hazard, Interval log_ratio, Interval plain)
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

static Finding *pool_findings(DtrContext *ctx, const IntervalRules *rules, const Replicates *set)
{
    Finding *findings = NEW(ctx, Finding, set->n_cells);
    Uncertain *values = NEW(ctx, Uncertain, 2 * set->n_rules), *differences = values + set->n_rules;
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        replicates_pool(ctx, set, block, CONTRAST_NONE, 0, values);
        replicates_pool(ctx, set, block, CONTRAST_DIFFERENCE, rules->reference, differences);
        bool unknown = study_cannot_know(rules->study, interval_place(rules->study, block).measure);
        for (int k = 0; unknown && k < set->n_rules; k++)
            values[k] = differences[k] = (Uncertain){{NAN, NAN, NAN, NAN}, 0};
        for (int k = 0; k < set->n_rules; k++)
            findings[block + k] = (Finding){
                .value = values[k], .difference = differences[k], .ratio_interval = {NAN, NAN, NAN, NAN}};
    }
    context_free(ctx, values);
    return findings;
}

static void set_intervals(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                          Finding *findings)
{
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        Finding *row = findings + block;
        CellPlace place = interval_place(rules->study, block);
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

static void set_ratios(DtrContext *ctx, const IntervalRules *rules, const Replicates *set, Finding *findings)
{
    Uncertain *ratios = NEW(ctx, Uncertain, set->n_rules);
    for (size_t block = 0; block < set->n_cells; block += (size_t)set->n_rules) {
        CellPlace place = interval_place(rules->study, block);
        if (place.measure->kind != MEASURE_RISK && place.measure->kind != MEASURE_RESTRICTED_MEAN)
            continue;
        replicates_pool(ctx, set, block, CONTRAST_LOG_RATIO, rules->reference, ratios);
        Finding *row = findings + block;
        /* A risk's hazard ratio, if it has one, is two blocks on. */
        size_t later = block + 2 * (size_t)set->n_rules;
        bool has_hazard =
            later < set->n_cells && interval_place(rules->study, later).measure->kind == MEASURE_HAZARD_RATIO;
        for (int k = 0; k < set->n_rules; k++) {
            Interval logs =
                log_ratio_in_row(rules, place, &row[k], &row[rules->reference], &ratios[k].pooled);
            row[k].ratio_interval = interval_exponential(logs);
            if (has_hazard)
                skew_hazard_ratio(&findings[later + k], logs, symmetric(rules, &ratios[k].pooled));
        }
    }
    context_free(ctx, ratios);
}

Finding *interval_findings(DtrContext *ctx, const IntervalRules *rules, const Replicates *set)
{
    Finding *findings = pool_findings(ctx, rules, set);
    set_intervals(ctx, rules, set, findings);
    set_ratios(ctx, rules, set, findings);
    return findings;
}

static void calibrate(Pooled *scenario, const Pooled *main, const Pooled *main_rotated)
{
    if (main->variance > 0 && main_rotated->variance > 0) {
        scenario->variance *= main->variance / main_rotated->variance;
        scenario->df = main->df;
    }
}

Finding *interval_scenario_findings(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                                    const Finding *main, const Finding *main_rotated)
{
    Finding *findings = pool_findings(ctx, rules, set);
    for (size_t cell = 0; cell < set->n_cells; cell++) {
        calibrate(&findings[cell].value.pooled, &main[cell].value.pooled, &main_rotated[cell].value.pooled);
        calibrate(&findings[cell].difference.pooled, &main[cell].difference.pooled,
                  &main_rotated[cell].difference.pooled);
    }
    set_intervals(ctx, rules, set, findings);
    return findings;
}

void interval_set_columns(DtrTable *table, const char *estimate, const char *lower, const char *upper,
                          Interval interval)
{
    table_set(table, estimate, interval.estimate);
    table_set(table, lower, interval.lower);
    table_set(table, upper, interval.upper);
}
