/* What drove treatment in the cohort, the fitted models, and the settings of the run. */
#include <string.h>

#include <math.h>

#include "report/sections.h"

/* A term is named as a driver below this p-value, which allows for a model's many terms. */
#define CLEAR_P 0.001

static bool is_of_stopping(Selection rows)
{
    return note_begins(selection_text(rows, 0, "model"), "stop ");
}

/* "starting statin", for rows of a model of treatment; NULL for another model's. */
static const char *action_of(Selection rows)
{
    const char *model = selection_text(rows, 0, "model");
    if (note_begins(model, "initiation"))
        return context_format(rows.ctx, "starting treatment%s", model + strlen("initiation"));
    if (!is_of_stopping(rows) && !note_begins(model, "start "))
        return NULL;
    return context_format(rows.ctx, "%s%s", is_of_stopping(rows) ? "stopping" : "starting",
                          strchr(model, ' '));
}

/* Of the models of treatment, only logistic ones have an intercept. */
static bool is_logistic(Selection terms)
{
    return action_of(terms) && note_begins(selection_text(terms, 0, "term"), "(intercept");
}

static const char *after_a_result(const Report *report)
{
    double grace = selection_number(report->run, 0, "grace");
    return grace > 0 ? context_format(report->ctx, "within %s of a result", wording_days(report->ctx, grace))
                     : "at once after a result";
}

static const char *observed(const Report *report, Selection bands, int i)
{
    return wording_percent(report->ctx, selection_number(bands, i, "observed"), 0);
}

static void write_course(const Report *report, Selection bands)
{
    DtrContext *ctx = report->ctx;
    if (bands.n < 2 ||
        isnan(selection_number(bands, 0, "observed") + selection_number(bands, bands.n - 1, "observed")))
        return;
    html(report->page,
         "<p>Treatment began %s for %s of the results of %s below %s, and for %s of those from %s up.</p>\n",
         after_a_result(report), observed(report, bands, 0), report->marker,
         wording_exact(ctx, selection_number(bands, 0, "below")), observed(report, bands, bands.n - 1),
         wording_exact(ctx, selection_number(bands, bands.n - 1, "at_least")));
}

static const char *effect_words(DtrContext *ctx, Selection terms, int i)
{
    double ratio = selection_number(terms, i, "hazard_ratio");
    bool stops = is_of_stopping(terms);
    if (strstr(selection_text(terms, i, "note"), "infinite"))
        return ratio > 1 ? context_format(ctx, "%s is all but confined to, or certain in, the times when",
                                          stops ? "Stopping" : "Starting")
                         : context_format(ctx, "Hardly anyone %s when", stops ? "stops" : "starts");
    return context_format(ctx, "\u00d7\u00a0%s when",
                          wording_fixed(ctx, ratio, ratio > 1 ? 1 : wording_decimals(10 * ratio)));
}

static void write_conditions(const Report *report, Selection terms)
{
    Selection conditions = selection_not_null(selection_not_null(terms, "meaning"), "hazard_ratio");
    if (conditions.n == 0)
        return;
    html(report->page,
         "<p>In the model, each of these conditions multiplies the %s of %s. A factor is not the "
         "condition&#8217;s whole effect: it comes on top of the other terms, and may offset them.</p>\n<ul>",
         is_logistic(terms) ? "odds" : "rate", is_of_stopping(terms) ? "stopping" : "starting");
    for (int i = 0; i < conditions.n; i++)
        html(report->page, "<li>%s %s.</li>", effect_words(report->ctx, conditions, i),
             selection_text(conditions, i, "meaning"));
    html(report->page, "</ul>\n");
}

/* A spline's columns are named once, and have no direction. A missing value's effect depends on its coding.
 */
static void write_other_drivers(const Report *report, Selection terms)
{
    DtrContext *ctx = report->ctx;
    TextBuffer list = text_buffer(ctx);
    const char *last_curve = "", *up = is_logistic(terms) ? "likelier" : "sooner",
               *down = is_logistic(terms) ? "less likely" : "later";
    for (int i = 0; i < terms.n; i++) {
        const char *term = selection_text(terms, i, "term"), *column = strrchr(term, '[');
        if (*selection_text(terms, i, "meaning") || strstr(term, " is NULL") ||
            !(selection_number(terms, i, "p_value") < CLEAR_P))
            continue;
        if (!column || term[strlen(term) - 1] != ']') {
            text_append_item(
                &list, "; ",
                context_format(ctx, "%s (%s)", term, selection_number(terms, i, "estimate") > 0 ? up : down));
            continue;
        }
        const char *curve = context_format(ctx, "%.*s", (int)(column - term), term);
        if (strcmp(curve, last_curve) != 0)
            text_append_item(&list, "; ", last_curve = curve);
    }
    if (list.length > 0)
        html(report->page, "<p>These terms have a clear effect on when patients %s: %s.</p>\n",
             is_of_stopping(terms) ? "stop" : "start", list.text);
}

