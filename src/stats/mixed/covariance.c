/*
 * The covariance of the random effects, with the fixed effects' distribution held still.
 *
 * With T = D S S D, V = W^-1 + Z T Z' for each group, and Q(T) the expected sum of r' V^-1 r, the objective
 * is (sum of log |V| + df log Q) / 2. Its derivatives in T need only, for each group, G = Z' V^-1 Z and the
 * expectation E of Z' V^-1 r r' V^-1 Z, so their cost does not depend on the number of fixed effects.
 */
#include "stats/mixed/parts.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/newton.h"
#include "stats/vector.h"

typedef struct {
    double log_determinant, explained;
    double g[SMALL_MAX_PACKED], e[SMALL_MAX_PACKED];
    double gg[SMALL_MAX_PACKED * SMALL_MAX_PACKED], ge[SMALL_MAX_PACKED * SMALL_MAX_PACKED];
} Sums;

/* For each group of a block: G and E, packed, and the part of Q that its effects explain. */
typedef struct {
    MixedPacked g, e;
    double explained[MIXED_BLOCK];
} Parts;

SMALL_INLINE void find_parts(int q, const Small *restrict loading, MixedBlock *restrict block,
                             const double *restrict expected, Parts *restrict parts)
{
    for (int i = 0; i < MIXED_BLOCK; i++) {
        Small precision, residual, root, covariance, unexplained, half;
        mixed_block_unpack(q, block->precision[0], i, &precision);
        mixed_block_unpack(q, expected, i, &residual);
        block->determinant[i] = mixed_group_root(q, loading, &precision, &root);
        small_product_transposed(q, &root, &root, &covariance);
        small_product(q, &precision, &covariance, &unexplained);
        double explained = 0;
        for (int a = 0; a < q; a++) {
            explained += small_dot(q, covariance.at[a], residual.at[a]);
            for (int b = 0; b < q; b++)
                unexplained.at[a][b] = (a == b) - unexplained.at[a][b];
        }
        parts->explained[i] = explained;
        small_product(q, &unexplained, &residual, &half);
        for (int a = 0; a < q; a++)
            for (int b = 0; b < q; b++)
                if (b <= a) {
                    parts->g[small_packed_at(a, b)][i] = small_dot(q, unexplained.at[a], precision.at[b]);
                    parts->e[small_packed_at(a, b)][i] = small_dot(q, half.at[a], unexplained.at[b]);
                }
    }
}

VECTOR_CLONES static void add_groups(DtrContext *ctx, const MixedWork *work, const Small *loading, Sums *sums)
{
    int size = small_packed_size(work->fit->n_random);
    MixedBlock block = {0};
    Parts parts;
    double weighted[MIXED_BLOCK];
    while (mixed_next_block(ctx, work, &block)) {
        SMALL_DISPATCH(work->fit->n_random, find_parts, loading, &block, block.expected, &parts);
        sums->log_determinant += mixed_block_log_determinant(&block);
        sums->explained += vector_dot(parts.explained, block.count, MIXED_BLOCK);
        vector_add_dots(sums->g, parts.g[0], MIXED_BLOCK, size, block.count, MIXED_BLOCK);
        vector_add_dots(sums->e, parts.e[0], MIXED_BLOCK, size, block.count, MIXED_BLOCK);
        for (int k = 0; k < size; k++) {
            vector_multiply(weighted, parts.g[k], block.count, MIXED_BLOCK);
            vector_add_dots(sums->gg + k * size, parts.g[0], MIXED_BLOCK, k + 1, weighted, MIXED_BLOCK);
            vector_add_dots(sums->ge + k * size, parts.e[0], MIXED_BLOCK, size, weighted, MIXED_BLOCK);
        }
    }
    matrix_mirror(size, sums->gg);
}

/* The trace of P x for a packed P. */
static double trace_with(int q, const double *packed, const Small *x)
{
    double sum = 0;
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            sum += packed[small_packed_at(a, b)] * x->at[a][b];
    return sum;
}

/* The sum over groups of the trace of P x R y, from the sums of products of an entry of P and one of R. */
static double trace_of_pairs(int q, const double *pairs, const Small *x, const Small *y)
{
    int size = small_packed_size(q);
    double sum = 0;
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            for (int c = 0; c < q && x->at[a][b] != 0; c++)
                for (int d = 0; d < q; d++)
                    sum += pairs[small_packed_at(d, a) * size + small_packed_at(b, c)] * x->at[a][b] *
                           y->at[c][d];
    return sum;
}

/* x y' + y x' */
static Small symmetric_product(int q, const Small *x, const Small *y)
{
    Small product = {0};
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            product.at[a][b] = small_dot(q, x->at[a], y->at[b]) + small_dot(q, y->at[a], x->at[b]);
    return product;
}

