#include "sites/joint_estimate.h"

#include <math.h>

#include "estimate/comparison.h"

static const Interval no_interval = {NAN, NAN, NAN, NAN};

/* NULL where a site has none. */
static const SiteRow **rows_by_site(const Remarks *remarks, RowSpan rows)
{
    const SiteRow **of_site = NEW(remarks->ctx, const SiteRow *, remarks->network->n_sites);
    for (SiteRow **row = rows.first; row < rows.end; row++)
        of_site[row_site(*row)] = *row;
    return of_site;
}

static Interval logarithm(Interval interval)
{
    bool has_limits = interval.lower > 0;
    return (Interval){log(interval.estimate), interval.std_error / interval.estimate,
                      has_limits ? log(interval.lower) : NAN, has_limits ? log(interval.upper) : NAN};
}

/* Flags what is amiss, and returns whether the site can be counted. */
static bool judge_site(Remarks *remarks, int site, const SiteRow *row, double size, double weight)
{
    if (!row) {
        remarks_flag(remarks, site, "no such row");
        return false;
    }
    bool has_estimate = !isnan(row->value.estimate);
    if (!has_estimate)
        remarks_flag(remarks, site, "no estimate");
    else if (isnan(size))
        remarks_flag(remarks, site, "its weight needs the followers of usual care");
    else if (isnan(weight))
        remarks_flag(remarks, site, "its weight needs the rule's mortality");
    else if (isnan(row->value.upper))
        remarks_add(remarks, site, "no limits");
    if (row->fails_on)
        remarks_flag(remarks, site, context_format(remarks->ctx, "fails on %s", row->fails_on));
    remarks_pass_on(remarks, row);
    return has_estimate && !isnan(weight);
}

/* A site with no column of deaths counts all its patients as survivors. */
static Interval share_dead(const SiteRow *mortality)
{
    if (!mortality)
        return no_interval;
    return mortality->note && note_begins(mortality->note, NOTE_NO_DEATHS) ? (Interval){0} : mortality->value;
}

/* A site's share of the survivors is itself an estimate, which matters as far as its mean is unlike theirs.
 */
static void add_error_of_shares(JointEstimate *joint, const SiteRow **mortality)
{
    double mean = combination_mean(joint->addends, joint->n).interval.estimate;
    for (int i = 0; i < joint->n; i++) {
        Interval *own = &joint->addends[i].interval, dead = share_dead(mortality[row_site(joint->rows[i])]);
        double factor = fabs(own->estimate - mean) / (1 - dead.estimate);
        double reach = factor * combination_spread(dead);
        own->std_error = hypot(own->std_error, factor * dead.std_error);
        own->lower = own->estimate - hypot(own->estimate - own->lower, reach);
        own->upper = own->estimate + hypot(own->upper - own->estimate, reach);
        joint->addends[i].spread = combination_spread(*own);
    }
}

static void explain_measure(Remarks *remarks, MeasureKind kind)
{
    if (kind == MEASURE_QUANTILE)
        remarks_add(remarks, -1, "a mean of the sites' quantiles, not the quantile of all their patients");
    if (kind == MEASURE_HAZARD_RATIO)
        remarks_add(remarks, -1, "a geometric mean of the sites' hazard ratios");
}

JointEstimate joint_estimate(Remarks *remarks, RowSpan rows, RowSpan rule, const double *sizes)
{
    int n_sites = remarks->network->n_sites;
    JointEstimate joint = {.rows = NEW(remarks->ctx, const SiteRow *, n_sites),
                           .addends = NEW(remarks->ctx, Addend, n_sites),
                           .mean = {1, no_interval, NAN},
                           .value = no_interval,
                           .heterogeneity = NAN};
    if (rows.first == rows.end)
        return joint;
    MeasureKind kind = (*rows.first)->kind;
    const SiteRow **of_site = rows_by_site(remarks, rows);
    const SiteRow **mortality = kind == MEASURE_SURVIVOR_MEAN
                                    ? rows_by_site(remarks, rows_with(rule, KEY_MEASURE, "mortality"))
                                    : NULL;
    explain_measure(remarks, kind);
    double total = 0;
    bool whole = true;
    for (int site = 0; site < n_sites; site++) {
        const SiteRow *row = of_site[site];
        double weight = sizes[site];
        if (mortality)
            weight *= 1 - share_dead(mortality[site]).estimate;
        if (weight <= 0) {
            if (row && row->fails_on && sizes[site] > 0)
                remarks_flag(remarks, site, context_format(remarks->ctx, "fails on %s", row->fails_on));
            remarks_add(remarks, site, sizes[site] > 0 ? "nobody survives" : "nobody is at risk");
        } else if (judge_site(remarks, site, row, sizes[site], weight)) {
            Interval value = kind == MEASURE_HAZARD_RATIO ? logarithm(row->value) : row->value;
            joint.rows[joint.n] = row;
            joint.addends[joint.n++] = (Addend){weight, value, combination_spread(value)};
            joint.patients += sizes[site];
            total += weight;
        } else {
            whole = false;
        }
    }
    if (!whole || joint.n == 0)
        return joint;
    for (int i = 0; i < joint.n; i++)
        joint.addends[i].weight /= total;
    joint.heterogeneity = combination_heterogeneity(joint.addends, joint.n);
    if (mortality)
        add_error_of_shares(&joint, mortality);
    joint.mean = combination_mean(joint.addends, joint.n);
    joint.value =
        kind == MEASURE_HAZARD_RATIO ? interval_exponential(joint.mean.interval) : joint.mean.interval;
    return joint;
}

