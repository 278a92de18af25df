#include "harness.h"

#include "stats/cox/cox.h"

enum { N = 240, TIMES = 4 };

/* Made by arithmetic, so that R can make the same rows. Not yet prepared. */
static CoxData tied_rows(DtrContext *ctx)
{
    CoxData data = {.n_rows = N,
                    .n_columns = 2,
                    .n_times = TIMES,
                    .ties = COX_GROUPED,
                    .time = NEW(ctx, double, TIMES),
                    .from = NEW(ctx, int32_t, N),
                    .to = NEW(ctx, int32_t, N),
                    .event = NEW(ctx, uint8_t, N),
                    .x = NEW(ctx, double, 2 * N),
                    .unit = NEW(ctx, int32_t, N)};
    for (int i = 0; i < N; i++) {
        int x = i % 5, z = i % 3 == 0, to = 1 + i * 37 % 23 / (2 + x + 3 * z);
        data.x[i] = x;
        data.x[N + i] = z;
        data.to[i] = to < TIMES ? to : TIMES;
        data.from[i] = i % 11 == 0 && to > 1;
        data.event[i] = i % 7 != 0;
        data.unit[i] = i;
    }
    return data;
}

static double chance(const CoxFit *fit, int row, int time)
{
    return -expm1(-fit->risk[row] * fit->jump[time]);
}

/* glm(y ~ 0 + factor(t) + x + z, binomial("cloglog")) on a row for each time; errors from its Hessian. */
TEST(the_fit_is_that_of_a_complementary_log_log_regression)
{
    CoxData data = tied_rows(ctx);
    cox_prepare(ctx, &data);
    const CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    REQUIRE(fit->converged);
    CHECK_CLOSE(fit->coef[0], 0.228383756997, 1e-7);
    CHECK_CLOSE(fit->coef[1], 0.709958912084, 1e-7);
    CHECK_CLOSE(fit->loglik, -319.182043972, 1e-10);
    CHECK_CLOSE(sqrt(fit->variance[0]), 0.0545204274, 1e-6);
    CHECK_CLOSE(sqrt(fit->variance[3]), 0.1626211336, 1e-6);
    const double jumps[TIMES] = {0.0985193583498, 0.1414055623957, 0.2016226256982, 1.1988741803726};
    for (int t = 0; t < TIMES; t++)
        CHECK_CLOSE(fit->risk[5] * fit->jump[t], jumps[t], 1e-7);
}

/* One time and two groups: the fitted chances must be the groups' shares, which Efron's are not. */
static CoxData two_groups(DtrContext *ctx, int tenths_of_first, int tenths_of_second)
{
    CoxData data = tied_rows(ctx);
    data.n_columns = data.n_times = 1;
    for (int i = 0; i < N; i++) {
        data.x[i] = i < 40;
        data.from[i] = 0;
        data.to[i] = 1;
        data.event[i] = i % 10 < (i < 40 ? tenths_of_first : tenths_of_second);
    }
    cox_prepare(ctx, &data);
    return data;
}

TEST(large_chances_are_recovered)
{
    CoxData data = two_groups(ctx, 9, 2);
    const CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    CHECK_CLOSE(chance(fit, 0, 0), 0.9, 1e-9);
    CHECK_CLOSE(chance(fit, 40, 0), 0.2, 1e-9);
}

TEST(cells_where_everybody_or_nobody_has_the_event_converge)
{
    const int tenths[][2] = {{10, 2}, {0, 2}, {10, 0}, {10, 10}};
    for (int c = 0; c < 4; c++) {
        CoxData data = two_groups(ctx, tenths[c][0], tenths[c][1]);
        const CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
        CHECK(fit->converged);
        CHECK(fabs(chance(fit, 0, 0) - tenths[c][0] / 10.0) < 1e-6);
        CHECK(fabs(chance(fit, 40, 0) - tenths[c][1] / 10.0) < 1e-6);
    }
}

TEST(a_count_acts_as_copies)
{
    CoxData data = two_groups(ctx, 9, 2);
    int32_t count[N];
    for (int i = 0; i < N; i++)
        count[i] = data.event[i] ? 1 : 3;
    const CoxFit *fit = cox_refit(ctx, cox_refitter(ctx, &data, cox_fit(ctx, &data, NULL, NULL)), count);
    CHECK(fit->converged);
    CHECK_CLOSE(chance(fit, 0, 0), 9.0 / 12, 1e-4);
    CHECK_CLOSE(chance(fit, 40, 0), 2.0 / 26, 1e-4);
}
