/*
 * Standardises the sites' estimates to their joint population. Site k = 1..K has n_k patients in it, and
 * gives an estimate x_k with a standard error and confidence limits. Arrays have an element for each site.
 *
 *   (1)  x = sum w_k x_k,   SE^2 = sum (w_k SE_k)^2,   w_k = n_k / sum n_j
 *
 * The weights are shares of patients, not inverse variances, so the sites need not have one true effect. A
 * hazard ratio is pooled as its logarithm, and for the survivors' mean n_k counts the survivors alone.
 *
 * The limits come from the sites' limits alone, so neither the level nor the way they were found need be
 * known. A half-width h_k, from x_k to one limit, is a symmetric spread s_k, the geometric mean of the two
 * half-widths, plus a lean. Spreads add in squares, as standard errors do. A lean stands for the third
 * cumulant over the second (Cornish and Fisher), so leans are averaged, and fade as sites are added:
 *
 *   (2)  h = s + sum (w_k h_k)^2 w_k (h_k - s_k) / H^2,   s^2 = sum (w_k s_k)^2,   H^2 = sum (w_k h_k)^2
 *
 * held between s and H. H itself would keep the skew of one site, and miss too often on the short side. One
 * site gets its own limits back, and K equal sites with no event get one Kth of their upper limit, which is
 * Poisson's exact one for them all. Heterogeneity is Higgins and Thompson's, from Cochran's Q:
 *
 *   (3)  I^2 = max(0, 1 - (K - 1) / Q),   Q = sum ((x_k - m) / SE_k)^2,   m the inverse-variance mean
 *
 * A ratio joins the limits of two pooled estimates, x and the reference's y, whose correlation is
 *
 *   (4)  r = sum w_k v_k r_k a_k b_k / (s_x s_y),   d_k^2 = a_k^2 + b_k^2 - 2 r_k a_k b_k
 *
 * where v_k are the weights of y, and a_k, b_k and d_k the spreads of x_k, y_k and their difference. So does
 * a difference of risks or of survivors' means. Any other is (1) and (2) of the sites' differences.
 */
#include "sites/pooled_estimate.h"

enum { BELOW = -1, ABOVE = 1 };

static double half_width_of(Interval interval, int side)
{
    double half_width = side * ((side == ABOVE ? interval.upper : interval.lower) - interval.estimate);
    return half_width < 0 ? 0 : half_width;
}

double combination_spread(Interval interval)
{
    return sqrt(half_width_of(interval, BELOW)) * sqrt(half_width_of(interval, ABOVE));
}

static double half_width_of_mean(const Addend *addends, int n, double spread, int side)
{
    double squares = 0, leans = 0;
    for (int i = 0; i < n; i++) {
        double half_width = addends[i].weight * half_width_of(addends[i].interval, side);
        squares += half_width * half_width;
        leans += half_width * half_width * (half_width - addends[i].weight * addends[i].spread);
    }
    if (!(squares > 0))
        return squares;
    double all_skew = sqrt(squares), half_width = spread + leans / squares;
    return fmin(fmax(half_width, fmin(spread, all_skew)), fmax(spread, all_skew));
}

/* (1) and (2). A standard error or limit that any addend lacks is NaN. */
static Addend combination_mean(const Addend *addends, int n)
{
    Interval sums = {0};
    double spread = 0, total = 0;
    for (int i = 0; i < n; i++) {
        double weight = addends[i].weight;
        total += weight;
        sums.estimate += weight * addends[i].interval.estimate;
        sums.lower += weight * addends[i].interval.lower;
        sums.upper += weight * addends[i].interval.upper;
        sums.std_error = hypot(sums.std_error, weight * addends[i].interval.std_error);
        spread = hypot(spread, weight * addends[i].spread);
    }
    /* Dividing by the total, which is 1 but for rounding, keeps a mean of ones from passing 1. */
    Interval mean = {sums.estimate / total, sums.std_error, NAN, NAN};
    if (!isnan(spread + sums.lower + sums.upper)) {
        /* The mean of the sites' limits is within the measure's range, whatever that is. */
        mean.lower = fmax(mean.estimate - half_width_of_mean(addends, n, spread, BELOW), sums.lower / total);
        mean.upper = fmin(mean.estimate + half_width_of_mean(addends, n, spread, ABOVE), sums.upper / total);
    }
    return (Addend){1, mean, spread};
}

