/* Solvers of quantile regression, on columns that are near to orthonormal. simplex.c tells the method. */
#pragma once

#include "base/context.h"

typedef struct {
    int32_t n_rows;
    int n_columns;
    double *x; /* column j starts at x + j * n_rows */
    double *y, *weight;
    double *norm; /* the Euclidean length of each row of x */
    double tau;
} QuantileRows;

/* Rows that enter only through their sums, on the understanding that none of their residuals changes sign. */
typedef struct {
    double *score; /* the sum of w psi(residual) x */
    double size;   /* the sum of w norm, which bounds the score's length */
} QuantileGlob;

typedef struct {
    double *coef;
    int32_t *basis;  /* for each column, a row that the fit passes through; -1 if the rows leave it free */
    double *inverse; /* square: adding its row k to coef raises the fit by 1 at basis[k] alone */
} QuantileVertex;

/*
 * Moves vertex->coef to a minimum of the check loss. Fails, and leaves it, if the glob makes the loss
 * unbounded or rounding gets in the way. Ties are broken on the scale of the starting residuals, so a
 * solution from a far start is exact only after a second call.
 */
bool quantile_simplex(DtrContext *ctx, const QuantileRows *rows, const QuantileGlob *glob,
                      QuantileVertex *vertex);

void quantile_residuals(DtrContext *ctx, const QuantileRows *rows, const double *coef, double *residual);

/* An exact minimum from any vertex->coef, by way of the few rows near the fit. False if rounding foils it. */
bool quantile_screen_solve(DtrContext *ctx, const QuantileRows *rows, QuantileVertex *vertex);
