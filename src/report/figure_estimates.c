/* The estimates drawn: Figures 2 and 3 of Hu and Hogan, and how often each rule wins. */
#include <math.h>

#include "report/sections.h"

/* Never and immediate stand this share of the thresholds' range beyond its ends. */
#define END_GAP 0.28
#define PAIR_OFFSET 0.17
#define TRIPLE_OFFSET 0.28

static const Series unweighted = {"unweighted_estimate", "unweighted_lower", "unweighted_upper"};
static const Series plain = {"plain_estimate", "plain_lower", "plain_upper"};

static const Pen plain_pen = {COLOR_THIRD, LINE_THIN, DOT_TRIANGLE},
                 speck = {COLOR_MUTED, LINE_NONE, DOT_SMALL};

static Chart open_rule_rows(const Report *report, Selection rules, const char *measure, double horizon,
                            Axis axis)
{
    Chart chart = figure_chart(report, (ChartPlan){report_measure_title(report, measure, horizon), axis,
                                                   .rows = rules.n,
                                                   .label_width = report_label_width(rules, "regime")});
    for (int i = 0; i < rules.n; i++)
        chart_row_label(&chart, i, report_short_rule(report, rules, i));
    return chart;
}

static void draw_weighting(const Report *report, const char *measure)
{
    double offset = report->calibrated ? TRIPLE_OFFSET : PAIR_OFFSET;
    Selection rows = selection_with_text(report->estimates, "measure", measure), rules = report->key_rules;
    Axis axis = {wording_is_share(measure) ? AXIS_PERCENT : AXIS_NUMBER, {0}, NULL};
    for (int i = 0; i < rules.n; i++) {
        range_include_series(&axis.range, selection_like(rows, "regime", rules, i), SERIES_ESTIMATE);
        range_include_series(&axis.range, selection_like(rows, "regime", rules, i), unweighted);
        range_include_series(&axis.range, selection_like(rows, "regime", rules, i), plain);
    }
    for (int h = 0; h < report->drawn_horizons.n; h++) {
        double horizon = selection_number(report->drawn_horizons, h, "horizon");
        Chart chart = open_rule_rows(report, rules, measure, horizon, axis);
        for (int i = 0; i < rules.n; i++) {
            Selection row =
                selection_like(selection_with_number(rows, "horizon", horizon), "regime", rules, i);
            chart_interval(&chart, row, SERIES_ESTIMATE, i - offset, PEN_MAIN);
            if (report->calibrated)
                chart_interval(&chart, row, plain, i, plain_pen);
            chart_interval(&chart, row, unweighted, i + offset, PEN_SECOND);
        }
        chart_close(&chart);
    }
}

void figure_weighting(const Report *report)
{
    if (!report->weighted || report->n_judged == 0)
        return;
    figure_open(report, "weighting", "What weighting changes",
                "Patients who follow a rule may differ from those who do not. Unweighted figures compare "
                "the adherent as they are; weighted ones are meant to stand for everyone.");
    figure_key(report, PEN_MAIN, "weighted");
    if (report->calibrated)
        figure_key(report, plain_pen, "not calibrated");
    figure_key(report, PEN_SECOND, "unweighted");
    FOR_EACH_JUDGED (narrowed, report)
        draw_weighting(&narrowed, narrowed.measure);
    figure_close(report);
}

/* An axis of thresholds, with never and immediate beyond the ends that they continue. */
typedef struct {
    Range thresholds;
    double never, immediate;
} Continuum;

static Continuum continuum_of(const Report *report)
{
    Continuum axis = {0};
    range_include_columns(&axis.thresholds, report->rules, TEXTS("threshold"));
    double gap = report->has_ends ? END_GAP * (axis.thresholds.high - axis.thresholds.low) : 0;
    bool above = report_setting_is(report, "direction", "above");
    axis.never = above ? axis.thresholds.high + gap : axis.thresholds.low - gap;
    axis.immediate = above ? axis.thresholds.low - gap : axis.thresholds.high + gap;
    return axis;
}

static double place_of(Continuum axis, Selection rows, int i)
{
    double threshold = selection_number(rows, i, "threshold");
    if (!isnan(threshold))
        return threshold;
    return selection_number(rows, i, "sort_key") == 0 ? axis.never : axis.immediate;
}

static Chart open_continuum(const Report *report, Continuum axis, const char *title, Axis y)
{
    const char *written = report_setting(report, "continuum");
    Axis x = {AXIS_OWN,
              {0},
              *written ? context_format(report->ctx, "Threshold in: %s", written)
                       : context_format(report->ctx, "Start when %s is %s", report->marker,
                                        report_setting(report, "direction"))};
    range_include(&x.range, axis.never);
    range_include(&x.range, axis.immediate);
    Chart chart = figure_chart(report, (ChartPlan){.title = title, .x = x, .y = y});
    chart_x_ticks(&chart, axis.thresholds, 4);
    if (report->has_ends) {
        chart_x_tick(&chart, axis.never, "never");
        chart_x_tick(&chart, axis.immediate, "immediate");
    }
    return chart;
}

static void draw_curve(const Chart *chart, Continuum axis, Selection smoothed, Selection raw, Series series)
{
    chart_band(chart, smoothed, "threshold", series, COLOR_MAIN, 0.2);
    chart_dots(chart, raw, "threshold", series.value, speck);
    chart_curve(chart, smoothed, "threshold", series.value, PEN_CURVE);
    Selection ends = selection_with_number(smoothed, "threshold", NAN);
    for (int i = 0; i < ends.n; i++) {
        double x = place_of(axis, ends, i);
        chart_segment(chart, x, selection_number(ends, i, series.lower), x,
                      selection_number(ends, i, series.upper), PEN_CURVE);
        chart_dot(chart, x, selection_number(ends, i, series.value), PEN_MAIN);
    }
}

