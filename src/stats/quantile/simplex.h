/* The simplex method for quantile regression, on columns that are near to orthonormal. */
#ifndef DTR_QUANTILE_SIMPLEX_H
#define DTR_QUANTILE_SIMPLEX_H

#include "base/context.h"

typedef struct {
    int32_t n_rows;
    int n_columns;
    double *x; /* column j starts at x + j * n_rows */
    double *y, *weight;
    double *length; /* of each row of x */
    double tau;
} QuantileRows;

/* Rows that are left out, on the understanding that none of their residuals changes sign. */
typedef struct {
    double *pull; /* the sum of weight x (tau above the fit, tau - 1 below) x row */
    double size;  /* the sum of weight x length */
} QuantileRest;

typedef struct {
    double *coef;
    int32_t *basis; /* for each column, a row that the fit passes through; -1 if the rows leave it free */
    double *edges;  /* row k changes the coefficients so as to raise the fit by 1 at basis[k] alone */
} QuantileVertex;

/*
 * Moves vertex->coef to a minimum of the check loss. Fails, and leaves it, if the rest make the loss
 * unbounded or rounding gets in the way. Ties are broken on the scale of the starting residuals, so a
 * solution from a far start is exact only after a second call.
 */
bool quantile_simplex(DtrContext *ctx, const QuantileRows *rows, const QuantileRest *rest,
                      QuantileVertex *vertex);

void quantile_residuals(DtrContext *ctx, const QuantileRows *rows, const double *coef, double *residual);

#endif
