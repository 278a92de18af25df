/* For each history: how likely it is under its rule, divided by how likely it is under usual care. */
#ifndef DTR_LIKELIHOOD_RATIO_H
#define DTR_LIKELIHOOD_RATIO_H

#include "weights/followers.h"
#include "weights/initiation.h"

/* Rows of the initiation model for each history's grace period, with covariates held as at the trigger. */
typedef struct {
    bool by_density; /* the paper's ratio, 1 / density, which has no such rows */
    int32_t n_histories;
    int32_t *waited;    /* for each history, the event times that it passed without starting */
    int32_t *first_row; /* for each history, then the number of rows */
    int32_t n_rows;
    int32_t *from, *to;
    Patterns *patterns;
} RatioPlan;

bool ratio_plan_build(DtrContext *ctx, const Cohort *cohort, const InitiationModel *model,
                      const Followers *followers, bool by_density, double grace, RatioPlan *plan);
void ratio_plan_share(Share *share, RatioPlan *plan);

/* The doubles of workspace that ratio_compute needs. */
size_t ratio_workspace_size(const RatioPlan *plan, const InitiationModel *model);
/* A history whose count is 0 gets 0; `count` may be NULL. False if some ratio is not finite. */
bool ratio_compute(DtrContext *ctx, const RatioPlan *plan, const InitiationModel *model,
                   const Followers *followers, const CoxFit *fit, const int32_t *count, double *workspace,
                   double *ratio);

typedef struct {
    const int32_t *from, *to;
    const double *risk;
    const double *jump, *cumulative; /* the baseline's step at each event time, and its sum before it */
} HazardRows;

/* The hazards of starting under one fit: as each patient lived, and in each history's grace period. */
typedef struct {
    HazardRows lived, grace;
    const int32_t *first_lived, *first_grace;
} RatioHazards;

/* They live in the workspace and the fit. */
RatioHazards ratio_hazards(const RatioPlan *plan, const InitiationModel *model, const CoxFit *fit,
                           double *workspace);
/*
 * The ratio of a patient who has passed `waited` event times and, if `started`, starts at the next. They have
 * the trigger of a history, or with -1 none.
 */
double ratio_at(const RatioHazards *hazards, int32_t patient, int32_t history, int32_t waited, bool started);

#endif
