#include "stats/cox/cox.h"

#include <math.h>
#include <string.h>

#include "stats/cox/newton.h"
#include "stats/matrix.h"
#include "stats/vector.h"

#define ROUGH_DECREMENT 0.01
/* Of the most that a column moves a log risk. */
#define WEAK_PRIOR_SD 10

static bool row_matters(const CoxData *data, int64_t row)
{
    return data->from[row] < data->to[row] && (!data->weight || data->weight[row] > 0);
}

/* The center is the events' mean. The risk sets' means lie near it, whatever the outliers among other rows.
 */
static void center_table(DtrContext *ctx, CoxData *data, const PatternTable *table)
{
    DtrMark mark = context_mark(ctx);
    double *events = NEW(ctx, double, table->n);
    bool *matters = NEW(ctx, bool, table->n);
    for (int64_t i = 0; i < data->n_rows; i++) {
        int64_t entry = table->of_row ? table->of_row[i] : i;
        matters[entry] = row_matters(data, i);
        events[entry] += (data->event[i] != 0) & matters[entry];
    }
    double n_events = fmax(vector_sum(events, table->n), 1);
    for (int j = 0; j < table->n_columns; j++) {
        double *column = table->x + (size_t)j * (size_t)table->n;
        double center = vector_dot(events, column, table->n) / n_events, spread = 0;
        context_poll(ctx);
        for (int32_t i = 0; i < table->n; i++) {
            column[i] -= center;
            if (fabs(column[i]) > spread && matters[i])
                spread = fabs(column[i]);
        }
        data->center[table->column ? table->column[j] : j] = center;
        data->spread[table->column ? table->column[j] : j] = spread;
    }
    context_release(ctx, mark);
}

void cox_prepare(DtrContext *ctx, CoxData *data)
{
    data->center = NEW(ctx, double, data->n_columns);
    data->spread = NEW(ctx, double, data->n_columns);
    if (!data->patterns)
        center_table(ctx, data, &(PatternTable){data->n_columns, NULL, (int32_t)data->n_rows, data->x});
    for (int t = 0; data->patterns && t < N_PATTERN_TABLES; t++)
        center_table(ctx, data, &data->patterns->table[t]);
}

CoxFit *cox_fit(DtrContext *ctx, const CoxData *data, const int32_t *count, const double *penalty)
{
    CoxSums *sums = cox_sums_create(ctx, data);
    CoxFit *fit = cox_fit_create(sums, penalty);
    cox_sums_set_counts(sums, count);
    fit->null_loglik = cox_newton(sums, fit, COX_TIGHT_DECREMENT, NULL);
    cox_sums_free(sums);
    return fit;
}

double *cox_weak_prior(DtrContext *ctx, const CoxData *data)
{
    int p = data->n_columns;
    double *penalty = NEW(ctx, double, matrix_at(p, p, 0));
    for (int j = 0; j < p; j++)
        penalty[matrix_at(p, j, j)] = pow(data->spread[j] / WEAK_PRIOR_SD, 2);
    return penalty;
}

CoxFit *cox_fit_roughly(DtrContext *ctx, const CoxData *data, const double *start, const double *penalty)
{
    CoxSums *sums = cox_sums_create(ctx, data);
    CoxFit *fit = cox_fit_create(sums, penalty);
    memcpy(fit->coef, start, (size_t)data->n_columns * sizeof *start);
    cox_sums_set_counts(sums, NULL);
    cox_newton(sums, fit, ROUGH_DECREMENT, NULL);
    fit->null_loglik = NAN;
    cox_sums_free(sums);
    return fit;
}

double cox_fit_bytes(int64_t n_rows, int n_columns, int32_t n_times)
{
    double rows = (double)n_rows, columns = n_columns;
    double rows_of_means = fmin(2.0 * n_times, rows);
    return sizeof(double) * (4 * rows + 10.0 * n_times + (columns + 6) * rows_of_means +
                             (12 * columns + COX_BLOCK_ROWS) * columns);
}

void cox_data_share(Share *share, CoxData *data)
{
    SHARE_ARRAY(share, data->time, data->n_times);
    SHARE_ARRAY(share, data->from, data->n_rows);
    SHARE_ARRAY(share, data->to, data->n_rows);
    SHARE_ARRAY(share, data->event, data->n_rows);
    SHARE_ARRAY(share, data->x, data->n_rows * data->n_columns);
    SHARE_ARRAY(share, data->weight, data->n_rows);
    SHARE_ARRAY(share, data->unit, data->n_rows);
    SHARE_STRUCTS(share, data->patterns, 1);
    if (data->patterns)
        patterns_share(share, data->patterns, data->n_rows);
    SHARE_ARRAY(share, data->center, data->n_columns);
    SHARE_ARRAY(share, data->spread, data->n_columns);
}

void cox_fit_share(Share *share, CoxFit *fit)
{
    size_t cells = matrix_at(fit->n_columns, fit->n_columns, 0);
    SHARE_ARRAY(share, fit->coef, fit->n_columns);
    SHARE_ARRAY(share, fit->variance, cells);
    SHARE_ARRAY(share, fit->state, fit->n_columns);
    SHARE_ARRAY(share, fit->penalty, cells);
}
