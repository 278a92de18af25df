/*
 * Minimises sum_i w_i r_i (tau - [r_i < 0]) over b, where r_i = y_i - x_i' b (Koenker and Bassett 1978).
 * The solver works on orthonormal columns z = x T, with T triangular. That makes its tolerances and its
 * choice of edges independent of the columns' units, and shows which columns are collinear.
 */
#include "stats/quantile/regression.h"

#include <math.h>
#include <string.h>

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_randist.h>
#include <gsl/gsl_statistics_double.h>

#include "stats/matrix.h"
#include "stats/quantile/simplex.h"
#include "stats/sort.h"
#include "stats/vector.h"

#define BLOCK_ROWS 512
/* On sums of squares, so near the 1e-7 with which R's lm drops a column. */
#define COLLINEAR_TOLERANCE 1e-13

typedef struct {
    QuantileRows rows; /* of z */
    int n_given;
    double *transform; /* row k holds the combination of the given columns that is column k of z */
    uint8_t *dropped;
} Problem;

static int block_rows(DtrContext *ctx, const QuantileRows *rows, int32_t first)
{
    context_poll(ctx);
    return rows->n_rows - first < BLOCK_ROWS ? rows->n_rows - first : BLOCK_ROWS;
}

/* The lower triangle of x' diag(weight) x, with weights of 1 if NULL. */
static double *cross_product(DtrContext *ctx, const QuantileRows *rows, const double *weight)
{
    int p = rows->n_columns;
    double *sums = NEW(ctx, double, matrix_at(p, p, 0)), ones[BLOCK_ROWS];
    for (int i = 0; i < BLOCK_ROWS; i++)
        ones[i] = 1;
    for (int32_t first = 0; first < rows->n_rows; first += BLOCK_ROWS)
        vector_add_gram(sums, rows->x + first, rows->n_rows, p, weight ? weight + first : ones,
                        block_rows(ctx, rows, first));
    return sums;
}

/* x = x combinations', in place, for the first n_out rows of `combinations`. Returns the sums of squares. */
static double *combine_in_place(DtrContext *ctx, QuantileRows *rows, const double *combinations, int n_out)
{
    int p = rows->n_columns;
    double *block = NEW(ctx, double, ((size_t)n_out * BLOCK_ROWS)), *squares = NEW(ctx, double, n_out);
    for (int32_t first = 0; first < rows->n_rows; first += BLOCK_ROWS) {
        int n = block_rows(ctx, rows, first);
        double *norm = rows->norm + first;
        for (int k = 0; k < n_out; k++)
            vector_combine(block + (size_t)k * BLOCK_ROWS, rows->x + first, rows->n_rows, p,
                           combinations + matrix_at(p, k, 0), n);
        memset(norm, 0, (size_t)n * sizeof(double));
        for (int k = 0; k < n_out; k++) {
            const double *column = block + (size_t)k * BLOCK_ROWS;
            memcpy(rows->x + (size_t)k * rows->n_rows + first, column, (size_t)n * sizeof(double));
            squares[k] += vector_dot(column, column, n);
            for (int i = 0; i < n; i++)
                norm[i] += column[i] * column[i];
        }
        for (int i = 0; i < n; i++)
            norm[i] = sqrt(norm[i]);
    }
    rows->n_columns = n_out;
    return squares;
}

/* Fails, having marked a column as dropped, if that column's pivot turns out to have been rounding error. */
static bool orthonormalise(DtrContext *ctx, Problem *problem)
{
    int p = problem->n_given, rank = 0;
    double *factor = cross_product(ctx, &problem->rows, NULL), *least = NEW(ctx, double, p);
    for (int j = 0; j < p; j++)
        least[j] = problem->dropped[j] ? INFINITY : 0;
    matrix_cholesky_above(p, factor, COLLINEAR_TOLERANCE, least);
    problem->transform = NEW(ctx, double, matrix_at(p, p, 0));
    for (int j = 0; j < p; j++) {
        if (matrix_dropped(p, factor, j))
            continue;
        double *combination = problem->transform + matrix_at(p, rank++, 0);
        combination[j] = 1;
        matrix_backward(p, factor, combination);
    }
    const double *squares = combine_in_place(ctx, &problem->rows, problem->transform, rank);
    for (int j = 0; j < p; j++) {
        if (!matrix_dropped(p, factor, j) && !(*squares++ > 0.1)) {
            problem->dropped[j] = true;
            return false;
        }
    }
    for (int j = 0; j < p; j++)
        problem->dropped[j] = matrix_dropped(p, factor, j);
    return true;
}

static Problem pose_problem(DtrContext *ctx, const Sample *sorted, double tau)
{
    int32_t n = sorted->n_rows;
    int p = sorted->width - SAMPLE_REST;
    Problem problem = {.n_given = p, .dropped = NEW(ctx, uint8_t, p)};
    for (;;) {
        DtrMark mark = context_mark(ctx);
        double *y = sample_columns(ctx, sorted);
        problem.rows = (QuantileRows){
            n, p, y + (size_t)n * SAMPLE_REST, y, y + (size_t)n * SAMPLE_WEIGHT, NEW(ctx, double, n), tau};
        if (orthonormalise(ctx, &problem))
            return problem;
        context_release(ctx, mark);
    }
}

/* coef += the given columns' coefficients for the fit z along. */
static void add_in_given_columns(const Problem *problem, const double *along, double *coef)
{
    for (int k = 0; k < problem->rows.n_columns; k++)
        vector_axpy(coef, along[k], problem->transform + matrix_at(problem->n_given, k, 0), problem->n_given);
}

