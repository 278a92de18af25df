/* The model of being lost, and each patient's chance of staying under a fit of it. */
#ifndef DTR_DROPOUT_H
#define DTR_DROPOUT_H

#include "weights/initiation.h"
#include "weights/study_end.h"

/* In their order at one instant. An outcome that ends the spell at risk of loss counts as a death. */
typedef enum { ENDS_IN_DEATH, ENDS_IN_STUDY_END, ENDS_IN_LOSS } EndingKind;

typedef struct {
    double time;
    int32_t patient;
    EndingKind kind;
} Ending;

typedef struct {
    int32_t n_patients;
    const Cohort *cohort;  /* with the end of the study as found; not for workers */
    const Cohort *at_risk; /* the same, up to the end of each spell at risk of loss; not for workers */
    Ending *endings;       /* the end of each patient's spell, in order */
    InitiationModel model;
    StudyEnd study_end;
} DropoutPlan;

/* Models the losses up to and including day `until`. NULL on error. */
DropoutPlan *dropout_plan(DtrContext *ctx, const Cohort *cohort, const WeightOptions *options, double until);
void dropout_share(Share *share, DropoutPlan *plan);

/* A model with no terms gives everyone the same factor, which cancels. `plan` may be NULL. */
static inline bool dropout_has_terms(const DropoutPlan *plan)
{
    return plan && plan->model.data.n_columns > 0;
}

/* A time as the functions below take it: how many times of loss are before it. No fit changes that. */
static inline int32_t dropout_times_before(const DropoutPlan *plan, double time)
{
    return initiation_times_up_to(&plan->model, time - TIME_TOLERANCE);
}

/* Cumulative hazards of loss under one fit. The chance of not being lost before a time is exp(-hazard). */
typedef struct {
    const DropoutPlan *plan;
    const double *risk; /* for each row */
    double *baseline;   /* before each time of loss, then after the last */
    double *before_row; /* the patient's own, up to each row */
} Staying;

double staying_bytes(const DropoutPlan *plan);
Staying *staying_create(DtrContext *ctx, const DropoutPlan *plan);
/* False if a counted patient's weight would not be finite. `count` may be NULL; those not counted are unset.
 */
bool staying_compute(DtrContext *ctx, Staying *staying, const CoxFit *fit, const int32_t *count);

/*
 * For one patient's ascending times: `row` starts at model.first_row[patient], and is moved on. The hazard
 * stops growing at the end of the patient's follow-up.
 */
static inline double staying_hazard_from(const Staying *staying, int32_t patient, int32_t times_before,
                                         int32_t *row)
{
    const InitiationModel *model = &staying->plan->model;
    int32_t end = model->first_row[patient + 1];
    if (*row == end)
        return 0;
    while (*row + 1 < end && model->data.to[*row] < times_before)
        ++*row;
    int32_t to = model->data.to[*row] < times_before ? model->data.to[*row] : times_before;
    return staying->before_row[*row] +
           staying->risk[*row] * (staying->baseline[to] - staying->baseline[model->data.from[*row]]);
}

static inline double staying_hazard(const Staying *staying, int32_t patient, int32_t times_before)
{
    int32_t row = staying->plan->model.first_row[patient];
    return staying_hazard_from(staying, patient, times_before, &row);
}

#endif
