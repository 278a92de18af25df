/* Expected values are worked by hand from the patient in condition_cohort.h. */
#include "harness.h"

#include <stdio.h>

#include "condition_cohort.h"
#include "formula/condition.h"

#define NEVER INFINITY

static double first_in(DtrContext *ctx, const Cohort *cohort, const char *text)
{
    Condition *condition = condition_parse(ctx, cohort, FORMULA_RULE, text);
    if (!condition)
        printf("# %s: %s\n", text, ctx->error.message);
    return condition ? condition_first(condition, cohort, 0, 0, 400) : NAN;
}

#define FIRST(text) first_in(ctx, one_patient(ctx), text)

TEST(comparisons_see_the_latest_value)
{
    CHECK(FIRST("cd4 < 350") == 30);
    CHECK(FIRST("cd4 < 340") == 100);
    CHECK(FIRST("cd4 <= 340") == 30);
    CHECK(FIRST("cd4 < 100") == NEVER);
    CHECK(FIRST("CD4 between 350 AND 400") == 60);
    CHECK(FIRST("-cd4 + 2 * 100 > -(50 + 80 / 2)") == 100);
    CHECK(FIRST("stage IN ('B', 'it''s')") == 70);
    CHECK(FIRST("stage NOT IN ('B')") == 10);
    CHECK(FIRST("stage <> previous(stage)") == 70);
    CHECK(FIRST("illness") == 150);
    CHECK(FIRST("smoker AND NOT illness = FALSE") == 150);
    CHECK(FIRST("cd4 < 300 OR cd4 < 350 AND illness") == 100);
}

TEST(null_is_as_in_sql)
{
    CHECK(FIRST("bmi < 20") == NEVER);
    CHECK(FIRST("NOT bmi < 20") == NEVER);
    CHECK(FIRST("bmi < 20 OR illness") == 150);
    CHECK(FIRST("NOT (bmi < 20 OR illness)") == NEVER);
    CHECK(FIRST("NOT (bmi < 20 AND cd4 > 400)") == 30);
    CHECK(FIRST("bmi < 20 IS NOT TRUE") == 0);
    CHECK(FIRST("bmi < 20 IS FALSE") == NEVER);
    CHECK(FIRST("stage IS NOT NULL") == 10);
    CHECK(FIRST("cd4 / illness > 0") == 150);
}

TEST(history_includes_what_came_before_time_zero)
{
    CHECK(FIRST("previous(cd4) = 300") == 0);
    CHECK(FIRST("cd4 < 0.6 * at_entry(cd4)") == 100);
    CHECK(FIRST("at_entry(stage) IS NOT NULL") == NEVER);
    CHECK(FIRST("cd4 < 350 AND previous(cd4) < 350") == 200);
    CHECK(FIRST("lowest(cd4) = 300") == 0);
    CHECK(FIRST("lowest(cd4) < 300") == 100);
    CHECK(FIRST("highest(cd4) - cd4 > 200") == 100);
    CHECK(FIRST("held(cd4 >= 300, 25)") == 5);
}

TEST(clocks_are_solved_exactly)
{
    CHECK(FIRST("time >= 90") == 90);
    CHECK(FIRST("time > 90") == 90 + CONDITION_INSTANT);
    CHECK(FIRST("time = 90") == 90);
    CHECK(FIRST("time <= 30 AND cd4 < 350") == 30);
    CHECK(FIRST("time < 30 AND cd4 < 350") == NEVER);
    CHECK(FIRST("time >= 401") == NEVER);
    CHECK(FIRST("since(cd4) >= 30") == 90); /* on days 30 and 60 it is measured again */
    CHECK(FIRST("since(cd4) >= 40") == 140);
    CHECK_CLOSE(FIRST("age + time / 365.25 >= 18"), 182.625, 1e-14);
    CHECK(FIRST("cd4 - 2 * since(cd4) <= 300") == 50);
    CHECK(FIRST("calendar >= '2013-07-01'") == 30);
    CHECK(FIRST("calendar > '2013-07-01'") == 31);
    CHECK(FIRST("calendar >= '2013-07-01 12:00'") == 30.5);
    CHECK(FIRST("calendar = '2013-07-01' AND time >= 30.75") == 30.75);
}

