/* Weighted logistic regression of shares on a few rows, for use in inner loops: it allocates nothing. */
#pragma once

#include <stddef.h>

typedef enum {
    LOGISTIC_CONVERGED,
    /* Some fitted shares head for 0 or 1. They are near their limits, but the coefficients mean nothing. */
    LOGISTIC_SEPARATED,
    LOGISTIC_NOT_CONVERGED
} LogisticStatus;

typedef struct {
    int n_rows, n_columns;
    const double *x;      /* row i starts at x + i * n_columns; no intercept is added */
    const double *share;  /* from 0 to 1; not read where the weight is 0 */
    const double *weight; /* not negative; their scale does not matter */
} LogisticData;

/* In doubles. */
#define LOGISTIC_WORKSPACE(n_rows, n_columns)                                                                \
    (3 * (size_t)(n_rows) + (size_t)(n_columns) * ((size_t)(n_columns) + 2))

/*
 * `coef` holds the start and receives the result; a column that the weighted rows leave collinear keeps its
 * start. `fitted` receives the fitted share of every row, to about 1e-9 on the logit scale.
 */
LogisticStatus logistic_fit(const LogisticData *data, double *coef, double *fitted, double *workspace);
