/*
 * Intervals that hold for all pairs of rules at once, and so also for pairs picked by their results.
 *
 * The critical value is a quantile, over the resamples, of the greatest standardised error of any pair's
 * difference. Neighbouring thresholds share most of their followers, so it is far below Bonferroni's.
 *
 * Where no rule is best, one of them beats all others by two-sided tests no more often than one such test
 * errs. So the level of a single pair, shared among the blocks, bounds the false winners of the whole run.
 */
#include "inference/replicates.h"

#include "stats/sort.h"
#include "stats/vector.h"

/* The work is this times the number of pairs, and more would hardly move the quantile. */
#define MOST_RESAMPLES 1000
/* Weighted estimates are skewed, so tests this far out err more than they should. The rest is a margin. */
#define SHARE_SPENT 0.5
/* Standard deviations past which a normal tail is lost in rounding. */
#define FURTHEST_NORMAL 6

/* Each resample's estimate less their mean; 0 where it gave none. It takes each imputation in turn. */
static void fill_errors(const Replicates *set, size_t cell, int n, double *errors)
{
    double sum = 0, usable = 0;
    for (int r = 0; r < n; r++) {
        errors[r] = replicates_at(set, r, r % set->per_resample)[cell];
        sum += isnan(errors[r]) ? 0 : errors[r];
        usable += !isnan(errors[r]);
    }
    for (int r = 0; r < n; r++)
        errors[r] = isnan(errors[r]) ? 0 : errors[r] - sum / usable;
}

VECTOR_CLONES static void keep_greatest(const double *restrict a, const double *restrict b, int n,
                                        double *restrict greatest)
{
    double squares = 0;
    for (int r = 0; r < n; r++)
        squares += (a[r] - b[r]) * (a[r] - b[r]);
    double scale = squares > 0 ? sqrt((n - 1) / squares) : 0;
    for (int r = 0; r < n; r++) {
        double error = fabs(a[r] - b[r]) * scale;
        greatest[r] = error > greatest[r] ? error : greatest[r];
    }
}

/* Infinite if the resamples are too few to show it. */
static double resampled_critical_value(DtrContext *ctx, const Replicates *set, size_t block,
                                       const bool *included, double level)
{
    int n = set->n_resamples < MOST_RESAMPLES ? set->n_resamples : MOST_RESAMPLES;
    int rank = (int)ceil((n + 1) * level);
    if (rank > n)
        return INFINITY;
    double *greatest = NEW(ctx, double, (size_t)n *(size_t)(1 + set->n_rules)), *errors = greatest + n;
    for (int k = 0; k < set->n_rules; k++) {
        if (!included[k])
            continue;
        fill_errors(set, block + (size_t)k, n, errors);
        for (const double *other = greatest + n; other < errors; other += n)
            keep_greatest(errors, other, n, greatest);
        errors += n;
        context_poll(ctx);
    }
    sort_values(ctx, greatest, n);
    double critical = greatest[rank - 1];
    context_free(ctx, greatest);
    return critical;
}

double simultaneous_df(const Replicates *set, size_t block, const bool *included)
{
    double df = INFINITY;
    for (int k = 0; k < set->n_rules; k++)
        if (included[k])
            df = fmin(df, fmax(replicates_df(set, block + (size_t)k), 1));
    return df;
}

double simultaneous_widening(DtrContext *ctx, const Replicates *set, size_t block, const bool *included,
                             double level, int n_blocks)
{
    double cluster_df = simultaneous_df(set, block, included);
    double n_rules = 0, df = fmin(fmax(set->n_resamples - 1, 1), cluster_df);
    for (int k = 0; k < set->n_rules; k++)
        n_rules += included[k];
    double n_pairs = fmax(n_rules * (n_rules - 1) / 2, 1);
    double bonferroni = pool_critical_value(1 - (1 - level) / n_pairs, df);
    double resampled = resampled_critical_value(ctx, set, block, included, level);
    /* The resamples take the variance as known, so their value goes to the same tail of Student's t. */
    if (set->clusters && resampled < bonferroni)
        resampled = pool_critical_value(erf(fmin(resampled, FURTHEST_NORMAL) / M_SQRT2), cluster_df);
    double of_pairs = fmin(resampled, bonferroni);
    double of_blocks = pool_critical_value(1 - (1 - level) * SHARE_SPENT / n_blocks, df);
    return fmax(of_pairs, of_blocks) / pool_critical_value(level, cluster_df);
}
