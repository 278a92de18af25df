/* The formulas of starting and stopping: what their terms see, how they are given, and their defaults. */
#include "harness.h"

#include <stdio.h>

#include "stats/random.h"
#include "weights/balancing.h"
#include "weights/weights.h"

enum { A, B, N = 1500, DAYS = 200, VISITS = 4, GAP = DAYS / VISITS };

/* Whole days, with a marker x that never changes. The caller adds the episodes, patient by patient. */
static Cohort *empty_cohort(DtrContext *ctx, int32_t n)
{
    Cohort *cohort = NEW(ctx, Cohort, 1);
    *cohort = (Cohort){.n = n,
                       .treatment = NEW(ctx, double, n),
                       .death = NEW(ctx, double, n),
                       .last_contact = NEW(ctx, double, n),
                       .n_variables = 1,
                       .variables = NEW(ctx, CohortVariable, 1),
                       .n_treatments = 2,
                       .treatments = NEW(ctx, Treatment, 2),
                       .instant = 1};
    *cohort->variables = (CohortVariable){.name = "x",
                                          .varying = true,
                                          .value = NEW(ctx, double, (size_t)n *VISITS),
                                          .time = NEW(ctx, double, (size_t)n *VISITS),
                                          .first = NEW(ctx, int32_t, n + 1)};
    for (int t = A; t <= B; t++)
        cohort->treatments[t] =
            (Treatment){t == A ? "a" : "b", TREATMENT_EPISODES, NEW(ctx, int32_t, n + 1),
                        NEW(ctx, double, (size_t)n *DAYS), NEW(ctx, double, (size_t)n *DAYS)};
    for (int32_t i = 0; i < n; i++) {
        cohort->death[i] = INFINITY;
        cohort->last_contact[i] = DAYS;
        cohort->variables->first[i + 1] = (i + 1) * VISITS;
        for (int visit = 0; visit < VISITS; visit++) {
            cohort->variables->time[i * VISITS + visit] = visit * GAP;
            cohort->variables->value[i * VISITS + visit] = i % 2;
        }
    }
    return cohort;
}

static void add_episode(Treatment *treatment, int32_t patient, double start, double stop)
{
    int32_t at = treatment->first[patient + 1]++;
    treatment->start[at] = start;
    treatment->stop[at] = stop;
}

/* Both start on day 10. On day 50 the patient switches from a to b, and on day 80 back again. */
static Cohort *one_who_switches(DtrContext *ctx)
{
    Cohort *cohort = empty_cohort(ctx, 1);
    add_episode(&cohort->treatments[A], 0, 10, 50);
    add_episode(&cohort->treatments[A], 0, 80, INFINITY);
    add_episode(&cohort->treatments[B], 0, 10, 30);
    add_episode(&cohort->treatments[B], 0, 50, 80);
    return cohort;
}

typedef struct {
    const Cohort *cohort;
    const Formula *formula;
} Chart;

static void inputs_by_day(const void *state, int64_t day, double *inputs)
{
    const Chart *chart = state;
    formula_inputs(chart->formula, chart->cohort, 0, (double)day, INFINITY, inputs);
}

static Chart chart_of(DtrContext *ctx, ProcessKind kind, int treatment, const char *text)
{
    const Cohort *cohort = one_who_switches(ctx);
    return (Chart){cohort, process_parse(ctx, &(Process){cohort, kind, DAYS, treatment}, text)};
}

static bool has_row(DtrContext *ctx, Chart chart, double day, double seen_until, const char *expected)
{
    const Design *design =
        design_build(ctx, chart.cohort, chart.formula, &(DesignSample){DAYS, inputs_by_day, &chart});
    double *inputs = NEW(ctx, double, formula_n_inputs(chart.formula)), row[DESIGN_MAX_COLUMNS];
    formula_inputs(chart.formula, chart.cohort, 0, day, seen_until, inputs);
    design_row(design, inputs, row);
    const char *found = "";
    for (int j = 0; j < design->n_columns; j++)
        found = context_format(ctx, "%s%s%g", found, j > 0 ? " " : "", row[j]);
    if (strcmp(found, expected) != 0)
        printf("# day %g has %s\n", day, found);
    return strcmp(found, expected) == 0;
}

/* A sixth column shows that time_off(b) is NULL. A clock in [32, 64) reads 48, and one in [0, 1) reads 0.5.
 */
#define STATE "on(a) + on(b) + starts(a) + time_on(a) + time_off(b)"

