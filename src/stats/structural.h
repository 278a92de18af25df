/* The structural model of a quantile or of mortality along the thresholds, fitted to plain rows. */
#pragma once

#include "stats/spline.h"

#define STRUCTURAL_DEFAULT_KNOTS 4
#define STRUCTURAL_MAX_THRESHOLDS 1000

typedef struct {
    int n_knots; /* 0 with no finite threshold; with 1, the curve is the constant coef[0] */
    double knot[SPLINE_MAX_KNOTS];
    double coef[SPLINE_MAX_KNOTS];
    double at_minus_infinity, at_plus_infinity; /* NaN where no row has that threshold */
    double objective;
    bool logit; /* whether the spline, though not the two ends, is on the logit scale */
} StructuralFit;

/* y is finite, weights are not negative, and thresholds may be infinite. Uses at most n_knots knots. */
bool structural_fit(DtrContext *ctx, int32_t n, const double *y, const double *threshold,
                    const double *weight, double tau, int n_knots, StructuralFit *fit);
/* By weighted logistic regression; `dead` is 0 or 1. There is no objective. */
bool structural_fit_mortality(DtrContext *ctx, int32_t n, const double *dead, const double *threshold,
                              const double *weight, int n_knots, StructuralFit *fit);
double structural_predict(const StructuralFit *fit, double threshold);
