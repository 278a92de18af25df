/*
 * The weighted distribution of ranked values in each of many overlapping groups.
 *
 * One pass sums the weights by bin and group; the fixed values' part of it serves every draw. Quantiles and
 * neighbours are then found by a short walk within one bin.
 */
#pragma once

#include "stats/ranking.h"
#include "stats/runs.h"

typedef struct {
    double weight;
    uint32_t first, n_groups;
} UniformRun;

/* Weights here are a group's own, up to a factor: see distribution_factor. */
typedef struct {
    const RankFrame *frame;
    RunWeights weights;
    Ranking ranking;
    bool uniform; /* a run has the same weight in all its groups, as given in `runs` */
    UniformRun *runs;
    size_t stride;
    /* A row of weighted sums of the finite values, then the weight before each bin, then the total. */
    double *table, *fixed_table;
    int *bin; /* scratch: where each group's walk starts */
} Distribution;

/* A value and all the weight on it in one group. Past either end it is infinite and has no weight. */
typedef struct {
    double value, weight;
    int32_t first, last; /* positions in the ranking */
} Atom;

/* The space between two neighbouring atoms. */
typedef struct {
    Atom below, above;
    double weight_below;
} Gap;

Distribution *distribution_create(DtrContext *ctx, const RankFrame *frame, int n_groups);
void distribution_weigh(DtrContext *ctx, Distribution *distribution, const RunWeights *weights);
/* Follows distribution_weigh, once for each draw. The rest then describes that draw. */
void distribution_complete(DtrContext *ctx, Distribution *distribution, const Ranking *ranking);

static inline double distribution_before(const Distribution *distribution, int bin, int group)
{
    return distribution->table[(size_t)(bin + 1) * distribution->stride + (size_t)group];
}

static inline double distribution_total(const Distribution *distribution, int group)
{
    return distribution_before(distribution, distribution->frame->n_bins, group);
}

/* Makes one group's weights comparable with another's. */
static inline double distribution_factor(const Distribution *distribution, int group)
{
    return distribution->uniform ? distribution->weights.scale[group] : 1;
}

/* These need a positive total. The mean is of the finite values, and NaN if there are none. */
double distribution_infinite_share(const Distribution *distribution, int group);
double distribution_mean(const Distribution *distribution, int group);
void distribution_cross(const Distribution *distribution, int group, Gap *gap, bool upward);

/* For each group, the least value whose cumulative weight reaches the share; NaN if it has no weight. */
void distribution_quantiles(const Distribution *distribution, double share, double *quantile);
/* For those of n groups from `first` that have weight: the gap with below <= a finite value < above. */
void distribution_gaps(const Distribution *distribution, int first, int n, const double *value, Gap *gap);
