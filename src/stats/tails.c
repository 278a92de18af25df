#include "stats/tails.h"

#include <float.h>
#include <math.h>

#include <gsl/gsl_cdf.h>

typedef double (*UpperTail)(double x, const double *shape);

/* Bisects on the log scale down to neighbouring numbers, which takes about 62 steps and cannot diverge. */
static double invert(UpperTail upper_tail, const double *shape, double tail, double high)
{
    for (double low = DBL_MIN;;) {
        double middle = sqrt(low) * sqrt(high);
        if (middle <= low || middle >= high)
            return high;
        double beyond = upper_tail(middle, shape);
        if (isnan(beyond))
            return NAN;
        *(beyond > tail ? &low : &high) = middle;
    }
}

static double beta_tail(double x, const double *shape)
{
    return gsl_cdf_beta_Q(x, shape[0], shape[1]);
}

double tails_beta_quantile(double tail, double a, double b)
{
    if (!(tail > 0 && tail < 1 && a > 0 && b >= 0))
        return NAN;
    return b > 0 ? invert(beta_tail, (double[]){a, b}, tail, 1) : 1;
}
