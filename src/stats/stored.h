/*
 * Curves and fits as they come back from a table. Users can build or edit them, so each is checked before
 * use. A NULL number, or element of an array, is NaN here.
 */
#pragma once

#include "stats/aalen_johansen.h"
#include "stats/structural.h"

#define STORED_FORMAT_VERSION 1

typedef struct {
    int32_t n; /* -1 if the array is NULL or has more than one dimension */
    double *values;
} StoredArray;

typedef struct {
    double version;
    StoredArray time, at_risk, events, cumulative;
    bool of_risk; /* only then is the rest read */
    StoredArray competing;
    double last_time;
} StoredCurve;

/* Looks at the arrays' lengths only, which is enough for the curve to be safe to read. */
bool stored_curve_read(DtrContext *ctx, const StoredCurve *stored, Curve *curve);
bool stored_curve_check_steps(DtrContext *ctx, const Curve *curve);

/* Of a Cox fit or a quantile regression. */
typedef struct {
    double version;
    StoredArray coef, std_error;
} StoredCoefficients;

typedef struct {
    double estimate, std_error, lower, upper, z, p; /* NaN where unknown */
} WaldSummary;

bool stored_coefficients_check(DtrContext *ctx, const StoredCoefficients *stored);
WaldSummary stored_coefficient_summary(const StoredCoefficients *stored, int column, double level);

typedef struct {
    double version;
    StoredArray knots, coef;
    double at_minus_infinity, at_plus_infinity;
    double logit;
} StoredStructural;

bool stored_structural_read(DtrContext *ctx, const StoredStructural *stored, StructuralFit *fit);

/* Fails with the message that the readers above give. `what` is "curve" or "fit". */
bool stored_refuse(DtrContext *ctx, const char *what, const char *reason);