static void draw_curves(const Report *report, const char *measure, bool differences)
{
    Selection continuum = report_where(report, report->estimates, report_is_off_continuum, false);
    Selection raw = selection_with_text(continuum, "measure", measure);
    Selection smoothed =
        selection_with_text(continuum, "measure", context_format(report->ctx, "smoothed_%s", measure));
    Series series = differences ? SERIES_DIFFERENCE : SERIES_ESTIMATE;
    Axis y = {
        AXIS_NUMBER, {0}, differences ? context_format(report->ctx, "minus %s", report->reference) : NULL};
    if (wording_is_share(measure)) {
        y.kind = differences ? AXIS_POINTS : AXIS_PERCENT;
        y.label = differences ? context_format(report->ctx, "%s, in points", y.label) : NULL;
        range_include(&y.range, 0);
    }
    range_include_series(&y.range, smoothed, series);
    range_include_columns(&y.range, raw, TEXTS(series.value));
    Continuum axis = continuum_of(report);
    for (int h = 0; h < report->drawn_horizons.n; h++) {
        double horizon = selection_number(report->drawn_horizons, h, "horizon");
        const char *title = report_measure_title(report, measure, horizon);
        Chart chart = open_continuum(
            report, axis, differences ? context_format(report->ctx, "%s: difference", title) : title, y);
        if (differences)
            chart_horizontal(&chart, 0, PEN_GUIDE);
        draw_curve(&chart, axis, selection_with_number(smoothed, "horizon", horizon),
                   selection_with_number(raw, "horizon", horizon), series);
        chart_close(&chart);
    }
}

void figure_curves(const Report *report)
{
    if (!report->has_curves)
        return;
    figure_open(
        report, "curves", "Along the thresholds",
        context_format(
            report->ctx, "Each outcome as a smooth curve, and its difference from %s.%s", report->reference,
            report->has_intervals ? context_format(report->ctx, " Bands and bars are %ss, each for one rule.",
                                                   report_interval_name(report))
                                  : ""));
    figure_key(report, PEN_CURVE, "smoothed");
    figure_key(report, speck, "each rule on its own");
    FOR_EACH_JUDGED (narrowed, report) {
        draw_curves(&narrowed, narrowed.measure, false);
        if (!report_is_on_treatment(&narrowed))
            draw_curves(&narrowed, narrowed.measure, true);
    }
    figure_close(report);
}

static Pen standing_pen(Selection rows, int i)
{
    return strcmp(selection_text(rows, i, "standing"), "worse") == 0 ? PEN_SECOND : PEN_MAIN;
}

static const Axis shares = {AXIS_PERCENT, {true, 0, 1}, NULL};

static void draw_wins_in_rows(const Report *report, Selection rows, const char *measure, double horizon)
{
    Chart chart = open_rule_rows(report, rows, measure, horizon, shares);
    for (int i = 0; i < rows.n; i++) {
        double share = selection_number(rows, i, "win_share");
        chart_segment(&chart, 0, i, share, i, standing_pen(rows, i));
        chart_dot(&chart, share, i, standing_pen(rows, i));
    }
    chart_close(&chart);
}

static void draw_wins_along(const Report *report, Selection rows, const char *measure, double horizon)
{
    Continuum axis = continuum_of(report);
    Chart chart = open_continuum(report, axis, report_measure_title(report, measure, horizon), shares);
    for (int i = 0; i < rows.n; i++) {
        double x = place_of(axis, rows, i), share = selection_number(rows, i, "win_share");
        chart_segment(&chart, x, 0, x, share, standing_pen(rows, i));
        chart_dot(&chart, x, share, share > 0 ? standing_pen(rows, i) : speck);
    }
    chart_close(&chart);
}

static void draw_wins(const Report *report, Selection ranked, const char *measure, double horizon)
{
    if (!report->has_curves) {
        draw_wins_in_rows(report,
                          selection_spread(report_measure_at(ranked, measure, horizon),
                                           MIN_SMOOTHED_THRESHOLDS + MAX_WRITTEN_RULES + 2),
                          measure, horizon);
        return;
    }
    Selection rows = report_measure_at(ranked, context_format(report->ctx, "smoothed_%s", measure), horizon);
    Selection others =
        selection_spread(report_where(report, rows, report_is_off_continuum, true), MAX_WRITTEN_RULES + 1);
    draw_wins_along(report, report_where(report, rows, report_is_off_continuum, false), measure, horizon);
    if (others.n > 0)
        draw_wins_in_rows(report, others, measure, horizon);
}

void figure_wins(const Report *report)
{
    Selection ranked = selection_not_null(report->estimates, "win_share");
    if (ranked.n == 0)
        return;
    figure_open(report, "wins", "How often each rule is best",
                "The share of resamples in which the rule comes first, among those that are ranked.");
    figure_key(report, PEN_MAIN, "the best, or cannot be told from it");
    figure_key(report, PEN_SECOND, "worse");
    FOR_EACH_JUDGED (narrowed, report)
        if (report_own_rows(&narrowed, ranked).n > 0)
            draw_wins(&narrowed, report_own_rows(&narrowed, ranked), narrowed.measure, report->last_horizon);
    figure_close(report);
}
