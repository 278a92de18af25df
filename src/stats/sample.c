#include "stats/sample.h"

#include <string.h>

#include "stats/sort.h"

#define SHORT_RUN 16
#define VALUES_PER_POLL 262144
#define PREFETCH_ROWS 16
/* Weights that reach the share exactly must do so despite rounding. */
#define QUANTILE_SLACK 1e-12

typedef struct {
    DtrContext *ctx;
    const Sample *sample;
    int32_t *order, *rank;
    double *key;
    uint8_t *starts_run; /* whether a row differs from the one before, in the columns sorted so far */
} Sorter;

static const double *row_at(const Sample *sample, int32_t row)
{
    return sample->values + (size_t)row * (size_t)sample->width;
}

static bool precedes(const Sample *sample, int32_t row, int32_t other, int column)
{
    const double *a = row_at(sample, row), *b = row_at(sample, other);
    while (column < sample->width - 1 && a[column] == b[column])
        column++;
    return a[column] < b[column];
}

static void finish_short_run(const Sorter *sorter, int32_t first, int32_t n, int column)
{
    int32_t *order = sorter->order + first;
    for (int32_t i = 1; i < n; i++) {
        int32_t row = order[i], j = i;
        for (; j > 0 && precedes(sorter->sample, row, order[j - 1], column); j--)
            order[j] = order[j - 1];
        order[j] = row;
    }
    memset(sorter->starts_run + first, 1, (size_t)n);
}

static void split_run(const Sorter *sorter, int32_t first, int32_t n, int column)
{
    int32_t *order = sorter->order + first, *rank = sorter->rank;
    double *key = sorter->key;
    bool varies = false;
    for (int32_t i = 0; i < n; i++) {
        key[i] = row_at(sorter->sample, order[i])[column];
        varies |= key[i] != key[0];
    }
    if (!varies)
        return;
    sort_order(sorter->ctx, key, n, rank);
    for (int32_t i = 1; i < n; i++)
        sorter->starts_run[first + i] = key[rank[i]] != key[rank[i - 1]];
    for (int32_t i = 0; i < n; i++)
        rank[i] = order[rank[i]];
    memcpy(order, rank, (size_t)n * sizeof *order);
}

/* Sorts each run of rows that are equal so far; returns whether there were any. */
static bool sort_by_column(const Sorter *sorter, int column)
{
    bool any = false;
    for (int32_t first = 0, end; first < sorter->sample->n_rows; first = end) {
        for (end = first + 1; !sorter->starts_run[end];)
            end++;
        if (end - first == 1)
            continue;
        any = true;
        context_poll(sorter->ctx);
        if (end - first <= SHORT_RUN)
            finish_short_run(sorter, first, end - first, column);
        else
            split_run(sorter, first, end - first, column);
    }
    return any;
}

void sample_sort(DtrContext *ctx, Sample *sample, bool keep_weightless)
{
    int32_t *order = NEW(ctx, int32_t, sample->n_rows), n = 0;
    for (int32_t row = 0; row < sample->n_rows; row++)
        if (keep_weightless || row_at(sample, row)[SAMPLE_WEIGHT] > 0)
            order[n++] = row;
    sample->n_rows = n;
    sample->order = order;

    DtrMark mark = context_mark(ctx);
    Sorter sorter = {ctx, sample, order, NEW(ctx, int32_t, n), NEW(ctx, double, n), NEW(ctx, uint8_t, n + 1)};
    sorter.starts_run[n] = true;
    for (int column = 0; column < sample->width && sort_by_column(&sorter, column);)
        column++;
    context_release(ctx, mark);
}

double sample_sort_bytes(const Sample *sample)
{
    return 37.0 * sample->n_rows;
}

double *sample_columns(DtrContext *ctx, const Sample *sorted)
{
    size_t n = (size_t)sorted->n_rows;
    double *columns = NEW(ctx, double, (n * sorted->width));
    int32_t rows_per_poll = VALUES_PER_POLL / sorted->width;
    for (int32_t i = 0, next_poll = 0; i < sorted->n_rows; i++) {
        if (i == next_poll) {
            context_poll(ctx);
            next_poll += rows_per_poll;
        }
        if (i + PREFETCH_ROWS < sorted->n_rows) {
            __builtin_prefetch(sample_row(sorted, i + PREFETCH_ROWS));
            __builtin_prefetch(sample_row(sorted, i + PREFETCH_ROWS) + sorted->width - 1);
        }
        const double *row = sample_row(sorted, i);
        for (int j = 0; j < sorted->width; j++)
            columns[j * n + i] = row[j];
    }
    return columns;
}

/* Long sums are kept in extended precision, or their rounding would outgrow the slack. */
double sample_quantile(const Sample *sorted, double tau)
{
    long double total = 0, reached = 0;
    for (int32_t i = 0; i < sorted->n_rows; i++)
        total += sample_row(sorted, i)[SAMPLE_WEIGHT];
    long double target = tau * total * (1 - QUANTILE_SLACK);
    int32_t rank = 0;
    for (; rank < sorted->n_rows - 1; rank++) {
        reached += sample_row(sorted, rank)[SAMPLE_WEIGHT];
        if (reached >= target)
            break;
    }
    return sample_row(sorted, rank)[SAMPLE_KEY];
}