/* With no events a difference has limits and no spread, which only those of its two rules can show. */
static double spread_of_difference(const SiteRow *rule, const SiteRow *reference)
{
    double own = combination_spread(rule->difference);
    double most = reference ? combination_spread(rule->value) + combination_spread(reference->value) : NAN;
    return most < own ? most : own;
}

/* For each of the rule's sites, its place among the reference's, or -1. */
static const int *match_sites(DtrContext *ctx, const JointEstimate *rule, const JointEstimate *reference)
{
    int *match = NEW(ctx, int, rule->n);
    for (int i = 0, j = 0; i < rule->n; i++) {
        while (j < reference->n && row_site(reference->rows[j]) < row_site(rule->rows[i]))
            j++;
        match[i] = j < reference->n && row_site(reference->rows[j]) == row_site(rule->rows[i]) ? j : -1;
    }
    return match;
}

static Interval mean_difference(Remarks *remarks, const JointEstimate *rule, const JointEstimate *reference,
                                const int *match)
{
    Addend *addends = NEW(remarks->ctx, Addend, rule->n);
    for (int i = 0; i < rule->n; i++) {
        const SiteRow *row = rule->rows[i], *base = match[i] < 0 ? NULL : reference->rows[match[i]];
        addends[i] = (Addend){rule->addends[i].weight, row->difference, spread_of_difference(row, base)};
        if (isnan(row->difference.estimate))
            remarks_add(remarks, row_site(row), "no difference");
    }
    return combination_mean(addends, rule->n).interval;
}

/* Of the two joint estimates. Each site's covariance follows from its three intervals. NaN if one is missing.
 */
static double correlation(const JointEstimate *rule, const JointEstimate *reference, const int *match)
{
    double covariance = 0;
    for (int i = 0; i < rule->n; i++) {
        if (match[i] < 0)
            continue;
        const SiteRow *row = rule->rows[i], *base = reference->rows[match[i]];
        double a = combination_spread(row->value), b = combination_spread(base->value);
        double d = spread_of_difference(row, base), own = (a * a + b * b - d * d) / 2;
        covariance +=
            rule->addends[i].weight * reference->addends[match[i]].weight * (own > a * b ? a * b : own);
    }
    double most = rule->mean.spread * reference->mean.spread;
    return most > 0 ? covariance / most : most + covariance;
}

static Interval joint_difference(Interval x, Interval y, double correlation)
{
    Interval difference = {x.estimate - y.estimate, NAN, NAN, NAN};
    return isnan(x.lower + y.lower + correlation) ? difference
                                                  : interval_joined(difference, x, y, correlation);
}

static bool is_nothing(Interval difference)
{
    return difference.estimate == 0 && difference.lower == 0 && difference.upper == 0;
}

static Interval joint_ratio(Remarks *remarks, Interval x, Interval y, double correlation)
{
    if (y.estimate <= 0)
        remarks_add(remarks, -1, "no ratio to a reference of 0");
    else if (x.lower <= 0 || y.lower <= 0)
        remarks_add(remarks, -1, "too few events for the ratio to have limits");
    if (!(y.estimate > 0))
        return no_interval;
    Interval ratio = interval_exponential(joint_difference(logarithm(x), logarithm(y), correlation));
    ratio.estimate = x.estimate / y.estimate;
    return ratio;
}

/* Returns whether contrasts can be given. */
static bool judge_reference(Remarks *remarks, const JointEstimate *rule, const JointEstimate *reference,
                            const int *match)
{
    bool any_difference = false, is_ratio = rule->rows[0]->kind == MEASURE_HAZARD_RATIO;
    for (int i = 0; i < reference->n; i++) {
        const SiteRow *base = reference->rows[i];
        if (base->fails_on && !remarks->flagged[row_site(base)])
            remarks_flag(remarks, row_site(base),
                         context_format(remarks->ctx, NOTE_REFERENCE_FAILS "%s", base->fails_on));
    }
    for (int i = 0; i < rule->n; i++)
        any_difference |= !isnan(rule->rows[i]->difference.estimate);
    if (is_ratio || !any_difference)
        return is_ratio;
    if (!remarks->network->reference) {
        remarks_add(remarks, -1, "the rows lack the reference, so it is taken to be the same at every site");
        return true;
    }
    if (!isnan(reference->value.estimate))
        return true;
    for (int i = 0; i < rule->n; i++)
        if (match[i] < 0)
            remarks_flag(remarks, row_site(rule->rows[i]), "the reference has no estimate");
    return false;
}

JointContrasts joint_contrasts(Remarks *remarks, const JointEstimate *rule, const JointEstimate *reference)
{
    JointContrasts contrasts = {no_interval, no_interval};
    if (isnan(rule->value.estimate))
        return contrasts;
    const int *match = match_sites(remarks->ctx, rule, reference);
    if (!judge_reference(remarks, rule, reference, match))
        return contrasts;
    MeasureKind kind = rule->rows[0]->kind;
    if (kind == MEASURE_HAZARD_RATIO)
        return (JointContrasts){no_interval, rule->value};
    contrasts.difference = mean_difference(remarks, rule, reference, match);
    bool same = is_nothing(contrasts.difference);
    double r = correlation(rule, reference, match);
    /* The two rules' survivors are spread differently over the sites, so this is no mean of differences. */
    if (kind == MEASURE_SURVIVOR_MEAN) {
        Interval difference = joint_difference(rule->value, reference->value, r);
        if (!same || difference.estimate != 0)
            contrasts.difference = difference;
    }
    if (kind == MEASURE_RISK || kind == MEASURE_RESTRICTED_MEAN)
        contrasts.ratio = same && rule->value.estimate > 0
                              ? (Interval){1, 0, 1, 1}
                              : joint_ratio(remarks, rule->value, reference->value, r);
    return contrasts;
}
