/*
 * REML for given weights. REML is maximum likelihood with the fixed effects integrated out, so it can be
 * done by EM with only those missing. As they are few, about ten rounds are usually enough.
 *
 * With V = W^-1 + Z T Z' for each group, relative to the residual variance, a round does this:
 * 1. form_equations, solve_equations: (X' V^-1 X + penalty) beta = X' V^-1 y, which is p x p.
 * 2. expect_residuals: the expected products of Z' W (y - X beta), over the distribution of beta.
 * 3. Newton's method for T, with those held still (covariance.c).
 */
#include "stats/mixed/parts.h"

#include <string.h>

#include <gsl/gsl_math.h>

#include "stats/matrix.h"
#include "stats/newton.h"
#include "stats/vector.h"

#define LOOSEST_TOLERANCE 0.2
/* With hardly more groups than terms the rounds creep; a step of 1e-4 standard errors is then the last. */
#define SLOW_ROUNDS 50
#define SLOW_TOLERANCE 1e-8
/* A strength that has not settled by then is swinging between two that fit about equally. */
#define MAX_SMOOTHING_ROUNDS 30
/* A share of the response's squares, below which the residual is rounding. */
#define LEAST_RESIDUAL 1e-10

/* The normal equations of generalised least squares. */
typedef struct {
    double *explained; /* the part of the gram that the random effects explain; (p + 1) x (p + 1) */
    double *information, *target, *factor; /* X' V^-1 X, X' V^-1 y, and Cholesky's factor with the penalty */
    double response_squares, log_determinant; /* y' V^-1 y, and the sum of log |W V| */
} Normal;

static MixedBlock block_with_cross(DtrContext *ctx, const MixedFit *fit)
{
    return (MixedBlock){.cross = NEW(ctx, double, (size_t)(fit->n_fixed + 1) * fit->n_random * MIXED_BLOCK)};
}

/* Turns each column's cross-products into root' times them, and fills the determinants. */
SMALL_INLINE void standardise(int q, const Small *restrict loading, int width, MixedBlock *restrict block)
{
    double roots[SMALL_MAX][SMALL_MAX][MIXED_BLOCK];
    for (int i = 0; i < MIXED_BLOCK; i++) {
        Small precision, root;
        mixed_block_unpack(q, block->precision[0], i, &precision);
        block->determinant[i] = mixed_group_root(q, loading, &precision, &root);
        for (int a = 0; a < q; a++)
            for (int b = 0; b < q; b++)
                roots[a][b][i] = root.at[a][b];
    }
    double *restrict cross = block->cross;
    for (int j = 0; j < width; j++, cross += q * MIXED_BLOCK)
        for (int i = 0; i < MIXED_BLOCK; i += N_LANES) {
            Lanes standard[SMALL_MAX] = {{0}};
            for (int a = 0; a < q; a++)
                for (int b = 0; b < q; b++)
                    standard[b] += LANES_AT(roots[a][b] + i) * LANES_AT(cross + a * MIXED_BLOCK + i);
            for (int b = 0; b < q; b++)
                LANES_AT(cross + b * MIXED_BLOCK + i) = standard[b];
        }
}

VECTOR_CLONES static void explain_groups(DtrContext *ctx, const MixedWork *work, Normal *normal)
{
    int q = work->fit->n_random, width = work->fit->n_fixed + 1;
    MixedBlock block = block_with_cross(ctx, work->fit);
    double counts[SMALL_MAX][MIXED_BLOCK];
    Small loading;
    mixed_loading(work->fit, work->root, &loading);
    memset(normal->explained, 0, matrix_at(width, width, 0) * sizeof(double));
    normal->log_determinant = 0;
    while (mixed_next_block(ctx, work, &block)) {
        SMALL_DISPATCH(q, standardise, &loading, width, &block);
        normal->log_determinant += mixed_block_log_determinant(&block);
        for (int a = 0; a < q; a++)
            memcpy(counts[a], block.count, sizeof block.count);
        vector_add_gram(normal->explained, block.cross, q * MIXED_BLOCK, width, counts[0], q * MIXED_BLOCK);
    }
    matrix_mirror(width, normal->explained);
    context_free(ctx, block.cross);
}

