/* Default formulas follow the data's size and shape, and always parse. */
#include "harness.h"

#include <stdio.h>

#include "formula/design.h"
#include "stats/random.h"

typedef struct {
    int32_t n;
    int visits;
    double gap, treatment; /* every other patient starts at this time */
    int32_t deaths;
} Plan;

/* A marker with a long right tail, a uniform age, a flag, and a site whose last level has no deaths. */
static Cohort *cohort_of(DtrContext *ctx, Plan plan)
{
    static const char *sites[] = {"east", "west"};
    Cohort *cohort = NEW(ctx, Cohort, 1);
    CohortVariable *variables = NEW(ctx, CohortVariable, 4);
    size_t n_visits = (size_t)plan.n * plan.visits;
    *cohort = (Cohort){.n = plan.n,
                       .treatment = NEW(ctx, double, plan.n),
                       .death = NEW(ctx, double, plan.n),
                       .n_variables = 4,
                       .variables = variables};
    variables[0] = (CohortVariable){.name = "CD4",
                                    .varying = true,
                                    .value = NEW(ctx, double, n_visits),
                                    .time = NEW(ctx, double, n_visits),
                                    .first = NEW(ctx, int32_t, plan.n + 1)};
    variables[1] = (CohortVariable){.name = "age", .value = NEW(ctx, double, plan.n)};
    variables[2] = (CohortVariable){.name = "flag", .value = NEW(ctx, double, plan.n)};
    variables[3] =
        (CohortVariable){.name = "site", .n_levels = 2, .levels = sites, .value = NEW(ctx, double, plan.n)};

    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    for (int32_t i = 0; i < plan.n; i++) {
        cohort->treatment[i] = i % 2 ? plan.treatment : INFINITY;
        cohort->death[i] = i < plan.deaths ? plan.visits * plan.gap : INFINITY;
        variables[0].first[i + 1] = (i + 1) * plan.visits;
        for (int v = 0; v < plan.visits; v++) {
            variables[0].time[i * plan.visits + v] = v * plan.gap;
            variables[0].value[i * plan.visits + v] = 300 * random_exponential(&random);
        }
        variables[1].value[i] = 10 + 9.0 * i / plan.n;
        variables[2].value[i] = i % 3 == 0;
        variables[3].value[i] = i == plan.n - 1;
    }
    return cohort;
}

static bool default_is(DtrContext *ctx, const Cohort *cohort, FormulaUse use, double until,
                       const char *expected)
{
    const char *text = formula_default(ctx, cohort, use, until, true);
    if (strcmp(text, expected) != 0)
        printf("# the default is %s\n", text);
    return strcmp(text, expected) == 0 && formula_parse(ctx, cohort, use, text);
}

TEST(a_large_cohort_gets_curves)
{
    const Cohort *cohort = cohort_of(ctx, (Plan){2000, 5, 100, 50, 400});
    CHECK(default_is(ctx, cohort, FORMULA_WEIGHT, INFINITY,
                     "ns(sqrt(\"CD4\"), 3) + since(\"CD4\") + ns(age, 2) + flag + site"));
    CHECK(default_is(ctx, cohort, FORMULA_MARKER, INFINITY,
                     "ns(time, 2) + ns(time_treated, 4) + ns(age, 2) + flag + site"));
    CHECK(default_is(ctx, cohort, FORMULA_RANDOM, INFINITY, "time + sqrt(time_treated)"));
    CHECK(default_is(ctx, cohort, FORMULA_DEATH, INFINITY, "ns(\"CD4\", 3) + treated + ns(age, 2) + flag"));
    CHECK(!strstr(formula_default(ctx, cohort, FORMULA_WEIGHT, INFINITY, false), "since"));
}

TEST(few_events_give_lines_but_keep_every_confounder)
{
    const Cohort *cohort = cohort_of(ctx, (Plan){40, 5, 100, 50, 12});
    CHECK(default_is(ctx, cohort, FORMULA_WEIGHT, INFINITY,
                     "sqrt(\"CD4\") + since(\"CD4\") + age + flag + site"));
    CHECK(default_is(ctx, cohort, FORMULA_RANDOM, INFINITY, "time"));
    CHECK(default_is(ctx, cohort, FORMULA_DEATH, INFINITY, "\"CD4\" + treated"));
}

TEST(what_never_happens_is_left_out)
{
    const Cohort *no_events = cohort_of(ctx, (Plan){100, 2, 100, INFINITY, 0});
    CHECK(default_is(ctx, no_events, FORMULA_WEIGHT, INFINITY, "1"));
    CHECK(default_is(ctx, no_events, FORMULA_DEATH, INFINITY, "1"));
    CHECK(default_is(ctx, no_events, FORMULA_RANDOM, INFINITY, "1"));
    const Cohort *unseen_after_starting = cohort_of(ctx, (Plan){100, 2, 100, 100, 0});
    CHECK(default_is(ctx, unseen_after_starting, FORMULA_MARKER, INFINITY, "time + age + flag + site"));
    CHECK(default_is(ctx, unseen_after_starting, FORMULA_MARKER, 99, "age + flag + site"));
    CHECK(default_is(ctx, unseen_after_starting, FORMULA_WEIGHT, 99, "1"));
    CHECK(default_is(ctx, cohort_of(ctx, (Plan){0}), FORMULA_MARKER, INFINITY, "1"));
}

TEST(bands_shrink_to_the_pace_of_measurement)
{
    const Cohort *cohort = cohort_of(ctx, (Plan){100, 5, 0.5, 1, 0});
    CHECK(strstr(formula_default(ctx, cohort, FORMULA_WEIGHT, INFINITY, true), "since(\"CD4\", 0.12, 0.25)"));
}
