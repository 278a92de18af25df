/* Column orders and codings are those of R's model.matrix on the same six patients. */
#include "harness.h"

#include <stdio.h>

#include "formula_cohort.h"
#include "stats/spline.h"

static Design *design_of(DtrContext *ctx, FormulaUse use, const char *text)
{
    return design_on(ctx, formula_cohort(ctx), 6, use, text);
}

static bool has_columns(DtrContext *ctx, FormulaUse use, const char *text, const char *expected)
{
    const Design *design = design_of(ctx, use, text);
    const char *names = design ? "" : ctx->error.message;
    for (int j = 0; design && j < design->n_columns; j++)
        names = context_format(ctx, "%s%s%s", names, j > 0 ? " | " : "", design->column_names[j]);
    if (strcmp(names, expected) != 0)
        printf("# %s gives %s\n", text, names);
    return strcmp(names, expected) == 0;
}

static void check_row(DtrContext *ctx, const Design *design, int32_t patient, double time,
                      const double *expected, int n)
{
    double inputs[INPUT_COUNT(N_VARIABLES)], *row = NEW(ctx, double, n);
    REQUIRE(design && design->n_columns == n);
    cohort_inputs(formula_cohort(ctx), patient, time, inputs);
    design_row(design, inputs, row);
    for (int j = 0; j < n; j++)
        CHECK_CLOSE(row[j], expected[j], 1e-10);
}

#define CHECK_ROW(design, patient, time, ...)                                                                \
    check_row(ctx, design, patient, time, (double[]){__VA_ARGS__},                                           \
              sizeof((double[]){__VA_ARGS__}) / sizeof(double))

static bool fails(DtrContext *ctx, FormulaUse use, const char *text, DtrErrorKind kind, const char *part)
{
    if (design_of(ctx, use, text))
        return false;
    const DtrError *error = &ctx->error;
    const char *said = context_format(ctx, "%s %s %s", error->message, error->detail, error->hint);
    if (error->kind == kind && strstr(said, part))
        return true;
    printf("# %s\n", said);
    return false;
}

static const char *repeated(DtrContext *ctx, const char *text, int times)
{
    char *result = NEW(ctx, char, strlen(text) * times + 1);
    for (size_t i = 0; i < strlen(text) * times; i++)
        result[i] = text[i % strlen(text)];
    return result;
}

TEST(terms_expand_and_are_coded_as_in_r)
{
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "sex * stage",
                      "sex = M | stage = B | stage = C | sex = M:stage = B | sex = M:stage = C"));
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "age:stage", "age:stage = A | age:stage = B | age:stage = C"));
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "age + age:stage", "age | age:stage = B | age:stage = C"));
    CHECK(has_columns(
        ctx, FORMULA_WEIGHT, "stage:sex + sex",
        "sex = M | stage = B:sex = F | stage = C:sex = F | stage = B:sex = M | stage = C:sex = M"));
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "(age + sex) * stage + cd4",
                      "age | sex = M | stage = B | stage = C | cd4 | age:stage = B | age:stage = C | "
                      "sex = M:stage = B | sex = M:stage = C"));
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "age + age:age + cd4:age + age:cd4", "age | age:cd4"));
}

TEST(only_the_mixed_model_has_an_intercept)
{
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "1", ""));
    CHECK(has_columns(ctx, FORMULA_DEATH, "1 + cd4", "cd4"));
    CHECK(has_columns(ctx, FORMULA_VARIANCE, "1", "(intercept)"));
    CHECK(has_columns(ctx, FORMULA_MARKER, "~ time + time:age", "(intercept) | time | time:age"));
}

TEST(interactions_are_products)
{
    CHECK_ROW(design_of(ctx, FORMULA_WEIGHT, "stage:sex + sex"), 5, 0, 1, 0, 0, 0, 1);
    CHECK_ROW(design_of(ctx, FORMULA_MARKER, "time_treated:age:sex + treated"), 1, 50, 1, 1, 0, 360);
}

TEST(names_follow_sql)
{
    CHECK(has_columns(ctx, FORMULA_WEIGHT, " SQRT ( CD4 )\n+ \"age\"", "sqrt(cd4) | age"));
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "\"Site \"\"id\"\"\"",
                      "\"Site \"\"id\"\"\" = south | \"Site \"\"id\"\"\" is NULL"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "\"Age\"", DTR_UNKNOWN_NAME, "Did you mean age?"));
}

TEST(quotes_tell_a_column_from_a_clock)
{
    Cohort *cohort = formula_cohort(ctx);
    cohort->variables[AGE].name = "time";
    CHECK(strcmp(formula_quote(ctx, "time"), "\"time\"") == 0);
    CHECK_ROW(design_on(ctx, cohort, 6, FORMULA_MARKER, "time + \"time\""), 0, 7, 1, 7, 10);
}

TEST(nested_spline_equals_r)
{
    const Design *design = design_of(ctx, FORMULA_WEIGHT, "ns(sqrt(cd4), df = 3)");
    CHECK_ROW(design, 0, 0, 0.558153730055, 0.358769579065, -0.153846386044);
    CHECK_ROW(design, 2, 0, 0.216449739415, 0.507420012524, -0.336946675016);
}

