/* The fitted models: their terms, and how those of starting and of the marker fit. */
#include <math.h>

#include "report/emulation.h"

#define MOST_PATIENTS 12
#define MOST_MODELS (4 * MAX_TREATMENTS + 4 + MAX_OUTCOMES)

static const Pen measured_pen = {COLOR_DARK, LINE_NONE, DOT_CIRCLE},
                 untreated_pen = {COLOR_DARK, LINE_NONE, DOT_CIRCLE, true},
                 start_pen = {COLOR_THIRD, LINE_CHAIN}, end_pen = {COLOR_FOURTH, LINE_DOTTED};

static void figure_starting(const Report *report)
{
    Selection all = report_table(report, &starting_shape);
    double grace = selection_number(report->run, 0, "grace");
    if (all.n < 2)
        return;
    figure_open(report, "starting",
                grace > 0 ? context_format(report->ctx, "Starting treatment within %s of a result",
                                           wording_days(report->ctx, grace))
                          : "Starting treatment at once after a result",
                "Among results of patients off the treatment, in bands. If the model of starting is "
                "right, the line follows the dots.");
    figure_key(report, measured_pen, "observed");
    figure_key(report, PEN_CURVE, "fitted");
    ChartPlan plan = {.title = "By the result",
                      .x = {AXIS_NUMBER, {0}, report->marker},
                      .y = {AXIS_PERCENT, {true, 0, 0}, "Share who start"}};
    range_include_columns(&plan.x.range, all, TEXTS("marker"));
    range_include_columns(&plan.y.range, all, TEXTS("observed", "fitted"));
    Selection models = selection_distinct(all, "model", MAX_TREATMENTS);
    for (int m = 0; m < models.n; m++) {
        Selection bands = selection_like(all, "model", models, m);
        if (!report->only_starts)
            plan.title = context_format(report->ctx, "By the result: %s", selection_text(bands, 0, "model"));
        Chart chart = figure_chart(report, plan);
        chart_curve(&chart, bands, "marker", "fitted", PEN_CURVE);
        chart_dots(&chart, bands, "marker", "observed", measured_pen);
        chart_close(&chart);
    }
    figure_close(report);
}

static const char *model_title(DtrContext *ctx, const char *model)
{
    static const char *const openings[][2] = {{"initiation", "starting treatment"},
                                              {"start ", "starting "},
                                              {"stop ", "stopping "},
                                              {"dropout", "drop-out"},
                                              {"marker", "the marker\u2019s course"},
                                              {"variance", "the marker\u2019s variation"},
                                              {"", ""}};
    int i = 0;
    while (!note_begins(model, openings[i][0]))
        i++;
    return context_format(ctx, "The model of %s%s", openings[i][1], model + strlen(openings[i][0]));
}

/* An infinite coefficient's figures only say where the fit stopped. */
static void write_coefficients(const Report *report, Selection rows)
{
    DtrContext *ctx = report->ctx;
    bool has_ratios = selection_not_null(rows, "hazard_ratio").n > 0;
    /* Of the models with ratios, only logistic ones have an intercept. That of time zero may have none. */
    bool is_logistic = note_begins(selection_text(rows, 0, "term"), "(intercept") ||
                       strstr(selection_text(rows, 0, "model"), " at time zero");
    Grid grid =
        grid_open(report, "coefficients", model_title(ctx, selection_text(rows, 0, "model")), GRID_FOLDED);
    for (const char *const *heading = TEXTS("Term", "Estimate", "Standard error", "p"); *heading; heading++)
        grid_cell(&grid, *heading, "");
    if (has_ratios)
        grid_cell(&grid, is_logistic ? "Odds ratio" : "Hazard ratio", "CI");
    grid_end_row(&grid);
    for (int i = 0; i < rows.n; i++) {
        const char *note = selection_text(rows, i, "note");
        Selection row = {ctx, rows.table, !note_begins(note, "infinite"), &rows.row[i]};
        grid_cell(&grid, selection_text(rows, i, "term"),
                  emulation_series(ctx, "; ", TEXTS(selection_text(rows, i, "meaning"), note)));
        grid_cell(&grid, wording_number(ctx, selection_number(row, 0, "estimate")), "");
        grid_cell(&grid, wording_number(ctx, selection_number(row, 0, "std_error")), "");
        grid_cell(&grid, wording_p_value(ctx, selection_number(row, 0, "p_value")), "");
        if (has_ratios)
            grid_cell(&grid, wording_number(ctx, selection_number(row, 0, "hazard_ratio")),
                      wording_interval(ctx,
                                       wording_number(ctx, selection_number(row, 0, "hazard_ratio_lower")),
                                       wording_number(ctx, selection_number(row, 0, "hazard_ratio_upper"))));
        grid_end_row(&grid);
    }
    grid_close(&grid, has_ratios
                          ? "A ratio is not its variable\u2019s whole effect: it comes on top of the "
                            "other terms, and may offset them. Its interval takes patients as independent."
                          : "");
}