TEST(held_needs_no_break)
{
    CHECK(FIRST("held(cd4 < 350, 28)") == 58);
    CHECK(FIRST("held(cd4 < 350, 30)") == 130); /* broken on the day that it would have been reached */
    CHECK(FIRST("held(cd4 < 350, 0)") == 30);
    CHECK(FIRST("held(cd4 < 350, 6 / 24)") == 30.25);
    CHECK(FIRST("held(held(cd4 < 350, 20), 20)") == 140);
    CHECK(FIRST("illness AND held(cd4 < 350, 40)") == 150);
    CHECK(FIRST("held(since(cd4) < 35, 120)") == NEVER);
}

TEST(the_next_change_is_the_next_that_matters)
{
    const Cohort *cohort = one_patient(ctx);
    Condition *condition = condition_parse(ctx, cohort, FORMULA_RULE, "cd4 < threshold AND since(cd4) < 7");
    REQUIRE(condition && condition_has_threshold(condition));
    condition_set_threshold(condition, 350);
    CHECK(next_change(condition, cohort, 0) == 30);
    CHECK(next_change(condition, cohort, 30) == 37);
    CHECK(condition_holds(condition, cohort, 0, 36.9) && !condition_holds(condition, cohort, 0, 37));
    CHECK(next_change(condition, cohort, 207) == NEVER);
    CHECK(condition_first(condition, cohort, 0, 37, 400) == 100);
    CHECK(strcmp(condition_fill_threshold(ctx, condition, "350"), "cd4 < 350 AND since(cd4) < 7") == 0);
}

TEST(a_value_is_remembered_only_while_it_holds)
{
    const Cohort *cohort = one_patient(ctx);
    Condition *condition = condition_parse(ctx, cohort, FORMULA_RULE, "cd4 < threshold AND since(cd4) < 7");
    REQUIRE(condition);
    condition_set_threshold(condition, 350);
    /* The result of day 30 is 340, and that of day 100 is 280. */
    const double day[] = {30, 36.9, 37 - TIME_TOLERANCE / 2, 31, 29, 100, 59, 33};
    const double truth[] = {1, 1, 0, 1, 0, 1, 0, 1}, change[] = {37, 37, 60, 37, 30, 107, 60, 37};
    for (int i = 0; i < 8; i++) {
        double next = INFINITY;
        CHECK(condition_value(condition, cohort, 0, day[i], INFINITY, &next) == truth[i]);
        CHECK(next == change[i]);
    }
    CHECK(condition_value(condition, cohort, 0, 33, 29, &(double){INFINITY}) == 0);
    CHECK(condition_value(condition, cohort, 0, 33, INFINITY, &(double){INFINITY}) == 1);
    condition_set_threshold(condition, 300);
    CHECK(condition_value(condition, cohort, 0, 33, INFINITY, &(double){INFINITY}) == 0);
}

TEST(a_column_wins_over_a_keyword)
{
    static const char *const keywords[] = {"time", "calendar", "threshold", "not",
                                           "and",  "null",     "true",      "held"};
    for (size_t k = 0; k < sizeof keywords / sizeof *keywords; k++) {
        Cohort *cohort = one_patient(ctx);
        cohort->variables[0].name = keywords[k];
        CHECK(first_in(ctx, cohort, context_format(ctx, "smoker and %s < 300", keywords[k])) == 100);
    }
}

