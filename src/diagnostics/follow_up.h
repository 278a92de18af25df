/* Balance and positivity at the decisions that a rule's followers meet, from entry to each horizon. */
#ifndef DTR_FOLLOW_UP_H
#define DTR_FOLLOW_UP_H

#include "diagnostics/tables.h"
#include "weights/decisions.h"

/* A patient with less chance than this of doing what the rule asks is stranded. */
#define STRANDING_CHANCE 0.02

/* Sums of likelihood ratios over decisions: of all, of the stranded, and of their squares. */
typedef struct {
    double asked, weight, squares;
} Stranded;

typedef struct {
    WorstBalance balance;
    Stranded starting, waiting;
} FollowUp;

/* Horizons x rules, or NULL on error. All is 0 unless the weights are likelihood ratios. */
FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting);

#endif
