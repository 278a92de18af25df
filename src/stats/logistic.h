/* Weighted logistic regression of shares on a few rows, and by it a share's curve along the thresholds. */
#pragma once

#include "stats/curve.h"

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

/* The regression on the thresholds' spline. Its fits serve inner loops, and allocate nothing. */
typedef struct {
    LogisticData data;
    double *workspace;
    double coef[SPLINE_MAX_KNOTS];
    double mean; /* of the shares. At 0 or 1 it has no logit, and is itself the curve */
    bool warm;   /* the last fit converged, so the next starts from it. Clear it when the weights change */
} ShareCurve;

/* `weight` has a value for each threshold, and is read at each fit. */
ShareCurve *share_curve_create(DtrContext *ctx, const CurveBasis *basis, const double *weight);
/* Fills a value for each threshold, or returns false. */
bool share_curve_fit(ShareCurve *curve, const double *own, double *fitted);