TEST(mistakes_show_their_place)
{
    static const struct {
        const char *text;
        DtrErrorKind kind;
        const char *part;
    } cases[] = {
        {"cd5 < 350", DTR_UNKNOWN_NAME, ">>>cd5 < 350 Did you mean cd4?"},
        {"cd4 <", DTR_BAD_SYNTAX, "cd4 <>>>"},
        {"cd4 == 3", DTR_BAD_SYNTAX, "as in SQL"},
        {"200 < cd4 < 350", DTR_BAD_SYNTAX, "two sides"},
        {"stage = 'A", DTR_BAD_SYNTAX, "never closed"},
        {"cd4", DTR_INVALID_ARGUMENT, "needs a condition where it has cd4, which is a number"},
        {"illness OR stage", DTR_INVALID_ARGUMENT, "OR >>>stage"},
        {"cd4 = 'low'", DTR_INVALID_ARGUMENT,
         "cannot compare cd4, which is a number, and 'low', which is text"},
        {"stage = 3", DTR_INVALID_ARGUMENT, "single quotes"},
        {"stage = smoker", DTR_INVALID_ARGUMENT, "cannot compare"},
        {"stage > 'A'", DTR_INVALID_ARGUMENT, "cannot order stage"},
        {"stage = 'b'", DTR_UNKNOWN_NAME, "not a value of stage"},
        {"stage IN ('X', 'Y')", DTR_UNKNOWN_NAME, "not a value of stage"},
        {"(cd4 < 0) IN (true, true)", DTR_INVALID_ARGUMENT, "cannot use IN on a condition"},
        {"stage + 1 > 2", DTR_INVALID_ARGUMENT, "Arithmetic needs numbers"},
        {"cd4 = NULL", DTR_INVALID_ARGUMENT, "IS NULL"},
        {"calendar > 2013", DTR_INVALID_ARGUMENT, "a date in quotes"},
        {"calendar > '2013-02-30'", DTR_INVALID_ARGUMENT, "not a date"},
        {"cd4 / time > 1", DTR_INVALID_ARGUMENT, "divide by a clock"},
        {"time * since(cd4) > 1", DTR_INVALID_ARGUMENT, "time >>>* since"},
        {"previous(age) > 1", DTR_INVALID_ARGUMENT, "a column of the visits"},
        {"lowest(stage) = 'A'", DTR_INVALID_ARGUMENT, "needs a number"},
        {"lowst(cd4) < 1", DTR_UNKNOWN_NAME, "lowest"},
        {"held(illness, age)", DTR_INVALID_ARGUMENT, "a number of days"},
        {"held(illness, -1)", DTR_INVALID_ARGUMENT, "0 or more"},
        {"treated", DTR_INVALID_ARGUMENT, "only untreated time"},
    };
    for (size_t c = 0; c < sizeof cases / sizeof *cases; c++) {
        CHECK(!condition_parse(ctx, one_patient(ctx), FORMULA_RULE, cases[c].text));
        const char *said =
            context_format(ctx, "%s %s %s", ctx->error.message, ctx->error.detail, ctx->error.hint);
        if (!CHECK(ctx->error.kind == cases[c].kind && strstr(said, cases[c].part)))
            printf("# %s\n", said);
    }
    const char *many = "illness";
    for (int i = 0; i < CONDITION_MAX_NODES; i++)
        many = context_format(ctx, "NOT %s", many);
    CHECK(!condition_parse(ctx, one_patient(ctx), FORMULA_RULE, many) && ctx->error.kind == DTR_PAST_LIMIT);
}

TEST(a_level_that_the_cohort_lacks_is_noted_in_a_list)
{
    CHECK(FIRST("stage IN ('D', 'A')") == 10);
    CHECK(ctx->notes && strstr(ctx->notes->text, "'D', which is not a value of stage"));
    CHECK(strcmp(condition_literal(ctx, "it's"), "'it''s'") == 0);
}

typedef struct {
    const Cohort *cohort;
    Formula *formula;
    const Design *design;
} Model;

static void inputs_by_day(const void *state, int64_t day, double *inputs)
{
    const Model *model = state;
    formula_inputs(model->formula, model->cohort, 0, (double)day, INFINITY, inputs);
}

static Model model_of(DtrContext *ctx, FormulaUse use, const char *text)
{
    Model model = {.cohort = one_patient(ctx)};
    model.formula = formula_parse(ctx, model.cohort, use, text);
    if (model.formula)
        model.design =
            design_build(ctx, model.cohort, model.formula, &(DesignSample){400, inputs_by_day, &model});
    return model;
}