/* (3), from 0 to 1. NaN unless two or more sites all have a positive standard error. */
static double combination_heterogeneity(const Addend *addends, int n)
{
    double total = 0, sum = 0, q = 0;
    for (int i = 0; i < n; i++) {
        Interval site = addends[i].interval;
        if (n < 2 || !(site.std_error > 0))
            return NAN;
        total += 1 / (site.std_error * site.std_error);
        sum += site.estimate / (site.std_error * site.std_error);
    }
    for (int i = 0; i < n; i++)
        q += pow((addends[i].interval.estimate - sum / total) / addends[i].interval.std_error, 2);
    return q <= n - 1 ? 0 : 1 - (n - 1) / q;
}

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

/* A site's share of the survivors is an estimate too, which matters as far as its mean is unlike theirs. */
static void add_error_of_shares(PooledEstimate *pooled, const SiteRow **mortality)
{
    double mean = combination_mean(pooled->addends, pooled->n).interval.estimate;
    for (int i = 0; i < pooled->n; i++) {
        Interval *own = &pooled->addends[i].interval, dead = share_dead(mortality[row_site(pooled->rows[i])]);
        double factor = fabs(own->estimate - mean) / (1 - dead.estimate);
        double half_width = factor * combination_spread(dead);
        own->std_error = hypot(own->std_error, factor * dead.std_error);
        own->lower = own->estimate - hypot(own->estimate - own->lower, half_width);
        own->upper = own->estimate + hypot(own->upper - own->estimate, half_width);
        pooled->addends[i].spread = combination_spread(*own);
    }
}

PooledEstimate pooled_estimate(Remarks *remarks, RowSpan rows, RowSpan rule, const double *sizes)
{
    int n_sites = remarks->network->n_sites;
    PooledEstimate pooled = {.rows = NEW(remarks->ctx, const SiteRow *, n_sites),
                             .addends = NEW(remarks->ctx, Addend, n_sites),
                             .mean = {1, no_interval, NAN},
                             .value = no_interval,
                             .heterogeneity = NAN};
    if (rows.first == rows.end)
        return pooled;
    const SiteMeasure *measure = (*rows.first)->measure;
    const SiteRow **of_site = rows_by_site(remarks, rows);
    const SiteRow **mortality =
        measure->among_survivors ? rows_by_site(remarks, rows_with(rule, KEY_MEASURE, "mortality")) : NULL;
    if (measure->remark)
        remarks_add(remarks, -1, measure->remark);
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
            Interval value = measure->is_ratio ? logarithm(row->value) : row->value;
            pooled.rows[pooled.n] = row;
            pooled.addends[pooled.n++] = (Addend){weight, value, combination_spread(value)};
            pooled.patients += sizes[site];
            total += weight;
        } else {
            whole = false;
        }
    }
    if (!whole || pooled.n == 0)
        return pooled;
    for (int i = 0; i < pooled.n; i++)
        pooled.addends[i].weight /= total;
    pooled.heterogeneity = combination_heterogeneity(pooled.addends, pooled.n);
    if (mortality)
        add_error_of_shares(&pooled, mortality);
    pooled.mean = combination_mean(pooled.addends, pooled.n);
    pooled.value = measure->is_ratio ? interval_exponential(pooled.mean.interval) : pooled.mean.interval;
    return pooled;
}

/* With no events a difference has limits and no spread, which only those of its two rules can show. */
static double spread_of_difference(const SiteRow *rule, const SiteRow *reference)
{
    double own = combination_spread(rule->difference);
    double most = reference ? combination_spread(rule->value) + combination_spread(reference->value) : NAN;
    return most < own ? most : own;
}

/* For each of the rule's sites, its place among the reference's, or -1. */
static const int *match_sites(DtrContext *ctx, const PooledEstimate *rule, const PooledEstimate *reference)
{
    int *match = NEW(ctx, int, rule->n);
    for (int i = 0, j = 0; i < rule->n; i++) {
        while (j < reference->n && row_site(reference->rows[j]) < row_site(rule->rows[i]))
            j++;
        match[i] = j < reference->n && row_site(reference->rows[j]) == row_site(rule->rows[i]) ? j : -1;
    }
    return match;
}

