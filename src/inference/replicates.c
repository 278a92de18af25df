/*
 * Pools a block of estimates, one for each rule, over M imputations and B resamples. By Rubin's rules,
 *
 *     Q = mean of Q_m,    variance = W + (1 + 1/M) V,
 *
 * where Q_m is the whole cohort's estimate under imputation m, V is the variance of those, and W is the mean
 * over m of the bootstrap variance under m (Hu and Hogan 2019, section 3.5). Nested resamples take their
 * variance from von Hippel and Bartlett's analysis of variance instead. A log ratio is made linear by the
 * delta method.
 *
 * Resamples of G effective clusters show (G - 1) / G of the variance, with G - 1 degrees of freedom (Cameron
 * and Miller 2015). A contrast takes the lesser G of its two rules.
 *
 * `points` is M x rules, and `resamples` is B x per_resample x rules, each read with its stride.
 */
#include "inference/replicates.h"

#include "stats/coarse.h"
#include "stats/rounding.h"
#include "stats/vector.h"

#define DOUBLES_PER_CACHE_LINE 8

/* A contrast made linear: for each rule, own x its estimate - others x the other rule's. */
typedef struct {
    const Replicates *set;
    size_t block;
    int other; /* -1 for none */
    double *own, *others;
} LinearContrast;

/* For each rule, over the values that are not NaN. */
typedef struct {
    double *n, *sum, *squares;
} Moments;

static Moments moments_create(DtrContext *ctx, size_t size)
{
    double *memory = NEW(ctx, double, 3 * size);
    return (Moments){memory, memory + size, memory + 2 * size};
}

VECTOR_CLONES static void moments_add(double *restrict n, double *restrict sum, double *restrict squares,
                                      const double *restrict values, const double *restrict center,
                                      int n_rules)
{
    for (int k = 0; k < n_rules; k++) {
        double deviation = values[k] - center[k];
        double usable = deviation == deviation ? 1 : 0;
        deviation = deviation == deviation ? deviation : 0;
        n[k] += usable;
        sum[k] += deviation;
        squares[k] += deviation * deviation;
    }
}

static void moments_add_at(const Moments *moments, size_t at, const double *values, const double *center,
                           int n_rules)
{
    moments_add(moments->n + at, moments->sum + at, moments->squares + at, values, center, n_rules);
}

static double moments_variance(const Moments *moments, size_t at)
{
    double n = moments->n[at], sum = moments->sum[at];
    return n > 1 ? rounding_not_negative(moments->squares[at] - sum * sum / n) / (n - 1) : NAN;
}

VECTOR_CLONES static void evaluate(const LinearContrast *contrast, const double *estimates,
                                   double *restrict values)
{
    const double *block = estimates + contrast->block;
    double other = contrast->other >= 0 ? block[contrast->other] : 0;
    for (int k = 0; k < contrast->set->n_rules; k++)
        values[k] = contrast->own[k] * block[k] - contrast->others[k] * other;
}

/* Taken about the first, so that equal estimates have exactly that mean. */
double replicates_mean(const Replicates *set, size_t cell)
{
    double first = replicates_point(set, 0)[cell], gaps = 0;
    for (int m = 1; m < set->n_imputations; m++)
        gaps += replicates_point(set, m)[cell] - first;
    return first + gaps / set->n_imputations;
}

/* Each horizon has its own step, which must not make a cumulative measure fall. */
static double shown_mean(const Replicates *set, size_t cell)
{
    double shown = coarse_snap(replicates_mean(set, cell), set->units ? set->units[cell].step : 0);
    while (set->units && set->units[cell].back > 0 && !isnan(shown)) {
        cell -= set->units[cell].back;
        shown = fmax(shown, coarse_snap(replicates_mean(set, cell), set->units[cell].step));
    }
    return shown;
}

