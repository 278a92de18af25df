/*
 * Weights along follow-up: W(t) / K(t), the likelihood ratio of a clone's treatment so far (IPTW) over the
 * patient's chance of not yet being lost (IPCW), times any calibration factors.
 *
 * A clone has a weight until it is censored, whether or not it reaches a horizon. That can be had at one
 * moment, or at all points of the time grid.
 */
#pragma once

#include "weights/time_grid.h"

/* Weighs the clones of one patient after another, under one set of fits. */
typedef struct CloneWeigher CloneWeigher;
CloneWeigher *clone_weigher_create(DtrContext *ctx, const TimeGrid *grid);
/* Takes the latest fits of a weigher; with NULL, every weight is 1. */
void clone_weigher_use(CloneWeigher *weigher, const Weigher *fits, bool calibrated);
/* Comes before the calls below, for each patient. They ask for at most the grid's first n points. */
void clone_weigher_turn_to(CloneWeigher *weigher, int32_t patient, int n);

/*
 * At a moment, as moment_count gives it. If the weights are calibrated, it also fills factors[rule] for the
 * clone's rules, by which the weight is to be multiplied.
 */
double clone_weight(CloneWeigher *weigher, const Clone *clone, const int32_t *passed, double *factors);
/* The same at the end of follow-up or the last horizon, for a clone that is not censored. */
double clone_last_weight(CloneWeigher *weigher, const Clone *clone, double *factors);
/* At the first n points of the grid, all of which the clone reaches. They last until the next call. */
const double *clone_weights(CloneWeigher *weigher, const Clone *clone, int n);
/* The weights of the last such call, calibrated for one of the clone's rules. */
const double *clone_weights_under(CloneWeigher *weigher, int rule);
