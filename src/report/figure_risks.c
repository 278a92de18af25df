/* The rules drawn together: their risks over time and against the share treated, and adherence to them. */
#include <math.h>

#include "report/sections.h"

/* More bands than this hide the curves. */
#define MOST_BANDS 4
/* More rules than this are divided between two panels, each with the reference. */
#define MOST_CURVES 6

static bool has_band(const Report *report, int i)
{
    return report->key_rules.n <= MOST_BANDS && !report_fails_at_last(report, report->key_rules, i);
}

/* The saved times are round numbers of days, and the ticks may be months, so a heading names the days. */
static void draw_numbers_at_risk(const Chart *chart, const Report *report, int row, Selection curve)
{
    for (int t = 0; t < chart->x_ticks.n && curve.n > 0; t++) {
        double tick = chart->x_ticks.first + t * chart->x_ticks.step;
        int nearest = 0;
        for (int at = 1; at < curve.n; at++)
            if (fabs(selection_number(curve, at, "time") - tick) <
                fabs(selection_number(curve, nearest, "time") - tick))
                nearest = at;
        if (row == 1)
            chart_footer_cell(chart, 0, tick,
                              wording_exact(report->ctx, selection_number(curve, nearest, "time")));
        chart_footer_cell(chart, row, tick,
                          report_patients(report, selection_row(curve, nearest), "at_risk"));
    }
}