TEST(a_decision_sees_the_earlier_ones_at_its_instant)
{
    Chart stop_a = chart_of(ctx, PROCESS_STOP, A, STATE), stop_b = chart_of(ctx, PROCESS_STOP, B, STATE);
    Chart start_a = chart_of(ctx, PROCESS_START, A, STATE), start_b = chart_of(ctx, PROCESS_START, B, STATE);
    Chart loss = chart_of(ctx, PROCESS_DROPOUT, 0, STATE);
    CHECK(has_row(ctx, start_a, 10, INFINITY, "0 0 0 0 0 1"));
    CHECK(has_row(ctx, start_b, 10, INFINITY, "1 0 1 0.5 0 1"));
    CHECK(has_row(ctx, loss, 10, INFINITY, "1 1 1 0.5 0 0"));
    CHECK(has_row(ctx, stop_a, 50, INFINITY, "1 0 1 48 24 0"));
    CHECK(has_row(ctx, start_b, 50, INFINITY, "0 0 1 0 24 0"));
    CHECK(has_row(ctx, stop_b, 80, INFINITY, "0 1 1 0 0 0"));
    CHECK(has_row(ctx, start_a, 80, INFINITY, "0 0 1 0 0.5 0"));
    CHECK(has_row(ctx, stop_a, 81, INFINITY, "1 0 2 1.5 1.5 0"));
}

TEST(a_frozen_chart_keeps_the_treatments_while_their_clocks_run)
{
    Chart chart = chart_of(ctx, PROCESS_STOP, B, STATE);
    CHECK(has_row(ctx, chart, 73, 20, "1 1 1 48 0 0"));
    CHECK(has_row(ctx, chart, 74, 20, "1 1 1 96 0 0"));
    CHECK(has_row(ctx, chart, 100, 40, "1 0 1 96 96 0"));
    CHECK(formula_next_change(chart.formula, chart.cohort, 0, 42, 20) == 74);
    CHECK(formula_next_change(chart.formula, chart.cohort, 0, 42, INFINITY) == 46);
    CHECK(formula_next_change(chart.formula, chart.cohort, 0, 46, INFINITY) == 50);
}

TEST(in_a_condition_the_clocks_are_exact)
{
    Chart chart = chart_of(ctx, PROCESS_STOP, A, "I(time_on(a) >= 35) + I(time_off(b) < 15)");
    CHECK(has_row(ctx, chart, 5, INFINITY, "0 0"));
    CHECK(has_row(ctx, chart, 44, INFINITY, "0 1"));
    CHECK(has_row(ctx, chart, 45, INFINITY, "1 0"));
    CHECK(formula_next_change(chart.formula, chart.cohort, 0, 31, INFINITY) == 45);
}

/* Of each treatment's covariates in turn, after the constant and the time, whose unit is 50 days. */
static bool balances(DtrContext *ctx, ProcessKind kind, int treatment, double day, const char *expected)
{
    BalancingCovariates list =
        balancing_choose(ctx, &(Process){one_who_switches(ctx), kind, DAYS, treatment}, DAYS);
    float *row = NEW(ctx, float, list.n);
    balancing_fill(&list, 0, day, row);
    const char *found = "";
    for (int j = 2; j < list.n; j++)
        found = context_format(ctx, "%s%s%g", found, j > 2 ? " " : "", row[j]);
    return strcmp(found, expected) == 0;
}

TEST(calibration_balances_the_state_of_each_treatment)
{
    CHECK(balances(ctx, PROCESS_STOP, A, 50, "0.8 0 0 0 2"));
    CHECK(balances(ctx, PROCESS_START, B, 10, "2 0 0 0"));
    CHECK(balances(ctx, PROCESS_START, A, 60, "2 2 0.2 2"));
    CHECK(balances(ctx, PROCESS_DROPOUT, 0, 80, "2 0 2 0 0 2"));
}

TEST(weight_model_is_split_by_process)
{
    const Cohort *cohort = one_who_switches(ctx);
    WeightFormulas found;
    REQUIRE(weights_read_formulas(ctx, cohort, " STOP b~x + on(a) ;\nstart \"a\" ~ 1;", &found));
    CHECK(strcmp(found.of[PROCESS_STOP][B], "x + on(a)") == 0 &&
          strcmp(found.of[PROCESS_START][A], "1") == 0);
    CHECK(!found.of_all && !found.of[PROCESS_STOP][A] && !found.of[PROCESS_START][B]);
    cohort->variables->name = "x;y";
    CHECK(weights_read_formulas(ctx, cohort, "stop a ~ \"x;y\"; stop b ~ 1", &found) &&
          found.of[PROCESS_STOP][B]);
    cohort->variables->name = "start";
    CHECK(weights_read_formulas(ctx, cohort, "start + on(a)", &found) && found.of_all);
}

