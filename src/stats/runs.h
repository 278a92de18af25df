/* Weights of observations that each belong to a run of neighbouring groups. */
#pragma once

#include "base/context.h"

typedef struct {
    uint16_t first, last;
} GroupSpan;

static inline size_t span_size(GroupSpan span)
{
    return (size_t)span.last - span.first + 1;
}

/* The weight of run r in group g is count x clamp(ratio x scale), and 0 outside its span. */
typedef struct {
    int n_groups;
    const GroupSpan *span;
    double *count, *ratio;
    const int32_t *scale_row; /* for each run, its row of `scale`; NULL if all use row 0 */
    double *scale;            /* rows of n_groups */
    bool packed; /* rows overlap outside their runs' spans, and scale_row is where each starts in `scale` */
    bool clamped;
    double *floor, *ceiling; /* for each group, if clamped */
} RunWeights;

static inline bool run_covers(const RunWeights *weights, int32_t run, int group)
{
    return (weights->span[run].first <= group) & (group <= weights->span[run].last);
}

static inline double run_scale(const RunWeights *weights, int32_t run, int group)
{
    size_t row = weights->scale_row ? (size_t)weights->scale_row[run] : 0;
    return weights->scale[row * (weights->packed ? 1 : (size_t)weights->n_groups) + (size_t)group];
}

/* The weight of one copy of a run, in a group that it covers. */
static inline double run_weight(const RunWeights *weights, int32_t run, int group)
{
    double weight = weights->ratio[run] * run_scale(weights, run, group);
    if (weights->clamped) {
        weight = weight < weights->floor[group] ? weights->floor[group] : weight;
        weight = weight > weights->ceiling[group] ? weights->ceiling[group] : weight;
    }
    return weight;
}

/* Clamps each group's weights at two of their quantiles (R's type 7, over copies); {0, 1} clamps none. */
void runs_truncate(DtrContext *ctx, RunWeights *weights, int32_t n_runs, const double shares[2]);