/* Sets each result's estimate, and returns the contrast's first-order form about it. */
static LinearContrast linearise(DtrContext *ctx, const Replicates *set, size_t block, Contrast kind,
                                int other, Uncertain *results)
{
    int n = set->n_rules;
    LinearContrast contrast = {set, block, kind == CONTRAST_NONE ? -1 : other, NEW(ctx, double, n),
                               NEW(ctx, double, n)};
    double *mean = NEW(ctx, double, n);
    for (int k = 0; k < n; k++)
        mean[k] = shown_mean(set, block + k);
    for (int k = 0; k < n; k++) {
        double *estimate = &results[k].pooled.estimate;
        contrast.own[k] = contrast.others[k] = 1;
        *estimate = kind == CONTRAST_NONE ? mean[k] : mean[k] - mean[other];
        if (kind == CONTRAST_LOG_RATIO) {
            contrast.own[k] = 1 / mean[k];
            contrast.others[k] = 1 / mean[other];
            *estimate = mean[k] > 0 && mean[other] > 0 ? log(mean[k] / mean[other]) : NAN;
        }
    }
    return contrast;
}

/* Each rule's error is scaled before they are contrasted, which keeps their correlation. */
static LinearContrast inflate(DtrContext *ctx, const LinearContrast *plain)
{
    const Replicates *set = plain->set;
    LinearContrast contrast = {set, plain->block, plain->other, NEW(ctx, double, set->n_rules),
                               NEW(ctx, double, set->n_rules)};
    double of_other = plain->other >= 0 ? replicates_inflation(set, plain->block + (size_t)plain->other) : 1;
    for (int k = 0; k < set->n_rules; k++) {
        contrast.own[k] = plain->own[k] * replicates_inflation(set, plain->block + (size_t)k);
        contrast.others[k] = plain->others[k] * of_other;
    }
    return contrast;
}

/* Sets each result's variance to the mean of the bootstrap variances within imputations. */
static void pool_within(DtrContext *ctx, const LinearContrast *contrast, const double *points,
                        Uncertain *results)
{
    const Replicates *set = contrast->set;
    size_t n = (size_t)set->n_rules;
    Moments moments = moments_create(ctx, (size_t)set->per_resample * n);
    double *values = NEW(ctx, double, n);
    for (int r = 0; r < set->n_resamples; r++) {
        for (int j = 0; j < set->per_resample; j++) {
            int imputation = set->design == REPLICATES_ROTATED ? r % set->n_imputations : j;
            for (size_t k = 0; r + 1 < set->n_resamples && k < n; k += DOUBLES_PER_CACHE_LINE)
                __builtin_prefetch(replicates_at(set, r + 1, j) + contrast->block + k);
            evaluate(contrast, replicates_at(set, r, j), values);
            moments_add_at(&moments, j * n, values, points + imputation * n, set->n_rules);
        }
        context_poll(ctx);
    }
    for (size_t k = 0; k < n; k++) {
        double variance = 0, usable = 0;
        for (int j = 0; j < set->per_resample; j++) {
            variance += moments_variance(&moments, j * n + k);
            usable += moments.n[j * n + k];
        }
        results[k].pooled.variance = variance / set->per_resample;
        results[k].unusable = 1 - usable / ((double)set->n_resamples * set->per_resample);
    }
}

/* With two imputations a resample, half their squared difference is the mean square within it. */
static void pool_nested(DtrContext *ctx, const LinearContrast *contrast, const double *points,
                        Uncertain *results)
{
    const Replicates *set = contrast->set;
    size_t n = (size_t)set->n_rules;
    Moments means = moments_create(ctx, n), gaps = moments_create(ctx, n);
    double *first = NEW(ctx, double, 2 * n), *second = first + n;
    for (int r = 0; r < set->n_resamples; r++) {
        evaluate(contrast, replicates_at(set, r, 0), first);
        evaluate(contrast, replicates_at(set, r, 1), second);
        moments_add_at(&gaps, 0, first, second, set->n_rules);
        for (size_t k = 0; k < n; k++)
            first[k] = (first[k] + second[k]) / 2;
        moments_add_at(&means, 0, first, points, set->n_rules);
        context_poll(ctx);
    }
    for (size_t k = 0; k < n; k++) {
        results[k].pooled = pool_bootstrap((int)means.n[k], 2, results[k].pooled.estimate,
                                           2 * moments_variance(&means, k), gaps.squares[k] / 2 / gaps.n[k]);
        results[k].unusable = 1 - means.n[k] / set->n_resamples;
    }
}