static void figure_starting(const Report *report, Selection all)
{
    report_figure_open(report, "starting",
                       context_format(report->ctx, "Starting treatment %s", after_a_result(report)),
                       "Among results of patients off the treatment, in bands. If the model of starting is "
                       "right, the line follows the dots.");
    report_key_dot(report, COLOR_MAIN, DOT_FILLED, "observed");
    report_key_line(report, COLOR_SECOND, LINE_SOLID, "fitted");
    report_panels_open(report, 2);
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
        Chart chart = report_chart_open(report, plan);
        chart_curve(&chart, bands, "marker", "fitted", COLOR_SECOND, LINE_SOLID);
        for (int i = 0; i < bands.n; i++)
            chart_dot(&chart, selection_number(bands, i, "marker"), selection_number(bands, i, "observed"),
                      COLOR_MAIN, DOT_FILLED);
        chart_close(&chart);
    }
    report_figure_close(report);
}

#define MOST_MODELS (4 * MAX_TREATMENTS + 4)

static void section_drivers(const Report *report)
{
    Selection bands = report_table(report, &starting_shape), all = report_table(report, &coefficients_shape),
              models = selection_distinct(all, "model", MOST_MODELS);
    if (bands.n == 0 && (all.n == 0 || !action_of(all)))
        return;
    html(report->page, "<h3>What drove treatment</h3>\n");
    if (report->only_starts)
        write_course(report, bands);
    for (int m = 0; m < models.n; m++) {
        Selection terms = selection_like(all, "model", models, m);
        if (!action_of(terms))
            continue;
        if (strcmp(selection_text(terms, 0, "model"), "initiation") != 0)
            html(report->page, "<p><b>The model of %s.</b></p>\n", action_of(terms));
        write_conditions(report, terms);
        write_other_drivers(report, terms);
    }
    if (bands.n > 1)
        figure_starting(report, bands);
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
                    TEXTS("Term", "Estimate", "Standard error", "p",
                          !has_ratios         ? NULL
                          : is_logistic(rows) ? "Odds ratio"
                                              : "Hazard ratio"));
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

const char *report_propensity_words(const Report *report)
{
    return selection_with_text(report_table(report, &coefficients_shape), "model", "initiation at time zero")
                       .n > 0
               ? ", and a logistic one of starting at time zero"
               : "";
}

static void write_weighting(const Report *report)
{
    if (*selection_text(report->run, 0, "weight_model"))
        html(report->page, "<p>The weights (IPTW) come from %s%s.</p>\n",
             report->only_starts ? "a Cox model of starting treatment"
                                 : "a model of each change of treatment that a rule constrains",
             report->only_starts ? report_propensity_words(report) : "");
    const char *dropout = selection_text(report->run, 0, "dropout_model");
    if (strcmp(dropout, "1") == 0)
        html(report->page,
             "<p>The model of drop-out has no terms, so the lost are taken to be like all who stayed.</p>\n");
    else if (*dropout)
        html(report->page, "<p>Patients who stay in care also stand for similar patients who were lost, by a "
                           "Cox model of drop-out (IPCW).</p>\n");
}

void section_models(const Report *report)
{
    section_drivers(report);
    html(report->page, "<h3>The fitted models</h3>\n");
    write_weighting(report);
    report->kind->write_outcome_model(report);
    Selection terms = report_table_or_excuse(report, &coefficients_shape);
    Selection models = selection_distinct(terms, "model", MOST_MODELS);
    for (int m = 0; m < models.n; m++) {
        Selection own = selection_like(terms, "model", models, m);
        if (action_of(own))
            write_coefficients(report, own, context_format(report->ctx, "S%s", action_of(own) + 1),
                               "weight_model");
    }
    write_coefficients(report, selection_with_text(terms, "model", "dropout"), "Drop-out", "dropout_model");
    Selection fitted = selection_distinct(terms, "model", terms.n);
    for (int i = 0; i < fitted.n; i++)
        if (note_begins(selection_text(fitted, i, "model"), OUTCOME_MODEL))
            write_coefficients(report, selection_like(terms, "model", fitted, i),
                               context_format(report->ctx, "The %s", selection_text(fitted, i, "model")),
                               "outcomes");
    write_coefficients(report, selection_with_text(terms, "model", "marker"), "The marker\u2019s course",
                       "marker_model");
    write_coefficients(report, selection_with_text(terms, "model", "variance"), "The marker\u2019s variation",
                       "random_effects");
    write_coefficients(report, selection_with_text(terms, "model", "death"), "Death", "death_model");
    if (report->kind->draw_residuals)
        report->kind->draw_residuals(report);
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