/* Takes out the rounding of the transform, by fitting the basis rows as they were given. */
static void refine(DtrContext *ctx, const Problem *problem, const Sample *sorted,
                   const QuantileVertex *vertex, double *coef)
{
    int rank = problem->rows.n_columns;
    double *correction = NEW(ctx, double, rank);
    for (int k = 0; k < rank; k++) {
        if (vertex->basis[k] < 0)
            continue;
        const double *row = sample_row(sorted, vertex->basis[k]);
        long double residual = row[SAMPLE_KEY];
        for (int j = 0; j < problem->n_given; j++)
            residual -= (long double)row[SAMPLE_REST + j] * coef[j];
        vector_axpy(correction, (double)residual, vertex->inverse + matrix_at(rank, k, 0), rank);
    }
    add_in_given_columns(problem, correction, coef);
}

/* Hall and Sheather's bandwidth, on the scale of the residuals by Silverman's rule. */
static double kernel_width(DtrContext *ctx, const double *residual, int32_t n, double tau)
{
    double normal = gsl_cdf_ugaussian_Pinv(tau), density = gsl_ran_ugaussian_pdf(normal);
    double critical = gsl_cdf_ugaussian_Qinv(0.025);
    double share = cbrt(critical * critical * 1.5 * density * density / (2 * normal * normal + 1) / n);
    while (share >= tau || share >= 1 - tau)
        share /= 2;
    double *sorted = context_copy(ctx, residual, n, sizeof(double));
    sort_values(ctx, sorted, n);
    double spread = fmin(gsl_stats_sd(sorted, 1, (size_t)n),
                         (sort_quantile(sorted, n, 0.75) - sort_quantile(sorted, n, 0.25)) / 1.34);
    context_free(ctx, sorted);
    return (gsl_cdf_ugaussian_Pinv(tau + share) - gsl_cdf_ugaussian_Pinv(tau - share)) * spread;
}

/* The sandwich of R's summary.rq with se = "ker", in which each row is multiplied by its weight. */
static void set_std_errors(DtrContext *ctx, const Problem *problem, double *residual, double *std_error)
{
    const QuantileRows *rows = &problem->rows;
    int32_t n = rows->n_rows;
    int rank = rows->n_columns;
    double rounding = 1e-13 * sqrt(vector_dot(rows->y, rows->y, n) / n) * vector_sum(rows->weight, n) / n;
    vector_multiply(residual, residual, rows->weight, n);
    double width = n > rank ? kernel_width(ctx, residual, n, rows->tau) : 0;
    if (!(width > rounding))
        return;
    double *density = residual, *square = rows->norm;
    vector_scale(density, 1 / width, residual, n);
    vector_multiply(density, density, density, n);
    vector_scale(density, -0.5, density, n);
    vector_exp(density, density, n);
    vector_multiply(square, rows->weight, rows->weight, n);
    vector_multiply(density, density, square, n);
    double *bread = cross_product(ctx, rows, density), *meat = cross_product(ctx, rows, square);
    if (matrix_cholesky(rank, bread, COLLINEAR_TOLERANCE) < rank)
        return;
    matrix_mirror(rank, meat);
    double *along = NEW(ctx, double, rank), scale = width / gsl_ran_ugaussian_pdf(0);
    for (int j = 0; j < problem->n_given; j++) {
        context_poll(ctx);
        for (int k = 0; k < rank; k++)
            along[k] = problem->transform[matrix_at(problem->n_given, k, j)];
        matrix_solve(rank, bread, along);
        double value = scale * sqrt(rows->tau * (1 - rows->tau) * matrix_quadratic(rank, meat, along));
        std_error[j] = isfinite(value) && value > 0 ? value : NAN;
    }
}

bool quantile_regression(DtrContext *ctx, const Sample *sorted, double tau, QuantileFit *fit)
{
    int p = sorted->width - SAMPLE_REST;
    *fit = (QuantileFit){p, NEW(ctx, double, p), NEW(ctx, double, p), 0};
    for (int j = 0; j < p; j++)
        fit->std_error[j] = NAN;
    Problem problem = pose_problem(ctx, sorted, tau);
    const QuantileRows *rows = &problem.rows;
    int rank = rows->n_columns;
    QuantileVertex vertex = {NEW(ctx, double, rank), NEW(ctx, int32_t, rank),
                             NEW(ctx, double, matrix_at(rank, rank, 0))};
    if (rank > 0 && !quantile_screen_solve(ctx, rows, &vertex)) {
        context_fail(ctx, DTR_NOT_CONVERGED, "the quantile regression did not converge");
        return context_hint(ctx, "Look for extreme values in x and in the weights.");
    }
    add_in_given_columns(&problem, vertex.coef, fit->coef);
    refine(ctx, &problem, sorted, &vertex, fit->coef);

    double *residual = NEW(ctx, double, rows->n_rows);
    quantile_residuals(ctx, rows, vertex.coef, residual);
    for (int32_t i = 0; i < rows->n_rows; i++)
        fit->objective += rows->weight[i] * residual[i] * (tau - (residual[i] < 0));
    set_std_errors(ctx, &problem, residual, fit->std_error);
    for (int j = 0; j < fit->n_columns; j++)
        if (problem.dropped[j])
            fit->coef[j] = fit->std_error[j] = NAN;
    return true;
}
