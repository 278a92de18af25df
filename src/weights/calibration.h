/*
 * Calibrated weights.
 *
 * A likelihood ratio W is a martingale, so for any covariates x that are known as a step begins,
 *
 *     sum of W(after the step) x  =  sum of W(before it) x
 *
 * holds on average. For each rule, stage after stage, the weights of the clones that stay uncensored are
 * multiplied by calibration factors F(e x'b) that make it nearly hold in the data. F is in
 * stats/calibration_solver.h. The exposure e is the chance that the clone had of being censored in the step,
 * and a factor stays with its clone.
 *
 * Each process has its own chain of stages. That of drop-out is calibrated first, once for all rules.
 */
#pragma once

#include "weights/calibration_steps.h"

/* A smaller exposure is rounding. */
#define LEAST_EXPOSURE 1e-9

/* Process p of the rules has chain CHAIN_TREATMENT + p. */
enum { CHAIN_DROPOUT, CHAIN_TREATMENT };

typedef struct {
    CalibrationSteps steps; /* no stages if it is not calibrated */
    /* The whole cohort's, stages x rules x covariates: the solution, and what the totals still gain. */
    double *coef, *excess;
} Chain;

typedef struct {
    int n_chains;
    Chain *chains;
} Calibration;

/* Where a stage's solution for a rule starts, in `coef` and `excess`. */
static inline size_t calibration_solution_at(const CalibrationSteps *steps, int stage, int rule)
{
    return ((size_t)stage * (size_t)steps->n_rules + (size_t)rule) * (size_t)steps->n_covariates;
}

/* Up to day `until`. `dropout` is NULL unless its weights are to be calibrated too. NULL on error. */
Calibration *calibration_plan(DtrContext *ctx, const RatioPlan *treatment, const RatioPlan *dropout,
                              double until);
void calibration_share(Share *share, Calibration *calibration);

/* What calibration could not mend in the whole cohort, summed over the stages that begin by a horizon. */
typedef struct {
    const char *covariate; /* the worst; NULL for the number of patients */
    double gain;           /* in its standard deviations, or as a share of the cohort */
} Remainder;

Remainder calibration_remainder(const Chain *chain, int rule, double horizon);

/* One chain's solution under one set of fits, as calibrator.c leaves it. */
typedef struct {
    const Chain *chain;
    double *ratio; /* after each step; for a clone that is censored in it, until then */
    float *factor; /* for each cell, the product of the factors so far */
} ChainFactors;

static inline double chain_ratio_before(const ChainFactors *chain, const CalibrationStep *step)
{
    return step->previous >= 0 ? chain->ratio[step->previous] : 1;
}

/* The factor at one moment, under each rule up to `last_rule`. Within a step it comes by degrees. */
typedef struct {
    const float *before, *after;
    double share;
    int last_rule;
    int32_t step; /* the first that is not over */
} CalibrationFactor;

static inline double calibration_factor_under(const CalibrationFactor *factor, int rule)
{
    return factor->before[rule] + factor->share * ((double)factor->after[rule] - factor->before[rule]);
}

/*
 * Of a counted patient under `rule` and those above it that are alike. So many of the process's event times
 * have passed, and `ratio` is its factor in the likelihood ratio then.
 */
CalibrationFactor calibration_factor(const ChainFactors *chain, int32_t patient, int rule, int32_t passed,
                                     double ratio);
/* Moves such a factor on to a later moment. */
void calibration_factor_move(const ChainFactors *chain, int32_t patient, int rule, int32_t passed,
                             double ratio, CalibrationFactor *factor);
/* Multiplies scale[rule] by the same, for each of some rules. */
void calibration_apply(const ChainFactors *chain, int32_t patient, GroupSpan rules, int32_t passed,
                       double ratio, double *scale);
/* The factor for a weight for drop-out after so many times of loss. It takes all of the chains. */
double calibration_factor_of_dropout(const ChainFactors *chains, int32_t patient, int32_t losses,
                                     double weight);
