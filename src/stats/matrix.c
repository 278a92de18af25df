#include "stats/matrix.h"

#include <string.h>

#include "stats/small.h"

static void substitute_forward(int n, int n_rows, const double *factor, double *b)
{
    for (int i = 0; i < n_rows; i++) {
        const double *row = factor + matrix_at(n, i, 0);
        b[i] = row[i] == 0 ? 0 : (b[i] - small_dot(i, row, b)) / row[i];
    }
}

int matrix_cholesky_above(int n, double *a, double tolerance, const double *least)
{
    int rank = 0;
    for (int i = 0; i < n; i++) {
        double *row = a + matrix_at(n, i, 0);
        substitute_forward(n, i, a, row);
        double pivot = row[i] - small_dot(i, row, row);
        bool kept =
            isfinite(pivot) && pivot > 0 && pivot > tolerance * row[i] && (!least || pivot > least[i]);
        int zero_from = kept ? i + 1 : 0;
        if (kept)
            row[i] = sqrt(pivot);
        memset(row + zero_from, 0, (size_t)(n - zero_from) * sizeof(double));
        rank += kept;
    }
    return rank;
}

int matrix_cholesky(int n, double *a, double tolerance)
{
    return matrix_cholesky_above(n, a, tolerance, NULL);
}

void matrix_forward(int n, const double *factor, double *b)
{
    substitute_forward(n, n, factor, b);
}

void matrix_backward(int n, const double *factor, double *b)
{
    for (int i = n - 1; i >= 0; i--) {
        const double *row = factor + matrix_at(n, i, 0);
        b[i] = row[i] == 0 ? 0 : b[i] / row[i];
        for (int k = 0; k < i; k++)
            b[k] -= row[k] * b[i];
    }
}

void matrix_solve(int n, const double *factor, double *b)
{
    matrix_forward(n, factor, b);
    matrix_backward(n, factor, b);
}

void matrix_inverse(int n, const double *factor, double *inverse)
{
    for (int i = 0; i < n; i++) {
        double *row = inverse + matrix_at(n, i, 0);
        memset(row, 0, (size_t)n * sizeof(double));
        row[i] = 1;
        matrix_solve(n, factor, row);
    }
    matrix_mirror(n, inverse);
}

double matrix_log_determinant(int n, const double *factor)
{
    double sum = 0;
    for (int i = 0; i < n; i++)
        if (!matrix_dropped(n, factor, i))
            sum += 2 * log(factor[matrix_at(n, i, i)]);
    return sum;
}

void matrix_mirror(int n, double *a)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++)
            a[matrix_at(n, j, i)] = a[matrix_at(n, i, j)];
}

void matrix_times(int n, const double *a, const double *x, double *out)
{
    for (int i = 0; i < n; i++)
        out[i] = small_dot(n, a + matrix_at(n, i, 0), x);
}

double matrix_quadratic(int n, const double *a, const double *x)
{
    double sum = 0;
    for (int i = 0; i < n; i++)
        sum += x[i] * small_dot(n, a + matrix_at(n, i, 0), x);
    return sum;
}
