/* Rounding that hides the part of a few patients in a figure. */
#pragma once

#include "base/context.h"

/* The nearest multiple of `least`; NaN below it, so that none is not told from a few. */
double coarse_count(double count, int least);
/* The nearest multiple of the step. A step of 0 keeps the value, and one of NaN withholds it. */
double coarse_snap(double value, double step);
/* The least of 1, 2 or 5 times a power of ten that is no less than `size`. */
double coarse_step(double size);
double coarse_digits(double value, int digits);
/* About what one patient adds to a sum of such values: their standard deviation, or least gap if wider. */
double coarse_unit(const double *sorted, int64_t n);
/*
 * The same where the values may be codes, such as 1, 2 and 99: at least their widest gap. NaN if fewer than
 * `least` lie as far out as the rest are wide, since a mean and a spread would then count those few.
 */
double coarse_unit_of_codes(const double *sorted, int64_t n, int least);