static bool has_row(DtrContext *ctx, const Model *model, double time, double seen_until, const char *expected)
{
    double *inputs = NEW(ctx, double, formula_n_inputs(model->formula)), row[DESIGN_MAX_COLUMNS];
    const char *found = "";
    formula_inputs(model->formula, model->cohort, 0, time, seen_until, inputs);
    design_row(model->design, inputs, row);
    for (int j = 0; j < model->design->n_columns; j++)
        found = context_format(ctx, "%s%s%g", found, j > 0 ? " " : "", row[j]);
    if (strcmp(found, expected) != 0)
        printf("# day %g has %s\n", time, found);
    return strcmp(found, expected) == 0;
}

TEST(an_indicator_is_one_column_however_it_is_spaced)
{
    Model model =
        model_of(ctx, FORMULA_WEIGHT, "I(cd4<350) + i( CD4 < 350 ) + I(bmi > 1) + I(cd4 < 350):since(cd4)");
    REQUIRE(model.design && model.design->n_columns == 4);
    CHECK(strcmp(model.design->column_names[0], "I(cd4 < 350)") == 0);
    CHECK(has_row(ctx, &model, 0, INFINITY, "0 0 0 0"));
    CHECK(has_row(ctx, &model, 35, INFINITY, "1 0 0 1"));
}

TEST(frozen_rows_keep_their_history_while_clocks_run)
{
    Model model = model_of(
        ctx, FORMULA_WEIGHT,
        "lowest(cd4) + previous(cd4) + I(held(cd4 < 350, 40)) + I(since(cd4) >= 50) + I(time >= 90)");
    REQUIRE(model.design);
    CHECK(has_row(ctx, &model, 110, INFINITY, "280 360 0 0 1"));
    CHECK(has_row(ctx, &model, 110, 30, "300 500 1 1 1"));
    CHECK(has_row(ctx, &model, 65, 30, "300 500 0 0 0"));
    CHECK(formula_next_change(model.formula, model.cohort, 0, 30, INFINITY) == 60);
    CHECK(formula_next_change(model.formula, model.cohort, 0, 30, 30) == 70);
    CHECK(formula_next_change(model.formula, model.cohort, 0, 70, 30) == 80);
    CHECK(formula_next_change(model.formula, model.cohort, 0, 80, 30) == 90);
    CHECK(formula_next_change(model.formula, model.cohort, 0, 90, 30) == NEVER);
}

TEST(history_of_a_category_is_a_category)
{
    Model model = model_of(ctx, FORMULA_WEIGHT, "previous(stage)");
    REQUIRE(model.design && model.design->n_columns == 3);
    CHECK(strcmp(model.design->column_names[2], "previous(stage) is NULL") == 0);
}

TEST(time_as_a_number_moves_in_steps)
{
    Model model = model_of(ctx, FORMULA_WEIGHT, "time + calendar");
    double days[3 * FORMULA_TIME_STEPS];
    for (int d = 0; d < 3 * FORMULA_TIME_STEPS; d++)
        days[d] = d;
    REQUIRE(model.design);
    formula_step_time(model.formula, days, 3 * FORMULA_TIME_STEPS);
    CHECK(has_row(ctx, &model, 5, INFINITY, "4 15861"));
    CHECK(formula_next_change(model.formula, model.cohort, 0, 3, INFINITY) == 6);
    formula_step_time(model.formula, days, 10);
    CHECK(has_row(ctx, &model, 5, INFINITY, "5 15862"));
}

TEST(the_joint_model_has_conditions_on_what_it_sees)
{
    Model model = model_of(ctx, FORMULA_MARKER, "I(age < 18 AND time >= 90) + I(NOT treated) + I(smoker)");
    REQUIRE(model.design);
    CHECK(has_row(ctx, &model, 89, INFINITY, "1 0 1 1"));
    CHECK(has_row(ctx, &model, 90, INFINITY, "1 1 1 1"));
    CHECK(model.design->timed[1] && !model.design->timed[3]);
    CHECK(!model_of(ctx, FORMULA_MARKER, "I(illness)").formula);
    CHECK(!model_of(ctx, FORMULA_MARKER, "I(held(smoker, 3))").formula);
    CHECK(!model_of(ctx, FORMULA_DEATH, "I(cd4 < 200)").formula);
    CHECK(!model_of(ctx, FORMULA_DEATH, "lowest(cd4)").formula);
}
