/* Outcomes at the horizons: what the records show, and draws of the rest. */
#pragma once

#include "outcomes/marker/joint/joint.h"
#include "stats/random.h"

typedef enum { VITAL_ALIVE, VITAL_DEAD, VITAL_UNKNOWN, VITAL_SET_ASIDE } VitalStatus;

/* Arrays by patient hold horizon h, patient i at h * n + i. */
typedef struct {
    int32_t n;
    int n_horizons;
    double *horizon;        /* ascending */
    uint8_t *vital;         /* VitalStatus */
    double *value;          /* the measurement nearest the horizon within its window, or NaN */
    double lowest, highest; /* the range that draws of the marker stay in */
    /* Some start treatment, but nobody is measured on it: draws of the marker then hold no effect of it. */
    bool treatment_unseen;
    bool censored_set_aside; /* they then need no draw: their value only holds a place, and gets no weight */
} KnownOutcomes;

KnownOutcomes *outcome_known(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                             const OutcomeOptions *options);
/* Fits the model that draws the missing outcomes, and aligns the known ones if asked to. NULL on error. */
JointModel *outcome_model(DtrContext *ctx, const Cohort *cohort, const Options *options,
                          KnownOutcomes *known);
/* Refuses a horizon past all follow-up, and notes where imputation will have little to go on. */
bool outcome_check(DtrContext *ctx, const Cohort *cohort, const KnownOutcomes *known, double window);
int64_t outcome_count_missing(const KnownOutcomes *known);
void outcome_share(Share *share, KnownOutcomes *known);

static inline bool outcome_is_known(const KnownOutcomes *known, size_t at)
{
    return known->vital[at] == VITAL_DEAD || known->vital[at] == VITAL_SET_ASIDE ||
           (known->vital[at] == VITAL_ALIVE && !__builtin_isnan(known->value[at]));
}

/*
 * One imputation. A patient is dead at a horizon if fatal_factor <= 1. It is the least multiple of the hazard
 * after last contact at which this draw ends in death: 0 for the known dead, infinite for the known alive,
 * and never larger at a later horizon. `value` is the marker if alive: finite for all but the known dead.
 */
typedef struct {
    double *value, *fatal_factor;
} OutcomeDraw;

/*
 * The caller allocates `draw`. Patients whose count is 0 may be left unset; `count` may be NULL. So may
 * `model` and `fit`, if no outcome is missing.
 */
void outcome_draw(DtrContext *ctx, const JointModel *model, const JointFit *fit, const KnownOutcomes *known,
                  const int32_t *count, Random *random, OutcomeDraw *draw);
/* Notes the horizons at which the model strays so far that many draws are held at the edge of the range. */
void outcome_note_strays(DtrContext *ctx, const JointModel *model, const KnownOutcomes *known);
