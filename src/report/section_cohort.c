/* Who the patients were, as Table 1 of Hu and Hogan, and what became of them. */
#include <math.h>
#include <string.h>

#include "report/sections.h"

#define MOST_PATIENTS 12

static void write_counts(const Report *report, Selection rows, const char *heading)
{
    html_table_open(report->page, WORDS_NONE, TEXTS(heading, "Number"));
    for (int i = 0; i < rows.n; i++)
        html_table_row(report->page, TEXTS(selection_text(rows, i, "item"),
                                           report_patients(report, selection_number(rows, i, "count"))));
    html_table_close(report->page);
}

static void write_flow_step(const Report *report, Selection flow, const char *item)
{
    html(report->page, "<p class=\"step\"><b>%s</b> %s</p>\n",
         report_patients(report, report_count(flow, item)), item);
}

/* In HTML, not SVG, so that its words wrap on a narrow screen. */
static void write_flow_diagram(const Report *report, Selection patients)
{
    html(report->page, "<figure class=\"flow\" aria-label=\"Who was left out, and why\">");
    write_flow_step(report, patients, "patients read");
    html(report->page, "<ul>");
    for (int i = 0; i < patients.n; i++) {
        const char *item = selection_text(patients, i, "item");
        if (strncmp(item, FLOW_LEFT_OUT, strlen(FLOW_LEFT_OUT)) != 0)
            continue;
        html(report->page, "<li><p><b>%s</b> %s</p></li>\n",
             report_patients(report, selection_number(patients, i, "count")), item);
    }
    html(report->page, "</ul>");
    write_flow_step(report, patients, "patients analysed");
    html(report->page, "</figure>\n");
}

static void write_baseline_row(const Report *report, Selection rows, int i)
{
    DtrContext *ctx = report->ctx;
    const char *name = selection_text(rows, i, "variable"), *level = selection_text(rows, i, "level");
    double horizon = selection_number(rows, i, "horizon"), share = selection_number(rows, i, "share");
    double missing = selection_number(rows, i, "missing_share");
    if (*level)
        name = context_format(ctx, "%s: %s", name, level);
    if (!isnan(horizon))
        name = context_format(ctx, "%s, by %s", name, wording_days(ctx, horizon));
    const char *summary, *quartiles = "";
    if (isnan(selection_number(rows, i, "patients"))) {
        summary = report_patients(report, NAN);
    } else if (isnan(share)) {
        int decimals = wording_decimals(
            fmax(fabs(selection_number(rows, i, "mean")), selection_number(rows, i, "std_dev")));
        summary =
            context_format(ctx, "%s (%s)", wording_fixed(ctx, selection_number(rows, i, "mean"), decimals),
                           wording_fixed(ctx, selection_number(rows, i, "std_dev"), decimals));
        quartiles = context_format(ctx, "%s (%s, %s)",
                                   wording_fixed(ctx, selection_number(rows, i, "median"), decimals),
                                   wording_fixed(ctx, selection_number(rows, i, "lower_quartile"), decimals),
                                   wording_fixed(ctx, selection_number(rows, i, "upper_quartile"), decimals));
    } else {
        summary = context_format(ctx, "%s (%s)", wording_count(ctx, selection_number(rows, i, "patients")),
                                 wording_percent(ctx, share, 1));
    }
    bool repeats = strcmp(selection_text(rows, i, "variable"), selection_text(rows, i - 1, "variable")) == 0;
    html_table_row(report->page, TEXTS(name, summary, quartiles,
                                       isnan(missing) || repeats ? "" : wording_percent(ctx, missing, 1)));
}

static void write_baseline(const Report *report, Selection rows)
{
    html(report->page, "<h3>At entry and during follow-up</h3>\n");
    html_table_open(report->page, WORDS_NONE,
                    TEXTS("", "Mean (SD) or count (%)", "Median (quartiles)", "Missing"));
    for (int i = 0; i < rows.n; i++)
        write_baseline_row(report, rows, i);
    html_table_close(report->page);
}

