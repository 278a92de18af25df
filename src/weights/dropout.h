/*
 * Inverse probability of censoring weights (IPCW): 1 / (K G), at death or at the horizon, for those whose
 * vital status is known there.
 *
 * K is the chance of not being lost, from a Cox model: drop-out is a process that is forbidden throughout. G
 * is Kaplan and Meier's chance that the study has not ended, which is taken to be the same for everyone.
 * Without it the deaths of late entrants would count, and their survival would not.
 */
#pragma once

#include "weights/ratio.h"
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
    RatioPlan ratios;
    StudyEnd study_end;
} DropoutPlan;

/* Models the losses up to and including day `until`. `formula` and `spell_end` may be NULL. NULL on error. */
DropoutPlan *dropout_plan(DtrContext *ctx, const Cohort *cohort, const char *formula, bool as_printed,
                          const double *spell_end, double until);
void dropout_share(Share *share, DropoutPlan *plan);

/* A model with no terms gives everyone the same factor, which cancels. `plan` may be NULL. */
static inline bool dropout_has_terms(const DropoutPlan *plan)
{
    return plan && hazard_model_n_coefficients(plan->ratios.models) > 0;
}

/* A time as ratio_of_dropout takes it: how many times of loss are before it. */
static inline int32_t dropout_times_before(const DropoutPlan *plan, int32_t patient, double time)
{
    return ratio_times_before(&plan->ratios, 0, patient, time);
}

/* Fills horizons x patients, with 0 for the censored and for those not counted. `count` may be NULL. */
void dropout_weigh(DtrContext *ctx, const DropoutPlan *plan, const Ratios *ratios, const int32_t *count,
                   int n_horizons, const double *horizons, double *weight);
/* The cohort's weights at a time within each patient's own follow-up; 0 where that time is infinite. */
void dropout_weigh_at(DtrContext *ctx, const DropoutPlan *plan, const double *time, double *weight);
