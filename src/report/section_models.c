/* The fitted models, and the settings of the run. */
#include <string.h>

#include "report/emulation.h"

static void draw_residuals(const Report *report, Selection all, const char *against, const char *title,
                           const char *label)
{
    Selection bins = selection_with_text(all, "against", against);
    if (bins.n == 0)
        return;
    ChartPlan plan = {.title = title,
                      .x = {AXIS_NUMBER, {0}, label},
                      .y = {AXIS_NUMBER, {true, -1.5, 1.5}, "Standardised residual"}};
    range_include_columns(&plan.x.range, bins, TEXTS("position"));
    for (int i = 0; i < all.n; i++)
        for (int sign = -1; sign <= 1; sign += 2)
            range_include(&plan.y.range,
                          selection_number(all, i, "mean") + sign * selection_number(all, i, "std_dev"));
    Chart chart = report_chart_open(report, plan);
    for (int y = -1; y <= 1; y++)
        chart_horizontal(&chart, y, COLOR_MUTED, y == 0 ? LINE_THIN : LINE_DASHED);
    for (int i = 0; i < bins.n; i++) {
        double x = selection_number(bins, i, "position"), mean = selection_number(bins, i, "mean");
        double spread = selection_number(bins, i, "std_dev");
        chart_segment(&chart, x, mean - spread, x, mean + spread, COLOR_MAIN, LINE_SOLID);
        chart_dot(&chart, x, mean, COLOR_MAIN, DOT_FILLED);
    }
    chart_close(&chart);
}

static void figure_residuals(const Report *report, Selection bins)
{
    report_figure_open(
        report, "residuals", "Residuals of the marker model",
        "Their mean and standard deviation, in bins. If the model is right, the dots lie near 0 and "
        "the bars end near the dashed lines.");
    report_panels_open(report, 2);
    draw_residuals(report, bins, "time", "By time", "Days since entry");
    draw_residuals(report, bins, "time_treated", "By time on treatment", "Days since the start");
    report_figure_close(report);
}

static void write_coefficients(const Report *report, Selection rows, const char *title, const char *formula)
{
    DtrContext *ctx = report->ctx;
    if (rows.n == 0)
        return;
    bool has_ratios = selection_not_null(rows, "hazard_ratio").n > 0;
    html(report->page, "<details><summary>%s</summary><p><code>%s</code></p>", title,
         selection_text(report->run, 0, formula));
    html_table_open(report->page, WORDS_NONE,
                    TEXTS("Term", "Estimate", "Standard error", "p", has_ratios ? "Hazard ratio" : NULL));
    for (int i = 0; i < rows.n; i++) {
        const char *note = selection_text(rows, i, "note");
        html(report->page, "<tr><th scope=\"row\">%s%s<small>%s</small></th>",
             selection_text(rows, i, "term"), *note ? " " : "", note);
        html_table_cell(report->page, wording_number(ctx, selection_number(rows, i, "estimate")), "");
        html_table_cell(report->page, wording_number(ctx, selection_number(rows, i, "std_error")), "");
        html_table_cell(report->page, wording_p_value(ctx, selection_number(rows, i, "p_value")), "");
        if (has_ratios)
            html_table_cell(
                report->page, wording_number(ctx, selection_number(rows, i, "hazard_ratio")),
                wording_interval(ctx, wording_number(ctx, selection_number(rows, i, "hazard_ratio_lower")),
                                 wording_number(ctx, selection_number(rows, i, "hazard_ratio_upper"))));
        html(report->page, "</tr>\n");
    }
    html_table_close(report->page);
    html(report->page, "</details>\n");
}

static void write_weighting(const Report *report)
{
    if (*selection_text(report->run, 0, "weight_model"))
        html(report->page, "<p>The weights come from a Cox model of starting treatment.</p>\n");
    const char *dropout = selection_text(report->run, 0, "dropout_model");
    if (strcmp(dropout, "1") == 0)
        html(report->page,
             "<p>The model of drop-out has no terms, so the lost are taken to be like all who stayed.</p>\n");
    else if (*dropout)
        html(report->page, "<p>Patients who stay in care also stand for similar patients who were lost, by a "
                           "Cox model of drop-out.</p>\n");
}