static void figure_compliance(const Report *report)
{
    Selection curves = report_table_or_excuse(report, &compliance_shape), rules = report->key_rules;
    if (curves.n == 0)
        return;
    report_figure_open(
        report, "compliance", "How long usual care agrees with each rule",
        "A patient leaves a rule by starting too early, or by not starting in time. The lower a "
        "curve ends, the more the rule\u2019s estimate rests on weighting.");
    for (int i = 0; i < rules.n; i++)
        report_key_line(report, report_rule_color(report, i), report_rule_line(report, i),
                        selection_text(rules, i, "regime"));
    report_panels_open(report, 2);
    ChartPlan plan = {.title = "Still following the rule",
                      .x = {AXIS_NUMBER, {0}, "Days since entry"},
                      .y = {AXIS_PERCENT, {true, 0, 1}, NULL}};
    range_include_columns(&plan.x.range, curves, TEXTS("time"));
    Chart chart = report_chart_open(report, plan);
    for (int i = 0; i < rules.n; i++)
        chart_curve(&chart, selection_like(curves, "regime", rules, i), "time", "following",
                    report_rule_color(report, i), report_rule_line(report, i));
    chart_close(&chart);
    report_figure_close(report);
}

static void draw_trajectory(const Report *report, ChartPlan plan, Selection rows)
{
    Selection death = selection_with_text(rows, "kind", "death"),
              measured = selection_with_text(rows, "kind", "measured");
    plan.title = context_format(report->ctx, "Patient %s%s",
                                wording_count(report->ctx, selection_number(rows, 0, "panel")),
                                death.n > 0 ? ", died" : "");
    Chart chart = report_chart_open(report, plan);
    for (int h = 0; h < report->drawn_horizons.n; h++)
        chart_vertical(&chart, selection_number(report->drawn_horizons, h, "horizon"), COLOR_MUTED,
                       LINE_DASHED);
    chart_vertical(&chart, selection_number(selection_with_text(rows, "kind", "treatment"), 0, "time"),
                   COLOR_THIRD, LINE_SOLID);
    Selection end = death.n > 0 ? death : selection_with_text(rows, "kind", "last_contact");
    chart_vertical(&chart, selection_number(end, 0, "time"), COLOR_FOURTH, LINE_SOLID);
    chart_curve(&chart, selection_with_text(rows, "kind", "fitted"), "time", "marker", COLOR_MAIN,
                LINE_SOLID);
    for (int i = 0; i < measured.n; i++)
        chart_dot(&chart, selection_number(measured, i, "time"), selection_number(measured, i, "marker"),
                  COLOR_DARK, selection_number(measured, i, "treated") > 0 ? DOT_FILLED : DOT_HOLLOW);
    chart_close(&chart);
}

static void figure_trajectories(const Report *report)
{
    Selection rows = report_table(report, &patient_trajectories_shape);
    if (rows.n == 0)
        return;
    report_figure_open(report, "trajectories", "A few patients, drawn at random",
                       "This figure shows single patients\u2019 records, without their ids.");
    report_key_dot(report, COLOR_DARK, DOT_HOLLOW, "before treatment");
    report_key_dot(report, COLOR_DARK, DOT_FILLED, "on treatment");
    report_key_line(report, COLOR_MAIN, LINE_SOLID, "fitted");
    report_key_line(report, COLOR_THIRD, LINE_SOLID, "start of treatment");
    report_key_line(report, COLOR_FOURTH, LINE_SOLID, "end of follow-up");
    report_key_line(report, COLOR_MUTED, LINE_DASHED, "horizon");
    report_panels_open(report, 3);
    ChartPlan plan = {.x = {AXIS_NUMBER, {true, 0, 0}, "Days since entry"},
                      .y = {AXIS_NUMBER, {0}, report->marker}};
    range_include_columns(&plan.x.range, rows, TEXTS("time"));
    range_include(&plan.x.range, report->last_horizon);
    range_include_columns(&plan.y.range, rows, TEXTS("marker"));
    Selection patients = selection_distinct(rows, "panel", MOST_PATIENTS);
    for (int i = 0; i < patients.n; i++)
        draw_trajectory(report, plan, selection_like(rows, "panel", patients, i));
    report_figure_close(report);
}

void section_cohort(const Report *report)
{
    Selection flow = report_table_or_excuse(report, &flow_shape);
    if (flow.n > 0) {
        write_flow_diagram(report, selection_with_text(flow, "scope", "patients"));
        html(report->page, "<details><summary>Records read, skipped or changed</summary>");
        write_counts(report, selection_with_text(flow, "scope", "records"), "Records");
        html(report->page, "</details>\n");
    }
    Selection baseline = report_table_or_excuse(report, &baseline_shape);
    if (baseline.n > 0)
        write_baseline(report, baseline);
    if (flow.n > 0)
        section_follow_up(report, flow);
    figure_compliance(report);
    figure_trajectories(report);
}
