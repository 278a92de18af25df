#include "stats/sample.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

#define SHORT_RUN 32
#define PREFETCH_ROWS 16
/* Weights that reach the share exactly must do so despite rounding. */
#define QUANTILE_SLACK 1e-12
#define NEAR_TIE 0x1p-26 /* the root of a double's precision */

/* A number that stands for all of a row but its key. Unlike rows get the same one with a chance of 2^-53. */
static double row_digest(const double *row, int width)
{
    uint64_t digest = 0;
    for (int j = SAMPLE_KEY + 1; j < width; j++) {
        uint64_t bits;
        memcpy(&bits, row + j, sizeof bits);
        digest = (digest ^ bits ^ bits >> 32) * 0x9E3779B97F4A7C15U;
        digest ^= digest >> 29;
    }
    return (double)(int64_t)(digest >> 11);
}

static void sort_run(DtrContext *ctx, int32_t *order, double *digest, int32_t n)
{
    if (n > SHORT_RUN) {
        int32_t *rank = NEW(ctx, int32_t, n);
        context_poll(ctx);
        sort_order(ctx, digest, n, rank);
        for (int32_t i = 0; i < n; i++)
            rank[i] = order[rank[i]];
        memcpy(order, rank, (size_t)n * sizeof *order);
        context_free(ctx, rank);
        return;
    }
    for (int32_t i = 1; i < n; i++) {
        int32_t row = order[i], j = i;
        double moved = digest[i];
        for (; j > 0 && digest[j - 1] > moved; j--) {
            order[j] = order[j - 1];
            digest[j] = digest[j - 1];
        }
        order[j] = row;
        digest[j] = moved;
    }
}

/* Replaces `values` by the same in the given order. */
static double *reorder(DtrContext *ctx, const double *values, const int32_t *order, int32_t n)
{
    double *ordered = NEW(ctx, double, n);
    context_poll(ctx);
    for (int32_t i = 0; i < n; i++)
        ordered[i] = values[order[i]];
    context_free(ctx, values);
    return ordered;
}

void sample_sort(DtrContext *ctx, Sample *sample, bool keep_weightless)
{
    int32_t n = sample->n_rows, n_left_out = 0, *order = NEW(ctx, int32_t, n);
    double *key = NEW(ctx, double, n), *digest = NEW(ctx, double, n);
    const double *row = sample->values;
    for (int32_t i = 0; i < n; i++, row += sample->width) {
        context_poll_at(ctx, i);
        bool left_out = !keep_weightless && row[SAMPLE_WEIGHT] == 0;
        key[i] = left_out ? -INFINITY : row[SAMPLE_KEY];
        digest[i] = left_out ? -1 : row_digest(row, sample->width); /* so these come first of all */
        n_left_out += left_out;
    }
    sort_order(ctx, key, n, order);
    key = reorder(ctx, key, order, n);
    digest = reorder(ctx, digest, order, n);
    for (int32_t first = 0, end = 0, runs = 0; first < n; first = end) {
        while (end < n && key[end] == key[first])
            end++;
        context_poll_at(ctx, runs++);
        sort_run(ctx, order + first, digest + first, end - first);
    }
    context_free(ctx, key);
    context_free(ctx, digest);
    sample->n_rows = n - n_left_out;
    sample->order = order + n_left_out;
}

double *sample_some_columns(DtrContext *ctx, const Sample *sorted, int first, int end)
{
    size_t n = (size_t)sorted->n_rows;
    double *columns = NEW(ctx, double, (n * (end - first)));
    for (int32_t i = 0; first < end && i < sorted->n_rows; i++) {
        context_poll_at(ctx, i);
        if (i + PREFETCH_ROWS < sorted->n_rows) {
            __builtin_prefetch(sample_row(sorted, i + PREFETCH_ROWS) + first);
            __builtin_prefetch(sample_row(sorted, i + PREFETCH_ROWS) + end - 1);
        }
        const double *row = sample_row(sorted, i);
        for (int j = first; j < end; j++)
            columns[(j - first) * n + i] = row[j];
    }
    return columns;
}

double *sample_columns(DtrContext *ctx, const Sample *sorted)
{
    return sample_some_columns(ctx, sorted, 0, sorted->width);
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

typedef struct {
    double *times, *others;
    int32_t n_times, n_others;
} Merger;

/* The least time that is left in either list, or NULL. */
static inline double *take_next(Merger *merger)
{
    if (merger->n_times > 0 && (merger->n_others == 0 || *merger->times <= *merger->others)) {
        merger->n_times--;
        return merger->times++;
    }
    return merger->n_others-- > 0 ? merger->others++ : NULL;
}

static double mean_distinct_size(Merger merger)
{
    double sum = 0, count = 0, last = -INFINITY;
    for (const double *time = take_next(&merger); time; time = take_next(&merger)) {
        sum += *time > last ? fabs(*time) : 0;
        count += *time > last;
        last = *time;
    }
    return count > 0 ? sum / count : 0;
}

void near_ties_merge(double *times, int32_t n_times, double *others, int32_t n_others)
{
    Merger merger = {.n_times = n_times, .n_others = n_others};
    merger.times = times;
    merger.others = others;
    double gap = NEAR_TIE * fmax(1, mean_distinct_size(merger)), last = -INFINITY, first_of_chain = 0;
    for (double *time = take_next(&merger); time; time = take_next(&merger)) {
        if (*time - last > gap)
            first_of_chain = *time;
        last = *time;
        *time = first_of_chain;
    }
}
