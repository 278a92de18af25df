/* What only the page of dtr.compare has: mortality and the marker, as Table 2 of Hu and Hogan. */
#include <math.h>
#include <stdlib.h>

#include "report/emulation.h"

static void prepare(Report *report)
{
    report->n_judged = report_lacks_deaths(report) ? 1 : 2;
    report->n_rankings = 1;
    report->decimals = report_decimals(report, "survivor_mean", 1);
}

static void narrow(Report *report, int judged)
{
    report->measure = judged == 0 && !report_lacks_deaths(report) ? "mortality" : report->quantile;
}

/* "the measurement nearest to the horizon, within 180 days either side" */
static const char *measurement_words(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    const char *windows = emulation_setting(emulation, "outcome_window"), *last = strrchr(windows, ' ');
    double least = strtod(windows, NULL), most = last ? strtod(last, NULL) : least;
    if (most == 0)
        return "the measurement made at the horizon itself";
    const char *moved = selection_number(emulation->run, 0, "align_outcomes") > 0 && emulation->imputes
                            ? ", moved to the horizon along the patient\u2019s fitted course"
                            : "";
    if (least == most)
        return context_format(ctx, "the measurement nearest to the horizon, within %s either side%s",
                              wording_days(ctx, most), moved);
    return context_format(ctx,
                          "the measurement nearest to the horizon, within %s either side at the first "
                          "horizon and %s at the last%s",
                          wording_days(ctx, least), wording_exact(ctx, most), moved);
}

/* A saved list of numbers, "1, 2, 3", as "1, 2 and 3". */
static const char *with_last_joint(DtrContext *ctx, const char *list)
{
    const char *last = strrchr(list, ',');
    return last && last[1] == ' ' ? context_format(ctx, "%.*s and%s", (int)(last - list), list, last + 1)
                                  : list;
}

static const char *quantile_words(const Emulation *emulation)
{
    const char *shares = emulation_setting(emulation, "quantiles");
    if (strcmp(shares, "0.5") == 0)
        return "median";
    return context_format(emulation->ctx, "%s quantile%s", with_last_joint(emulation->ctx, shares),
                          strchr(shares, ',') ? "s" : "");
}

static void say_imputation(const Emulation *emulation, TextBuffer *words)
{
    const char *marker = emulation->report->marker, *times = emulation_imputations(emulation);
    const char *scale = emulation_setting_is(emulation, "marker_scale", "sqrt")  ? "the square root of "
                        : emulation_setting_is(emulation, "marker_scale", "log") ? "the logarithm of "
                                                                                 : "";
    bool jointly = emulation_setting_is(emulation, "joint_fit", "likelihood");
    if (emulation->lost == LOST_IMPUTED && emulation->as_in_paper && !emulation->lacks_deaths)
        SAY(words, "A measurement within the window was taken as proof of survival to the horizon.");
    if (!emulation->imputes)
        SAY(words, "No outcome had to be imputed.");
    else if (emulation->lost == LOST_WEIGHTED)
        SAY(words,
            "For patients in care with no measurement in the window, the outcome was imputed %s from a "
            "linear mixed model of %s%s%s.",
            times, scale, marker,
            jointly && !emulation->lacks_deaths ? ", fitted jointly with a model of death" : "");
    else if (emulation->nobody_dies)
        SAY(words, "Missing outcomes were imputed %s from a linear mixed model of %s%s.", times, scale,
            marker);
    else
        SAY(words,
            "Missing outcomes, including the survival of patients last seen before the horizon, were imputed "
            "%s from a linear mixed model of %s%s and a proportional hazards model of death, fitted %s.",
            times, scale, marker, jointly ? "jointly by maximum likelihood" : "in two steps");
}

static OutcomeWords outcome_words(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    bool deaths = !emulation->lacks_deaths;
    const char *marker = emulation->report->marker, *better = emulation_setting(emulation, "better");
    TextBuffer imputation = text_buffer(ctx);
    say_imputation(emulation, &imputation);
    return (OutcomeWords){
        .judged_by =
            context_format(ctx, "%s%s, where %s is better", deaths ? "deaths and by " : "", marker, better),
        .outcomes = context_format(ctx, "%s%s", deaths ? "death and " : "", marker),
        .several = deaths,
        .contrasts = context_format(ctx, "%sdifferences in the %s of %s",
                                    deaths ? "differences and ratios of mortality, and " : "",
                                    quantile_words(emulation), marker),
        .smoothing = deaths ? "logistic and quantile" : "quantile",
        .protocol_outcomes =
            context_format(ctx, "For %s, %s. %s", marker, measurement_words(emulation),
                           deaths ? "Death is the worst value." : "The records hold no deaths."),
        .protocol_estimator = emulation->imputes ? context_format(ctx, "Missing outcomes imputed %s.",
                                                                  emulation_imputations(emulation))
                                                 : "",
        .methods_outcomes = context_format(ctx, "The value of %s was %s; %s values were better%s.", marker,
                                           measurement_words(emulation), better,
                                           deaths ? ", and death was ranked as the worst" : ""),
        .methods_censoring = "Each patient counted under every strategy that their care agreed with up to "
                             "the horizon or the end of their follow-up.",
        .methods_estimator = imputation.text};
}

