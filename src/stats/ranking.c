#include "stats/ranking.h"

#include <math.h>

#include "stats/sort.h"

#define MAX_EDGES 1024

int ranking_bin(const RankFrame *frame, double value)
{
    if (isinf(value))
        return value < 0 ? 0 : frame->n_bins - 1;
    return 1 + (int)sort_count_up_to(frame->edge, frame->n_bins - 3, value);
}

/* The bin of a value that is no less than one in `bin`. */
static int bin_from(const RankFrame *frame, int bin, double value)
{
    if (isinf(value))
        return ranking_bin(frame, value);
    bin = bin > 0 ? bin : 1;
    while (bin < frame->n_bins - 2 && value >= frame->edge[bin - 1])
        bin++;
    return bin;
}

void ranking_frame_init(DtrContext *ctx, RankFrame *frame, int32_t n, int32_t n_fixed, double *fixed_value)
{
    *frame = (RankFrame){.n = n, .n_fixed = n_fixed, .fixed_value = fixed_value};
    frame->fixed_order = NEW_SHARED(ctx, int32_t, n_fixed);
    frame->fixed_bin = NEW_SHARED(ctx, uint16_t, n_fixed);
    sort_order(ctx, fixed_value, n_fixed, frame->fixed_order);

    /* The root of n balances the cost of summing the bins against that of searching within one. */
    int wanted = n_fixed > 0 ? (int)fmin(sqrt(n), MAX_EDGES) : 0, n_edges = 0;
    frame->edge = NEW(ctx, double, wanted);
    for (int e = 1; e <= wanted; e++) {
        double value = fixed_value[frame->fixed_order[(int64_t)n_fixed * e / (wanted + 1)]];
        if (isfinite(value) && (n_edges == 0 || value > frame->edge[n_edges - 1]))
            frame->edge[n_edges++] = value;
    }
    frame->n_bins = n_edges + 3;
    for (int32_t i = 0, bin = 0; i < n_fixed; i++) {
        bin = bin_from(frame, bin, fixed_value[frame->fixed_order[i]]);
        frame->fixed_bin[frame->fixed_order[i]] = (uint16_t)bin;
    }
}

void ranking_frame_share(Share *share, RankFrame *frame)
{
    SHARE_ARRAY(share, frame->edge, frame->n_bins - 3);
    SHARE_ARRAY(share, frame->fixed_value, frame->n_fixed);
    SHARE_ARRAY(share, frame->fixed_bin, frame->n_fixed);
    SHARE_ARRAY(share, frame->fixed_order, frame->n_fixed);
}

size_t ranking_bytes(const RankFrame *frame)
{
    size_t bytes = (size_t)(frame->n - frame->n_fixed) * (sizeof(double) + sizeof(uint16_t)) +
                   ((size_t)frame->n + (size_t)frame->n_bins + 2) * sizeof(int32_t);
    return (bytes + 7) / 8 * 8;
}

Ranking ranking_at(const RankFrame *frame, void *memory)
{
    Ranking ranking = {.drawn_value = memory};
    ranking.order = (uint32_t *)(ranking.drawn_value + (frame->n - frame->n_fixed));
    ranking.bin_start = (int32_t *)(ranking.order + frame->n + 1);
    ranking.drawn_bin = (uint16_t *)(ranking.bin_start + frame->n_bins + 1);
    return ranking;
}

void ranking_sort(DtrContext *ctx, const RankFrame *frame, const Ranking *ranking)
{
    int32_t n_drawn = frame->n - frame->n_fixed;
    int32_t *drawn_order = NEW(ctx, int32_t, n_drawn);
    sort_order(ctx, ranking->drawn_value, n_drawn, drawn_order);

    int32_t fixed = 0, drawn = 0;
    int bin = 0, bins_started = 0;
    double previous = NAN;
    for (int32_t position = 0; position < frame->n; position++) {
        bool take_fixed =
            drawn == n_drawn || (fixed < frame->n_fixed && frame->fixed_value[frame->fixed_order[fixed]] <=
                                                               ranking->drawn_value[drawn_order[drawn]]);
        int32_t index = take_fixed ? frame->fixed_order[fixed++] : drawn_order[drawn++];
        double value = take_fixed ? frame->fixed_value[index] : ranking->drawn_value[index];
        bin = bin_from(frame, bin, value);
        while (bins_started <= bin)
            ranking->bin_start[bins_started++] = position;
        if (!take_fixed) {
            ranking->drawn_bin[index] = (uint16_t)bin;
            index += frame->n_fixed;
        }
        ranking->order[position] = (uint32_t)index | (value == previous ? RANK_TIED : 0);
        previous = value;
    }
    ranking->order[frame->n] = 0;
    while (bins_started <= frame->n_bins)
        ranking->bin_start[bins_started++] = frame->n;
    context_free(ctx, drawn_order);
}
