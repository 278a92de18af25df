#include "harness.h"

#include "diagnostics/checks.h"
#include "report/sections.h"
#include "stats/random.h"

static bool escapes_to(DtrContext *ctx, const char *text, const char *expected)
{
    TextBuffer page = text_buffer(ctx);
    html(&page, "%s", text);
    return strcmp(page.text, expected) == 0;
}

TEST(text_becomes_ascii_that_is_not_markup)
{
    CHECK(escapes_to(ctx, "<a href=\"x\">&'", "&lt;a href=&quot;x&quot;&gt;&amp;&#39;"));
    CHECK(escapes_to(ctx, "%s%n", "%s%n"));
    CHECK(escapes_to(ctx, "\xC3\xA9\xE2\x82\xAC\xF0\x9F\x92\x8A", "&#233;&#8364;&#128138;"));
    CHECK(escapes_to(ctx, "\x01", "&#65533;"));
}

TEST(broken_utf8_is_replaced)
{
    CHECK(escapes_to(ctx, "\xE9<", "&#65533;&lt;"));
    CHECK(escapes_to(ctx, "a\xF0\x9F", "a&#65533;&#65533;"));
    CHECK(escapes_to(ctx, "\xC0\xBC", "&#65533;&#65533;"));
    CHECK(escapes_to(ctx, "\xED\xA0\x80", "&#65533;"));
}

TEST(numbers_are_worded)
{
    CHECK(strcmp(wording_fixed(ctx, -1234567.891, 2), "\u22121,234,567.89") == 0);
    CHECK(strcmp(wording_fixed(ctx, -0.004, 2), "0.00") == 0);
    CHECK(strcmp(wording_count(ctx, 999), "999") == 0);
    CHECK(strcmp(wording_number(ctx, 0.012345), "0.0123") == 0);
    CHECK(strcmp(wording_percent(ctx, NAN, 1), NO_VALUE) == 0);
    CHECK(strcmp(wording_shortened(ctx, "s\u00e9v\u00e8re", 3), "s\u00e9\u2026") == 0);
}

TEST(a_chart_maps_its_range_onto_its_frame)
{
    TextBuffer page = text_buffer(ctx);
    ChartPlan plan = {.title = "", .x.range = {true, 0, 100}, .y = {AXIS_PERCENT, {true, 0, 0.1}, NULL}};
    Chart chart = chart_open(&page, plan);
    CHECK_CLOSE(chart_pixel_x(&chart, 50), (chart.left + chart.right) / 2, 1e-12);
    CHECK_CLOSE(chart_pixel_x(&chart, 1e300), chart.right, 1e-12);
    CHECK(chart_pixel_y(&chart, 0.1) < chart_pixel_y(&chart, 0));
    CHECK(strstr(page.text, ">10%<") && strstr(page.text, ">0%<") && strstr(page.text, ">100<"));
}

static bool has_time_axis(DtrContext *ctx, double days, const char *label, const char *last_tick)
{
    TextBuffer page = text_buffer(ctx);
    chart_open(&page, (ChartPlan){.title = "", .x = {AXIS_DAYS, {true, 0, days}, "on"}, .rows = 1});
    return strstr(page.text, label) && strcmp(strrchr(page.text, '"'), last_tick) == 0;
}

TEST(a_long_axis_is_in_months_or_years)
{
    CHECK(has_time_axis(ctx, 28, "Days on", "\">20</text>"));
    CHECK(has_time_axis(ctx, 365, "Months on", "\">12</text>"));
    CHECK(has_time_axis(ctx, 1826, "Years on", "\">5</text>"));
}

static double any_number(Random *random)
{
    static const double numbers[] = {NAN, 0,   0,      1,      1,    2,     365,     365,
                                     -1,  0.5, 5e-324, 1e-200, 1e99, -1e99, 1.7e308, -1.7e308};
    return numbers[gsl_rng_uniform_int(&random->gsl, sizeof numbers / sizeof *numbers)];
}

