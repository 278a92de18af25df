/* What calibrator.c and calibrator_run.c share. */
#ifndef DTR_CALIBRATOR_PARTS_H
#define DTR_CALIBRATOR_PARTS_H

#include "stats/tilt.h"
#include "weights/calibrator.h"

/* A smaller chance of leaving is rounding. */
#define LEAST_EXPOSURE 1e-9

/* A counted step of the stage in hand. Its weights are of all copies, and without the rule's tilts. */
typedef struct {
    GroupSpan rules;
    int32_t cell, previous_cell;
    int32_t next; /* the next member with the same first rule, or -1 */
    const float *x;
    bool kept;
    double copies, before, after, exposure; /* for one who leaves, the last two are until they do */
} Member;

typedef struct {
    const Chain *chain;
    double *ratio; /* after each step; for one who leaves, until they do */
    float *tilt;   /* for each cell, the product of the tilts so far */
    TiltSolver *solver;
} ChainState;

struct Calibrator {
    const WeightPlan *plan;
    ChainState chains[N_CHAINS];
    Member *members;
    int32_t *joining; /* for each rule, the first member whose first rule it is, or -1 */
    /*
     * One rule's rows. Those that can be tilted fill them from the front, and the others from the back.
     * Neighbouring rules share most of them, so they are kept from one rule to the next.
     */
    int32_t capacity, n_front, first_back;
    const Member **member;
    double *x, *before, *after, *exposure, *factor;
    double *carried; /* the tilt before the stage, times any cut */
    double *target, *ridge, *coef, *excess;
};

static inline bool calibrates_staying(const Calibrator *calibrator)
{
    return calibrator->chains[CHAIN_STAYING].chain->steps.n_stages > 0;
}

static inline double ratio_before(const ChainState *state, const Step *step)
{
    return step->previous >= 0 ? state->ratio[step->previous] : 1;
}

#endif
