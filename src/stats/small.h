/*
 * Matrices as small as a group's random effects. They are inlined so that a constant size unrolls them. The
 * pragmas have that done early enough for a loop over many groups to be vectorised.
 */
#pragma once

#include <math.h>

#define SMALL_MAX 6
#define SMALL_MAX_PACKED (SMALL_MAX * (SMALL_MAX + 1) / 2)
#define SMALL_INLINE static inline __attribute__((always_inline))

/* Calls function(q, ...) with the usual sizes as constants. */
#define SMALL_DISPATCH(q, function, ...)                                                                     \
    ((q) == 3 ? function(3, __VA_ARGS__) : (q) == 2 ? function(2, __VA_ARGS__) : function(q, __VA_ARGS__))

typedef struct {
    double at[SMALL_MAX][SMALL_MAX];
} Small;

/* A symmetric matrix is packed as its lower triangle, by rows. */
SMALL_INLINE int small_packed_size(int q)
{
    return q * (q + 1) / 2;
}

SMALL_INLINE int small_packed_at(int a, int b)
{
    return a > b ? small_packed_size(a) + b : small_packed_size(b) + a;
}

SMALL_INLINE void small_unpack(int q, const double *packed, Small *out)
{
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            out->at[a][b] = packed[small_packed_at(a, b)];
}

SMALL_INLINE double small_dot(int q, const double *x, const double *y)
{
    double sum = 0;
#pragma GCC unroll 3
    for (int a = 0; a < q; a++)
        sum += x[a] * y[a];
    return sum;
}

/* out = x y */
SMALL_INLINE void small_product(int q, const Small *x, const Small *y, Small *out)
{
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++) {
            double sum = 0;
            for (int c = 0; c < q; c++)
                sum += x->at[a][c] * y->at[c][b];
            out->at[a][b] = sum;
        }
}

/* out = x y' */
SMALL_INLINE void small_product_transposed(int q, const Small *x, const Small *y, Small *out)
{
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            out->at[a][b] = small_dot(q, x->at[a], y->at[b]);
}

/* out = x v */
SMALL_INLINE void small_times(int q, const Small *x, const double *v, double *out)
{
    for (int a = 0; a < q; a++)
        out[a] = small_dot(q, x->at[a], v);
}

/* out = x' v */
SMALL_INLINE void small_transposed_times(int q, const Small *x, const double *v, double *out)
{
    for (int b = 0; b < q; b++) {
        double sum = 0;
        for (int a = 0; a < q; a++)
            sum += x->at[a][b] * v[a];
        out[b] = sum;
    }
}

/* The upper triangular `root` with root root' the inverse of I + extra. Returns det(I + extra). */
SMALL_INLINE double small_inverse_root(int q, const Small *extra, Small *root)
{
    Small factor;
    double determinant = 1;
#pragma GCC unroll 3
    for (int a = 0; a < q; a++) {
#pragma GCC unroll 3
        for (int b = 0; b < a; b++)
            factor.at[a][b] = (extra->at[a][b] - small_dot(b, factor.at[a], factor.at[b])) * root->at[b][b];
        double pivot = 1 + extra->at[a][a] - small_dot(a, factor.at[a], factor.at[a]);
        determinant *= pivot;
        root->at[a][a] = 1 / sqrt(pivot);
#pragma GCC unroll 3
        for (int b = 0; b < a; b++) {
            root->at[b][a] = -small_dot(a - b, factor.at[a] + b, root->at[b] + b) * root->at[a][a];
            root->at[a][b] = 0;
        }
    }
    return determinant;
}

/*
 * For effects loading x u with u standard normal, seen through data of this precision: a root of the
 * conditional covariance of u. Returns the determinant of its conditional precision.
 */
SMALL_INLINE double small_condition(int q, const Small *loading, const Small *precision, Small *root)
{
    Small half, extra;
    small_product(q, precision, loading, &half);
#pragma GCC unroll 3
    for (int a = 0; a < q; a++)
#pragma GCC unroll 3
        for (int b = 0; b <= a; b++) {
            double sum = 0;
            for (int c = 0; c < q; c++)
                sum += loading->at[c][a] * half.at[c][b];
            extra.at[a][b] = sum;
        }
    return small_inverse_root(q, &extra, root);
}
