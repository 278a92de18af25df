/* The Cox model of a process, given the chart so far: its formula, its ties and its fit. */
#pragma once

#include "hazard/rows.h"

typedef struct {
    const char *formula; /* NULL for the default */
    bool as_printed;     /* the default is the paper's, with no since() and no search */
    bool choose_ties;    /* by the formula and the data, in place of `ties` */
    CoxTies ties;
    bool is_bare; /* the formula was given without naming its process, as version 1.1 took it */
} ModelOptions;

/* Fits all patients. False on error. */
bool hazard_model_fit(DtrContext *ctx, const Process *process, const ModelOptions *options,
                      HazardModel *model);
/*
 * Whether a coefficient is infinite and the user should mend the formula. It is normal for nobody, or
 * everybody, to start in some cell, and what that does to a rule is judged by positivity.
 */
bool hazard_model_doubts_column(const HazardModel *model, int column);
/* Shares the rows and the fit. */
void hazard_model_share(Share *share, HazardModel *model, int32_t n_patients);

/* The patients' hazard under a fit of the model. It fills `cumulative`, which has n_times + 1 values. */
static inline Hazard hazard_of_fit(const HazardModel *model, const CoxFit *fit, double *cumulative)
{
    cox_cumulative(fit, model->data.n_times, cumulative);
    return (Hazard){model->first_row, model->data.from, model->data.to, fit->risk, fit->jump, cumulative};
}
