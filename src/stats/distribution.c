#include "stats/distribution.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

/* Past this mean weight, rounding to a common grid would blur the groups whose weights are ordinary. */
#define LARGEST_UNIFORM_MEAN 1e4
#define RUNS_BETWEEN_POLLS 65536
/* Spare rows after the table, for sums on their way to it. */
#define SUM_ROWS 4

static size_t table_size(const Distribution *distribution)
{
    return (size_t)(distribution->frame->n_bins + 2) * distribution->stride;
}

Distribution *distribution_create(DtrContext *ctx, const RankFrame *frame, int n_groups)
{
    Distribution *distribution = NEW(ctx, Distribution, 1);
    distribution->frame = frame;
    distribution->stride = (size_t)n_groups + 1;
    distribution->runs = NEW(ctx, UniformRun, frame->n);
    distribution->table = NEW(ctx, double, table_size(distribution) + SUM_ROWS * distribution->stride);
    distribution->fixed_table = NEW(ctx, double, table_size(distribution));
    distribution->bin = NEW(ctx, int, n_groups);
    return distribution;
}

/*
 * Uniform weights are added where a run starts and subtracted where it ends. They are first rounded to the
 * last bit of their total, which makes every such sum exact: a group with no deaths gets exactly 0.
 */
static bool set_uniform_masses(Distribution *distribution)
{
    const RunWeights *weights = &distribution->weights;
    if (weights->clamped || weights->scale_row)
        return false;
    int32_t n = distribution->frame->n;
    double total = 0, copies = 0;
    for (int32_t run = 0; run < n; run++) {
        total += weights->count[run] * weights->ratio[run];
        copies += weights->count[run];
    }
    if (!(total > 0 && total <= LARGEST_UNIFORM_MEAN * copies))
        return false;
    double grid = ldexp(1, ilogb(total) + 2);
    for (int32_t run = 0; run < n; run++) {
        GroupSpan span = weights->span[run];
        distribution->runs[run] = (UniformRun){(weights->count[run] * weights->ratio[run] + grid) - grid,
                                               span.first, (uint32_t)(span.last - span.first + 1)};
    }
    return true;
}

typedef struct {
    int32_t first, n;
    const double *value;
    const uint16_t *bin;
} RunBatch;

static inline double finite_part(double value)
{
    return fabs(value) < INFINITY ? value : 0;
}

/* Most runs start or end at the same group, and would wait on each other if all added to one row of sums. */
static void add_uniform(const Distribution *distribution, RunBatch runs, double *table)
{
    const UniformRun *run = distribution->runs + runs.first;
    size_t stride = distribution->stride;
    double *spare =
        memset(distribution->table + table_size(distribution), 0, SUM_ROWS * stride * sizeof *spare);
    for (int32_t i = 0; i < runs.n; i++) {
        double *row = table + (size_t)(runs.bin[i] + 2) * stride,
               *sums = spare + (size_t)i % SUM_ROWS * stride;
        double weight = run[i].weight, part = weight * finite_part(runs.value[i]);
        size_t start = run[i].first, end = start + run[i].n_groups;
        row[start] += weight;
        row[end] -= weight;
        sums[start] += part;
        sums[end] -= part;
    }
    for (size_t r = 0; r < SUM_ROWS; r++)
        vector_axpy(table, 1, spare + r * stride, (int64_t)stride);
}

VECTOR_CLONES static void add_by_group(const Distribution *distribution, RunBatch runs, double *table)
{
    const RunWeights weights = distribution->weights;
    for (int32_t i = 0; i < runs.n; i++) {
        int32_t run = runs.first + i;
        double count = weights.count[run], value = finite_part(runs.value[i]);
        if (count == 0)
            continue;
        double *restrict row = table + (size_t)(runs.bin[i] + 2) * distribution->stride;
        double *restrict sums = table;
#ifndef __clang__
#pragma GCC ivdep
#endif
        for (int group = weights.span[run].first; group <= weights.span[run].last; group++) {
            double weight = count * run_weight(&weights, run, group);
            row[group] += weight;
            sums[group] += weight * value;
        }
    }
}

static void add_runs(DtrContext *ctx, const Distribution *distribution, RunBatch runs, double *table)
{
    for (int32_t done = 0; done < runs.n; done += RUNS_BETWEEN_POLLS) {
        int32_t n = runs.n - done < RUNS_BETWEEN_POLLS ? runs.n - done : RUNS_BETWEEN_POLLS;
        RunBatch batch = {runs.first + done, n, runs.value + done, runs.bin + done};
        (distribution->uniform ? add_uniform : add_by_group)(distribution, batch, table);
        context_poll(ctx);
    }
}

void distribution_weigh(DtrContext *ctx, Distribution *distribution, const RunWeights *weights)
{
    const RankFrame *frame = distribution->frame;
    distribution->weights = *weights;
    distribution->uniform = set_uniform_masses(distribution);
    memset(distribution->fixed_table, 0, table_size(distribution) * sizeof(double));
    add_runs(ctx, distribution, (RunBatch){0, frame->n_fixed, frame->fixed_value, frame->fixed_bin},
             distribution->fixed_table);
}

VECTOR_CLONES static void accumulate(double *table, size_t n_rows, size_t stride, bool across_groups)
{
    for (size_t row = 0; row < n_rows; row++) {
        double *restrict cells = table + row * stride;
        double running = 0;
        for (size_t group = 0; across_groups && group < stride; group++)
            cells[group] = running += cells[group];
    }
    for (size_t row = 3; row < n_rows; row++) {
        double *restrict cells = table + row * stride;
        const double *restrict before = cells - stride;
        for (size_t group = 0; group < stride; group++)
            cells[group] += before[group];
    }
}

void distribution_complete(DtrContext *ctx, Distribution *distribution, const Ranking *ranking)
{
    const RankFrame *frame = distribution->frame;
    distribution->ranking = *ranking;
    memcpy(distribution->table, distribution->fixed_table, table_size(distribution) * sizeof(double));
    RunBatch drawn = {frame->n_fixed, frame->n - frame->n_fixed, ranking->drawn_value, ranking->drawn_bin};
    add_runs(ctx, distribution, drawn, distribution->table);
    accumulate(distribution->table, (size_t)frame->n_bins + 2, distribution->stride, distribution->uniform);
}

double distribution_infinite_share(const Distribution *distribution, int group)
{
    double total = distribution_total(distribution, group);
    double at_top = total - distribution_before(distribution, distribution->frame->n_bins - 1, group);
    return (distribution_before(distribution, 1, group) + at_top) / total;
}

double distribution_mean(const Distribution *distribution, int group)
{
    double finite = distribution_before(distribution, distribution->frame->n_bins - 1, group) -
                    distribution_before(distribution, 1, group);
    return finite > 0 ? distribution->table[group] / finite : NAN;
}
