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

double calibrator_bytes(const WeightPlan *plan);
Calibrator *calibrator_create(DtrContext *ctx, const WeightPlan *plan);
/* Gives back the larger part of its memory. */
void calibrator_free(DtrContext *ctx, Calibrator *calibrator);
/*
 * Under the weigher's latest fits. With a `count` of NULL it solves for the whole cohort, and keeps that in
 * the plan for resamples to start from. False if a weight is not finite.
 */
bool calibrator_run(DtrContext *ctx, Calibrator *calibrator, const Weigher *fits, const int32_t *count);

/* What a weight is multiplied by at some moment, under each rule up to `last_rule`. A wait's comes by
 * degrees. */
typedef struct {
    const float *before, *after;
    double share;
    int last_rule;
} Tilt;

static inline double tilt_under(const Tilt *tilt, int rule)
{
    return tilt->before[rule] + tilt->share * ((double)tilt->after[rule] - tilt->before[rule]);
}

/*
 * Of a counted patient under `rule` and those above it that are alike. They have passed `waited` times of
 * starting, or with -1 have started, and `ratio` is their likelihood ratio then.
 */
Tilt calibrator_tilt(const Calibrator *calibrator, int32_t patient, int rule, int32_t waited, double ratio);
/* The same for `weight`, their weight for drop-out after so many times of loss. */
double calibrator_tilt_of_staying(const Calibrator *calibrator, int32_t patient, int32_t losses,
                                  double weight);

#endif
