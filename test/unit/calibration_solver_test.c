#include "harness.h"

#include "stats/calibration_solver.h"

typedef struct {
    double coef[2], factor[600], excess[2];
} Solution;

static Solution solve(DtrContext *ctx, const CalibrationProblem *problem, int n_columns, double start)
{
    Solution solution = {.coef = {start, -start}};
    calibration_solve(ctx, calibration_solver(ctx, n_columns), problem, solution.coef, solution.factor,
                      solution.excess);
    return solution;
}

/* F(3/4) = 2 and F(-4/3) = 1/3. With coefficients of 3/2 and -17/6, each group's total is that much short. */
TEST(two_groups_reach_the_totals_that_the_ridge_allows_from_any_start)
{
    const double x[] = {1, 1, 1, 0, 0, 1}, weight[] = {1, 4, 6}, exposure[] = {0.5, 0.5, 1};
    const double ridge[] = {2, 6}, target[] = {12 + 2 * 1.5, 2 - 17};
    const CalibrationProblem problem = {3, x, 3, weight, exposure, target, ridge, 1e-20};
    for (int start = -1000; start <= 1000; start += 1000) {
        Solution solution = solve(ctx, &problem, 2, start);
        CHECK_CLOSE(solution.coef[0], 1.5, 1e-9);
        CHECK_CLOSE(solution.coef[1], -17.0 / 6, 1e-9);
        CHECK_CLOSE(solution.factor[1], 2, 1e-9);
        CHECK_CLOSE(solution.factor[2], 1.0 / 3, 1e-9);
        CHECK_CLOSE(solution.excess[0], -3, 1e-9);
        CHECK_CLOSE(solution.excess[1], 17, 1e-9);
    }
}

/* 600 F(u) + 100 + u / 4 = 0 at about u = -400, where F is about 1 / 800. Exactly, it is a quadratic in F. */
TEST(weights_stay_positive_when_the_target_is_out_of_reach)
{
    double ones[600];
    for (int i = 0; i < 600; i++)
        ones[i] = 1;
    const CalibrationProblem problem = {600, ones, 600, ones, ones, &(double){-100}, &(double){0.25}, 1e-20};
    Solution solution = solve(ctx, &problem, 1, 0);
    double expected = (sqrt(100 * 100 + 4 * 600.125 * 0.125) - 100) / (2 * 600.125);
    CHECK_CLOSE(solution.factor[0], expected, 1e-9);
    CHECK_CLOSE(solution.factor[599], expected, 1e-9);
    CHECK_CLOSE(solution.excess[0], 100 + 600 * expected, 1e-9);
}

TEST(a_row_with_no_exposure_keeps_its_weight)
{
    const double x[] = {1, 1}, weight[] = {5, 1}, exposure[] = {0, 1};
    const CalibrationProblem problem = {2, x, 2, weight, exposure, &(double){7.75}, &(double){1}, 1e-20};
    Solution solution = solve(ctx, &problem, 1, 0);
    CHECK(solution.factor[0] == 1);
    CHECK_CLOSE(solution.factor[1], 2, 1e-9);
}
