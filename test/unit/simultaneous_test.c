#include "harness.h"

#include "inference/replicates.h"
#include "stats/random.h"

enum { RULES = 10, RESAMPLES = 1000 };
#define Z_95 1.959964

/* Normal errors, of which only the first `distinct` are independent and the rest are copies. */
static double critical_value(DtrContext *ctx, int distinct, int n_included, int n_resamples, int n_blocks)
{
    double *estimates = NEW(ctx, double, RULES *RESAMPLES);
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    for (int i = 0; i < RULES * RESAMPLES; i++)
        estimates[i] = i % RULES < distinct ? i % RULES + random_normal(&random) : estimates[i - 1];
    bool included[RULES] = {false};
    for (int k = 0; k < n_included; k++)
        included[k] = true;
    Replicates set = {.n_rules = RULES,
                      .n_resamples = n_resamples,
                      .per_resample = 1,
                      .n_cells = RULES,
                      .resamples = estimates,
                      .resample_stride = RULES};
    return Z_95 * simultaneous_widening(ctx, &set, 0, included, 0.95, n_blocks);
}

/* R's qtukey(0.95, k, Inf) / sqrt(2). A thousand resamples give it with a standard error of 0.05. */
TEST(independent_rules_get_the_studentised_range)
{
    CHECK(fabs(critical_value(ctx, 10, 10, RESAMPLES, 1) - 3.164) < 0.15);
    CHECK(fabs(critical_value(ctx, 10, 4, RESAMPLES, 1) - 2.569) < 0.15);
}

TEST(copies_of_a_rule_cost_nothing)
{
    CHECK(fabs(critical_value(ctx, 3, 10, RESAMPLES, 1) - 2.344) < 0.15);
}

/* qt(1 - 0.0125 / 4, 999) and qt(1 - 0.0125 / 45, 9). */
TEST(many_rankings_or_few_resamples_fall_back_on_bonferroni)
{
    CHECK_CLOSE(critical_value(ctx, 10, 2, RESAMPLES, 4), 2.740181, 1e-5);
    CHECK_CLOSE(critical_value(ctx, 10, 10, 10, 1), 4.705767, 1e-5);
}