TEST(knots_of_time_treated_ignore_the_untreated)
{
    Spline spline;
    double columns[2];
    spline_init(&spline, (double[]){0, 70, 100}, 3, false); /* on day 100 the times are 40, 60, 80 and 100 */
    spline_evaluate(&spline, 30, columns);
    const Design *design = design_of(ctx, FORMULA_MARKER, "ns(time_treated, 2)");
    CHECK_ROW(design, 0, 30, 1, columns[0], columns[1]);
    CHECK_ROW(design, 5, 30, 1, 0, 0);
}

TEST(tied_knots_are_reduced_with_a_note)
{
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "ns(bmi, 3)", "ns(bmi, 3)[1] | ns(bmi, 3)[2] | bmi is NULL"));
    CHECK(ctx->notes && strstr(ctx->notes->text, "2 of its 3 degrees of freedom"));
    CHECK(has_columns(ctx, FORMULA_MARKER, "ns(time, 3)", "(intercept) | ns(time, 3)"));
}

static void count_up(const void *state, int64_t row, double *inputs)
{
    inputs[INPUT_TIME(N_VARIABLES)] = (double)row;
}

TEST(knots_of_many_rows_are_near_their_quantiles)
{
    const Cohort *cohort = formula_cohort(ctx);
    DesignSample sample = {.n_rows = 600001, .inputs = count_up};
    const Design *design =
        design_build(ctx, cohort, formula_parse(ctx, cohort, FORMULA_MARKER, "ns(time, 2)"), &sample);
    Spline spline;
    double inputs[INPUT_COUNT(N_VARIABLES)], row[3], exact[2];
    spline_init(&spline, (double[]){0, 300000, 600000}, 3, false);
    spline_evaluate(&spline, 200000, exact);
    count_up(NULL, 200000, inputs);
    design_row(design, inputs, row);
    CHECK_CLOSE(row[1], exact[0], 0.01);
    CHECK_CLOSE(row[2], exact[1], 0.01);
}

TEST(a_missing_number_adds_zero_and_has_one_indicator)
{
    const Design *design = design_of(ctx, FORMULA_WEIGHT, "log(bmi) + bmi:age");
    CHECK_ROW(design, 0, 0, log(16), 160, 0);
    CHECK_ROW(design, 1, 0, 0, 0, 1);
    CHECK_ROW(design_of(ctx, FORMULA_WEIGHT, "ns(bmi, 2)"), 1, 0, 0, 0, 1);
}

TEST(null_is_a_category)
{
    CHECK(has_columns(ctx, FORMULA_WEIGHT, "factor(bmi)",
                      "factor(bmi) = 25 | factor(bmi) = 36 | factor(bmi) is NULL"));
    const Design *design = design_of(ctx, FORMULA_WEIGHT, "factor(bmi)");
    CHECK_ROW(design, 0, 0, 0, 0, 0);
    CHECK_ROW(design, 4, 0, 0, 1, 0);
    CHECK_ROW(design, 5, 0, 0, 0, 1);
}

TEST(a_null_outside_the_sample_takes_the_mean_with_a_note)
{
    CHECK_ROW(design_on(ctx, formula_cohort(ctx), 1, FORMULA_MARKER, "bmi"), 1, 0, 1, 16);
    CHECK(ctx->notes && strstr(ctx->notes->text, "take its mean"));
}

TEST(since_falls_in_bands)
{
    const Design *design = design_of(ctx, FORMULA_WEIGHT, "since(waz)");
    CHECK_ROW(design, 0, 9, 0, 0); /* not yet measured */
    CHECK_ROW(design, 0, 10, 1, 0);
    CHECK_ROW(design, 0, 11, 0, 1);
    CHECK_ROW(design, 0, 40.9, 0, 1);
    CHECK_ROW(design, 0, 41, 0, 0);
    /* 10.1 - 10 is a little under 0.1. */
    CHECK_ROW(design_of(ctx, FORMULA_WEIGHT, "since(waz, 0.1, 2)"), 0, 10.1, 0, 1);
}

TEST(cuts_are_gathered_by_variable)
{
    const Formula *formula =
        formula_parse(ctx, formula_cohort(ctx), FORMULA_WEIGHT, "since(cd4) + age:since(cd4, 1, 7)");
    const double *cuts;
    REQUIRE(formula_since_cuts(formula, CD4, &cuts) == 3);
    CHECK(cuts[0] == 1 && cuts[1] == 7 && cuts[2] == 31);
    CHECK(formula_since_cuts(formula, WAZ, &cuts) == 0);
    CHECK(formula_uses_input(formula, INPUT_SINCE(N_VARIABLES, CD4)) && !formula_uses_input(formula, CD4));
}

TEST(columns_know_their_terms)
{
    const Design *design = design_of(ctx, FORMULA_DEATH, "stage + s(cd4) + age:treated");
    REQUIRE(design && design->n_columns == 11 && design->n_terms == 3 && design->n_smooths == 1);
    CHECK(design->smooths[0].first_column == 2 && design->smooths[0].n_columns == 8);
    CHECK(design->smooths[0].roughness[0] > 0);
    CHECK(design->term_of_column[1] == 0 && design->term_of_column[9] == 1 &&
          design->term_of_column[10] == 2);
    CHECK(!design->timed[1] && design->timed[2] && design->timed[10]);
    CHECK(strcmp(design->term_names[2], "age:treated") == 0);
}