TEST(a_mistake_names_its_process)
{
    static const char *const mistakes[][2] = {
        {"start a ~ x; stop b ~ y", "weight_model for stopping b uses \"y\""},
        {"stop a ~ treated", "weight_model for stopping a cannot use \"treated\""},
        {"stop a ~ x; stop a ~ 1", "has two formulas for stopping a"},
        {"stop a ~", "weight_model for stopping a has a syntax error"},
        {"stop ~ x", "must name a treatment"},
        {"stop c ~ x", "not a treatment"},
        {"stop a x", "expected \"~\""},
        {"stop a ~ x; x", "expected start or stop"}};
    for (size_t m = 0; m < sizeof mistakes / sizeof *mistakes; m++)
        harness_check(
            !weights_read_formulas(ctx, one_who_switches(ctx), mistakes[m][0], &(WeightFormulas){0}) &&
                strstr(ctx->error.message, mistakes[m][1]),
            mistakes[m][0], __FILE__, __LINE__);
}

/* Stops of a are early or rare. It is restarted mostly after 30 days, and started more by those on b with x.
 */
static double daily_chance(int t, bool on, int day, double days_since, bool on_b_with_x)
{
    if (t == B)
        return on || day % GAP < days_since ? 0.02 : 0.002; /* a restart waits for a new result */
    if (on)
        return days_since < 20 ? 0.06 : 0.005;
    return (days_since < 30 ? 0.002 : 0.02) * (on_b_with_x ? 5 : 1);
}

static Cohort *many_who_switch(DtrContext *ctx)
{
    Cohort *cohort = empty_cohort(ctx, N);
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    for (int32_t i = 0; i < N; i++) {
        bool on[2] = {false, false};
        double changed[2] = {-INFINITY, -INFINITY};
        for (int t = A; t <= B; t++)
            cohort->treatments[t].first[i + 1] = cohort->treatments[t].first[i];
        for (int day = 1; day <= DAYS; day++)
            for (int step = 0; step < 4; step++) {
                int t = step % 2;
                Treatment *treatment = &cohort->treatments[t];
                if (on[t] != (step < 2) || changed[t] == day ||
                    random_uniform(&random) >= daily_chance(t, on[t], day, day - changed[t], on[B] && i % 2))
                    continue;
                if (on[t])
                    treatment->stop[treatment->first[i + 1] - 1] = day;
                else
                    add_episode(treatment, i, day, INFINITY);
                on[t] = !on[t];
                changed[t] = day;
            }
    }
    return cohort;
}

static const char *default_of(DtrContext *ctx, const Cohort *cohort, ProcessKind kind, int treatment)
{
    HazardModel model;
    if (!hazard_model_fit(ctx, &(Process){cohort, kind, DAYS, treatment},
                          &(ModelOptions){.choose_ties = true}, &model))
        return "";
    printf("# %s\n", model.formula);
    return model.formula;
}

TEST(the_search_finds_the_reasons_in_several_spells)
{
    const Cohort *cohort = many_who_switch(ctx);
    const char *stop = default_of(ctx, cohort, PROCESS_STOP, A),
               *start = default_of(ctx, cohort, PROCESS_START, A);
    CHECK(strstr(stop, "on(b) + ns(sqrt(time_on(a)), 2)") == stop && strstr(stop, "I(time_on(a) < 20)"));
    CHECK(strstr(start, "on(b) + sqrt(time_off(a)) + sqrt(starts(a))") == start);
    CHECK(strstr(start, "time_off(a) < 30") || strstr(start, "time_off(a) >= 30"));
    CHECK(strstr(start, "on(b) AND x = "));
    CHECK(strstr(default_of(ctx, cohort, PROCESS_START, B), "since(x) >= time_off(b)"));
    const char *by_chance = default_of(ctx, cohort, PROCESS_STOP, B);
    CHECK(strstr(by_chance, "on(a)") && !strstr(by_chance, "I("));
}

TEST(drop_out_depends_on_each_treatment)
{
    Cohort *cohort = many_who_switch(ctx);
    CHECK(strcmp(formula_default(ctx, cohort, FORMULA_DROPOUT, DAYS + 1, true), "x + on(a) + on(b)") == 0);
    cohort->treatments[B].form = TREATMENT_DOSES;
    CHECK(strcmp(formula_default(ctx, cohort, FORMULA_DROPOUT, DAYS + 1, true),
                 "x + on(a) + sqrt(starts(b))") == 0);
}
