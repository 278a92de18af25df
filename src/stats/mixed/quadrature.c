/* GSL's fixed rules allocate with malloc, so these are found from the Jacobi matrix (Golub and Welsch). */
#include "stats/mixed/quadrature.h"

#include <math.h>

#include "stats/matrix.h"
#include "stats/newton.h"

/* By the orthonormal polynomials, as an eigenvector's first entry is too coarse for the outer nodes. */
static double weight_of(int points, double node)
{
    double before = 0, polynomial = 1, squares = 0;
    for (int degree = 0; degree < points; degree++) {
        squares += polynomial * polynomial;
        double next = (node * polynomial - sqrt(degree) * before) / sqrt(degree + 1);
        before = polynomial;
        polynomial = next;
    }
    return 1 / squares;
}

Quadrature quadrature_normal(DtrContext *ctx, int dimensions, int points)
{
    int n = (int)lround(pow(points, dimensions));
    Quadrature rule = {n, NEW(ctx, double, matrix_at(n, dimensions, 0)), NEW(ctx, double, n)};
    DtrMark mark = context_mark(ctx);
    double *jacobi = NEW(ctx, double, matrix_at(points, points, 0)), *roots = NEW(ctx, double, points);
    for (int k = 1; k < points; k++)
        jacobi[matrix_at(points, k, k - 1)] = jacobi[matrix_at(points, k - 1, k)] = sqrt(k);
    newton_axes(ctx, points, jacobi, roots, NEW(ctx, double, matrix_at(points, points, 0)));
    for (int node = 0; node < n; node++)
        for (int d = 0, digits = node; d < dimensions; d++, digits /= points) {
            double root = roots[digits % points];
            rule.node[matrix_at(n, d, node)] = root;
            rule.log_weight[node] += log(weight_of(points, root)) + root * root / 2;
        }
    context_release(ctx, mark);
    return rule;
}
