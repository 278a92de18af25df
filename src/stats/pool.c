#include "stats/pool.h"

#include <float.h>
#include <math.h>

#include <gsl/gsl_cdf.h>

/* Past this, the expansion of Student's t is good to 1e-9 at usual levels, and far quicker than inversion. */
#define LARGE_DF 100

/* Rubin (1987), section 3.3. */
Pooled pool_rubin(int m, double mean, double between, double within)
{
    double added = m > 1 ? (1 + 1.0 / m) * between : 0;
    Pooled pooled = {.estimate = mean, .variance = within + added, .df = INFINITY};
    if (added > 0) {
        double share = added / pooled.variance;
        pooled.df = (m - 1) / (share * share);
        pooled.missing_information = share + (1 - share) * 2 / (pooled.df + 3);
    }
    return pooled;
}

/* Von Hippel and Bartlett (2021). The variance can come out negative. */
Pooled pool_bootstrap(int b, int m, double mean, double between_square, double within_square)
{
    double between_part = (b + 1.0) / ((double)b * m) * between_square, within_part = within_square / m;
    double variance = between_part - within_part;
    double spread = between_part * between_part / (b - 1) + within_part * within_part / ((double)b * (m - 1));
    return (Pooled){.estimate = mean,
                    .variance = variance,
                    .df = spread > 0 ? variance * variance / spread : INFINITY,
                    .missing_information = NAN};
}

double pool_critical_value(double level, double df)
{
    double tail = (1 - level) / 2;
    if (!(df > 0))
        return NAN;
    if (df < LARGE_DF)
        return gsl_cdf_tdist_Qinv(tail, df);
    /* Abramowitz and Stegun, 26.7.5. */
    double z = gsl_cdf_ugaussian_Qinv(tail), s = z * z;
    double g1 = (s + 1) / 4, g2 = ((5 * s + 16) * s + 3) / 96, g3 = (((3 * s + 19) * s + 17) * s - 15) / 384;
    double g4 = ((((79 * s + 776) * s + 1482) * s - 1920) * s - 945) / 92160;
    return z * (1 + (g1 + (g2 + (g3 + g4 / df) / df) / df) / df);
}

/*
 * GSL's own inverse fails to converge for ordinary arguments. This bisects on the log scale down to
 * neighbouring numbers, which takes about 62 steps and cannot diverge.
 */
double pool_beta_quantile(double tail, double a, double b)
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
