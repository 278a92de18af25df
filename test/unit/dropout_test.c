#include "harness.h"

#include <string.h>

#include "weights/dropout.h"

/* Nobody is measured or treated. A negative end is a death. */
static Cohort *cohort_ending(DtrContext *ctx, const double *ends, int32_t n)
{
    CohortVariable *marker = NEW(ctx, CohortVariable, 1);
    *marker = (CohortVariable){.name = "cd4",
                               .varying = true,
                               .value = NEW(ctx, double, 0),
                               .first = NEW(ctx, int32_t, n + 1),
                               .time = NEW(ctx, double, 0)};
    Cohort *cohort = NEW(ctx, Cohort, 1);
    *cohort = (Cohort){.n = n,
                       .treatment = NEW(ctx, double, n),
                       .death = NEW(ctx, double, n),
                       .last_contact = NEW(ctx, double, n),
                       .n_variables = 1,
                       .variables = marker};
    for (int32_t i = 0; i < n; i++) {
        cohort->treatment[i] = INFINITY;
        cohort->last_contact[i] = fabs(ends[i]);
        cohort->death[i] = ends[i] < 0 ? -ends[i] : INFINITY;
    }
    return cohort;
}

TEST(the_dead_cannot_be_lost_that_day_and_a_loss_counts_only_after_it)
{
    const double ends[] = {10, -10, 20, 50, 50, 50, -60, 70, 80, 90};
    const DropoutPlan *plan = dropout_plan(ctx, cohort_ending(ctx, ends, 10), NULL, false, NULL, 30);
    REQUIRE(plan);
    const Ratios *ratios = ratios_of_cohort(ctx, &plan->ratios);
    const double times[] = {0, 10, 11, 20, 30}, expected[] = {0, 0, 1.0 / 9, 1.0 / 9, 1.0 / 9 + 1.0 / 8};
    for (int t = 0; t < 5; t++)
        CHECK_CLOSE(log(ratio_of_dropout(ratios, 3, dropout_times_before(plan, 3, times[t]))), expected[t],
                    1e-12);
    CHECK_CLOSE(log(ratio_of_dropout(ratios, 1, dropout_times_before(plan, 1, 30))), 0, 1e-12);
}

TEST(last_contacts_that_pile_up_on_a_day_or_a_date_are_the_end_of_the_study)
{
    const double ends[] = {10, 10, 10, -15, 20, 50, 50, 50};
    Cohort *cohort = cohort_ending(ctx, ends, 8);
    const bool *reached = study_end_find(ctx, cohort, 60).reached;
    for (int i = 0; i < 8; i++)
        CHECK(reached[i] == (i >= 5));
    cohort->entry = (double[]){90, 0, 0, 0, 80, 50, 0, 10};
    reached = study_end_find(ctx, cohort, 60).reached;
    for (int i = 0; i < 8; i++)
        CHECK(reached[i] == (i == 0 || i == 4 || i == 5));
}

TEST(the_default_needs_no_marker_and_the_search_may_use_treatment)
{
    enum { N = 600 };
    double ends[N];
    for (int i = 0; i < N; i++)
        ends[i] = i % 2 == 0 && i % 10 > 0 ? 500 : 1 + (i * 37) % 400;
    Cohort *cohort = cohort_ending(ctx, ends, N);
    for (int i = 0; i < N; i += 2)
        cohort->treatment[i] = 0;
    const DropoutPlan *plan = dropout_plan(ctx, cohort, NULL, false, NULL, 300);
    REQUIRE(plan);
    CHECK(strncmp(plan->ratios.models->formula, "treated", 7) == 0);
    CHECK(plan->ratios.models->fit->coef[0] < -1);
}
