/* The spline of the threshold on which curves are fitted. */
#include "stats/curve.h"

#include <math.h>

#include "stats/sort.h"
#include "stats/vector.h"

/* Modified Gram-Schmidt over the thresholds; the coefficients after them are carried along. */
static void orthonormalise(CurveBasis *basis)
{
    int n = basis->n_thresholds, width = curve_width(basis);
    for (int j = 0; j < basis->n_columns; j++) {
        double *column = basis->columns + (size_t)j * width;
        for (int i = 0; i < j; i++) {
            const double *earlier = basis->columns + (size_t)i * width;
            vector_axpy(column, -vector_dot(column, earlier, n), earlier, width);
        }
        double length = sqrt(vector_dot(column, column, n));
        for (int k = 0; k < width; k++)
            column[k] /= length;
    }
}

void curve_basis_init(DtrContext *ctx, CurveBasis *basis, const double *thresholds, int n_thresholds,
                      int n_knots)
{
    double *sorted = context_copy(ctx, thresholds, (size_t)n_thresholds, sizeof *sorted);
    sort_values(ctx, sorted, n_thresholds);
    *basis = (CurveBasis){.n_thresholds = n_thresholds, .n_columns = 1, .knot = {sorted[0]}};
    Spline spline;
    if (n_thresholds > 1) {
        n_knots = n_knots < n_thresholds ? n_knots : n_thresholds;
        basis->n_columns = spline_quantile_knots(sorted, n_thresholds, n_knots, basis->knot);
        spline_init(&spline, basis->knot, basis->n_columns, true);
    }
    context_free(ctx, sorted);

    size_t width = (size_t)curve_width(basis);
    basis->columns = NEW(ctx, double, (size_t)basis->n_columns *width);
    for (int k = 0; k < n_thresholds; k++) {
        double row[SPLINE_MAX_KNOTS] = {1};
        if (n_thresholds > 1)
            spline_evaluate(&spline, thresholds[k], row);
        for (int j = 0; j < basis->n_columns; j++)
            basis->columns[j * width + k] = row[j];
    }
    for (int j = 0; j < basis->n_columns; j++)
        basis->columns[j * width + n_thresholds + j] = 1;
    orthonormalise(basis);
}

void curve_basis_share(Share *share, CurveBasis *basis)
{
    SHARE_ARRAY(share, basis->columns, basis->n_columns * curve_width(basis));
}
