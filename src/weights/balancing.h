/* The balancing covariates: what is known of a patient, as the columns whose totals calibration keeps. */
#pragma once

#include "hazard/process.h"

typedef enum {
    BALANCE_ONE,
    BALANCE_VALUE,
    BALANCE_BEND, /* how far the value is above a knot */
    BALANCE_PREVIOUS,
    BALANCE_LEVEL,
    BALANCE_MISSING,
    BALANCE_TIME,
    BALANCE_VALUE_BY_TIME,
    BALANCE_ON, /* these three are of a treatment */
    BALANCE_TIME_ON,
    BALANCE_OFF_AGAIN /* some episode, or dose, is over */
} BalancingKind;

/* A number is kept within its limits, and is in standard deviations from its mean; 0 if it is missing. */
typedef struct {
    double lowest, highest, mean, std_dev;
} Standardisation;

typedef struct {
    BalancingKind kind;
    int variable;
    Standardisation scale;
    double at;    /* the knot, on that scale, or the level */
    double ridge; /* greater for a covariate that is likely to say less of the outcome */
    /* For judging what is left of its imbalance. The label is NULL if that is not judged. */
    const char *label;
    double mean, std_dev;
    int treatment;
} BalancingCovariate;

typedef struct {
    const Cohort *cohort; /* of the patients */
    const Trials *trials;
    int rank; /* of the process: the covariates see the decisions before it at an instant */
    double until;
    int n;
    BalancingCovariate *items; /* the constant first; a variable's are together */
} BalancingCovariates;

BalancingCovariates balancing_choose(DtrContext *ctx, const Process *process, double until);
void balancing_fill(const BalancingCovariates *covariates, int32_t patient, double day, float *row);
