#include "stats/pool.h"

#include <math.h>

#include <gsl/gsl_cdf.h>

/* Past this, the first term of Fisher's expansion of t is exact to a double's use here. */
#define LARGE_DF 1e6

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
    double z = gsl_cdf_ugaussian_Qinv(tail);
    return z + z * (z * z + 1) / (4 * df);
}
