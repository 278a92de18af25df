/* Expected values are those of R's qbeta and qt. */
#include "harness.h"

#include "stats/pool.h"

TEST(beta_quantiles_equal_r)
{
    CHECK_CLOSE(pool_beta_quantile(0.025, 1.68, 1255.3), 0.00397804009872, 1e-9);
    CHECK_CLOSE(pool_beta_quantile(0.025, 1, 1256), 0.00293269715221, 1e-9);
    CHECK_CLOSE(pool_beta_quantile(0.025, 1.3, 400), 0.010673058759, 1e-9);
    CHECK_CLOSE(pool_beta_quantile(0.005, 1.99, 30000), 0.000246987128136, 1e-9);
    CHECK_CLOSE(pool_beta_quantile(0.05, 1.5, 0.5), 0.998457080697, 1e-9);
    CHECK_CLOSE(pool_beta_quantile(0.025, 1.2, 5e+06), 8.19473291204e-07, 1e-9);
}

TEST(students_quantiles_equal_r)
{
    CHECK_CLOSE(pool_critical_value(0.95, 1), 12.7062047362, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.95, 1.37), 6.88507315664, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.5, 2.5), 0.785013682992, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.99, 29.9), 2.75061426919, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.95, 99.9), 1.98399583808, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.95, 100), 1.98397151852, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.999, 10000), 3.29149996594, 1e-9);
}

TEST(a_share_of_no_patients_may_be_anything)
{
    CHECK(pool_beta_quantile(0.025, 1, 0) == 1);
    CHECK(isnan(pool_beta_quantile(0.025, NAN, 10)));
}
