/*
 * The weights at the last horizon, and the balance that they achieve. The effective sample size is
 * (sum w)^2 / sum w^2, and balance is the standardised mean difference (SMD) from the whole cohort.
 */
#include <math.h>

#include "report/sections.h"

#define MOST_COVARIATES 10
#define GOOD_SMD 0.1
/* The first bin, which starts at 0, is drawn as wide as the others. */
#define FIRST_BIN_POWER (-6)

static bool weighs_dropout(const Report *report)
{
    return *selection_text(report->run, 0, "dropout_model") != '\0';
}

static void write_summary(const Report *report, Selection rows)
{
    DtrContext *ctx = report->ctx;
    html_table_open(report->page, WORDS_NONE,
                    TEXTS("Rule", weighs_dropout(report) ? "Uncensored followers" : "Followers",
                          "Effective sample size", "Mean weight", "Least", "Greatest", "Tail index",
                          "Sum of weights", "Least chance"));
    for (int i = 0; i < report->key_rules.n; i++) {
        Selection row = selection_like(rows, "regime", report->key_rules, i);
        report_rule_row_open(report, selection_text(report->key_rules, i, "regime"), report->last_horizon);
        for (const char *const *cell =
                 TEXTS(report_patients(report, selection_number(row, 0, "followers")),
                       report_patients(report, selection_number(row, 0, "effective_n")),
                       wording_fixed(ctx, selection_number(row, 0, "mean"), 2),
                       wording_fixed(ctx, selection_number(row, 0, "minimum"), 2),
                       wording_fixed(ctx, selection_number(row, 0, "maximum"), 1),
                       wording_fixed(ctx, selection_number(row, 0, "tail_index"), 2),
                       wording_percent(ctx, selection_number(row, 0, "calibration"), 0),
                       wording_percent(ctx, selection_number(row, 0, "least_chance"), 1));
             *cell; cell++)
            html_table_cell(report->page, *cell, "");
        html(report->page, "</tr>\n");
    }
    html_table_close(report->page);
    html(report->page,
         "<p class=\"note\">Sound weights %shave a tail index under 0.6, and add up to about 100%% of the "
         "cohort. The last column is the chance of following the rule%s in the tenth of patients least "
         "likely to; under 10%% is thin.</p>\n",
         weighs_dropout(report) ? "" : "average about 1, ",
         report->only_starts ? "" : ", as to the start or stop that is hardest,");
}

static double bin_power(Selection bins, int i)
{
    double at_least = selection_number(bins, i, "at_least");
    return at_least == 0 ? FIRST_BIN_POWER : log2(at_least);
}

static void draw_histogram(const Report *report, ChartPlan plan, Selection bins)
{
    Chart chart = report_chart_open(report, plan);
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
                  COLOR_MAIN, 1);
        chart_box(&chart, x + 0.5, 0, x + 0.92, selection_number(bins, i, "weight_share"), COLOR_SECOND, 1);
    }
    chart_close(&chart);
}

static void figure_histograms(const Report *report, Selection bins)
{
    report_figure_open(
        report, "histograms", "The spread of the weights",
        "Tall orange bars far to the right mean that a few patients carry much of the estimate.");
    report_key_dot(report, COLOR_MAIN, DOT_FILLED, "share of the followers");
    report_key_dot(report, COLOR_SECOND, DOT_FILLED, "share of the weight");
    report_panels_open(report, 3);
    ChartPlan plan = {.x = {AXIS_OWN, {0}, "Weight, as a multiple of the mean"},
                      .y = {AXIS_PERCENT, {true, 0, 1}, NULL}};
    for (int i = 0; i < bins.n; i++) {
        range_include(&plan.x.range, bin_power(bins, i));
        range_include(&plan.x.range, bin_power(bins, i) + 1);
    }
    for (int i = 0; i < report->key_rules.n; i++) {
        plan.title = report_short_rule(report, report->key_rules, i);
        draw_histogram(report, plan, selection_like(bins, "regime", report->key_rules, i));
    }
    report_figure_close(report);
}

