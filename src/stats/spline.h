/* Natural cubic splines, in the basis of R's splines::ns. */
#pragma once

#include "base/context.h"

#define SPLINE_MAX_KNOTS 22

/* Plain data, with no pointers. */
typedef struct {
    int n_knots; /* with the two boundary knots */
    int n_columns;
    double knot[SPLINE_MAX_KNOTS];
    /* Each column's cubic on each piece: before the first knot, then from each knot on. */
    double cubic[(SPLINE_MAX_KNOTS + 1) * 4 * SPLINE_MAX_KNOTS];
} Spline;

/* Knots are finite and strictly ascending, at least two. n_columns is n_knots, less one with no intercept. */
void spline_init(Spline *spline, const double *knots, int n_knots, bool intercept);
/* Knots at evenly spaced quantiles (R's type 7) of n ascending values; returns how many are distinct. */
int spline_quantile_knots(const double *sorted, int64_t n, int n_knots, double *knots);
void spline_evaluate(const Spline *spline, double x, double *columns);
/* The integrals of products of second derivatives: n_columns x n_columns. */
void spline_roughness(const Spline *spline, double *penalty);
