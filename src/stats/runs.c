#include "stats/runs.h"

#include <math.h>

#include <gsl/gsl_statistics_double.h>

#include "stats/sort.h"

/* A quantile lies `fraction` of the way from the copy of this rank, counted from 0, to the next. */
typedef struct {
    double rank, fraction;
} Place;

static Place place_of(double copies, double share)
{
    double position = share * (copies - 1);
    return (Place){floor(position), position - floor(position)};
}

static double between(double from, double to, double fraction)
{
    return from + fraction * (to - from);
}

/* Reorders the values. */
static double select_quantile(double *values, size_t n, double share)
{
    Place place = place_of((double)n, share);
    size_t rank = (size_t)place.rank;
    double at = gsl_stats_select(values, 1, n, rank);
    return rank + 1 < n ? between(at, gsl_stats_min(values + rank + 1, 1, n - rank - 1), place.fraction) : at;
}

static void limits_by_selection(DtrContext *ctx, RunWeights *weights, int32_t n_runs, const double *copies,
                                const double shares[2])
{
    double *values = NEW(ctx, double, (size_t)gsl_stats_max(copies, 1, (size_t)weights->n_groups));
    for (int group = 0; group < weights->n_groups; group++) {
        size_t n = 0;
        for (int32_t run = 0; run < n_runs; run++)
            for (int left = run_covers(weights, run, group) * (int)weights->count[run]; left > 0; left--)
                values[n++] = run_weight(weights, run, group);
        weights->floor[group] = n > 0 ? select_quantile(values, n, shares[0]) : 0;
        weights->ceiling[group] = n > 0 ? select_quantile(values, n, shares[1]) : 0;
        context_poll(ctx);
    }
}

/* Walks in from the nearer end of the runs, which `order` sorts by ratio. */
static double walk_to_quantile(const RunWeights *weights, const int32_t *order, int32_t n_runs, int group,
                               double copies, double share)
{
    bool upward = share <= 0.5;
    Place place = place_of(copies, upward ? share : 1 - share);
    int32_t step = upward ? 1 : -1, position = upward ? -1 : n_runs;
    double passed = 0, found[2];
    for (int i = 0; i < 2; i++) {
        double rank = fmin(place.rank + i, copies - 1);
        while (passed <= rank) {
            position += step;
            passed += run_covers(weights, order[position], group) * weights->count[order[position]];
        }
        found[i] = run_weight(weights, order[position], group);
    }
    return between(found[0], found[1], place.fraction);
}

/* With one row of scales, every group orders its runs alike, and one sort serves all. */
static void limits_by_one_order(DtrContext *ctx, RunWeights *weights, int32_t n_runs, const double *copies,
                                const double shares[2])
{
    int32_t *order = NEW(ctx, int32_t, n_runs);
    sort_order(ctx, weights->ratio, n_runs, order);
    for (int group = 0; group < weights->n_groups; group++) {
        double n = copies[group];
        weights->floor[group] = n > 0 ? walk_to_quantile(weights, order, n_runs, group, n, shares[0]) : 0;
        weights->ceiling[group] = n > 0 ? walk_to_quantile(weights, order, n_runs, group, n, shares[1]) : 0;
        context_poll(ctx);
    }
}

void runs_truncate(DtrContext *ctx, RunWeights *weights, int32_t n_runs, const double shares[2])
{
    weights->clamped = false;
    if (shares[0] == 0 && shares[1] == 1)
        return;
    DtrMark mark = context_mark(ctx);
    double *copies = NEW(ctx, double, weights->n_groups + 1);
    for (int32_t run = 0; run < n_runs; run++) {
        copies[weights->span[run].first] += weights->count[run];
        copies[weights->span[run].last + 1] -= weights->count[run];
    }
    for (int group = 1; group < weights->n_groups; group++)
        copies[group] += copies[group - 1];
    (weights->scale_row ? limits_by_selection : limits_by_one_order)(ctx, weights, n_runs, copies, shares);
    weights->clamped = true;
    context_release(ctx, mark);
}
