/* The model of a process, given the chart so far: its formula, its ties, its fit and its refits. */
#pragma once

#include "hazard/rows.h"

typedef struct {
    const char *formula; /* NULL for the default */
    bool as_printed;     /* the default is the paper's, with no since() and no search */
    bool choose_ties;    /* by the formula and the data, in place of `ties` */
    CoxTies ties;
    bool is_bare;         /* the formula was given without naming its process, as version 1.1 took it */
    bool with_propensity; /* time zero has a logistic model, if most events fall then */
} ModelOptions;

/* defaults.c. The formula of a model that the user did not give. NULL on error. */
const char *hazard_default_formula(DtrContext *ctx, const Process *process, const ModelOptions *options);
/* Whether the baseline covariates have too many columns for any default to give each a term. */
bool hazard_cohort_is_wide(const Cohort *cohort);
/* The cohort or, if it is wide, a view with the covariates that best predict its outcomes. NULL on error. */
#define MOST_PROGNOSTIC_COLUMNS 30
const Cohort *hazard_prognostic_cohort(DtrContext *ctx, const Cohort *cohort, double until);

/* Fits all patients. False on error. */
bool hazard_model_fit(DtrContext *ctx, const Process *process, const ModelOptions *options,
                      HazardModel *model);
/*
 * Whether a coefficient is infinite and the user should mend the formula. It is normal for nobody, or
 * everybody, to start in some cell, and what that does to a rule is judged by positivity.
 */
bool hazard_model_doubts_column(const HazardModel *model, int column);
/* Whether it has coefficients to show. Beside a propensity score, either model may have none. */
bool hazard_model_has_chance(const HazardModel *model);
/* False for one that drops out of the propensity score by being the same for all at time zero. */
bool hazard_model_shows_column(const HazardModel *model, int column);
/* That of its process, and "at time zero" after it for a propensity score. */
const char *hazard_model_name(DtrContext *ctx, const HazardModel *model);
/* Infinite with no events, or no columns. */
double hazard_model_events_per_column(const HazardModel *model);
/* Shares the rows and the fit. */
void hazard_model_share(Share *share, HazardModel *model);

/* Its own, and then those of its propensity score. */
static inline int hazard_model_n_coefficients(const HazardModel *model)
{
    return model->fit->n_columns + model->fit->n_shrunk +
           (model->at_zero ? hazard_model_n_coefficients(model->at_zero) : 0);
}

/* As a CoxRefitter, for the model together with its propensity score. */
typedef struct HazardRefitter HazardRefitter;
/* One for subsamples holds no memory, so hazard_refit_at gives the model's own fit. */
HazardRefitter *hazard_refitter(DtrContext *ctx, const HazardModel *model, bool for_subsamples);
/* Stores all the coefficients in `coef`. NULL if a fit does not converge. */
const CoxFit *hazard_refit(DtrContext *ctx, HazardRefitter *refitter, const int32_t *count, double *coef);
/* From coefficients so stored or, if they are NULL, from the whole cohort's. */
const CoxFit *hazard_refit_at(DtrContext *ctx, HazardRefitter *refitter, const int32_t *count,
                              const double *coef);

static inline FitRows hazard_rows_of_fit(const HazardModel *model, const CoxFit *fit)
{
    return fit->subsample.from ? fit->subsample
                               : (FitRows){model->first_row, model->data.from, model->data.to};
}

/* The patients' hazard under a fit of the model. It fills `cumulative`, which has n_times + 1 values. */
static inline Hazard hazard_of_fit(const HazardModel *model, const CoxFit *fit, double *cumulative)
{
    cox_cumulative(fit, model->data.n_times, cumulative);
    FitRows rows = hazard_rows_of_fit(model, fit);
    return (Hazard){rows.first_row, rows.from, rows.to, fit->risk, fit->jump, cumulative};
}
