/* Lets R call, through .C, the parts of the library that no SQL function exposes on plain data. */
#include "heap_host.h"
#include "stats/cox/sample.h"
#include "stats/spline.h"

void driver_spline(const double *knots, const int *n_knots, const int *intercept, const double *x,
                   const int *n, double *basis);
void driver_cox(const double *rows, const int *size, const int *breslow, const int *term_of_column,
                double *coef, double *tests, double *hazard);

/* `basis` receives a row for each x, one after another. */
void driver_spline(const double *knots, const int *n_knots, const int *intercept, const double *x,
                   const int *n, double *basis)
{
    Spline spline;
    spline_init(&spline, knots, *n_knots, *intercept);
    for (size_t i = 0; i < (size_t)*n; i++)
        spline_evaluate(&spline, x[i], basis + i * spline.n_columns);
}

/* `size` is the numbers of rows, of values in a row, and of terms. `hazard` is cumulative, for the first row.
 */
void driver_cox(const double *rows, const int *size, const int *breslow, const int *term_of_column,
                double *coef, double *tests, double *hazard)
{
    DtrContext ctx;
    heap_context_init(&ctx);
    Sample sample = {size[0], size[1], rows, NULL};
    sample_sort(&ctx, &sample, false);
    CoxData data;
    if (cox_data_from_sample(&ctx, &sample, &data)) {
        data.ties = *breslow ? COX_BRESLOW : COX_EFRON;
        const CoxFit *fit = cox_fit(&ctx, &data, NULL, NULL);
        for (int j = 0; j < data.n_columns; j++)
            coef[j] = fit->coef[j];
        cox_test_hazards(&ctx, &data, fit, term_of_column, size[2], (CoxHazardsTest *)tests);
        int32_t first = 0;
        while (sample.order[first] != 0)
            first++;
        for (int32_t t = 0; t < data.n_times; t++)
            hazard[t] = (t ? hazard[t - 1] : 0) + fit->risk[first] * fit->jump[t];
    }
    context_destroy(&ctx);
}
