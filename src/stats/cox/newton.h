/* Newton's method for Cox's model, for the files that fit it. */
#ifndef DTR_COX_NEWTON_H
#define DTR_COX_NEWTON_H

#include "stats/cox/sums.h"

/* The decrement, score' step, is the squared distance to the maximum in standard errors. */
#define COX_TIGHT_DECREMENT 1e-18

/* Allocates a fit at coefficients of 0, whose risks and jumps are those of `sums`. Copies the penalty. */
CoxFit *cox_fit_create(const CoxSums *sums, const double *penalty);

/*
 * Maximises from fit->coef, at the counts of `sums`, and returns the log-likelihood at the start. Columns
 * that are marked as dropped stay so; any other that is collinear keeps its starting value and is marked.
 * `information`, if not NULL, receives the information without the penalty.
 */
double cox_newton(CoxSums *sums, CoxFit *fit, double enough_decrement, double *information);

/* score -= penalty coef */
void cox_penalise_score(const CoxFit *fit, double *score);

#endif
