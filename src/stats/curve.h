/* Quantile regression on a natural spline of the threshold, where each threshold is a group of values. */
#pragma once

#include "stats/distribution.h"
#include "stats/spline.h"

/* The spline's columns, made orthonormal over the thresholds. */
typedef struct {
    int n_thresholds, n_columns;
    double knot[SPLINE_MAX_KNOTS]; /* n_columns of them */
    /* For each column: its value at each threshold, then its coefficients in the spline's own basis. */
    double *columns;
} CurveBasis;

/* At least one threshold; they are distinct and in either order. Uses at most n_knots knots. */
void curve_basis_init(DtrContext *ctx, CurveBasis *basis, const double *thresholds, int n_thresholds,
                      int n_knots);
void curve_basis_share(Share *share, CurveBasis *basis);

static inline int curve_width(const CurveBasis *basis)
{
    return basis->n_thresholds + basis->n_columns;
}

typedef struct {
    const Distribution *distribution;
    int first_group; /* of the first threshold */
    double tau;
    const double *own_quantile; /* for each threshold; NaN leaves it out of the fit */
    double lowest, highest;     /* finite stand-ins for the infinite values; no finite one lies beyond them */
} CurveProblem;

typedef struct CurveSolver CurveSolver;
CurveSolver *curve_solver(DtrContext *ctx, const CurveBasis *basis);

/*
 * Minimises the check loss. Fills curve_width() values: the curve at each threshold, then its coefficients.
 * False if the thresholds that have weight do not determine the curve.
 */
bool curve_fit_quantile(DtrContext *ctx, CurveSolver *solver, const CurveProblem *problem, double *curve);