/* Few events lie behind a point that min_count leaves out, so the curve is level from the last one shown. */
static Selection with_gaps_filled(const Report *report, Selection curve)
{
    Selection shown = selection_not_null(curve, "risk");
    if (report->min_count == 0 || shown.n == 0)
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

/* The key rules from `first` up to `end`, and the reference. */
static void draw_risk_panel(const Report *narrowed, ChartPlan plan, const Selection *curves, int first,
                            int end)
{
    int n = 0, drawn[MOST_KEY_RULES];
    for (int i = 0; i < narrowed->key_rules.n; i++)
        if ((i >= first && i < end) || report_is_reference(narrowed, narrowed->key_rules, i))
            drawn[n++] = i;
    plan.footer_rows = n + 1;
    Chart chart = figure_chart(narrowed, plan);
    chart_footer_label(&chart, 0, (Pen){0}, "At risk on day");
    for (int row = 1; row <= n; row++) {
        int i = drawn[row - 1];
        Pen pen = report_rule_pen(narrowed, i);
        Selection filled = with_gaps_filled(narrowed, curves[i]);
        if (has_band(narrowed, i))
            chart_band(&chart, filled, "time", SERIES_ESTIMATE, pen.color, 0.1);
        chart_curve(&chart, filled, "time", "risk", pen);
        chart_footer_label(&chart, row, pen, rule_name(narrowed->key_rules, i));
        draw_numbers_at_risk(&chart, narrowed, row, curves[i]);
    }
    chart_close(&chart);
}

static void draw_risk_curves(const Report *narrowed, Selection rows)
{
    Selection rules = narrowed->key_rules, curves[MOST_KEY_RULES] = {0};
    ChartPlan plan = {.title = wording_measure(narrowed->ctx, "risk", narrowed->subject),
                      .x = {AXIS_DAYS, {true, 0, 0}, SINCE_TIME_ZERO},
                      .y = {AXIS_PERCENT, {0}, NULL},
                      .label_width = report_label_width(rules, "regime")};
    if (report_lacks_events(narrowed))
        plan.title = context_format(narrowed->ctx, "None recorded: %s", narrowed->subject);
    range_include(&plan.x.range, narrowed->last_horizon);
    for (int i = 0; i < rules.n; i++) {
        curves[i] = selection_like(rows, "regime", rules, i);
        range_include_columns(&plan.y.range, curves[i],
                              TEXTS("risk", has_band(narrowed, i) ? "ci_upper" : NULL));
    }
    if (plan.y.range.has_values)
        plan.y.range = (Range){true, 0, plan.y.range.high > 0 ? plan.y.range.high : 1};
    int n_panels = rules.n > MOST_CURVES ? 2 : 1;
    for (int p = 0; p < n_panels; p++)
        draw_risk_panel(narrowed, plan, curves, p * rules.n / n_panels, (p + 1) * rules.n / n_panels);
}

static void figure_risk_curves(const Report *report)
{
    Selection rows = report_table_or_excuse(report, &curves_shape);
    if (rows.n == 0)
        return;
    TextBuffer caption = text_buffer(report->ctx);
    SAY(&caption,
        "%s At risk are the patients still following the rule and free of the outcome%s, unweighted. Day 0 "
        "includes those who are censored on that day.",
        report->weighted ? "Estimated as if everyone had followed the rule."
                         : "Among those who followed the rule, with no weights.",
        report->has_trials ? " in any of their trials" : "");
    if (report->has_intervals && report->key_rules.n <= MOST_BANDS)
        SAY(&caption,
            "A band is the %s at each time, and a rule that failed a check has none. Judge a difference by "
            "its own interval, not by the bands\u2019 overlap.",
            report_interval_name(report));
    if (report->min_count > 0)
        SAY(&caption,
            "A step gathers the events since the one before, so it need not mark when they happened.");
    figure_open(report, "risk_curves", "Cumulative incidence under each rule", caption.text);
    report_rule_keys(report);
    FOR_EACH_JUDGED (narrowed, report)
        draw_risk_curves(&narrowed, report_own_rows(&narrowed, rows));
    figure_close(report);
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

static void draw_benefit(const Report *narrowed, Selection treated)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", narrowed->last_horizon);
    Selection rules = narrowed->key_rules, thresholds = selection_not_null(narrowed->rules, "threshold");
    ChartPlan plan = {.title = report_measure_title(narrowed, "risk", narrowed->last_horizon),
                      .x = {AXIS_PERCENT, {true, 0, 1}, "Share treated"},
                      .y = {AXIS_POINTS, {true, 0, 0}, "Fewer cases per 100"}};
    for (int i = 0; i < narrowed->rules.n; i++)
        range_include(&plan.y.range, trade_of(treated, risks, narrowed->rules, i).benefit);
    for (int i = 0; i < rules.n; i++)
        if (!report_fails_at_last(narrowed, rules, i)) {
            range_include(&plan.y.range, trade_of(treated, risks, rules, i).least);
            range_include(&plan.y.range, trade_of(treated, risks, rules, i).most);
        }
    Chart chart = figure_chart(narrowed, plan);
    chart_horizontal(&chart, 0, PEN_GUIDE);
    for (int i = 1; i < thresholds.n; i++) {
        Trade from = trade_of(treated, risks, thresholds, i - 1),
              to = trade_of(treated, risks, thresholds, i);
        chart_segment(&chart, from.treated, from.benefit, to.treated, to.benefit, PEN_THIN);
    }
    for (int i = 0; i < rules.n; i++) {
        Trade trade = trade_of(treated, risks, rules, i);
        Pen pen = report_rule_pen(narrowed, i);
        if (!report_fails_at_last(narrowed, rules, i))
            chart_segment(&chart, trade.treated, trade.least, trade.treated, trade.most, pen);
        chart_dot(&chart, trade.treated, report_is_reference(narrowed, rules, i) ? 0 : trade.benefit, pen);
    }
    chart_close(&chart);
}

static void figure_benefit(const Report *report)
{
    Selection treated = report_measure_at(selection_with_text(report->estimates, "outcome", "treatment"),
                                          "risk", report->last_horizon);
    if (treated.n == 0 || report->outcomes.n < 2)
        return;
    figure_open(
        report, "trade", "Cases against the share treated",
        context_format(
            report->ctx,
            "Higher means fewer cases than under %s. Further left means fewer patients treated by %s.%s",
            report->reference, wording_days(report->ctx, report->last_horizon),
            report->has_intervals
                ? context_format(report->ctx, " Bars are %ss; a rule that failed a check has none.",
                                 report_interval_name(report))
                : ""));
    report_rule_keys(report);
    if (selection_not_null(report->rules, "threshold").n > 1)
        figure_key(report, PEN_THIN, "along the thresholds");
    FOR_EACH_JUDGED (narrowed, report)
        if (!report_is_on_treatment(&narrowed) && !report_lacks_events(&narrowed))
            draw_benefit(&narrowed, treated);
    figure_close(report);
}

static void figure_adherence(const Report *report)
{
    Selection curves = report_table_or_excuse(report, &compliance_shape), rules = report->key_rules;
    if (curves.n == 0)
        return;
    figure_open(report, "compliance", "How long usual care agrees with each rule",
                "A patient whose treatment parts from a rule is artificially censored under it. The "
                "lower a curve ends, the fewer patients the rule\u2019s estimate rests on.");
    report_rule_keys(report);
    ChartPlan plan = {.title = "Still following the rule",
                      .x = {AXIS_DAYS, {0}, SINCE_TIME_ZERO},
                      .y = {AXIS_PERCENT, {true, 0, 1}, NULL}};
    range_include_columns(&plan.x.range, curves, TEXTS("time"));
    Chart chart = figure_chart(report, plan);
    for (int i = 0; i < rules.n; i++)
        chart_curve(&chart, selection_like(curves, "regime", rules, i), "time", "following",
                    report_rule_pen(report, i));
    chart_close(&chart);
    figure_close(report);
}

void section_curves(const Report *report)
{
    if (report->outcomes.n > 0) {
        figure_risk_curves(report);
        figure_benefit(report);
    }
    figure_curves(report);
    figure_adherence(report);
}
