/*
 * Values in ascending order, cut into bins. Most values are fixed; the rest are drawn anew for each
 * imputation, and each draw gets a ranking of its own within one frame. The two infinities have the first
 * and the last bin to themselves.
 */
#pragma once

#include "base/context.h"
#include "base/share.h"

/* Set in an entry of `order` whose value equals the one before it. */
#define RANK_TIED 0x80000000U
#define RANK_INDEX 0x7fffffffU

typedef struct {
    int32_t n, n_fixed; /* the fixed values come first */
    int n_bins;
    double *edge; /* n_bins - 3 of them; bin 2 starts at the first */
    double *fixed_value;
    uint16_t *fixed_bin;
    int32_t *fixed_order;
} RankFrame;

/* A view of ranking_bytes() of plain memory. */
typedef struct {
    double *drawn_value;
    uint32_t *order;    /* n, then a 0 */
    int32_t *bin_start; /* n_bins + 1 positions in `order` */
    uint16_t *drawn_bin;
} Ranking;

/* The frame keeps `fixed_value`. */
void ranking_frame_init(DtrContext *ctx, RankFrame *frame, int32_t n, int32_t n_fixed, double *fixed_value);
void ranking_frame_share(Share *share, RankFrame *frame);
int ranking_bin(const RankFrame *frame, double value);

size_t ranking_bytes(const RankFrame *frame);
Ranking ranking_at(const RankFrame *frame, void *memory);
/* Fills the rest of a ranking from its drawn_value. */
void ranking_sort(DtrContext *ctx, const RankFrame *frame, const Ranking *ranking);

static inline double ranking_value(const RankFrame *frame, const Ranking *ranking, int32_t position)
{
    int32_t index = (int32_t)(ranking->order[position] & RANK_INDEX);
    return *(index < frame->n_fixed ? frame->fixed_value + index
                                    : ranking->drawn_value + (index - frame->n_fixed));
}
