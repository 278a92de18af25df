/* The rows that an aggregate has gathered, and an order of them that does not depend on how they came. */
#pragma once

#include "base/context.h"

/* Every sample's rows begin with the value to sort by and a weight. No value is NaN or a negative zero. */
enum { SAMPLE_KEY, SAMPLE_WEIGHT, SAMPLE_REST };

typedef struct {
    int32_t n_rows;
    int width;
    const double *values; /* by rows */
    const int32_t *order; /* set by sample_sort */
} Sample;

/*
 * Orders the rows by their key, and ties by the rest of their values, so that sums over them are the same bit
 * for bit under any query plan. Rows of no weight are left out, and n_rows lowered, unless they are to be
 * kept.
 */
void sample_sort(DtrContext *ctx, Sample *sample, bool keep_weightless);

static inline const double *sample_row(const Sample *sorted, int32_t rank)
{
    return sorted->values + (size_t)sorted->order[rank] * (size_t)sorted->width;
}

/* The sorted rows, by columns: column j starts at j * n_rows. */
double *sample_columns(DtrContext *ctx, const Sample *sorted);
/* The same for the columns from `first` to `end` - 1. */
double *sample_some_columns(DtrContext *ctx, const Sample *sorted, int first, int end);

/* The least key whose cumulative weight reaches tau of the total. There is at least one row. */
double sample_quantile(const Sample *sorted, double tau);

/*
 * Times that differ only by rounding, such as 0.1 + 0.2 and 0.3, are one time.
 * Takes two ascending lists as one set of times, and lowers each to the first of its chain of near ties. The
 * rule is that of R's survival: neighbours within 1.5e-8, or within that share of the distinct times' mean
 * size.
 */
void near_ties_merge(double *times, int32_t n_times, double *others, int32_t n_others);