TEST(syntax_errors_show_their_place)
{
    CHECK(fails(ctx, FORMULA_WEIGHT, "age + + sex", DTR_BAD_SYNTAX, "age + >>>+ sex"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "age sex", DTR_BAD_SYNTAX, "age >>>sex"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "(age", DTR_BAD_SYNTAX, "(age>>>"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "age^2", DTR_BAD_SYNTAX, "write ns(x, 2)"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "ns(age)", DTR_BAD_SYNTAX, "degrees of freedom"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "ns(age, 0x3)", DTR_BAD_SYNTAX, "a number"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "\"age", DTR_BAD_SYNTAX, "never closed"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "age:(1)", DTR_BAD_SYNTAX, "1 in an interaction"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "", DTR_BAD_SYNTAX, "write 1"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "sex + stge", DTR_UNKNOWN_NAME, "sex + >>>stge Did you mean stage?"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "sqr(cd4)", DTR_UNKNOWN_NAME, "sqrt"));
}

TEST(each_model_refuses_what_it_cannot_use)
{
    static const struct {
        FormulaUse use;
        const char *text, *part;
    } cases[] = {
        {FORMULA_WEIGHT, "treated", "weight_model cannot use \"treated\""},
        {FORMULA_WEIGHT, "since(age)", "a column of the visits"},
        {FORMULA_WEIGHT, "since(cd4, 7, 7)", "ascending"},
        {FORMULA_WEIGHT, "sqrt(sex)", "It is a category"},
        {FORMULA_WEIGHT, "log(ns(age, 2))", "inside a function"},
        {FORMULA_WEIGHT, "ns(age, 2.5)", "whole number from 1 to 20"},
        {FORMULA_WEIGHT, "s(age) * sex", "s() in an interaction"},
        {FORMULA_MARKER, "cd4", "cannot use the marker"},
        {FORMULA_MARKER, "waz", "time-varying covariate \"waz\""},
        {FORMULA_MARKER, "log(time)", "starts at 0"},
        {FORMULA_MARKER, "factor(time)", "continuous"},
        {FORMULA_RANDOM, "s(time)", "random_effects cannot take s()"},
        {FORMULA_DEATH, "sqrt(cd4)", "marker_scale"},
        {FORMULA_DEATH, "since(cd4)", "Only weight_model"},
    };
    for (size_t c = 0; c < sizeof cases / sizeof *cases; c++)
        CHECK(fails(ctx, cases[c].use, cases[c].text, DTR_INVALID_ARGUMENT, cases[c].part));
    CHECK(fails(ctx, FORMULA_WEIGHT, "log(cd4)", DTR_BAD_DATA, "where \"cd4\" is 0"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "ns(sqrt(waz), 2)", DTR_BAD_DATA, "where \"waz\" is -1.5"));
}

TEST(limits_are_enforced)
{
    CHECK(fails(ctx, FORMULA_WEIGHT, repeated(ctx, "age+", 5001), DTR_PAST_LIMIT, "20000 bytes"));
    CHECK(fails(ctx, FORMULA_WEIGHT, repeated(ctx, "(", 21), DTR_PAST_LIMIT, "20 parentheses"));
    CHECK(fails(ctx, FORMULA_WEIGHT, repeated(ctx, "log(", 21), DTR_PAST_LIMIT, "20 parentheses"));
    CHECK(fails(ctx, FORMULA_WEIGHT, repeated(ctx, "a", 256), DTR_PAST_LIMIT, "too long"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "since(cd4,1,2,3,4,5,6,7,8,9,10,11)", DTR_PAST_LIMIT, "10 cuts"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "age:sex:stage:bmi:cd4:waz:log(age)", DTR_PAST_LIMIT, "6 variables"));
    CHECK(fails(ctx, FORMULA_WEIGHT,
                "(age+sex+stage)*(bmi+cd4+waz)*(log(age)+log(bmi)+log(cd4))*(sqrt(age)+sqrt(bmi)+sqrt(cd4))",
                DTR_PAST_LIMIT, "200 terms"));
    CHECK(fails(ctx, FORMULA_WEIGHT, "ns(age, 20):ns(cd4, 20):stage", DTR_PAST_LIMIT, "500 columns"));

    Cohort *cohort = formula_cohort(ctx);
    cohort->variables[STAGE].n_levels = DESIGN_MAX_CATEGORIES + 1;
    CHECK(!design_on(ctx, cohort, 6, FORMULA_WEIGHT, "stage") && ctx->error.kind == DTR_PAST_LIMIT);
    cohort->variables[AGE].value = (double[]){1, 2, 3, 4, 5, -1e300};
    CHECK(!design_on(ctx, cohort, 6, FORMULA_WEIGHT, "age") && ctx->error.kind == DTR_BAD_DATA);
}
