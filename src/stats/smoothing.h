/* Roughness penalties on blocks of a model's columns, and the choice of their strength. */
#pragma once

#include "base/context.h"

/* The penalty leaves one direction free: the straight line. */
typedef struct {
    int first_column, n_columns;
    const double *roughness;
} SmoothTerm;

typedef struct {
    int n_columns, n_terms;
    const SmoothTerm *terms;
    double *strength; /* for each term, the factor on its roughness */
} Smoothing;

/* Sets strengths at which the penalties weigh about as much as the information. */
void smoothing_start(Smoothing *smoothing, const double *information);
/* Adds the penalty to a matrix of n_columns x n_columns. */
void smoothing_add(const Smoothing *smoothing, double *matrix);
int smoothing_rank(const Smoothing *smoothing);
/* Of the penalty, up to a constant. */
double smoothing_log_determinant(const Smoothing *smoothing);

/*
 * One round of choosing each strength by marginal likelihood (REML), for the log-likelihood
 * (target' b - b' information b / 2) / dispersion. `least` marks columns to leave out, as in
 * matrix_cholesky_above. Returns whether any strength moved.
 */
bool smoothing_choose(DtrContext *ctx, Smoothing *smoothing, const double *information, const double *target,
                      double dispersion, const double *least);