static void fill_derivatives(MixedWork *work, const Small *loading, const Sums *sums, double squares,
                             double *gradient, double *hessian)
{
    int q = work->fit->n_random, size = small_packed_size(q);
    double precision = work->expected_df / squares;
    double slope[SMALL_MAX_PACKED] = {0}, curvature[SMALL_MAX_PACKED * SMALL_MAX_PACKED] = {0};
    for (int k = 0; k < size; k++)
        slope[k] = (sums->g[k] - precision * sums->e[k]) / 2;
    for (int k = 0; k < size * size; k++)
        curvature[k] = precision * sums->ge[k] - sums->gg[k] / 2;

    Small unit[SMALL_MAX_PACKED], change[SMALL_MAX_PACKED];
    for (int k = 0; k < size; k++) {
        double entry[SMALL_MAX_PACKED] = {0};
        entry[k] = 1;
        mixed_loading(work->fit, entry, &unit[k]);
        change[k] = symmetric_product(q, &unit[k], loading);
        gradient[k] = trace_with(q, slope, &change[k]);
        work->dispersion_slope[k] = -trace_with(q, sums->e, &change[k]) / squares;
        for (int l = 0; l <= k; l++) {
            Small bend = symmetric_product(q, &unit[k], &unit[l]);
            hessian[matrix_at(size, k, l)] =
                trace_of_pairs(q, curvature, &change[k], &change[l]) + trace_with(q, slope, &bend) -
                work->expected_df * work->dispersion_slope[k] * work->dispersion_slope[l] / 2;
        }
    }
    matrix_mirror(size, hessian);
}

double mixed_covariance_objective(DtrContext *ctx, void *state, const double *root, double *gradient,
                                  double *hessian)
{
    MixedWork *work = state;
    if (work->evaluations_left-- <= 0)
        return NAN;
    Small loading;
    Sums sums = {0};
    mixed_loading(work->fit, root, &loading);
    add_groups(ctx, work, &loading, &sums);
    double squares = work->expected_total - sums.explained;
    fill_derivatives(work, &loading, &sums, squares, gradient, hessian);
    memcpy(work->information, sums.gg, sizeof sums.gg);
    return (sums.log_determinant + work->expected_df * log(squares / work->expected_total)) / 2;
}

/*
 * Near a singular covariance the objective is quartic along some axis, and its curvature alone would
 * allow wild draws. This is the curvature of a normal distribution that is as wide as the quartic.
 */
static double least_curvature(const MixedWork *work, const double *axis)
{
    int q = work->fit->n_random;
    Small direction, square;
    mixed_loading(work->fit, axis, &direction);
    small_product_transposed(q, &direction, &direction, &square);
    double quartic = 2 * sqrt(fmax(0, trace_of_pairs(q, work->information, &square, &square) / 2));
    return fmax(quartic, 1 / (1 + vector_dot(work->root, work->root, small_packed_size(q))));
}

bool mixed_covariance_spread(DtrContext *ctx, MixedWork *work)
{
    MixedFit *fit = work->fit;
    int size = small_packed_size(fit->n_random), n = fit->n_parameters, first = fit->n_fixed;
    double curvature[SMALL_MAX_PACKED], axes[SMALL_MAX_PACKED * SMALL_MAX_PACKED];
    double hessian[SMALL_MAX_PACKED * SMALL_MAX_PACKED];
    memcpy(hessian, work->hessian, sizeof hessian);
    /* A distinct curvature keeps the axes of dropped entries apart from the others. */
    for (int k = 0; k < size; k++)
        if (fit->dropped[first + k])
            hessian[matrix_at(size, k, k)] = -1 - k;
    if (!newton_axes(ctx, size, hessian, curvature, axes))
        return false;

    double sigma = sqrt(work->dispersion);
    for (int column = 0; column <= size; column++) {
        double change[SMALL_MAX_PACKED] = {0}, log_variance = sqrt(2 / fit->residual_df);
        if (column < size) {
            const double *axis = axes + matrix_at(size, column, 0);
            vector_scale(change, 1 / sqrt(fmax(curvature[column], least_curvature(work, axis))), axis, size);
            log_variance = vector_dot(change, work->dispersion_slope, size);
        }
        for (int k = 0; k < size; k++)
            fit->spread[matrix_at(n, first + k, first + column)] =
                fit->dropped[first + k] ? 0 : sigma * (change[k] + work->root[k] * log_variance / 2);
        fit->spread[matrix_at(n, first + size, first + column)] = log_variance;
    }
    return true;
}
