/* Newton's method for a few parameters of about unit scale, where the function need not be convex. */
#pragma once

#include "base/context.h"

typedef struct {
    int n;
    /* Minus a log-likelihood, with its derivatives; not finite where there is none. */
    double (*evaluate)(DtrContext *ctx, void *state, const double *at, double *gradient, double *hessian);
    void *state;
    double tolerance; /* on the squared length of the last step, in standard errors */
} NewtonProblem;

/* Moves `at` to a minimum. Returns about the squared length of the move, or NaN if it fails. */
double newton_minimise(DtrContext *ctx, const NewtonProblem *problem, double *at, double *hessian);

/* Eigenvalues of a symmetric matrix, with its eigenvectors as rows. False if it is not finite. */
bool newton_axes(DtrContext *ctx, int n, const double *matrix, double *values, double *axes);
