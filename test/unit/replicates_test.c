#include "harness.h"

#include "inference/replicates.h"

/* Two rules, two imputations, three resamples. */
static const double points[] = {10, 4, 12, 5};
static const double resamples[] = {9, 4, 10, 5, 10, 4, 12, 5, 11, 7, 14, 5};

static Replicates example(ReplicateDesign design)
{
    return (Replicates){design, 2, 2, 3, 2, 2, points, 2, resamples, 4};
}

TEST(rubins_rules_by_hand)
{
    Replicates set = example(REPLICATES_CROSSED);
    Uncertain results[2];
    /* The first rule's variances are 1 and 4 within the imputations, and 2 between them. */
    replicates_pool(ctx, &set, 0, CONTRAST_NONE, 0, results);
    CHECK_CLOSE(results[0].pooled.estimate, 11, 1e-14);
    CHECK_CLOSE(results[0].pooled.variance, 2.5 + 1.5 * 2, 1e-14);
    CHECK_CLOSE(results[0].pooled.df, pow(1 + 2.5 / 3, 2), 1e-14);
    /* The differences are 5, 6, 4 about 6, and 5, 7, 9 about 7. */
    replicates_pool(ctx, &set, 0, CONTRAST_DIFFERENCE, 1, results);
    CHECK_CLOSE(results[0].pooled.estimate, 6.5, 1e-14);
    CHECK_CLOSE(results[0].pooled.variance, 2.5 + 1.5 * 0.5, 1e-14);
    CHECK(results[1].pooled.estimate == 0 && results[1].pooled.variance == 0);
}

TEST(von_hippel_and_bartletts_rule_by_hand)
{
    const double nested[] = {5, 4, 6, 5, 10, 4, 12, 5, 15, 7, 18, 5};
    Replicates set = example(REPLICATES_NESTED);
    set.resamples = nested;
    Uncertain results[2];
    replicates_pool(ctx, &set, 0, CONTRAST_NONE, 0, results);
    /* The resamples' means are 5.5, 11 and 16.5, and their pairs differ by 1, 2 and 3. */
    double between = 4.0 / 6 * 2 * 30.25, within = (1 + 4 + 9) / 2.0 / 3 / 2, variance = between - within;
    CHECK_CLOSE(results[0].pooled.variance, variance + 2.0 / 2, 1e-14);
    CHECK_CLOSE(results[0].pooled.df, variance * variance / (between * between / 2 + within * within / 3),
                1e-14);
}

TEST(too_many_failed_resamples_leave_no_interval)
{
    double holed[12];
    memcpy(holed, resamples, sizeof holed);
    holed[0] = holed[2] = NAN;
    Replicates set = example(REPLICATES_CROSSED);
    set.resamples = holed;
    Uncertain results[2];
    replicates_pool(ctx, &set, 0, CONTRAST_NONE, 0, results);
    CHECK(results[0].pooled.estimate == 11 && isnan(results[0].pooled.variance));
    CHECK_CLOSE(results[0].unusable, 1.0 / 3, 1e-14);
    CHECK_CLOSE(results[1].pooled.variance, 1.5 + 1.5 * 0.5, 1e-14);
}

TEST(a_variance_that_overflows_is_unknown_and_not_zero)
{
    double wild[12];
    memcpy(wild, resamples, sizeof wild);
    wild[0] = 1e200;
    Replicates set = example(REPLICATES_CROSSED);
    set.resamples = wild;
    Uncertain results[2];
    replicates_pool(ctx, &set, 0, CONTRAST_NONE, 0, results);
    CHECK(results[0].pooled.estimate == 11 && isnan(results[0].pooled.variance));
}

/* The first rule's parts are 4/3 between and 1 within, so its variance of 1/3 has 1/11 of a degree of
 * freedom. */
TEST(a_nested_variance_smaller_than_its_error_gives_no_interval)
{
    const double noisy[] = {8, 4, 10, 6, 9, 6, 11, 4, 10, 4, 12, 6};
    Replicates set = example(REPLICATES_NESTED);
    set.resamples = noisy;
    Uncertain results[2];
    replicates_pool(ctx, &set, 0, CONTRAST_NONE, 0, results);
    for (int k = 0; k < 2; k++)
        CHECK(results[k].undetermined && isnan(results[k].pooled.variance));
}
