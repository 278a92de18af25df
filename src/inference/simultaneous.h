/* Intervals that hold for all pairs of rules at once, and so also for pairs that were picked by their
 * results. */
#ifndef DTR_SIMULTANEOUS_H
#define DTR_SIMULTANEOUS_H

#include "inference/replicates.h"

/*
 * The factor, at least 1, by which to widen each interval of a difference between the `included` rules of a
 * block. `n_blocks` is how many blocks may each name a winner: the chance that any does so falsely is then
 * at most 1 - level.
 */
double simultaneous_widening(DtrContext *ctx, const Replicates *set, size_t block, const bool *included,
                             double level, int n_blocks);

#endif
