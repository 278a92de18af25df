/*
 * A weight, taken apart along follow-up.
 *
 * A patient who follows a rule meets one decision after another: to wait until more is known, and at last,
 * at the trigger, to start within the grace period. Each multiplies their likelihood ratio by a factor whose
 * mean is 1 under a right model, whatever was known beforehand. The factor is 0 if they leave the rule.
 */
#ifndef DTR_DECISIONS_H
#define DTR_DECISIONS_H

#include "weights/weights.h"

typedef struct {
    int32_t patient;
    GroupSpan rules;
    double time;
    int horizon;          /* the first that the decision bears on; it bears on all later ones */
    bool to_start;        /* otherwise to wait */
    double chance;        /* of doing so under usual care, by the model of starting */
    double before, after; /* the likelihood ratio, not truncated */
} Decision;

typedef void (*DecisionVisitor)(void *state, const Decision *decision);
/* Visits every decision up to the last horizon, by patient and then by time. The weights must be likelihood
 * ratios. */
void decisions_walk(DtrContext *ctx, const Weighting *weighting, DecisionVisitor visit, void *state);
/* The same for the weights of drop-out: each stretch in care is a wait, under rule 0, and loss is leaving. */
void decisions_walk_staying(DtrContext *ctx, const Weighting *weighting, const Staying *staying,
                            DecisionVisitor visit, void *state);

#endif
