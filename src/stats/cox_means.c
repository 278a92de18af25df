/*
 * The part of Cox's information that comes from the risk sets' means.
 *
 * With m and e the sums of mass x column over a risk set and over its events, both divided by the risk sum,
 * the k-th of d tied events has the mean r (m - f e), where f = k / d and r is the risk sum over that event's
 * denominator. Summed over k, the squares are a (m - e b / a)^2 + (c - b^2 / a) e^2, where a, b and c are the
 * sums of r^2, f r^2 and f^2 r^2. So ties of any size cost two rows of a cross-product.
 */
#include "stats/cox_sums.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define BLOCK_TIMES 512

struct CoxMeans {
    int64_t n_rows;    /* one for each event time, then one for each time with ties */
    int32_t *time;     /* of each row */
    int32_t *tied_row; /* for each event time; 0 without ties */
    double *x, *weight;
    double *shift; /* b / a, for each time with ties */
};

static bool has_ties(const CoxSums *sums, int32_t t)
{
    return sums->data->ties == COX_EFRON && sums->n_tied[t] > 1;
}

CoxMeans *cox_means_create(const CoxSums *sums)
{
    DtrContext *ctx = sums->ctx;
    int32_t n_times = sums->data->n_times;
    CoxMeans *means = NEW(ctx, CoxMeans, 1);
    means->tied_row = NEW(ctx, int32_t, n_times);
    means->n_rows = n_times;
    for (int32_t t = 0; t < n_times; t++)
        if (has_ties(sums, t))
            means->tied_row[t] = (int32_t)means->n_rows++;
    means->time = NEW(ctx, int32_t, means->n_rows);
    for (int32_t t = 0; t < n_times; t++) {
        means->time[t] = t;
        if (means->tied_row[t])
            means->time[means->tied_row[t]] = t;
    }
    means->x = NEW(ctx, double, means->n_rows * sums->data->n_columns);
    means->weight = NEW(ctx, double, means->n_rows);
    means->shift = NEW(ctx, double, means->n_rows - n_times);
    return means;
}

static void weigh_ties(CoxMeans *means, const CoxSums *sums, int32_t t)
{
    double n_tied = (double)sums->n_tied[t], share = sums->event_mass[t] / sums->risk_sum[t];
    double a = 0, b = 0, c = 0, each = 1 / n_tied;
    for (int64_t k = 0; k < sums->n_tied[t]; k++) {
        double f = (double)k * each, left = 1 - f * share, square = 1 / (left * left);
        a += square;
        b += f * square;
        c += f * f * square;
    }
    double mean_weight = sums->event_weight[t] * each;
    int32_t row = means->tied_row[t];
    means->weight[t] = mean_weight * a;
    means->weight[row] = mean_weight * (c - b * b / a);
    means->shift[row - sums->data->n_times] = b / a;
}

static void update_column(const CoxMeans *means, CoxSums *sums, const double *column, double *mean)
{
    const CoxData *data = sums->data;
    cox_sums_over_risk_sets(sums, column, mean);
    for (int32_t t = 0; t < data->n_times; t++)
        mean[t] = sums->n_tied[t] ? mean[t] / sums->risk_sum[t] : 0;
    if (means->n_rows == data->n_times)
        return;
    memset(mean + data->n_times, 0, (size_t)(means->n_rows - data->n_times) * sizeof(double));
    for (int64_t e = 0; e < sums->n_events; e++) {
        int64_t row = sums->event_row[e];
        int32_t tied_row = means->tied_row[data->to[row] - 1];
        if (tied_row)
            mean[tied_row] += cox_row_mass(sums, row) * column[row];
    }
    for (int64_t row = data->n_times; row < means->n_rows; row++) {
        int32_t t = means->time[row];
        mean[row] /= sums->risk_sum[t];
        mean[t] -= means->shift[row - data->n_times] * mean[row];
    }
}

void cox_means_update(CoxMeans *means, CoxSums *sums)
{
    const CoxData *data = sums->data;
    for (int32_t t = 0; t < data->n_times; t++) {
        if (means->tied_row[t])
            weigh_ties(means, sums, t);
        else
            means->weight[t] = sums->event_weight[t];
    }
    for (int j = 0; j < data->n_columns; j++) {
        context_poll(sums->ctx);
        update_column(means, sums, data->x + j * data->n_rows, means->x + j * means->n_rows);
    }
}

void cox_means_subtract(const CoxMeans *means, const CoxSums *sums, const double *time_weight, double *gram)
{
    double weight[BLOCK_TIMES];
    int p = sums->data->n_columns;
    for (int64_t first = 0; p > 0 && first < means->n_rows; first += BLOCK_TIMES) {
        int64_t n = means->n_rows - first < BLOCK_TIMES ? means->n_rows - first : BLOCK_TIMES;
        context_poll(sums->ctx);
        for (int64_t i = 0; i < n; i++)
            weight[i] = -means->weight[first + i] * (time_weight ? time_weight[means->time[first + i]] : 1);
        vector_add_gram(gram, means->x + first, means->n_rows, p, weight, n);
    }
    matrix_mirror(p, gram);
}
