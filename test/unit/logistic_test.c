#include "harness.h"

#include <math.h>

#include "stats/logistic.h"

static const double line[] = {1, 0, 1, 0, 1, 1, 1, 2};

static LogisticStatus fit_line(const double *share, const double *weight, double *coef, double *fitted)
{
    double workspace[LOGISTIC_WORKSPACE(4, 2)];
    return logistic_fit(&(LogisticData){4, 2, line, share, weight}, coef, fitted, workspace);
}

/* Two groups and two coefficients: each group gets its weighted mean, 1 / 4 and 1 / 2. */
TEST(two_groups_by_hand_from_any_start)
{
    for (int start = -12; start <= 12; start += 4) {
        double coef[] = {start, -start / 2.0}, fitted[4];
        CHECK(fit_line((double[]){0.1, 0.3, 0.5, NAN}, (double[]){1, 3, 7, 0}, coef, fitted) ==
              LOGISTIC_CONVERGED);
        CHECK_CLOSE(coef[0], -log(3), 1e-8);
        CHECK_CLOSE(coef[1], log(3), 1e-8);
        CHECK_CLOSE(fitted[3], 0.75, 1e-8);
    }
}

TEST(separation_is_reported_with_shares_near_their_limits)
{
    double coef[] = {0, 0}, fitted[4];
    CHECK(fit_line((double[]){0, 0, 0, 0.2}, (double[]){1, 1, 1, 1}, coef, fitted) == LOGISTIC_SEPARATED);
    CHECK(fitted[2] < 1e-9);
    CHECK_CLOSE(fitted[3], 0.2, 1e-6);
}

TEST(no_weight_is_no_fit)
{
    double coef[] = {0, 0}, fitted[4];
    CHECK(fit_line((double[4]){0}, (double[4]){0}, coef, fitted) == LOGISTIC_NOT_CONVERGED);
}
