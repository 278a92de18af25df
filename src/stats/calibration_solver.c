/*
 * Newton's method with a line search. With u_i = exposure_i x_i' coef, for p columns,
 *
 *   gradient (p)    = sum_i weight_i F(u_i) x_i - target + ridge coef,
 *   Hessian (p x p) = sum_i weight_i exposure_i F'(u_i) x_i x_i' + diag(ridge).
 */
#include "stats/calibration_solver.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define BLOCK 256
#define BLOCKS_BETWEEN_POLLS 256
#define MOST_STEPS 100
/* A Hessian is kept for as long as each step cuts the decrement to this share. */
#define QUICK_FALL 0.1
/* A step may pass the minimum along its line until the slope there is this share of that at its start. */
#define OVERSHOOT 0.25
#define LEAST_SHORTENING 0.1
/* Below this, F is lost in rounding. */
#define LEAST_FACTOR 1e-7

struct CalibrationSolver {
    int n_columns;
    double *hessian, *gradient, *step;
    double block[BLOCK];
};

CalibrationSolver *calibration_solver(DtrContext *ctx, int n_columns)
{
    CalibrationSolver *solver = NEW(ctx, CalibrationSolver, 1);
    solver->n_columns = n_columns;
    solver->hessian = NEW(ctx, double, matrix_at(n_columns, n_columns, 0));
    solver->gradient = NEW(ctx, double, n_columns);
    solver->step = NEW(ctx, double, n_columns);
    return solver;
}

VECTOR_CLONES static void apply_factor_function(double *restrict score, const double *restrict exposure,
                                                int32_t n)
{
    for (int32_t i = 0; i < n; i++) {
        double u = score[i] * exposure[i], factor = u + sqrt(1 + u * u);
        score[i] = factor < LEAST_FACTOR ? LEAST_FACTOR : factor;
    }
}

/* The slope of F is 2 F^2 / (1 + F^2). */
VECTOR_CLONES static void curvatures(double *restrict out, const double *weight, const double *exposure,
                                     const double *factor, int32_t n)
{
    for (int32_t i = 0; i < n; i++) {
        double square = factor[i] * factor[i];
        out[i] = weight[i] * exposure[i] * 2 * square / (1 + square);
    }
}

void calibration_factors(const CalibrationSolver *solver, const CalibrationProblem *problem,
                         const double *coef, double *factor)
{
    vector_combine(factor, problem->x, problem->stride, solver->n_columns, coef, problem->n_rows);
    apply_factor_function(factor, problem->exposure, problem->n_rows);
}

static int32_t block_rows(DtrContext *ctx, const CalibrationProblem *problem, int32_t first)
{
    if (first % (BLOCK * BLOCKS_BETWEEN_POLLS) == BLOCK)
        context_poll(ctx);
    return problem->n_rows - first < BLOCK ? problem->n_rows - first : BLOCK;
}

static void evaluate(DtrContext *ctx, CalibrationSolver *solver, const CalibrationProblem *problem,
                     const double *coef, double *factor, double *excess)
{
    int p = solver->n_columns;
    vector_scale(excess, -1, problem->target, p);
    for (int32_t first = 0; first < problem->n_rows; first += BLOCK) {
        int32_t n = block_rows(ctx, problem, first);
        vector_combine(factor + first, problem->x + first, problem->stride, p, coef, n);
        apply_factor_function(factor + first, problem->exposure + first, n);
        vector_multiply(solver->block, factor + first, problem->weight + first, n);
        vector_add_dots(excess, problem->x + first, problem->stride, p, solver->block, n);
    }
    for (int j = 0; j < p; j++)
        solver->gradient[j] = excess[j] + problem->ridge[j] * coef[j];
}

static void factorise(DtrContext *ctx, CalibrationSolver *solver, const CalibrationProblem *problem,
                      const double *factor)
{
    int p = solver->n_columns;
    memset(solver->hessian, 0, matrix_at(p, p, 0) * sizeof *solver->hessian);
    for (int32_t first = 0; first < problem->n_rows; first += BLOCK) {
        int32_t n = block_rows(ctx, problem, first);
        curvatures(solver->block, problem->weight + first, problem->exposure + first, factor + first, n);
        vector_add_gram(solver->hessian, problem->x + first, problem->stride, p, solver->block, n);
    }
    for (int j = 0; j < p; j++)
        solver->hessian[matrix_at(p, j, j)] += problem->ridge[j];
    matrix_cholesky(p, solver->hessian, MATRIX_TOLERANCE);
}

/* Returns the decrement. */
static double choose_step(CalibrationSolver *solver)
{
    memcpy(solver->step, solver->gradient, (size_t)solver->n_columns * sizeof *solver->step);
    matrix_solve(solver->n_columns, solver->hessian, solver->step);
    return vector_dot(solver->step, solver->gradient, solver->n_columns);
}

void calibration_solve(DtrContext *ctx, CalibrationSolver *solver, const CalibrationProblem *problem,
                       double *coef, double *factor, double *excess)
{
    int p = solver->n_columns;
    evaluate(ctx, solver, problem, coef, factor, excess);
    factorise(ctx, solver, problem, factor);
    double decrement = choose_step(solver);
    for (int steps = 0; decrement > problem->tolerance && steps < MOST_STEPS;) {
        for (double taken = 0, length = 1; steps++ < MOST_STEPS;) {
            vector_axpy(coef, taken - length, solver->step, p);
            taken = length;
            evaluate(ctx, solver, problem, coef, factor, excess);
            double slope = -vector_dot(solver->step, solver->gradient, p);
            if (!(slope > OVERSHOOT * decrement))
                break;
            length *= fmax(decrement / (decrement + slope), LEAST_SHORTENING);
        }
        double previous = decrement;
        decrement = choose_step(solver);
        if (decrement > problem->tolerance && decrement > QUICK_FALL * previous) {
            factorise(ctx, solver, problem, factor);
            decrement = choose_step(solver);
        }
    }
}
