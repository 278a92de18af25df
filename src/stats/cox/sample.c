#include "stats/cox/sample.h"

#include <math.h>

#include "stats/sort.h"

static void set_event_times(DtrContext *ctx, CoxData *data, const double *stop, const double *event)
{
    double last = NAN;
    for (int64_t i = 0; i < data->n_rows; i++) {
        data->event[i] = event[i] != 0;
        data->n_times += data->event[i] & (stop[i] != last);
        last = data->event[i] ? stop[i] : last;
    }
    data->time = NEW(ctx, double, (size_t)data->n_times + 1);
    for (int64_t i = 0, t = 0; i < data->n_rows; i++) {
        data->time[t] = stop[i];
        t += data->event[i] & (t == 0 || data->time[t - 1] < stop[i]);
    }
}

/* For ascending times, how many event times are not later. `row` may be NULL for rows in order. */
static void count_times_passed(const CoxData *data, const double *sorted, const int32_t *row, int32_t *passed)
{
    for (int32_t i = 0, t = 0; i < data->n_rows; i++) {
        while (t < data->n_times && data->time[t] <= sorted[i])
            t++;
        passed[row ? row[i] : i] = t;
    }
}

static bool fail_no_length(DtrContext *ctx, const double *row)
{
    context_fail(ctx, DTR_INVALID_ARGUMENT, "start %.17g and stop %.17g are too close to tell apart",
                 row[COX_ROW_START], row[SAMPLE_KEY]);
    context_detail(ctx, "Times are tied if they differ by 1.5e-8, or by that share of their mean size.");
    return context_hint(ctx, "Leave out the row, or count time from a nearer origin.");
}

bool cox_spans_from_columns(DtrContext *ctx, const Sample *sorted, double *columns, CoxData *data)
{
    int32_t n = sorted->n_rows;
    double *stop = columns;
    const double *start = stop + (size_t)n * COX_ROW_START;
    *data = (CoxData){.n_rows = n,
                      .ties = COX_EFRON,
                      .from = NEW(ctx, int32_t, n),
                      .to = NEW(ctx, int32_t, n),
                      .event = NEW(ctx, uint8_t, n),
                      .weight = stop + (size_t)n * SAMPLE_WEIGHT};
    int32_t *by_start = NEW(ctx, int32_t, n);
    sort_order(ctx, start, n, by_start);
    double *sorted_start = NEW(ctx, double, n);
    for (int32_t i = 0; i < n; i++)
        sorted_start[i] = start[by_start[i]];
    context_poll(ctx);
    near_ties_merge(stop, n, sorted_start, n);
    context_poll(ctx);
    for (int32_t i = 0; i < n; i++)
        if (sorted_start[i] == stop[by_start[i]])
            return fail_no_length(ctx, sample_row(sorted, by_start[i]));

    set_event_times(ctx, data, stop, stop + (size_t)n * COX_ROW_EVENT);
    count_times_passed(data, stop, NULL, data->to);
    count_times_passed(data, sorted_start, by_start, data->from);
    context_free(ctx, sorted_start);
    context_free(ctx, by_start);
    return true;
}

bool cox_data_from_sample(DtrContext *ctx, const Sample *sorted, CoxData *data)
{
    double *leading = sample_some_columns(ctx, sorted, 0, COX_ROW_X);
    if (!cox_spans_from_columns(ctx, sorted, leading, data))
        return false;
    data->weight = context_copy(ctx, data->weight, (size_t)data->n_rows, sizeof(double));
    context_free(ctx, leading);
    data->n_columns = sorted->width - COX_ROW_X;
    data->x = sample_some_columns(ctx, sorted, COX_ROW_X, sorted->width);
    cox_prepare(ctx, data);
    return true;
}