static void draw_residuals(const Report *report, Selection all, const char *against, const char *title,
                           const char *label)
{
    Selection bins = selection_with_text(all, "against", against);
    if (bins.n == 0)
        return;
    ChartPlan plan = {.title = title,
                      .x = {AXIS_DAYS, {0}, label},
                      .y = {AXIS_NUMBER, {true, -1.5, 1.5}, "Standardised residual"}};
    range_include_columns(&plan.x.range, bins, TEXTS("position"));
    for (int i = 0; i < all.n; i++)
        for (int sign = -1; sign <= 1; sign += 2)
            range_include(&plan.y.range,
                          selection_number(all, i, "mean") + sign * selection_number(all, i, "std_dev"));
    Chart chart = figure_chart(report, plan);
    for (int y = -1; y <= 1; y++)
        chart_horizontal(&chart, y, y == 0 ? PEN_THIN : PEN_GUIDE);
    for (int i = 0; i < bins.n; i++) {
        double x = selection_number(bins, i, "position"), mean = selection_number(bins, i, "mean");
        double spread = selection_number(bins, i, "std_dev");
        chart_segment(&chart, x, mean - spread, x, mean + spread, PEN_CURVE);
        chart_dot(&chart, x, mean, PEN_MAIN);
    }
    chart_close(&chart);
}

static void figure_residuals(const Report *report)
{
    Selection bins = report_table_or_excuse(report, &residuals_shape);
    if (bins.n == 0)
        return;
    figure_open(report, "residuals", "Residuals of the marker model",
                "Their mean and standard deviation, in bins. If the model is right, the dots lie near 0 and "
                "the bars end near the dashed lines.");
    draw_residuals(report, bins, "time", "By time", SINCE_TIME_ZERO);
    draw_residuals(report, bins, "time_treated", "By time on treatment", "since the start");
    figure_close(report);
}

static void draw_trajectory(const Report *report, ChartPlan plan, Selection rows)
{
    Selection death = selection_with_text(rows, "kind", "death"),
              measured = selection_with_text(rows, "kind", "measured");
    plan.title = context_format(report->ctx, "Patient %s%s",
                                wording_count(report->ctx, selection_number(rows, 0, "panel")),
                                death.n > 0 ? ", died" : "");
    Chart chart = figure_chart(report, plan);
    for (int h = 0; h < report->drawn_horizons.n; h++)
        chart_vertical(&chart, selection_number(report->drawn_horizons, h, "horizon"), PEN_GUIDE);
    chart_vertical(&chart, selection_number(selection_with_text(rows, "kind", "treatment"), 0, "time"),
                   start_pen);
    Selection end = death.n > 0 ? death : selection_with_text(rows, "kind", "last_contact");
    chart_vertical(&chart, selection_number(end, 0, "time"), end_pen);
    chart_curve(&chart, selection_with_text(rows, "kind", "fitted"), "time", "marker", PEN_CURVE);
    for (int i = 0; i < measured.n; i++)
        chart_dot(&chart, selection_number(measured, i, "time"), selection_number(measured, i, "marker"),
                  selection_number(measured, i, "treated") > 0 ? measured_pen : untreated_pen);
    chart_close(&chart);
}

static void figure_trajectories(const Report *report)
{
    Selection rows = report_table(report, &patient_trajectories_shape);
    if (rows.n == 0)
        return;
    figure_open(report, "trajectories", "A few patients, drawn at random",
                "This figure shows single patients\u2019 records, without their ids.");
    figure_key(report, untreated_pen, "before treatment");
    figure_key(report, measured_pen, report->only_starts ? "on treatment" : "once treated");
    figure_key(report, PEN_CURVE, "fitted");
    figure_key(report, start_pen, report->only_starts ? "start of treatment" : "first on treatment");
    figure_key(report, end_pen, "end of follow-up");
    figure_key(report, PEN_GUIDE, "horizon");
    ChartPlan plan = {.x = {AXIS_DAYS, {true, 0, 0}, SINCE_TIME_ZERO},
                      .y = {AXIS_NUMBER, {0}, report->marker},
                      .small = true};
    range_include_columns(&plan.x.range, rows, TEXTS("time"));
    range_include(&plan.x.range, report->last_horizon);
    range_include_columns(&plan.y.range, rows, TEXTS("marker"));
    Selection patients = selection_distinct(rows, "panel", MOST_PATIENTS);
    for (int i = 0; i < patients.n; i++)
        draw_trajectory(report, plan, selection_like(rows, "panel", patients, i));
    figure_close(report);
}

static void write_formulas(const Report *report)
{
    static const char *const models[][2] = {{"weight_model", "Treatment"},
                                            {"dropout_model", "Loss to follow-up"},
                                            {"marker_model", "The marker\u2019s mean"},
                                            {"random_effects", "Its random effects, with an intercept"},
                                            {"variance_model", "Its residual variance"},
                                            {"death_model", "Death"}};
    Grid grid = grid_open(report, "formulas", "The terms of the models", GRID_WORDS);
    grid_row(&grid, TEXTS("Model", "Terms"));
    for (size_t m = 0; m < sizeof models / sizeof *models; m++)
        if (*report_setting(report, models[m][0]))
            grid_row(&grid, TEXTS(models[m][1], report_setting(report, models[m][0])));
    if (strchr(report_setting(report, "outcomes"), '~'))
        grid_row(&grid, TEXTS("Outcomes", report_setting(report, "outcomes")));
    grid_close(&grid, grid.n_rows > 1 ? "" : "No model was fitted.");
}

void section_models(const Report *report)
{
    write_formulas(report);
    Selection terms = report_table_or_excuse(report, &coefficients_shape);
    Selection models = selection_distinct(terms, "model", MOST_MODELS);
    for (int m = 0; m < models.n; m++)
        write_coefficients(report, selection_like(terms, "model", models, m));
    figure_starting(report);
    if (report->imputes)
        figure_residuals(report);
    figure_trajectories(report);
}
