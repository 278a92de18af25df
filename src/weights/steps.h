/*
 * The decisions of decisions.h in a form that resamples can reuse, grouped into the stages of calibration.
 *
 * Follow-up is cut into periods as long as the usual gap between measurements. A wait runs from one
 * measurement to the next, and is in the stage of the period in which it begins. A patient has one wait in a
 * stage: a second goes to the next stage, and any more are joined to it. A start ends a patient's decisions,
 * so the stages of starts come after all those of waits. Staying in care is a wait under a single rule.
 */
#ifndef DTR_STEPS_H
#define DTR_STEPS_H

#include "weights/traits.h"
#include "weights/weights.h"

typedef struct {
    int32_t patient;
    GroupSpan rules;
    int32_t from, to; /* a wait passes the model's event times from .. to - 1 */
    int32_t history;  /* of a start that is kept to; otherwise -1 */
    int32_t previous; /* the patient's wait before it, under these rules and perhaps more; or -1 */
    int32_t losses;   /* the times of loss before it */
    int32_t cell;     /* a value for each step and rule lies at cell + rule */
    uint8_t stage;
    bool to_start, kept; /* those who do not keep to it leave the rules, or are lost */
} Step;

typedef struct {
    int32_t n_patients, n_steps;
    int32_t n_cells; /* the first n_rules are of no step */
    int n_rules, n_stages, n_traits;
    Step *steps;          /* by patient, then time */
    int32_t *first_step;  /* for each patient, then their number */
    int32_t *by_stage;    /* the steps in the order of their stages */
    int32_t *stage_start; /* places in that order, and its end */
    float *x;             /* the traits at the beginning of each step, a row for each, in that order */
    double *ridge;        /* for each trait */

    /* Not for workers. */
    double *stage_time; /* when each stage's first step begins */
    const Trait *traits;
} Steps;

/* Up to the last horizon. Each is false on error, and needs no weights in `weighting`. */
bool steps_of_rules(DtrContext *ctx, const Weighting *weighting, Steps *steps);
bool steps_of_staying(DtrContext *ctx, const Weighting *weighting, Steps *steps);
void steps_share(Share *share, Steps *steps);

#endif
