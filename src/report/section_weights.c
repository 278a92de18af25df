/* The weights at the last horizon. The effective sample size is (sum w)^2 / sum w^2. */
#include <math.h>

#include "report/sections.h"

/* The first bin, which starts at 0, is drawn as wide as the others. */
#define FIRST_BIN_POWER (-6)

static void write_summary(const Report *report, Selection rows)
{
    DtrContext *ctx = report->ctx;
    bool weighs_dropout = report->lost == LOST_WEIGHTED;
    Grid grid = grid_open(report, "weights",
                          context_format(ctx, "The weights at %s", wording_days(ctx, report->last_horizon)),
                          GRID_NUMBERS);
    grid_row(&grid, TEXTS("Rule", weighs_dropout ? "Adherent, not lost" : "Adherent", "ESS", "Mean weight",
                          "Least", "Greatest", "Tail index", "Sum of weights", "Least chance"));
    for (int i = 0; i < report->key_rules.n; i++) {
        Selection row = selection_like(rows, "regime", report->key_rules, i);
        grid_rule(&grid, rule_name(report->key_rules, i), "", report->last_horizon);
        grid_row(&grid,
                 TEXTS(report_patients(report, row, "followers"), report_patients(report, row, "effective_n"),
                       wording_fixed(ctx, selection_number(row, 0, "mean"), 2),
                       wording_fixed(ctx, selection_number(row, 0, "minimum"), 2),
                       wording_fixed(ctx, selection_number(row, 0, "maximum"), 1),
                       wording_fixed(ctx, selection_number(row, 0, "tail_index"), 2),
                       wording_percent(ctx, selection_number(row, 0, "calibration"), 0),
                       wording_percent(ctx, selection_number(row, 0, "least_chance"), 1)));
    }
    TextBuffer note = text_buffer(ctx);
    SAY(&note,
        "An adherent patient counts for more, the less likely usual care was to agree with the rule in a "
        "patient like them: this is inverse probability of treatment weighting (IPTW).");
    if (report->has_trials)
        SAY(&note, "A patient\u2019s weight is the sum over their trials.");
    if (weighs_dropout)
        SAY(&note, "The weights include those for drop-out (IPCW), except in the sum of weights.");
    SAY(&note,
        "Sound weights have a tail index under about 0.6, and add up to about 100%% of the cohort. The last "
        "column is the chance of following the rule%s in the tenth least likely to; under 10%% is thin.",
        report->only_starts ? "" : ", as to the start or stop that is hardest,");
    grid_close(&grid, note.text);
}

static double bin_power(Selection bins, int i)
{
    double at_least = selection_number(bins, i, "at_least");
    return at_least == 0 ? FIRST_BIN_POWER : log2(at_least);
}

static void draw_histogram(const Report *report, ChartPlan plan, Selection bins)
{
    Chart chart = figure_chart(report, plan);
    for (int power = FIRST_BIN_POWER + 2; power <= 8; power += 2)
        if (power >= plan.x.range.low && power <= plan.x.range.high)
            chart_x_tick(&chart, power,
                         context_format(report->ctx, "%s%d", power < 0 ? "1/" : "",
                                        1 << (power < 0 ? -power : power)));
    double followers = 0;
    for (int i = 0; i < bins.n; i++)
        followers += selection_number(bins, i, "followers");
    for (int i = 0; i < bins.n; i++) {
        double x = bin_power(bins, i);
        chart_box(&chart, x + 0.08, 0, x + 0.5, selection_number(bins, i, "followers") / followers,
                  COLOR_MAIN, 0.4);
        chart_box(&chart, x + 0.5, 0, x + 0.92, selection_number(bins, i, "weight_share"), COLOR_DARK, 1);
    }
    chart_close(&chart);
}

static void figure_histograms(const Report *report, Selection bins)
{
    figure_open(report, "histograms", "The spread of the weights",
                "Light bars are shares of the adherent, and dark bars shares of the weight. Tall dark bars "
                "far to the right mean that a few patients carry much of the estimate.");
    ChartPlan plan = {.x = {AXIS_OWN, {0}, "Weight, over the mean weight"},
                      .y = {AXIS_PERCENT, {true, 0, 1}, NULL},
                      .small = true};
    for (int i = 0; i < bins.n; i++) {
        range_include(&plan.x.range, bin_power(bins, i));
        range_include(&plan.x.range, bin_power(bins, i) + 1);
    }
    for (int i = 0; i < report->key_rules.n; i++) {
        plan.title = report_short_rule(report, report->key_rules, i);
        draw_histogram(report, plan, selection_like(bins, "regime", report->key_rules, i));
    }
    figure_close(report);
}

void section_weights(const Report *report)
{
    if (!report->weighted)
        return;
    Selection rows = report_at_last_horizon(report, &weight_summary_shape);
    if (rows.n > 0)
        write_summary(report, rows);
    rows = report_at_last_horizon(report, &weight_histogram_shape);
    if (rows.n > 0)
        figure_histograms(report, rows);
}
