#include "harness.h"

#include <float.h>

#include "stats/matrix.h"
#include "stats/vector.h"

TEST(exp_is_within_three_units_of_the_last_place)
{
    for (int i = -7079; i < 7090; i += 7) {
        double x[7], y[7];
        for (int k = 0; k < 7; k++)
            x[k] = (i + k) / 10.0;
        vector_exp(y, x, 7);
        for (int k = 0; k < 7 && x[k] <= 709; k++)
            CHECK_CLOSE(y[k], exp(x[k]), 3 * DBL_EPSILON);
    }
    double ends[] = {NAN, -INFINITY, -800, 800, INFINITY, 0};
    vector_exp(ends, ends, 6);
    CHECK(isnan(ends[0]) && ends[1] == 0 && ends[2] == 0 && isinf(ends[3]) && isinf(ends[4]) && ends[5] == 1);
}

/* Whole numbers, so that every order of summing gives the same. Column j holds (j + 1) i. */
TEST(products_hold_at_every_length_and_width)
{
    for (int n = 0; n < 40; n++) {
        int p = 1 + n % 9;
        double *x = NEW(ctx, double, (n * p)), *out = NEW(ctx, double, n), *gram = NEW(ctx, double, (p * p));
        double ones[] = {1, 1, 1, 1, 1, 1, 1, 1, 1}, sum = n * (n - 1) / 2.0;
        for (int j = 0; j < p; j++)
            for (int i = 0; i < n; i++)
                x[j * n + i] = (j + 1) * i;
        vector_combine(out, x, n, p, ones, n);
        CHECK(vector_sum(out, n) == sum * p * (p + 1) / 2);
        CHECK(vector_dot(x, x, n) == sum * (2 * n - 1) / 3);
        vector_add_gram(gram, x, n, p, x, n);
        for (int j = 0; j < p; j++)
            CHECK(gram[matrix_at(p, p - 1, j)] == p * (j + 1) * sum * sum);
    }
}

TEST(cholesky_drops_the_later_of_two_collinear_columns)
{
    double a[] = {4, 8, 2, 8, 16, 4, 2, 4, 10}, inverse[9], b[] = {6, 12, 12};
    CHECK(matrix_cholesky(3, a, MATRIX_TOLERANCE) == 2 && matrix_dropped(3, a, 1));
    CHECK_CLOSE(matrix_log_determinant(3, a), log(36), 1e-15);
    matrix_solve(3, a, b);
    CHECK(b[0] == 1 && b[1] == 0 && b[2] == 1);
    matrix_inverse(3, a, inverse);
    CHECK_CLOSE(inverse[2], -2.0 / 36, 1e-15);
    CHECK(inverse[4] == 0);
    CHECK(matrix_cholesky(1, (double[]){NAN}, 0) == 0);
}
