/*
 * Calibrated weights.
 *
 * Under a right model, those who face a decision have the same weighted total of anything known of them after
 * it as before it. For each rule, stage after stage, the weights of those who keep to it are tilted until
 * that nearly holds in the data. A tilt is in proportion to the chance that the patient had of leaving, and
 * stays with them. The weights of drop-out are calibrated first, once for all rules.
 */
#ifndef DTR_CALIBRATION_H
#define DTR_CALIBRATION_H

#include "weights/steps.h"

typedef enum { CHAIN_STAYING, CHAIN_RULES, N_CHAINS } ChainKind;

typedef struct {
    Steps steps; /* no stages if it is not calibrated */
    /* The whole cohort's, by stage, rule and trait: the solution, and what the totals gain all the same. */
    double *coef, *excess;
} Chain;

typedef struct Calibration {
    Chain chains[N_CHAINS];
} Calibration;

/* Where a stage's solution for a rule starts, in `coef` and `excess`. */
static inline size_t calibration_solution_at(const Steps *steps, int stage, int rule)
{
    return ((size_t)stage * (size_t)steps->n_rules + (size_t)rule) * (size_t)steps->n_traits;
}

/* Makes a plan of likelihood ratios one of calibrated weights. False on error. */
bool calibration_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                      const NumberList *horizons, WeightPlan *plan);
void calibration_share(Share *share, Calibration *calibration);

/* What calibration could not mend in the whole cohort, summed over the stages that begin by a horizon. */
typedef struct {
    const char *trait; /* the worst; NULL for the number of patients */
    double gain;       /* in its standard deviations, or as a share of the cohort */
} Remainder;

Remainder calibration_remainder(const Chain *chain, int rule, double horizon);

#endif
