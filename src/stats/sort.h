/* Stable sorts of doubles in linear time, and searches in their result. NaN is not allowed. */
#pragma once

#include "base/context.h"

void sort_values(DtrContext *ctx, double *values, int64_t n);
/* Fills `order` so that keys[order[i]] ascends. */
void sort_order(DtrContext *ctx, const double *keys, int32_t n, int32_t *order);
/* Removes repeats from ascending values; returns how many are left. */
int64_t sort_unique(double *sorted, int64_t n);
int64_t sort_count_below(const double *sorted, int64_t n, double x);
int64_t sort_count_up_to(const double *sorted, int64_t n, double x);
/* R's type 7; n >= 1. */
double sort_quantile(const double *sorted, int64_t n, double share);
