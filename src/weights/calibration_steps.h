/*
 * The decisions on one process, grouped into the stages of calibration.
 *
 * Follow-up is cut into periods as long as the usual gap between measurements. A step runs from one change in
 * the chart to the next, and is in the stage of the period in which it begins. A patient has one step in a
 * stage: a second goes to the next stage, and any more are joined to it. A grace period that ends a clone's
 * decisions on the process is one step, and such steps have stages of their own after all the others.
 */
#pragma once

#include "weights/balancing.h"
#include "weights/ratio.h"

/* A stretch of some neighbouring clones that have not yet parted. */
typedef struct {
    int32_t patient, clone; /* one of them */
    GroupSpan rules;
    int32_t from, to; /* it passes the model's event times from .. to - 1, short of one that censors it */
    int32_t previous; /* the patient's step before it, under these rules and perhaps more; or -1 */
    int32_t losses;   /* the times of loss before it */
    int32_t cell;     /* a value for each step and rule lies at cell + rule */
    uint8_t stage;
    bool is_grace, met; /* it is a whole grace period; in which the event happened */
    bool uncensored;
} CalibrationStep;

typedef struct {
    int32_t n_patients, n_steps;
    int32_t n_cells; /* the first n_rules are of no step */
    int n_rules, n_stages, n_covariates;
    CalibrationStep *steps; /* by patient, then time */
    int32_t *first_step;    /* for each patient, then their number */
    int32_t *by_stage;      /* the steps in the order of their stages */
    int32_t *stage_start;   /* places in that order, and its end */
    float *x;               /* n_steps x n_covariates, in that order: the values as each step begins */
    double *ridge;          /* for each covariate */
    /* With several processes, n_steps x those: the event times that have passed as a step begins. */
    int n_others;
    int32_t *others;

    /* Not for workers. */
    double *stage_time; /* when each stage's first step begins */
    const BalancingCovariate *covariates;
} CalibrationSteps;

/* Of one process of the plan, up to day `until`. `dropout` is the model of loss, or NULL. False on error. */
bool calibration_steps_build(DtrContext *ctx, const RatioPlan *plan, int process, const HazardModel *dropout,
                             double until, CalibrationSteps *steps);
void calibration_steps_share(Share *share, CalibrationSteps *steps);
