#include "stats/vector.h"

#include <math.h>
#include <string.h>

/* Two sets of lanes at a time, so that an addition need not wait for the one before. */
#define STEP ((int64_t)2 * N_LANES)
#define GRAM_ROWS 256

VECTOR_CLONES double vector_sum(const double *x, int64_t n)
{
    Lanes low = {0}, high = {0};
    int64_t i = 0;
    for (; i + STEP <= n; i += STEP) {
        low += LANES_AT(x + i);
        high += LANES_AT(x + i + N_LANES);
    }
    low += high;
    double sum = LANES_SUM(low);
    for (; i < n; i++)
        sum += x[i];
    return sum;
}

VECTOR_CLONES double vector_dot(const double *x, const double *y, int64_t n)
{
    Lanes low = {0}, high = {0};
    int64_t i = 0;
    for (; i + STEP <= n; i += STEP) {
        low += LANES_AT(x + i) * LANES_AT(y + i);
        high += LANES_AT(x + i + N_LANES) * LANES_AT(y + i + N_LANES);
    }
    low += high;
    double sum = LANES_SUM(low);
    for (; i < n; i++)
        sum += x[i] * y[i];
    return sum;
}

VECTOR_CLONES void vector_axpy(double *y, double a, const double *x, int64_t n)
{
    int64_t i = 0;
    for (; i + N_LANES <= n; i += N_LANES)
        LANES_AT(y + i) += a * LANES_AT(x + i);
    for (; i < n; i++)
        y[i] += a * x[i];
}

VECTOR_CLONES void vector_scale(double *out, double a, const double *x, int64_t n)
{
    int64_t i = 0;
    for (; i + N_LANES <= n; i += N_LANES)
        LANES_AT(out + i) = a * LANES_AT(x + i);
    for (; i < n; i++)
        out[i] = a * x[i];
}

VECTOR_CLONES void vector_multiply(double *out, const double *x, const double *y, int64_t n)
{
    int64_t i = 0;
    for (; i + N_LANES <= n; i += N_LANES)
        LANES_AT(out + i) = LANES_AT(x + i) * LANES_AT(y + i);
    for (; i < n; i++)
        out[i] = x[i] * y[i];
}

/* exp(x) = 2^k exp(r), with |r| <= log(2) / 2, where Taylor's series is exact enough at degree 12. */
static inline __attribute__((always_inline)) void exp_lanes(double *out, const double *in)
{
    const double rounder = 0x1.8p52; /* adding this leaves the nearest integer in the low bits */
    const double log2_high = 0x1.62e42fee00000p-1, log2_low = 0x1.a39ef35793c76p-33;
    const Lanes infinite = {INFINITY, INFINITY, INFINITY, INFINITY};
    Lanes x = LANES_AT(in);
    Lanes shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
    Lanes r = (x - k * log2_high) - k * log2_low, r2 = r * r, r4 = r2 * r2;
    Lanes low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    Lanes middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    Lanes high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    Lanes series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    Lanes value = series * (Lanes)(((LaneBits)shifted + 1023) << 52);
    LaneBits under = (LaneBits)(x < -708.0), over = (LaneBits)(x > 709.0);
    LANES_AT(out) = (Lanes)(((LaneBits)value & ~(under | over)) | ((LaneBits)infinite & over));
}

VECTOR_CLONES void vector_exp(double *out, const double *x, int64_t n)
{
    int64_t i = 0;
    for (; i + N_LANES <= n; i += N_LANES)
        exp_lanes(out + i, x + i);
    if (i < n) {
        double rest[N_LANES] = {0};
        memcpy(rest, x + i, (size_t)(n - i) * sizeof(double));
        exp_lanes(rest, rest);
        memcpy(out + i, rest, (size_t)(n - i) * sizeof(double));
    }
}

/* A few columns at a time: the processor can prefetch only so many streams. */
static inline __attribute__((always_inline)) void
add_few_columns(double *out, const double *x, int64_t stride, int width, const double *coef, int64_t n)
{
    double factor[4];
    memcpy(factor, coef, (size_t)width * sizeof(double));
    int64_t i = 0;
    for (; i + N_LANES <= n; i += N_LANES) {
        Lanes sum = LANES_AT(out + i);
        for (int j = 0; j < width; j++)
            sum += factor[j] * LANES_AT(x + j * stride + i);
        LANES_AT(out + i) = sum;
    }
    for (; i < n; i++)
        for (int j = 0; j < width; j++)
            out[i] += factor[j] * x[j * stride + i];
}

VECTOR_CLONES void vector_combine(double *out, const double *x, int64_t stride, int n_columns,
                                  const double *coef, int64_t n)
{
    int j = 0;
    memset(out, 0, (size_t)n * sizeof(double));
    for (; j + 4 <= n_columns; j += 4)
        add_few_columns(out, x + j * stride, stride, 4, coef + j, n);
    if (n_columns - j == 3)
        add_few_columns(out, x + j * stride, stride, 3, coef + j, n);
    else if (n_columns - j == 2)
        add_few_columns(out, x + j * stride, stride, 2, coef + j, n);
    else if (n_columns - j == 1)
        add_few_columns(out, x + j * stride, stride, 1, coef + j, n);
}

/* Up to four columns share each load of y. Inlined with a constant width, the loops over them vanish. */
static inline __attribute__((always_inline)) void add_few_dots(double *sums, const double *x, int64_t stride,
                                                               int width, const double *y, int64_t n)
{
    Lanes low[4] = {{0}}, high[4] = {{0}};
    int64_t i = 0;
    for (; i + STEP <= n; i += STEP) {
        for (int j = 0; j < width; j++) {
            low[j] += LANES_AT(y + i) * LANES_AT(x + j * stride + i);
            high[j] += LANES_AT(y + i + N_LANES) * LANES_AT(x + j * stride + i + N_LANES);
        }
    }
    for (int j = 0; j < width; j++) {
        Lanes both = low[j] + high[j];
        sums[j] += LANES_SUM(both);
    }
    for (; i < n; i++)
        for (int j = 0; j < width; j++)
            sums[j] += y[i] * x[j * stride + i];
}

VECTOR_CLONES void vector_add_dots(double *sums, const double *x, int64_t stride, int n_columns,
                                   const double *y, int64_t n)
{
    int j = 0;
    for (; j + 4 <= n_columns; j += 4)
        add_few_dots(sums + j, x + j * stride, stride, 4, y, n);
    if (n_columns - j == 3)
        add_few_dots(sums + j, x + j * stride, stride, 3, y, n);
    else if (n_columns - j == 2)
        add_few_dots(sums + j, x + j * stride, stride, 2, y, n);
    else if (n_columns - j == 1)
        add_few_dots(sums + j, x + j * stride, stride, 1, y, n);
}

void vector_add_gram(double *sums, const double *x, int64_t stride, int n_columns, const double *weight,
                     int64_t n)
{
    double weighted[GRAM_ROWS];
    for (int64_t first = 0; first < n; first += GRAM_ROWS) {
        int64_t rows = n - first < GRAM_ROWS ? n - first : GRAM_ROWS;
        for (int j = 0; j < n_columns; j++) {
            vector_multiply(weighted, x + j * stride + first, weight + first, rows);
            vector_add_dots(sums + (int64_t)j * n_columns, x + first, stride, j + 1, weighted, rows);
        }
    }
}
