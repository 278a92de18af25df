/*
 * A likelihood ratio, taken apart along follow-up, for the checks and for the shortfall of rare clones.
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

/* A clone with a larger likelihood ratio is rare: it holds too much of the sum of weights. */
static inline double decisions_rare_ratio(int32_t n_patients)
{
    return n_patients > 2000 ? n_patients / 200.0 : 10;
}

/* Whether this is the wait that makes a clone rare, if it adheres. */
static inline bool decision_turns_rare(const Decision *decision, double rare_ratio)
{
    return !decision->required && decision->of_process <= rare_ratio &&
           decision->of_process > decision->chance * rare_ratio;
}

typedef void (*DecisionVisitor)(void *state, const Decision *decision);
/* Visits the decisions on one process, by patient and then by time. The ratios are the whole cohort's. */
void decisions_walk(DtrContext *ctx, const Ratios *ratios, int process, const NumberList *horizons,
                    DecisionVisitor visit, void *state);

/*
 * The shortfall, by horizon and then rule: the share of the cohort for which rare clones should stand, less
 * that for which they do; 0 if they stand for more. It is the ratio's net loss in the decisions that rare
 * clones meet, or that make them rare, so under a right model it is 0 on average.
 */
double *decisions_shortfall(DtrContext *ctx, const RatioPlan *plan, const NumberList *horizons);
