/* A share, smoothed along the thresholds by weighted logistic regression on their spline. */
#pragma once

#include "stats/curve.h"

typedef struct ShareCurve ShareCurve;

/* `weight` has a value for each threshold, and is read at each fit. */
ShareCurve *share_curve_create(DtrContext *ctx, const CurveBasis *basis, const double *weight);
/* A fit starts from the one before, unless this came between. */
void share_curve_forget(ShareCurve *curve);
/* Fills a value for each threshold, or returns false. */
bool share_curve_fit(ShareCurve *curve, const double *own, double *fitted);
