/*
 * Newton's method with the Hessian's eigenvalues made positive: step = -sum_k v_k (v_k' gradient) / |l_k|,
 * for eigenvectors v_k and eigenvalues l_k. So every step leads downhill, and is halved until it gains.
 */
#include "stats/newton.h"

#include <math.h>
#include <string.h>

#include <gsl/gsl_eigen.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_STEPS 300
#define MAX_HALVINGS 30
#define LEAST_CURVATURE 1e-9
#define SADDLE_CURVATURE (-1e-2)
#define SADDLE_STEP 0.1
#define SADDLE_GAIN 1e-6
#define SADDLE_HALVINGS 6
/* Relative error of the function, within which a step does not count as uphill. */
#define ROUNDING 1e-11

typedef struct {
    const NewtonProblem *problem;
    double value;
    double *at, *gradient, *hessian;
    double *step, *trial, *curvature, *axes;
} Search;

bool newton_axes(DtrContext *ctx, int n, const double *matrix, double *values, double *axes)
{
    size_t size = (size_t)n;
    if (n == 0)
        return true;
    if (!isfinite(vector_dot(matrix, matrix, n * n)))
        return false;
    double *work = NEW(ctx, double, size *(size + 4));
    double *copy = memcpy(work + 4 * size, matrix, size * size * sizeof(double));
    gsl_eigen_symmv_workspace workspace = {size, work, work + size, work + 2 * size, work + 3 * size};
    gsl_matrix_view input = gsl_matrix_view_array(copy, size, size);
    gsl_matrix_view vectors = gsl_matrix_view_array(axes, size, size);
    gsl_vector_view roots = gsl_vector_view_array(values, size);
    bool solved = gsl_eigen_symmv(&input.matrix, &roots.vector, &vectors.matrix, &workspace) == GSL_SUCCESS &&
                  gsl_matrix_transpose(&vectors.matrix) == GSL_SUCCESS;
    context_free(ctx, work);
    return solved;
}

/* Downhill along every axis, whatever the sign of its curvature. Returns the step's squared length. */
static double choose_step(Search *search)
{
    int n = search->problem->n;
    double reach = fmax(1, sqrt(vector_dot(search->at, search->at, n)));
    double length = 0;
    memset(search->step, 0, (size_t)n * sizeof(double));
    for (int k = 0; k < n; k++) {
        const double *axis = search->axes + matrix_at(n, k, 0);
        double slope = vector_dot(axis, search->gradient, n);
        double distance = slope / fmax(fabs(search->curvature[k]), LEAST_CURVATURE);
        distance = fmax(-reach, fmin(reach, distance));
        length += slope * distance;
        vector_axpy(search->step, -distance, axis, n);
    }
    return length;
}

static double try_step(DtrContext *ctx, Search *search)
{
    const NewtonProblem *problem = search->problem;
    context_poll(ctx);
    for (int k = 0; k < problem->n; k++)
        search->trial[k] = search->at[k] + search->step[k];
    return problem->evaluate(ctx, problem->state, search->trial, search->gradient, search->hessian);
}

static bool descend(DtrContext *ctx, Search *search, double least_gain, int halvings)
{
    int n = search->problem->n;
    for (int halving = 0; halving <= halvings; halving++) {
        double value = try_step(ctx, search);
        if (isfinite(value) && value <= search->value - least_gain) {
            search->value = value;
            memcpy(search->at, search->trial, (size_t)n * sizeof(double));
            return true;
        }
        vector_scale(search->step, 0.5, search->step, n);
    }
    return false;
}

/* The gradient also vanishes at a saddle, such as a variance of 0 that should be larger. */
static bool leave_saddle(DtrContext *ctx, Search *search)
{
    int n = search->problem->n, steepest = 0;
    for (int k = 1; k < n; k++)
        if (search->curvature[k] < search->curvature[steepest])
            steepest = k;
    if (n == 0 || search->curvature[steepest] > SADDLE_CURVATURE)
        return false;
    const double *axis = search->axes + matrix_at(n, steepest, 0);
    vector_scale(search->step, -copysign(SADDLE_STEP, vector_dot(axis, search->gradient, n)), axis, n);
    if (descend(ctx, search, SADDLE_GAIN + ROUNDING * fabs(search->value), SADDLE_HALVINGS))
        return true;
    memset(search->step, 0, (size_t)n * sizeof(double));
    try_step(ctx, search);
    return false;
}

static double search_minimum(DtrContext *ctx, Search *search)
{
    int n = search->problem->n;
    double first_value = search->value = try_step(ctx, search), moved = 0;
    for (int steps = 0; steps < MAX_STEPS && isfinite(search->value); steps++) {
        if (!newton_axes(ctx, n, search->hessian, search->curvature, search->axes))
            break;
        double length = choose_step(search);
        moved = fmax(moved, length);
        if (length <= search->problem->tolerance) {
            if (leave_saddle(ctx, search)) {
                moved = fmax(moved, 1);
                continue;
            }
            /* A long step here is along a flat axis, and gains nothing. */
            if (vector_dot(search->step, search->step, n) < SADDLE_STEP * SADDLE_STEP)
                vector_axpy(search->at, 1, search->step, n);
            return fmax(moved, first_value - search->value);
        }
        if (!descend(ctx, search, -ROUNDING * (1 + fabs(search->value)), MAX_HALVINGS))
            break;
    }
    return NAN;
}

double newton_minimise(DtrContext *ctx, const NewtonProblem *problem, double *at, double *hessian)
{
    size_t n = (size_t)problem->n;
    double *work = NEW(ctx, double, n *(n + 4));
    Search search = {.problem = problem,
                     .at = at,
                     .hessian = hessian,
                     .gradient = work,
                     .step = work + n,
                     .trial = work + 2 * n,
                     .curvature = work + 3 * n,
                     .axes = work + 4 * n};
    double moved = search_minimum(ctx, &search);
    context_free(ctx, work);
    return moved;
}
