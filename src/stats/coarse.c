#include "stats/coarse.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <gsl/gsl_statistics_double.h>

/* A share times its denominator may fall just short of the count. */
#define COUNT_ROUNDING 1e-6
#define TIDY_DIGITS 14

double coarse_count(double count, int least)
{
    count += COUNT_ROUNDING;
    return count >= least ? least * round(count / least) : NAN;
}

double coarse_digits(double value, int digits)
{
    if (!isfinite(value))
        return value;
    char text[32];
    snprintf(text, sizeof text, "%.*g", digits, value);
    return strtod(text, NULL);
}

double coarse_snap(double value, double step)
{
    /* Adding 0 turns -0, whose sign would tell on which side the value lay, into 0. */
    return step == 0 ? value : coarse_digits(step * round(value / step), TIDY_DIGITS) + 0.0;
}

double coarse_step(double size)
{
    if (!(size > 0 && isfinite(size)))
        return size;
    double decade = pow(10, ceil(log10(size)));
    return decade / 5 >= size ? decade / 5 : decade / 2 >= size ? decade / 2 : decade;
}

double coarse_unit(const double *sorted, int64_t n)
{
    double gap = INFINITY;
    for (int64_t i = 1; i < n; i++)
        if (sorted[i] > sorted[i - 1])
            gap = fmin(gap, sorted[i] - sorted[i - 1]);
    return isinf(gap) ? 0 : coarse_step(fmax(gap, gsl_stats_sd(sorted, 1, (size_t)n)));
}

double coarse_unit_of_codes(const double *sorted, int64_t n, int least)
{
    int64_t first = least - 1, last = n - least;
    if (first > last)
        return NAN;
    double beyond = fmax(sorted[first] - sorted[0], sorted[n - 1] - sorted[last]), gap = 0;
    if (beyond > 0 && beyond >= sorted[last] - sorted[first])
        return NAN;
    for (int64_t i = first; i < last; i++)
        gap = fmax(gap, sorted[i + 1] - sorted[i]);
    return fmax(coarse_unit(sorted, n), coarse_step(gap));
}
