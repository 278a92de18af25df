#include "stats/distribution.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

/* Past this mean weight, rounding to a common grid would blur the groups whose weights are ordinary. */
#define LARGEST_UNIFORM_MEAN 1e4
#define RUNS_BETWEEN_POLLS 65536
/* Spare rows after the table, for sums on their way to it. */
#define SUM_ROWS 4
/* Lets rounding not decide a cumulative weight that equals its target. */
#define SHARE_TOLERANCE 1e-12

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
static bool set_uniform_weights(Distribution *distribution)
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
    distribution->uniform = set_uniform_weights(distribution);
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

/*
 * Walks along one group's values, from the nearer end of a bin. These are the innermost loops of an analysis,
 * so each is compiled twice: for uniform weights and for the rest.
 */
#define WALK static inline __attribute__((always_inline))

typedef struct {
    const Distribution *distribution;
    const uint32_t *order;
    const UniformRun *runs;
    int group;
    bool uniform;
} Walk;

WALK Walk walk_of(const Distribution *distribution, int group, bool uniform)
{
    return (Walk){distribution, distribution->ranking.order, distribution->runs, group, uniform};
}

/* Without a branch on membership, which no processor could predict. */
WALK double weight_at(Walk walk, int32_t position)
{
    const RunWeights *weights = &walk.distribution->weights;
    int32_t run = (int32_t)(walk.order[position] & RANK_INDEX);
    double weight =
        walk.uniform ? walk.runs[run].weight : weights->count[run] * run_weight(weights, run, walk.group);
    bool member = walk.uniform ? (uint32_t)walk.group - walk.runs[run].first < walk.runs[run].n_groups
                               : run_covers(weights, run, walk.group);
    uint64_t bits;
    memcpy(&bits, &weight, sizeof bits);
    bits &= -(uint64_t)member;
    memcpy(&weight, &bits, sizeof bits);
    return weight;
}

WALK double value_at(Walk walk, int32_t position)
{
    return ranking_value(walk.distribution->frame, &walk.distribution->ranking, position);
}

WALK Atom atom_upward(Walk walk, int32_t position)
{
    int32_t n = walk.distribution->frame->n;
    double weight = 0;
    while (position < n && !((weight = weight_at(walk, position)) > 0))
        position++;
    if (position == n)
        return (Atom){INFINITY, 0, n, n};
    Atom atom = {value_at(walk, position), weight, position, position};
    while (walk.order[atom.last + 1] & RANK_TIED)
        atom.weight += weight_at(walk, ++atom.last);
    return atom;
}

WALK Atom atom_downward(Walk walk, int32_t position)
{
    double weight = 0;
    while (position >= 0 && !((weight = weight_at(walk, position)) > 0))
        position--;
    if (position < 0)
        return (Atom){-INFINITY, 0, -1, -1};
    Atom atom = {value_at(walk, position), weight, position, position};
    while (walk.order[atom.first] & RANK_TIED)
        atom.weight += weight_at(walk, --atom.first);
    return atom;
}

/* A bin's positions, and the group's weight before it and through it. */
typedef struct {
    int32_t start, end;
    double before, through;
} BinView;

WALK BinView view_bin(Walk walk, int bin)
{
    const int32_t *start = walk.distribution->ranking.bin_start;
    return (BinView){start[bin], start[bin + 1], distribution_before(walk.distribution, bin, walk.group),
                     distribution_before(walk.distribution, bin + 1, walk.group)};
}

WALK double find_quantile(Walk walk, double target)
{
    BinView bin = view_bin(walk, walk.distribution->bin[walk.group]);

    /* The bin's weights, added in another order, can miss the target by a rounding error. */
    if (target - bin.before <= bin.through - target) {
        for (int32_t position = bin.start; position < bin.end; position++)
            if ((bin.before += weight_at(walk, position)) >= target)
                return value_at(walk, position);
        return atom_downward(walk, bin.end - 1).value;
    }
    for (int32_t position = bin.end - 1; position >= bin.start; position--)
        if ((bin.through -= weight_at(walk, position)) < target)
            return value_at(walk, position);
    return atom_upward(walk, bin.start).value;
}

WALK Gap find_gap(Walk walk, double value)
{
    BinView bin = view_bin(walk, walk.distribution->bin[walk.group]);
    bool upward = bin.start == bin.end || value < value_at(walk, bin.start + (bin.end - bin.start) / 2);
    int32_t position = upward ? bin.start : bin.end;
    double weight_below = upward ? bin.before : bin.through;
    if (upward)
        for (; position < bin.end && value_at(walk, position) <= value; position++)
            weight_below += weight_at(walk, position);
    else
        for (; value_at(walk, position - 1) > value; position--)
            weight_below -= weight_at(walk, position - 1);
    return (Gap){atom_downward(walk, position - 1), atom_upward(walk, position), weight_below};
}

WALK void cross_atom(Walk walk, Gap *gap, bool upward)
{
    if (upward) {
        gap->weight_below += gap->above.weight;
        gap->below = gap->above;
        gap->above = atom_upward(walk, gap->below.last + 1);
    } else {
        gap->weight_below -= gap->below.weight;
        gap->above = gap->below;
        gap->below = atom_downward(walk, gap->above.first - 1);
    }
}

/* Here and below, all groups' bins are found first: the searches then wait on memory together. */
void distribution_quantiles(const Distribution *distribution, double share, double *quantile)
{
    int n = (int)distribution->stride - 1, *bin = distribution->bin;
    double *target = quantile;
    for (int group = 0; group < n; group++) {
        target[group] = share * distribution_total(distribution, group) * (1 - SHARE_TOLERANCE);
        bin[group] = 0;
    }
    for (int left = distribution->frame->n_bins; left > 1; left -= left / 2)
        for (int group = 0; group < n; group++) {
            double before = distribution_before(distribution, bin[group] + left / 2, group);
            bin[group] += (left / 2) & -(before < target[group]);
        }
    for (int group = 0; group < n; group++)
        if (!(distribution_total(distribution, group) > 0))
            quantile[group] = NAN;
        else if (distribution->uniform)
            quantile[group] = find_quantile(walk_of(distribution, group, true), target[group]);
        else
            quantile[group] = find_quantile(walk_of(distribution, group, false), target[group]);
}

void distribution_gaps(const Distribution *distribution, int first, int n, const double *value, Gap *gap)
{
    for (int k = 0; k < n; k++)
        distribution->bin[first + k] = ranking_bin(distribution->frame, value[k]);
    for (int k = 0; k < n; k++) {
        if (!(distribution_total(distribution, first + k) > 0))
            continue;
        gap[k] = distribution->uniform ? find_gap(walk_of(distribution, first + k, true), value[k])
                                       : find_gap(walk_of(distribution, first + k, false), value[k]);
    }
}

void distribution_cross(const Distribution *distribution, int group, Gap *gap, bool upward)
{
    if (distribution->uniform)
        cross_atom(walk_of(distribution, group, true), gap, upward);
    else
        cross_atom(walk_of(distribution, group, false), gap, upward);
}
