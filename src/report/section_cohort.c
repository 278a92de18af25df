/* Who the patients were, as Table 1 of Hu and Hogan, and their follow-up and events under each rule. */
#include <math.h>

#include "records/calendar.h"
#include "report/sections.h"

#define MOST_EVENT_COLUMNS 4
#define MOST_FATES 7
#define MOST_ITEMS (MOST_FATES + 4 * MAX_TREATMENTS)
#define MOST_COLUMNS (MOST_ITEMS + MOST_FATES + MOST_EVENT_COLUMNS)

/* A count for each rule. */
typedef struct {
    const char *heading;
    Selection rows;
    const char *column;
} Counts;

typedef struct {
    Selection days; /* empty in a run of release 1.0 */
    int n;
    Counts counts[MOST_COLUMNS];
} Columns;

static void add_item(Columns *columns, Selection flow, const char *item, const char *heading)
{
    Selection rows = selection_with_text(flow, "item", item);
    if (rows.n > 0)
        columns->counts[columns->n++] = (Counts){heading, rows, "count"};
}

static void add_events(Columns *columns, const Report *report)
{
    for (int i = 0, added = 0; i < report->outcomes.n && added < MOST_EVENT_COLUMNS; i++) {
        Report narrowed = report_on(report, i);
        if (report_is_on_treatment(&narrowed) || strcmp(narrowed.subject, "death") == 0)
            continue;
        columns->counts[columns->n++] =
            (Counts){context_format(report->ctx, "Events: %s", narrowed.subject),
                     report_measure_at(narrowed.estimates, "risk", report->last_horizon), "events"};
        added++;
    }
}

static void add_reasons(Columns *columns, Selection flow)
{
    Selection items = selection_distinct(flow, "item", MOST_ITEMS);
    for (int i = 0; i < items.n; i++) {
        const char *item = selection_text(items, i, "item");
        if (strncmp(item, FLOW_LEFT_BY, strlen(FLOW_LEFT_BY)) == 0)
            add_item(columns, flow, item,
                     strcmp(item, FLOW_LEFT_EARLY) == 0 ? "Started too early"
                     : strcmp(item, FLOW_LEFT_LATE) == 0
                         ? "Failed to start"
                         : context_format(flow.ctx, "Left by %s", item + strlen(FLOW_LEFT_BY)));
    }
}

static Columns choose_columns(const Report *report, Selection flow)
{
    Columns columns = {.days = selection_with_text(flow, "item", FLOW_PERSON_DAYS)};
    add_reasons(&columns, flow);
    add_item(&columns, flow, "followers", "Followers");
    if (selection_number(report->run, 0, "deaths_recorded") != 0)
        add_item(&columns, flow, "deaths", "Died");
    add_item(&columns, flow, "losses", "Lost");
    if (report_has_reached_study_end(flow))
        add_item(&columns, flow, "reached study_end", "Study ended");
    add_item(&columns, flow, "starts", "Started treatment");
    add_item(&columns, flow, "imputed outcomes", "Outcome imputed");
    add_events(&columns, report);
    return columns;
}

static void write_time_cell(const Report *report, double days)
{
    double mean = days / selection_number(report->run, 0, "patients");
    html_table_cell(
        report->page, wording_number(report->ctx, days / TIME_YEAR),
        isfinite(mean) ? context_format(report->ctx, "mean %s days", wording_number(report->ctx, mean)) : "");
}

static void write_follow_up_table(const Report *report, const Columns *columns, Selection rules)
{
    const char *headings[MOST_COLUMNS + 3] = {"Rule", columns->days.n > 0 ? "Person-years" : NULL};
    for (int c = 0; c < columns->n; c++)
        headings[1 + (columns->days.n > 0) + c] = columns->counts[c].heading;
    html_table_open(report->page, WORDS_NONE, headings);
    for (int i = 0; i < rules.n; i++) {
        DtrMark mark = context_mark(report->ctx);
        report_rule_row_open(report, selection_text(rules, i, "regime"), report->last_horizon);
        if (columns->days.n > 0)
            write_time_cell(report,
                            selection_number(selection_like(columns->days, "regime", rules, i), 0, "count"));
        for (const Counts *counts = columns->counts; counts < columns->counts + columns->n; counts++) {
            double count =
                selection_number(selection_like(counts->rows, "regime", rules, i), 0, counts->column);
            html_table_cell(report->page, report_patients(report, count), "");
        }
        html(report->page, "</tr>\n");
        context_release(report->ctx, mark);
    }
    html_table_close(report->page);
}

static void section_follow_up(const Report *report, Selection flow)
{
    flow = selection_with_text(selection_with_number(flow, "horizon", report->last_horizon), "scope", "rule");
    Columns columns = choose_columns(report, flow);
    html(report->page, "<h3 id=\"follow_up\">Follow-up and events under each rule, by %s</h3>\n",
         wording_days(report->ctx, report->last_horizon));
    write_follow_up_table(report, &columns, report->key_rules);
    html(report->page,
         "<p class=\"note\">Unweighted. Every patient begins under every rule%s. The followers never left "
         "it, and the counts to their right are of them%s. "
         "The lost were last seen alive before that day%s.</p>\n",
         columns.days.n > 0 ? ", and adds time to it until follow-up ends or they leave it, by a change of "
                              "treatment that it forbids, or by not making one in time"
                            : "",
         columns.n > 0 && strcmp(columns.counts[columns.n - 1].column, "events") == 0
             ? ", except that events count in anyone who was still following the rule"
             : "",
         report_has_reached_study_end(flow) ? ", and before the study ended" : "");
    if (report->rules.n > report->key_rules.n) {
        html(report->page, "<details><summary>All %d rules</summary>", report->rules.n);
        write_follow_up_table(report, &columns, report->rules);
        html(report->page, "</details>\n");
    }
}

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
    report_figure_open(report, "compliance", "How long usual care agrees with each rule",
                       "A patient whose treatment parts from a rule is artificially censored under it. The "
                       "lower a curve ends, the more the rule\u2019s estimate rests on weighting.");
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
    report_key_dot(report, COLOR_DARK, DOT_FILLED, report->only_starts ? "on treatment" : "once treated");
    report_key_line(report, COLOR_MAIN, LINE_SOLID, "fitted");
    report_key_line(report, COLOR_THIRD, LINE_SOLID,
                    report->only_starts ? "start of treatment" : "first on treatment");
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