static Pooled add_between(const Replicates *set, Pooled resampled, double between)
{
    int m = set->n_imputations;
    if (set->design != REPLICATES_NESTED)
        return pool_rubin(m, resampled.estimate, between, resampled.variance);
    if (m == 1)
        return resampled;
    /* The estimate is a mean of m imputations of the whole cohort, and carries their noise. */
    resampled.missing_information =
        pool_rubin(m, 0, between, rounding_not_negative(resampled.variance - between)).missing_information;
    resampled.variance += between / m;
    return resampled;
}

static Pooled allow_for_clusters(Pooled pooled, double df)
{
    if (df < 1)
        return (Pooled){pooled.estimate, NAN, NAN, NAN};
    pooled.variance *= (df + 1) / df;
    pooled.df = 1 / (1 / pooled.df + 1 / df);
    return pooled;
}

/* Adds the variance of rounding. The sum is rounded too, since a share's variance all but counts its events.
 */
static double coarse_variance(const LinearContrast *contrast, int rule, double variance)
{
    const RoundingUnit *units = contrast->set->units + contrast->block;
    double own = contrast->own[rule] * units[rule].step;
    double other = contrast->other >= 0 ? contrast->others[rule] * units[contrast->other].step : 0;
    double unit = fmax(own * own, other * other) / 4;
    if (rule == contrast->other || unit == 0 || (variance == 0 && !units[rule].of_share))
        return variance;
    return unit * fmax(round((variance + (own * own + other * other) / 12) / unit), 1);
}

void replicates_pool(DtrContext *ctx, const Replicates *set, size_t block, Contrast kind, int other,
                     Uncertain *results)
{
    DtrMark mark = context_mark(ctx);
    size_t n = (size_t)set->n_rules;
    for (size_t k = 0; k < n; k++)
        results[k] = (Uncertain){{NAN, NAN, NAN, NAN}, 0};
    LinearContrast plain = linearise(ctx, set, block, kind, other, results), contrast = inflate(ctx, &plain);
    double *points = NEW(ctx, double, (size_t)set->n_imputations *n);
    Moments between = moments_create(ctx, n);
    for (int m = 0; m < set->n_imputations; m++) {
        evaluate(&contrast, replicates_point(set, m), points + m * n);
        moments_add_at(&between, 0, points + m * n, points, set->n_rules);
    }
    if (set->n_resamples > 0)
        (set->design == REPLICATES_NESTED ? pool_nested : pool_within)(ctx, &contrast, points, results);
    for (size_t k = 0; k < n; k++) {
        Pooled *pooled = &results[k].pooled;
        /* Under one degree of freedom, a variance is no larger than its own error. */
        results[k].undetermined = pooled->variance < 0 || pooled->df < 1;
        if (results[k].undetermined || isnan(pooled->variance) || isnan(pooled->estimate) ||
            results[k].unusable > MAX_UNUSABLE_SHARE)
            *pooled = (Pooled){pooled->estimate, NAN, NAN, NAN};
        else
            *pooled = add_between(set, *pooled, moments_variance(&between, k));
        if (set->clusters)
            *pooled = allow_for_clusters(
                *pooled, fmin(replicates_df(set, block + k),
                              replicates_df(set, block + (kind == CONTRAST_NONE ? k : (size_t)other))));
        if (set->units && pooled->variance >= 0)
            pooled->variance = coarse_variance(&plain, (int)k, pooled->variance);
    }
    context_release(ctx, mark);
}
