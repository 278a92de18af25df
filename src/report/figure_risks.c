/* The risks drawn: over time, and against the share treated. */
#include <math.h>

#include "report/sections.h"

#define MOST_TICKS 5
/* A count closer than this share of the axis to the last would overlap it. */
#define LEAST_TICK_GAP 0.14

static bool key_rule_failed(const Report *report, int i)
{
    return report_rule_failed(report, selection_text(report->key_rules, i, "regime"), report->last_horizon);
}

static const char *key_label(const Report *report, int i)
{
    return context_format(report->ctx, "%s%s", selection_text(report->key_rules, i, "regime"),
                          key_rule_failed(report, i) ? " (failed a check)" : "");
}

/* Ticks are multiples of the curves' own step, but for rounding. */
static double at_risk_at(Selection curve, double time)
{
    for (int i = 0; i < curve.n; i++)
        if (fabs(selection_number(curve, i, "time") - time) <= 1e-9 * time)
            return selection_number(curve, i, "at_risk");
    return NAN;
}

static void draw_numbers_at(const Chart *chart, const Report *report, const Selection *curves, double time)
{
    chart_x_tick(chart, time, wording_exact(report->ctx, time));
    for (int i = 0; i < report->key_rules.n; i++)
        chart_footer_cell(chart, i + 1, time, report_patients(report, at_risk_at(curves[i], time)));
}

static void draw_numbers_at_risk(const Chart *chart, const Report *report, const Selection *curves)
{
    double last = report->last_horizon, step = chart_round_step((Range){true, 0, last}, MOST_TICKS);
    chart_footer_heading(chart, "Following the rule and at risk");
    for (int i = 0; i < report->key_rules.n; i++)
        chart_footer_key(chart, i + 1, report_rule_color(report, i), report_rule_line(report, i));
    for (int tick = 0; tick < MOST_TICKS && tick * step <= (1 - LEAST_TICK_GAP) * last; tick++)
        draw_numbers_at(chart, report, curves, tick * step);
    draw_numbers_at(chart, report, curves, last);
}

/* Few events lie behind a point that min_count leaves out, so the curve is level from the last one shown. */
static Selection with_gaps_filled(const Report *report, Selection curve)
{
    Selection shown = selection_not_null(curve, "risk");
    if (!(selection_number(report->run, 0, "min_count") > 0) || shown.n == 0)
        return curve;
    DtrTable *filled = table_create(report->ctx, &curves_shape);
    for (int i = 0, latest = -1; latest < shown.n - 1; i++) {
        latest += curve.row[i] == shown.row[latest + 1];
        table_add_row(report->ctx, filled);
        table_set(filled, "time", selection_number(curve, i, "time"));
        for (const char *const *column = TEXTS("risk", "ci_lower", "ci_upper"); *column; column++)
            table_set(filled, *column, selection_number(shown, latest, *column));
    }
    return selection_all(report->ctx, filled);
}

static void draw_risk_curves(const Report *narrowed, Selection rows)
{
    Selection rules = narrowed->key_rules, *curves = NEW(narrowed->ctx, Selection, (size_t)rules.n);
    ChartPlan plan = {.title = wording_measure(narrowed->ctx, "risk", narrowed->subject),
                      .x = {AXIS_OWN, {true, 0, 0}, "Days since entry"},
                      .y = {AXIS_PERCENT, {0}, NULL},
                      .tall = true,
                      .footer_rows = rules.n + 1};
    if (report_lacks_events(narrowed))
        plan.title = context_format(narrowed->ctx, "None recorded: %s", narrowed->subject);
    range_include(&plan.x.range, narrowed->last_horizon);
    for (int i = 0; i < rules.n; i++) {
        curves[i] = selection_like(rows, "regime", rules, i);
        range_include_columns(&plan.y.range, curves[i],
                              TEXTS("risk", key_rule_failed(narrowed, i) ? NULL : "ci_upper"));
    }
    if (plan.y.range.has_values)
        plan.y.range = (Range){true, 0, plan.y.range.high > 0 ? plan.y.range.high : 1};
    Chart chart = report_chart_open(narrowed, plan);
    for (int i = 0; i < rules.n; i++)
        if (!key_rule_failed(narrowed, i))
            chart_band(&chart, with_gaps_filled(narrowed, curves[i]), "time", "ci_lower", "ci_upper",
                       report_rule_color(narrowed, i), 0.1);
    for (int i = 0; i < rules.n; i++)
        chart_curve(&chart, with_gaps_filled(narrowed, curves[i]), "time", "risk",
                    report_rule_color(narrowed, i), report_rule_line(narrowed, i));
    draw_numbers_at_risk(&chart, narrowed, curves);
    chart_close(&chart);
}

