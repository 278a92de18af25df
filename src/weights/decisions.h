/*
 * A likelihood ratio, taken apart along follow-up, for the checks of balance and positivity.
 *
 * A clone meets one decision after another: to go without a forbidden event until more is known, or to have a
 * required one within the grace period. The ratio is a martingale, so under a right model each multiplies it
 * by a factor whose mean is 1, whatever was known beforehand. The factor is 0 if the clone is censored.
 */
#pragma once

#include "base/number_list.h"
#include "weights/ratio.h"

typedef struct {
    int32_t patient;
    GroupSpan rules;
    double time;
    int horizon;          /* the first that the decision bears on; it bears on all later ones */
    bool required;        /* otherwise the event is forbidden */
    double chance;        /* of adhering under usual care, by the model */
    double before, after; /* the likelihood ratio, not truncated */
    double of_process;    /* this process's own factor in `before` */
    const Policy *policy;
} Decision;

typedef void (*DecisionVisitor)(void *state, const Decision *decision);
/* Visits the decisions on one process, by patient and then by time. The ratios are the whole cohort's. */
void decisions_walk(DtrContext *ctx, const Ratios *ratios, int process, const NumberList *horizons,
                    DecisionVisitor visit, void *state);