static void form_equations(DtrContext *ctx, const MixedWork *work, Normal *normal)
{
    int p = work->fit->n_fixed;
    explain_groups(ctx, work, normal);
    for (int i = 0; i <= p; i++)
        for (int j = 0; j <= i; j++) {
            double left = work->gram[matrix_at(p + 1, i, j)] - normal->explained[matrix_at(p + 1, i, j)];
            if (i < p)
                normal->information[matrix_at(p, i, j)] = left;
            else
                *(j < p ? &normal->target[j] : &normal->response_squares) = left;
        }
    matrix_mirror(p, normal->information);
}

static bool solve_equations(MixedWork *work, Normal *normal)
{
    MixedFit *fit = work->fit;
    int p = fit->n_fixed;
    memcpy(normal->factor, normal->information, matrix_at(p, p, 0) * sizeof(double));
    smoothing_add(&work->smoothing, normal->factor);
    matrix_cholesky_above(p, normal->factor, 0, work->least);
    memcpy(work->coef, normal->target, (size_t)p * sizeof(double));
    matrix_solve(p, normal->factor, work->coef);
    double squares = normal->response_squares - vector_dot(work->coef, normal->target, p);
    if (!(squares > LEAST_RESIDUAL * work->gram[matrix_at(p + 1, p, p)]))
        return false;
    work->dispersion = squares / fit->residual_df;
    fit->deviance = normal->log_determinant + matrix_log_determinant(p, normal->factor) -
                    smoothing_log_determinant(&work->smoothing) +
                    fit->residual_df * (1 + log(2 * M_PI * work->dispersion));
    memset(work->coef_root, 0, matrix_at(p, p, 0) * sizeof(double));
    for (int k = 0; k < p; k++) {
        if (matrix_dropped(p, normal->factor, k) && !fit->dropped[k])
            return false;
        work->coef_root[matrix_at(p, k, k)] = sqrt(work->dispersion);
        matrix_backward(p, normal->factor, work->coef_root + matrix_at(p, k, 0));
    }
    return true;
}

SMALL_INLINE void add_outer(int q, const MixedBlock *block, const double *coef, int n_columns)
{
    for (int i = 0; i < MIXED_BLOCK; i += N_LANES) {
        Lanes combined[SMALL_MAX] = {{0}};
        for (int j = 0; j < n_columns; j++)
            for (int a = 0; a < q; a++)
                combined[a] += LANES_AT(block->cross + (j * q + a) * MIXED_BLOCK + i) * coef[j];
        for (int a = 0; a < q; a++)
            for (int b = 0; b <= a; b++)
                LANES_AT(block->expected + small_packed_at(a, b) * MIXED_BLOCK + i) +=
                    combined[a] * combined[b];
    }
}

VECTOR_CLONES static void expect_groups(DtrContext *ctx, MixedWork *work, const double *residual_coef)
{
    int p = work->fit->n_fixed, q = work->fit->n_random;
    MixedBlock block = block_with_cross(ctx, work->fit);
    while (mixed_next_block(ctx, work, &block)) {
        memset(block.expected, 0, (size_t)small_packed_size(q) * MIXED_BLOCK * sizeof(double));
        for (int k = 0; k <= p; k++)
            SMALL_DISPATCH(q, add_outer, &block, k < p ? work->coef_root + matrix_at(p, k, 0) : residual_coef,
                           k + 1);
    }
    context_free(ctx, block.cross);
}

