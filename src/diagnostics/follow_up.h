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
    double rare_waits; /* the sum of likelihood ratios that one more wait would take past the limit below */
} FollowUp;

/* A follower with a larger likelihood ratio stands for too much of the cohort. */
static inline double follow_up_rare_ratio(int32_t n_patients)
{
    return n_patients > 2000 ? n_patients / 200.0 : 10;
}

/* Horizons x rules, or NULL on error. All is 0 unless the weights are likelihood ratios. */
FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting);
/* The same for each horizon, of staying in care. `everyone` has one rule, which all follow. */
FollowUp *follow_up_of_staying(DtrContext *ctx, const Weighting *everyone, const Ratios *dropout);

#endif