/* Mostly the words that the page looks for, so that its branches are reached. */
static const char *any_text(Random *random, const char *column, bool of_risks)
{
    static const char *const words[][6] = {
        {"measure", "risk", "risk", "smoothed_risk", "hazard_ratio", "restricted_mean"},
        {"outcome", "death", "death", "treatment", "treatment", "stroke"},
        {"subgroup", "", "", "", "F", "M"},
        {"contrast", "difference", "difference", "difference", "ratio", "ratio"},
        {"measure", "mortality", "smoothed_mortality", "median", "smoothed_median", "p25"},
        {"verdict", "pass", "caution", "fail", "fail", "fail"},
        {"check_name", "balance", "positivity", "convergence", "deaths", "starts"},
        {"analysis", "dropout", "truncation", "e_value", "tipping_point", "dropout"},
        {"kind", "measured", "fitted", "death", "treatment", "last_contact"},
        {"against", "time", "time_treated", "time", "time", "time"},
        {"model", "initiation", "marker", "variance", "death", "death"},
        {"scope", "patients", "eligibility", "rule", "cohort", "rule"},
        {"item", "followers", "left out: a", "left by b", "patients", "person-days"},
        {"section", "entry", "entry", "entry", "entry", "follow_up"},
        {"labels", "\t", "<script>\t", "<script>\t\n", "<script>\t<script>", "\n\n"},
        {"regime", "never", "immediate", "< 1", "< 2", "< 3"},
    };
    static const char *const others[] = {NULL, "", "<script>", "%n\xFF"};
    size_t pick = gsl_rng_uniform_int(&random->gsl, 6);
    for (size_t i = of_risks ? 0 : 1; pick > 0 && i < sizeof words / sizeof *words; i++)
        if (strcmp(words[i][0], column) == 0)
            return words[i][pick];
    return others[gsl_rng_uniform_int(&random->gsl, 4)];
}

static DtrTable *any_table(DtrContext *ctx, Random *random, const TableShape *shape, int n_rows,
                           bool of_risks)
{
    DtrTable *table = table_create(ctx, shape);
    for (int row = 0; row < n_rows; row++) {
        table_add_row(ctx, table);
        for (const TableColumn *column = shape->columns; column < shape->columns + shape->n_columns; column++)
            if (column->type == CELL_TEXT)
                table_set_text(table, column->name, any_text(random, column->name, of_risks));
            else
                table_set(table, column->name, any_number(random));
        if (of_risks && shape == &runs_shape)
            table_set_text(table, "analysis", "risks");
    }
    return table;
}

TEST(any_rows_give_a_whole_page)
{
    const TableShape *shapes[] = {&runs_shape,           &estimates_shape,
                                  &best_shape,           &sensitivity_shape,
                                  &checks_shape,         &flow_shape,
                                  &baseline_shape,       &compliance_shape,
                                  &balance_shape,        &residuals_shape,
                                  &weight_summary_shape, &weight_histogram_shape,
                                  &coefficients_shape,   &patient_trajectories_shape,
                                  &risks_shape,          &curves_shape,
                                  &subgroup_tests_shape};
    enum { N_SHAPES = sizeof shapes / sizeof(TableShape *) };
    for (int trial = 0; trial < 40; trial++) {
        DtrMark mark = context_mark(ctx);
        Random random;
        random_init(&random, trial, RANDOM_SIMULATION, 0);
        const DtrTable *tables[N_SHAPES];
        for (int t = 0; t < N_SHAPES; t++)
            tables[t] = any_table(ctx, &random, shapes[t], trial * trial / 4, trial % 2);
        SavedRun saved = {"art", 1, trial % 5 == 1 ? trial / 3 : N_SHAPES, tables};
        Selection figures = selection_all(ctx, report_figures(ctx, &saved));
        for (int i = 0; i < figures.n; i++) {
            const char *svg = selection_text(figures, i, "svg");
            CHECK(strstr(svg, "</svg>") == svg + strlen(svg) - strlen("</svg>") && !strstr(svg, "<script"));
        }
        Selection cells = selection_all(ctx, report_tables(ctx, &saved));
        CHECK(selection_with_text(cells, "name", "protocol").n > 0);
        const char *page = report_page(ctx, &saved);
        CHECK(strstr(page, "</html>") && !strstr(page, "<script"));
        CHECK(!strstr(page, "nan") && !strstr(page, "inf ") && !strstr(page, "inf\"") &&
              !strstr(page, "inf<"));
        context_release(ctx, mark);
    }
}