static void write_table(const Report *report, Selection rules, double horizon, const char *quantile)
{
    DtrContext *ctx = report->ctx;
    Selection mortality = report_measure_at(report->estimates, "mortality", horizon);
    Selection marker = report_measure_at(report->estimates, quantile, horizon);
    Selection means = report_measure_at(report->estimates, "survivor_mean", horizon);
    html_table_open(report->page, WORDS_NONE,
                    TEXTS("Rule", "Mortality", "Difference, points", "Risk ratio",
                          wording_measure(ctx, quantile, report->marker), "Difference",
                          "Survivors\u2019 mean", "Followers"));
    for (int i = 0; i < rules.n; i++) {
        DtrMark mark = context_mark(ctx);
        const char *rule = selection_text(rules, i, "regime");
        Selection deaths = selection_with_text(mortality, "regime", rule);
        Selection level = selection_with_text(marker, "regime", rule);
        report_rule_row_open(report, rule, horizon);
        report_estimate_cell(report, deaths);
        report_difference_cell(report, deaths);
        report_ratio_cell(report, deaths, "risk_ratio", "risk_ratio_lower", "risk_ratio_upper");
        report_estimate_cell(report, level);
        report_difference_cell(report, level);
        report_estimate_cell(report, selection_with_text(means, "regime", rule));
        report_followers_cell(report, deaths);
        html(report->page, "</tr>\n");
        context_release(ctx, mark);
    }
    html_table_close(report->page);
}

static void write_other_quantiles(const Report *report, double horizon)
{
    Selection rows = selection_with_number(report->estimates, "horizon", horizon);
    Selection measures = selection_distinct(rows, "measure", 2 * MAX_QUANTILES + 3);
    for (int m = 0; m < measures.n; m++) {
        const char *measure = selection_text(measures, m, "measure");
        if (measure[0] != 'p' || strcmp(measure, report->quantile) == 0)
            continue;
        html(report->page, "<details><summary>%s</summary>", report_measure_title(report, measure, horizon));
        write_table(report, report->key_rules, horizon, measure);
        html(report->page, "</details>\n");
    }
}

static void write_horizon(const Report *report, double horizon)
{
    html(report->page, "<h3>At %s</h3>\n", wording_days(report->ctx, horizon));
    write_table(report, report->key_rules, horizon, report->quantile);
    if (report->rules.n > report->key_rules.n) {
        html(report->page, "<details><summary>All %d rules</summary>", report->rules.n);
        write_table(report, report->rules, horizon, report->quantile);
        html(report->page, "</details>\n");
    }
    write_other_quantiles(report, horizon);
}

static void write_estimates(const Report *report)
{
    Selection rows = report->estimates;
    section_estimates_missing_reference(
        report, report_lacks_deaths(report) ? selection_with_text(rows, "measure", report->quantile) : rows);
    for (int h = 0; h < report->horizons.n; h++)
        write_horizon(report, selection_number(report->horizons, h, "horizon"));
    section_estimates_explain(
        report, "A percentile or median counts death as the worst outcome. The survivors\u2019 mean compares "
                "different survivors under each rule, so it is not an effect of the rule.");
    section_estimates_notes(report);
}

static void write_e_values(const Report *report, Selection rows)
{
    rows = selection_with_text(rows, "measure", "mortality");
    if (rows.n == 0)
        return;
    section_sensitivity_explain_e_values(report, "death", "mortality");
    for (int i = 0; i < report->key_rules.n; i++) {
        Selection row = selection_like(rows, "regime", report->key_rules, i);
        if (row.n == 0)
            continue;
        html(report->page, "<p><b>");
        report_rule(report, selection_text(row, 0, "regime"), report->last_horizon);
        html(report->page, " against %s: E-value %s.</b> %s</p>\n", report->reference,
             wording_fixed(report->ctx, selection_number(row, 0, "e_value"), 2),
             selection_text(row, 0, "explanation"));
    }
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

static void figure_residuals(const Report *report)
{
    Selection bins = report_table_or_excuse(report, &residuals_shape);
    if (bins.n == 0)
        return;
    report_figure_open(
        report, "residuals", "Residuals of the marker model",
        "Their mean and standard deviation, in bins. If the model is right, the dots lie near 0 and "
        "the bars end near the dashed lines.");
    report_panels_open(report, 2);
    draw_residuals(report, bins, "time", "By time", "Days since entry");
    draw_residuals(report, bins, "time_treated", "By time on treatment", "Days since the start");
    report_figure_close(report);
}

static const Section sections[] = {{"protocol", "The target trial", section_protocol},
                                   {"estimates", "Results", section_estimates},
                                   {"best", "The best rule", section_best},
                                   {"checks", "Checks", section_checks},
                                   {"sensitivity", "Other assumptions", section_sensitivity},
                                   {NULL}};

const ReportKind report_of_marker = {.results = &estimates_shape,
                                     .sections = sections,
                                     .smoothed = "smoothed_mortality",
                                     .most_drawn_horizons = 3,
                                     .explains_cards = true,
                                     .prepare = prepare,
                                     .narrow = narrow,
                                     .words = outcome_words,
                                     .write_estimates = write_estimates,
                                     .write_e_values = write_e_values,
                                     .write_outcome_model = write_imputation,
                                     .draw_residuals = figure_residuals};
