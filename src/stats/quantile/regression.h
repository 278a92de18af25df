/* Weighted linear quantile regression, solved exactly. */
#pragma once

#include "stats/sample.h"

typedef struct {
    int n_columns;
    double *coef;      /* NaN for a column that the earlier ones explain */
    double *std_error; /* by Powell's kernel; NaN where there is none */
    double objective;  /* the weighted sum of the check loss */
} QuantileFit;

/* The key is y, and the columns after the weight are x. Weights are positive, and 0 < tau < 1. */
bool quantile_regression(DtrContext *ctx, const Sample *sorted, double tau, QuantileFit *fit);
