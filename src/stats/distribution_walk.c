/*
 * Walks along one group's values, from the nearer end of a bin. These are the innermost loops of an analysis,
 * so each is compiled twice: for uniform weights and for the rest.
 */
#include "stats/distribution.h"

#include <math.h>
#include <string.h>

/* Lets rounding not decide a cumulative weight that equals its target. */
#define SHARE_TOLERANCE 1e-12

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

/* Here and below, all groups' bins are found first: each search waits on memory, and so they wait together.
 */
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
