/* Functions of up to three numbers, element by element, for R's .C(). */
#include <gsl/gsl_cdf.h>
#include <gsl/gsl_errno.h>

#include "stats/pool.h"

#define DRIVER(name, value)                                                                                  \
    void driver_##name(const int *n, const double *x, const double *a, const double *b, double *result)      \
    {                                                                                                        \
        gsl_set_error_handler_off();                                                                         \
        for (int i = 0; i < *n; i++)                                                                         \
            result[i] = (value);                                                                             \
    }

DRIVER(beta_quantile, pool_beta_quantile(x[i], a[i], b[i]))
DRIVER(critical_value, pool_critical_value(x[i], a[i]))
DRIVER(normal_quantile, gsl_cdf_ugaussian_Pinv(x[i]))
DRIVER(upper_normal_quantile, gsl_cdf_ugaussian_Qinv(x[i]))
DRIVER(normal_tail, gsl_cdf_ugaussian_Q(x[i]))
DRIVER(chisq_tail, gsl_cdf_chisq_Q(x[i], a[i]))
