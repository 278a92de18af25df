/*
 * Small dense symmetric matrices, n x n, stored by rows.
 *
 * GSL's Cholesky cannot go on past a singular column, and its pivoted one reorders them. This one drops a
 * column that the earlier ones explain, as R's survival does, so that the user's first terms are kept.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define MATRIX_TOLERANCE 1e-11

static inline size_t matrix_at(int n, int row, int column)
{
    return (size_t)row * (size_t)n + (size_t)column;
}

/*
 * Replaces a, of which only the lower triangle is read, by the lower triangular L with L L' = a, and returns
 * the rank. A column is dropped, and is all 0 in L, unless its pivot is finite and exceeds tolerance x its
 * diagonal. So a is positive definite just when the rank is n.
 */
int matrix_cholesky(int n, double *a, double tolerance);
/* The same, but each pivot must also exceed least[j]. */
int matrix_cholesky_above(int n, double *a, double tolerance, const double *least);

static inline bool matrix_dropped(int n, const double *factor, int column)
{
    return factor[matrix_at(n, column, column)] == 0;
}

/* Each of these works in place on b, and gives 0 for a dropped column: L \ b, L' \ b and a \ b. */
void matrix_forward(int n, const double *factor, double *b);
void matrix_backward(int n, const double *factor, double *b);
void matrix_solve(int n, const double *factor, double *b);
/* The inverse of a, with 0 in the rows and columns of those dropped. `inverse` is not `factor`. */
void matrix_inverse(int n, const double *factor, double *inverse);
/* Of a, without the dropped columns. */
double matrix_log_determinant(int n, const double *factor);

/* Copies the lower triangle to the upper. */
void matrix_mirror(int n, double *a);
/* out = a x; `out` is not `x`. */
void matrix_times(int n, const double *a, const double *x, double *out);
/* x' a x */
double matrix_quadratic(int n, const double *a, const double *x);