static void expect_residuals(DtrContext *ctx, MixedWork *work, const Normal *normal)
{
    int p = work->fit->n_fixed;
    double *coef = NEW(ctx, double, p + 1);
    vector_scale(coef, -1, work->coef, p);
    coef[p] = 1;
    expect_groups(ctx, work, coef);

    work->expected_df = work->fit->n_rows + smoothing_rank(&work->smoothing);
    work->expected_total =
        work->expected_df * work->dispersion + matrix_quadratic(p + 1, normal->explained, coef);
    coef[p] = 0;
    for (int k = 0; k < p; k++) {
        memcpy(coef, work->coef_root + matrix_at(p, k, 0), (size_t)p * sizeof(double));
        work->expected_total += matrix_quadratic(p + 1, normal->explained, coef);
    }
    context_free(ctx, coef);
}

/* Of the roots of one covariance, takes the one with no negative eigenvalue: only there are all near it. */
static bool make_root_positive(DtrContext *ctx, int q, double *root)
{
    double full[SMALL_MAX * SMALL_MAX], values[SMALL_MAX], axes[SMALL_MAX * SMALL_MAX];
    for (int k = 0; k < q * q; k++)
        full[k] = root[small_packed_at(k / q, k % q)];
    if (!newton_axes(ctx, q, full, values, axes))
        return false;
    for (int k = 0; k < q; k++)
        for (int a = 0; a < q && values[k] < 0; a++)
            for (int b = 0; b <= a; b++)
                root[small_packed_at(a, b)] -= 2 * values[k] * axes[k * q + a] * axes[k * q + b];
    return true;
}

static bool alternate(DtrContext *ctx, MixedWork *work, Normal *normal)
{
    int q = work->fit->n_random;
    NewtonProblem problem = {small_packed_size(q), mixed_covariance_objective, work, 0};
    double distance = INFINITY;
    for (int round = 0; work->evaluations_left > 0; round++) {
        form_equations(ctx, work, normal);
        if (!solve_equations(work, normal))
            return false;
        bool moved = work->chooses_smoothness && round < MAX_SMOOTHING_ROUNDS &&
                     smoothing_choose(ctx, &work->smoothing, normal->information, normal->target,
                                      work->dispersion, work->least);
        if (moved && !solve_equations(work, normal))
            return false;
        if (distance <= fmax(work->tolerance, round > SLOW_ROUNDS ? SLOW_TOLERANCE : 0) && !moved)
            return true;
        expect_residuals(ctx, work, normal);
        if (!make_root_positive(ctx, q, work->root))
            return false;
        /* The next round moves the goal, so there is no use in reaching this one exactly. */
        problem.tolerance = fmax(work->tolerance, fmin(distance / 10, LOOSEST_TOLERANCE));
        distance = newton_minimise(ctx, &problem, work->root, work->hessian);
        if (isnan(distance))
            return false;
    }
    return false;
}

bool mixed_solve(DtrContext *ctx, MixedWork *work)
{
    MixedFit *fit = work->fit;
    int p = fit->n_fixed;
    DtrMark mark = context_mark(ctx);
    Normal normal = {.explained = NEW(ctx, double, matrix_at(p + 1, p + 1, 0)),
                     .information = NEW(ctx, double, matrix_at(p, p, 0)),
                     .factor = NEW(ctx, double, matrix_at(p, p, 0)),
                     .target = NEW(ctx, double, p)};
    bool solved = alternate(ctx, work, &normal);
    context_release(ctx, mark);
    if (!solved)
        return false;
    memcpy(fit->root, work->root, sizeof fit->root);
    memcpy(fit->estimate, work->coef, (size_t)p * sizeof(double));
    fit->estimate[0] += fit->products.offset;
    for (int k = 0; k < small_packed_size(fit->n_random); k++)
        fit->estimate[p + k] = fit->dropped[p + k] ? 0 : sqrt(work->dispersion) * work->root[k];
    fit->estimate[mixed_first_variance(fit)] = log(work->dispersion);
    return true;
}
