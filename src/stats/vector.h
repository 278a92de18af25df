/*
 * Loops over arrays of doubles, with AVX2 where the processor has it.
 *
 * Sums are kept in a fixed number of lanes and joined in a fixed order, and nothing is fused or
 * reassociated, so a result depends neither on the processor nor on alignment. An output may be the same
 * array as an input, but must not overlap it otherwise.
 */
#pragma once

#include <stdint.h>

/* Put before a function's definition to have it compiled twice and chosen when the library is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTOR_CLONES __attribute__((target_clones("avx2", "default")))
#else
#define VECTOR_CLONES
#endif

/* For writing such functions: LANES_AT(x + i) is x[i] .. x[i + 3], to read or to assign. */
#define N_LANES 4
typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t LaneBits __attribute__((vector_size(32))); /* for masks */
#define LANES_AT(pointer) (*(Lanes *)(pointer))
#define LANES_SUM(lanes) (((lanes)[0] + (lanes)[1]) + ((lanes)[2] + (lanes)[3]))

double vector_sum(const double *x, int64_t n);
double vector_dot(const double *x, const double *y, int64_t n);
/* y += a x */
void vector_axpy(double *y, double a, const double *x, int64_t n);
/* out = a x */
void vector_scale(double *out, double a, const double *x, int64_t n);
/* out = x y, element by element */
void vector_multiply(double *out, const double *x, const double *y, int64_t n);
/* out = exp(x), to 3 units in the last place; 0 below -708 and infinite above 709. */
void vector_exp(double *out, const double *x, int64_t n);

/* In these, x has n rows, and its column j starts at x + j * stride. */

/* out = x coef; `out` is no part of x. */
void vector_combine(double *out, const double *x, int64_t stride, int n_columns, const double *coef,
                    int64_t n);
/* sums += x' y */
void vector_add_dots(double *sums, const double *x, int64_t stride, int n_columns, const double *y,
                     int64_t n);
/* The lower triangle of sums += x' diag(weight) x; sums is n_columns x n_columns, by rows. */
void vector_add_gram(double *sums, const double *x, int64_t stride, int n_columns, const double *weight,
                     int64_t n);
