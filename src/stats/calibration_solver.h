/*
 * Solves for calibration factors, which move weights so that their totals of some columns come near a target,
 * as in surveys (Deville and Sarndal 1992).
 *
 * Row i's weight is multiplied by F(exposure_i x_i'coef), with F(u) = u + sqrt(1 + u^2). That is positive,
 * and F(-u) = 1 / F(u), as with exp; but it grows only linearly, so a far target cannot put all the weight on
 * one row. The coefficients solve target - totals = ridge coef, which minimises a strictly convex function:
 * there is always one solution, however few the rows.
 */
#pragma once

#include "base/context.h"

typedef struct {
    int32_t n_rows;
    const double *x; /* column j starts at x + j * stride */
    int64_t stride;
    const double *weight, *exposure; /* not negative */
    const double *target, *ridge;    /* for each column; the ridge is positive */
    double tolerance;                /* of Newton's decrement */
} CalibrationProblem;

typedef struct CalibrationSolver CalibrationSolver;
CalibrationSolver *calibration_solver(DtrContext *ctx, int n_columns);
/* Moves `coef` to the solution. Fills each row's factor, and the totals less the target. */
void calibration_solve(DtrContext *ctx, CalibrationSolver *solver, const CalibrationProblem *problem,
                       double *coef, double *factor, double *excess);
/* The factors at given coefficients. Needs neither weights nor target. */
void calibration_factors(const CalibrationSolver *solver, const CalibrationProblem *problem,
                         const double *coef, double *factor);
