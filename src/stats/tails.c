#include "stats/tails.h"

#include <float.h>
#include <math.h>

#include <gsl/gsl_cdf.h>

/* Bisects on the log scale down to neighbouring numbers, which takes about 62 steps and cannot diverge. */
double tails_beta_quantile(double tail, double a, double b)
{
    if (!(tail > 0 && tail < 1 && a > 0 && b >= 0))
        return NAN;
    if (b == 0)
        return 1;
    for (double low = DBL_MIN, high = 1;;) {
        double middle = sqrt(low) * sqrt(high);
        if (middle <= low || middle >= high)
            return high;
        double beyond = gsl_cdf_beta_Q(middle, a, b);
        if (isnan(beyond))
            return NAN;
        *(beyond > tail ? &low : &high) = middle;
    }
}