static Interval mean_difference(Remarks *remarks, const PooledEstimate *rule, const PooledEstimate *reference,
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

static double implied_correlation(double a, double b, double d)
{
    if (isnan(a + b + d))
        return NAN;
    return a * b > 0 ? fmin(fmax((a * a + b * b - d * d) / (2 * a * b), -1), 1) : 0;
}

/*
 * Where a site joined its two rules' limits (interval_joined), its difference is as wide as their skew makes
 * it. That skew fades in pooling, so only the correlation is kept, by undoing the join on each side.
 */
static double site_correlation(const SiteRow *rule, const SiteRow *reference)
{
    Interval x = rule->value, y = reference->value, difference = rule->difference;
    if (!rule->measure->joins_limits)
        return implied_correlation(combination_spread(x), combination_spread(y),
                                   spread_of_difference(rule, reference));
    double mean = 0;
    for (int side = BELOW; side <= ABOVE; side += 2)
        mean += implied_correlation(half_width_of(x, side), half_width_of(y, -side),
                                    half_width_of(difference, side)) /
                2;
    return mean;
}

/* (4). NaN if an interval is missing. */
static double correlation(const PooledEstimate *rule, const PooledEstimate *reference, const int *match)
{
    double covariance = 0;
    for (int i = 0; i < rule->n; i++) {
        if (match[i] < 0)
            continue;
        const SiteRow *row = rule->rows[i], *base = reference->rows[match[i]];
        covariance += rule->addends[i].weight * reference->addends[match[i]].weight *
                      site_correlation(row, base) * combination_spread(row->value) *
                      combination_spread(base->value);
    }
    double most = rule->mean.spread * reference->mean.spread;
    return most > 0 ? covariance / most : most + covariance;
}

static Interval pooled_difference(Interval x, Interval y, double correlation)
{
    Interval difference = {x.estimate - y.estimate, NAN, NAN, NAN};
    return isnan(x.lower + y.lower + correlation) ? difference
                                                  : interval_joined(difference, x, y, correlation);
}

static bool is_nothing(Interval difference)
{
    return difference.estimate == 0 && difference.lower == 0 && difference.upper == 0;
}

static Interval pooled_ratio(Remarks *remarks, Interval x, Interval y, double correlation)
{
    if (y.estimate <= 0)
        remarks_add(remarks, -1, "no ratio to a reference of 0");
    else if (x.lower <= 0 || y.lower <= 0)
        remarks_add(remarks, -1, "too few events for the ratio to have limits");
    if (!(y.estimate > 0))
        return no_interval;
    Interval ratio = interval_exponential(pooled_difference(logarithm(x), logarithm(y), correlation));
    ratio.estimate = x.estimate / y.estimate;
    return ratio;
}

/* Returns whether contrasts can be given. */
static bool judge_reference(Remarks *remarks, const PooledEstimate *rule, const PooledEstimate *reference,
                            const int *match)
{
    bool any_difference = false, is_ratio = rule->rows[0]->measure->is_ratio;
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

PooledContrasts pooled_contrasts(Remarks *remarks, const PooledEstimate *rule,
                                 const PooledEstimate *reference)
{
    PooledContrasts contrasts = {no_interval, no_interval};
    if (isnan(rule->value.estimate))
        return contrasts;
    const int *match = match_sites(remarks->ctx, rule, reference);
    if (!judge_reference(remarks, rule, reference, match))
        return contrasts;
    const SiteMeasure *measure = rule->rows[0]->measure;
    if (measure->is_ratio)
        return (PooledContrasts){no_interval, rule->value};
    contrasts.difference = mean_difference(remarks, rule, reference, match);
    bool same = is_nothing(contrasts.difference);
    double r = correlation(rule, reference, match);
    /* The two rules' survivors are spread differently over the sites, so this is no mean of differences. */
    if (measure->among_survivors) {
        Interval difference = pooled_difference(rule->value, reference->value, r);
        if (!same || difference.estimate != 0)
            contrasts.difference = difference;
    }
    if (measure->joins_limits && !same && !isnan(r + reference->value.upper))
        contrasts.difference = interval_joined(contrasts.difference, rule->value, reference->value, r);
    if (measure->has_ratio)
        contrasts.ratio = same && rule->value.estimate > 0
                              ? (Interval){1, 0, 1, 1}
                              : pooled_ratio(remarks, rule->value, reference->value, r);
    return contrasts;
}
