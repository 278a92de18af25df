/* Guards against rounding. */
#pragma once

#include <float.h>
#include <math.h>

/* For a variance that may have been rounded below 0. fmax would also turn an unknown one, NaN, into 0. */
static inline double rounding_not_negative(double value)
{
    return value < 0 ? 0 : value;
}

/*
 * a - b, or 0 where that is only the error of holding decimals in binary, as in (0.1 + 0.2) - 0.3. `size` is
 * the sum of the magnitudes that went into both. Two decimals of 15 digits stay apart.
 */
static inline double rounding_difference(double a, double b, double size)
{
    return fabs(a - b) < 2 * DBL_EPSILON * size ? 0 : a - b;
}