void section_risk_curves(const Report *report)
{
    Selection rows = report_table_or_excuse(report, &curves_shape);
    if (rows.n == 0)
        return;
    report_figure_open(
        report, "risk_curves", "Had everyone followed each rule",
        context_format(
            report->ctx, "%sThe numbers at risk are unweighted, and a patient can follow several rules.%s",
            report->has_intervals
                ? context_format(
                      report->ctx,
                      "A band is the %s at each time, and a rule that failed a check has none. Rules share "
                      "patients, so judge a difference by its own interval, not by the bands\u2019 overlap. ",
                      report_interval_name(report))
                : "",
            selection_number(report->run, 0, "min_count") > 0
                ? " A step gathers the events since the one before, so it need not mark when they happened."
                : ""));
    for (int i = 0; i < report->key_rules.n; i++)
        report_key_line(report, report_rule_color(report, i), report_rule_line(report, i),
                        key_label(report, i));
    report_panels_open(report, 2);
    FOR_EACH_JUDGED (narrowed, report)
        draw_risk_curves(&narrowed, report_own_rows(&narrowed, rows));
    report_figure_close(report);
}

/* One rule's place. A benefit is a difference below 0. */
typedef struct {
    double treated, benefit, least, most;
} Trade;

static Trade trade_of(Selection treated, Selection risks, Selection rules, int i)
{
    Selection risk = selection_like(risks, "regime", rules, i);
    return (Trade){selection_number(selection_like(treated, "regime", rules, i), 0, "estimate"),
                   -selection_number(risk, 0, "difference"), -selection_number(risk, 0, "difference_upper"),
                   -selection_number(risk, 0, "difference_lower")};
}

static DotKind key_dot(const Report *report, int i)
{
    return key_rule_failed(report, i) ? DOT_HOLLOW : DOT_FILLED;
}

static void draw_benefit(const Report *narrowed, Selection treated)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", narrowed->last_horizon);
    Selection rules = narrowed->key_rules, thresholds = selection_not_null(narrowed->rules, "threshold");
    ChartPlan plan = {.title = report_measure_title(narrowed, "risk", narrowed->last_horizon),
                      .x = {AXIS_PERCENT, {true, 0, 1}, "Share treated"},
                      .y = {AXIS_POINTS, {true, 0, 0}, "Cases averted per 100"}};
    for (int i = 0; i < narrowed->rules.n; i++)
        range_include(&plan.y.range, trade_of(treated, risks, narrowed->rules, i).benefit);
    for (int i = 0; i < rules.n; i++)
        if (!key_rule_failed(narrowed, i)) {
            range_include(&plan.y.range, trade_of(treated, risks, rules, i).least);
            range_include(&plan.y.range, trade_of(treated, risks, rules, i).most);
        }
    Chart chart = report_chart_open(narrowed, plan);
    chart_horizontal(&chart, 0, COLOR_MUTED, LINE_DASHED);
    for (int i = 1; i < thresholds.n; i++) {
        Trade from = trade_of(treated, risks, thresholds, i - 1),
              to = trade_of(treated, risks, thresholds, i);
        chart_segment(&chart, from.treated, from.benefit, to.treated, to.benefit, COLOR_MUTED, LINE_THIN);
    }
    for (int i = 0; i < rules.n; i++) {
        Trade trade = trade_of(treated, risks, rules, i);
        const char *color = report_rule_color(narrowed, i);
        if (!key_rule_failed(narrowed, i))
            chart_segment(&chart, trade.treated, trade.least, trade.treated, trade.most, color,
                          report_rule_line(narrowed, i));
        bool is_reference = strcmp(selection_text(rules, i, "regime"), narrowed->reference) == 0;
        chart_dot(&chart, trade.treated, is_reference ? 0 : trade.benefit, color, key_dot(narrowed, i));
    }
    chart_close(&chart);
}

void section_benefit(const Report *report)
{
    Selection treated = report_measure_at(selection_with_text(report->estimates, "outcome", "treatment"),
                                          "risk", report->last_horizon);
    if (treated.n == 0 || report->outcomes.n < 2) {
        html(report->page, "<p class=\"note\">With <code>treatment</code> and another among the outcomes, "
                           "each rule&#8217;s benefit is set against the share that it treats.</p>\n");
        return;
    }
    report_figure_open(
        report, "trade", "Benefit against the share treated",
        context_format(
            report->ctx,
            "Higher means fewer cases than under %s. Further left means fewer patients treated by %s.%s",
            report->reference, wording_days(report->ctx, report->last_horizon),
            report->has_intervals
                ? context_format(report->ctx, " Bars are %ss; a rule that failed a check has none.",
                                 report_interval_name(report))
                : ""));
    for (int i = 0; i < report->key_rules.n; i++)
        report_key_dot(report, report_rule_color(report, i), key_dot(report, i), key_label(report, i));
    if (selection_not_null(report->rules, "threshold").n > 1)
        report_key_line(report, COLOR_MUTED, LINE_THIN, "along the thresholds");
    report_panels_open(report, 2);
    FOR_EACH_JUDGED (narrowed, report)
        if (!report_is_on_treatment(&narrowed) && !report_lacks_events(&narrowed))
            draw_benefit(&narrowed, treated);
    report_figure_close(report);
}