/* All of one rule's rows or, of too many, those that are furthest out before or after weighting. */
static Selection least_balanced(Selection rows)
{
    if (rows.n <= MOST_COVARIATES)
        return rows;
    Selection worst = {rows.ctx, rows.table, 0, NEW(rows.ctx, int, MOST_COVARIATES)};
    bool *taken = NEW(rows.ctx, bool, (size_t)rows.n);
    while (worst.n < MOST_COVARIATES) {
        int found = 0;
        double greatest = -1;
        for (int i = 0; i < rows.n; i++) {
            double size = fmax(0, fmax(fabs(selection_number(rows, i, "weighted_difference")),
                                       fabs(selection_number(rows, i, "unweighted_difference"))));
            if (!taken[i] && size > greatest) {
                greatest = size;
                found = i;
            }
        }
        taken[found] = true;
        worst.row[worst.n++] = rows.row[found];
    }
    return worst;
}

static void draw_balance(const Report *report, ChartPlan plan, Selection rows)
{
    plan.rows = rows.n;
    plan.label_width = report_label_width(rows, "covariate");
    Chart chart = report_chart_open(report, plan);
    chart_box(&chart, -GOOD_SMD, -0.5, GOOD_SMD, rows.n - 0.5, COLOR_MUTED, 0.2);
    for (int i = 0; i < rows.n; i++) {
        double before = selection_number(rows, i, "unweighted_difference");
        double after = selection_number(rows, i, "weighted_difference");
        chart_row_label(&chart, i, selection_text(rows, i, "covariate"));
        chart_segment(&chart, before, i, after, i, COLOR_MUTED, LINE_THIN);
        chart_dot(&chart, before, i, COLOR_SECOND, DOT_HOLLOW);
        chart_dot(&chart, after, i, COLOR_MAIN, DOT_FILLED);
    }
    chart_close(&chart);
}

static void figure_balance(const Report *report, Selection rows)
{
    bool is_cut = selection_like(rows, "regime", rows, 0).n > MOST_COVARIATES;
    report_figure_open(
        report, "balance", "Balance at entry",
        context_format(report->ctx,
                       "How far each rule\u2019s followers are from the whole cohort, in standard "
                       "deviations: the standardised mean difference (SMD). Weighting should "
                       "bring them into the grey band, give or take chance.%s",
                       is_cut ? " Only the largest differences are drawn." : ""));
    report_key_dot(report, COLOR_SECOND, DOT_HOLLOW, "unweighted");
    report_key_dot(report, COLOR_MAIN, DOT_FILLED, "weighted");
    report_panels_open(report, 3);
    ChartPlan plan = {.x = {AXIS_NUMBER, {true, -2 * GOOD_SMD, 2 * GOOD_SMD}, "SMD"}};
    range_include_columns(&plan.x.range, rows, TEXTS("unweighted_difference", "weighted_difference"));
    for (int i = 0; i < report->key_rules.n; i++) {
        plan.title = report_short_rule(report, report->key_rules, i);
        draw_balance(report, plan, least_balanced(selection_like(rows, "regime", report->key_rules, i)));
    }
    report_figure_close(report);
}

static Selection at_last_horizon(const Report *report, const TableShape *shape)
{
    return selection_with_number(report_table_or_excuse(report, shape), "horizon", report->last_horizon);
}

void section_weights(const Report *report)
{
    html(report->page,
         "<p>A follower counts for more, the less likely usual care was to agree with the rule in a patient "
         "like them: this is inverse probability of treatment weighting (IPTW). These are the weights at "
         "%s.</p>\n",
         wording_days(report->ctx, report->last_horizon));
    if (weighs_dropout(report))
        html(report->page,
             "<p>They include the weights for drop-out, or inverse probability of censoring weights (IPCW), "
             "which raise their mean. So they belong to "
             "the uncensored followers: those who died or were still in follow-up. The sum of weights and "
             "the balance are of all followers, with the weights for treatment alone.</p>\n");
    Selection rows = at_last_horizon(report, &weight_summary_shape);
    if (rows.n > 0)
        write_summary(report, rows);
    rows = at_last_horizon(report, &weight_histogram_shape);
    if (rows.n > 0)
        figure_histograms(report, rows);
    rows = at_last_horizon(report, &balance_shape);
    if (rows.n > 0)
        figure_balance(report, rows);
}