static void write_imputation(const Report *report)
{
    html(report->page,
         "<p>A survivor&#8217;s outcome is their measurement nearest to the horizon, if one is near enough.");
    if (selection_number(report->run, 0, "align_outcomes") > 0 &&
        *selection_text(report->run, 0, "marker_model"))
        html(report->page, " It is moved to the horizon along the patient&#8217;s fitted course.");
    html(report->page, "</p>\n");

    if (*selection_text(report->run, 0, "marker_model") && *selection_text(report->run, 0, "dropout_model"))
        html(report->page,
             "<p>For patients in care with no such measurement, %s was imputed %s times, from a mixed model "
             "on the %s scale. No death was imputed.</p>\n",
             report->marker, wording_count(report->ctx, selection_number(report->run, 0, "imputations")),
             selection_text(report->run, 0, "marker_scale"));
    else if (*selection_text(report->run, 0, "marker_model"))
        html(report->page,
             "<p>Missing outcomes were imputed %s times, from a mixed model of %s on the %s scale%s.</p>\n",
             wording_count(report->ctx, selection_number(report->run, 0, "imputations")), report->marker,
             selection_text(report->run, 0, "marker_scale"),
             emulation_of(report).nobody_dies ? "" : " and a Cox model of death");
    else
        html(report->page, "<p>No outcome was imputed.</p>\n");
}

void section_models(const Report *report)
{
    section_starting(report);
    html(report->page, "<h3>The fitted models</h3>\n");
    write_weighting(report);
    if (report->of_risks)
        html(report->page,
             "<p>Risks are %sAalen-Johansen estimates. No outcome is modelled or imputed.</p>\n",
             selection_number(report->run, 0, "weighted") != 0 ? "weighted " : "");
    else
        write_imputation(report);
    Selection terms = report_table_or_excuse(report, &coefficients_shape);
    write_coefficients(report, selection_with_text(terms, "model", "initiation"), "Starting treatment",
                       "weight_model");
    write_coefficients(report, selection_with_text(terms, "model", "dropout"), "Drop-out", "dropout_model");
    write_coefficients(report, selection_with_text(terms, "model", "marker"), "The marker\u2019s course",
                       "marker_model");
    write_coefficients(report, selection_with_text(terms, "model", "variance"), "The marker\u2019s variation",
                       "random_effects");
    write_coefficients(report, selection_with_text(terms, "model", "death"), "Death", "death_model");
    if (report->of_risks)
        return;
    Selection bins = report_table_or_excuse(report, &residuals_shape);
    if (bins.n > 0)
        figure_residuals(report, bins);
}

static const char *setting_text(const Report *report, const TableColumn *column)
{
    if (column->type == CELL_TEXT)
        return selection_text(report->run, 0, column->name);
    double value = selection_number(report->run, 0, column->name);
    if (column->type == CELL_BOOLEAN)
        return value > 0 ? "true" : "false";
    return wording_exact(report->ctx, value);
}

void section_run(const Report *report)
{
    html(report->page,
         "<p>Made by dtr %s, in %s seconds, with the method <code>%s</code>. It builds on Hu and Hogan, "
         "<i>Biometrics</i>, 2019. On the same records, this query gives the same "
         "results:</p>\n<pre>%s</pre>\n",
         selection_text(report->run, 0, "dtr_version"),
         wording_fixed(report->ctx, selection_number(report->run, 0, "seconds"), 1),
         selection_text(report->run, 0, "method"), selection_text(report->run, 0, "repeat_sql"));
    const char *notes = selection_text(report->run, 0, "notes");
    if (*notes)
        html(report->page, "<h3>Notes of the run</h3><pre>%s</pre>\n", notes);
    html(report->page, "<details><summary>All settings</summary>");
    html_table_open(report->page, WORDS_SECOND, TEXTS("Setting", "Value"));
    for (int c = 0; c < runs_shape.n_columns; c++) {
        const TableColumn *column = &runs_shape.columns[c];
        if (strcmp(column->name, "notes") != 0 && strcmp(column->name, "arguments") != 0 &&
            strcmp(column->name, "repeat_sql") != 0)
            html_table_row(report->page, TEXTS(column->name, setting_text(report, column)));
    }
    html_table_close(report->page);
    html(report->page, "</details>\n");
}
