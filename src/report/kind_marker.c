/* What only the page of dtr.compare has: mortality and the marker, as Table 2 of Hu and Hogan. */
#include <math.h>
#include <stdlib.h>

#include "report/emulation.h"

#define N_MORTALITY_COLUMNS 3

static void prepare(Report *report)
{
    report->n_judged = report->lacks_deaths ? 1 : 2;
    report->decimals = report_decimals(report, "survivor_mean", 1);
    report->share_decimals = (int)fmax(report_decimals(report, "mortality", 1000), 1);
}

static void narrow(Report *report, int judged)
{
    report->measure = judged == 0 && !report->lacks_deaths ? "mortality" : report->quantile;
}

/* "the measurement nearest to the horizon, within 180 days either side" */
static const char *measurement_words(const Report *report)
{
    DtrContext *ctx = report->ctx;
    const char *windows = report_setting(report, "outcome_window"), *last = strrchr(windows, ' ');
    double least = strtod(windows, NULL), most = last ? strtod(last, NULL) : least;
    if (most == 0)
        return "the measurement made at the horizon itself";
    const char *moved = selection_number(report->run, 0, "align_outcomes") > 0 && report->imputes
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

/* The saved list is as "0.25, 0.5, 0.75". */
static const char *quantile_words(const Report *report)
{
    const char *shares = report_setting(report, "quantiles"), *last = strrchr(shares, ',');
    if (last)
        return context_format(report->ctx, "%.*s and%s quantiles", (int)(last - shares), shares, last + 1);
    return strcmp(shares, "0.5") == 0 ? "median" : context_format(report->ctx, "%s quantile", shares);
}

static void say_imputation(const Report *report, TextBuffer *words)
{
    const char *marker = report->marker, *times = emulation_imputations(report);
    const char *scale = report_setting_is(report, "marker_scale", "sqrt")  ? "the square root of "
                        : report_setting_is(report, "marker_scale", "log") ? "the logarithm of "
                                                                           : "";
    bool jointly = report_setting_is(report, "joint_fit", "likelihood");
    if (report->lost == LOST_IMPUTED && report->as_in_paper && !report->lacks_deaths)
        SAY(words, "A measurement within the window was taken as proof of survival to the horizon.");
    if (!report->imputes)
        SAY(words, "No outcome had to be imputed.");
    else if (report->lost == LOST_WEIGHTED)
        SAY(words,
            "For patients in care with no measurement in the window, the outcome was imputed %s from a "
            "linear mixed model of %s%s%s.",
            times, scale, marker,
            jointly && !report->lacks_deaths ? ", fitted jointly with a model of death" : "");
    else if (report->lacks_deaths || report_count(report->cohort_flow, "deaths") == 0)
        SAY(words, "Missing outcomes were imputed %s from a linear mixed model of %s%s.", times, scale,
            marker);
    else
        SAY(words,
            "Missing outcomes, including the survival of patients last seen before the horizon, were imputed "
            "%s from a linear mixed model of %s%s and a proportional hazards model of death, fitted %s.",
            times, scale, marker, jointly ? "jointly by maximum likelihood" : "in two steps");
}

static OutcomeWords outcome_words(const Report *report)
{
    DtrContext *ctx = report->ctx;
    bool deaths = !report->lacks_deaths;
    const char *marker = report->marker, *better = report_setting(report, "better");
    TextBuffer imputation = text_buffer(ctx);
    say_imputation(report, &imputation);
    return (OutcomeWords){
        .outcomes = context_format(ctx, "%s%s", deaths ? "death and " : "", marker),
        .several = deaths,
        .contrasts = context_format(ctx, "%sdifferences in the %s of %s",
                                    deaths ? "differences and ratios of mortality, and " : "",
                                    quantile_words(report), marker),
        .smoothing = deaths ? "logistic and quantile" : "quantile",
        .protocol_estimator = report->imputes ? context_format(ctx, "Missing outcomes imputed %s.",
                                                               emulation_imputations(report))
                                              : "",
        .measurement = context_format(ctx, "The value of %s was %s; %s values were better%s.", marker,
                                      measurement_words(report), better,
                                      deaths ? ", and death was ranked as the worst" : ""),
        .methods_censoring = "Each patient counted under every strategy that their care agreed with up to "
                             "the horizon or the end of their follow-up.",
        .methods_estimator = imputation.text};
}

/* Without those of mortality, if no death could be recorded. */
static const ResultColumn *columns_of(const Report *report, const char *quantile, bool in_brief)
{
    const ResultColumn columns[] = {
        {"Mortality", "mortality", "estimate"},
        {"Difference, points", "mortality", "difference"},
        {"Risk ratio", "mortality", "risk_ratio"},
        {wording_measure(report->ctx, quantile, report->marker), quantile, "estimate"},
        {"Difference", quantile, "difference"},
        {in_brief ? NULL : "Survivors\u2019 mean", "survivor_mean", "estimate"},
        {"Adherent", quantile, "followers"},
        {NULL}};
    const ResultColumn *all = context_copy(report->ctx, columns, 1, sizeof columns);
    return report->lacks_deaths ? all + N_MORTALITY_COLUMNS : all;
}

static const char *title_at(const Report *report, const char *quantile, double horizon)
{
    const char *title = report_measure_title(report, quantile, horizon);
    return report->lacks_deaths
               ? title
               : context_format(report->ctx, "Mortality, and %c%s", ascii_lower(*title), title + 1);
}

static void write_contrast(const Report *report)
{
    results_table(report, "contrast", title_at(report, report->quantile, report->last_horizon), GRID_NUMBERS,
                  report->key_rules, report->last_horizon, columns_of(report, report->quantile, true));
}

static void write_estimates(const Report *report)
{
    html(report->page,
         "<p class=\"note\">A percentile or median counts any death as the worst outcome. The mean among "
         "survivors compares different survivors under each rule, so it is not an effect of the rule.</p>\n");
    Selection measures = selection_distinct(report->estimates, "measure", 2 * MAX_QUANTILES + 3);
    for (int h = 0; h < report->horizons.n; h++)
        for (int m = 0; m < measures.n; m++) {
            double horizon = selection_number(report->horizons, h, "horizon");
            const char *measure = selection_text(measures, m, "measure");
            bool is_main = strcmp(measure, report->quantile) == 0;
            if (is_main || measure[0] == 'p')
                results_write(report, title_at(report, measure, horizon), horizon,
                              columns_of(report, measure, false), is_main);
        }
}

const ReportKind report_of_marker = {.results = &estimates_shape,
                                     .smoothed = "smoothed_mortality",
                                     .most_drawn_horizons = 2,
                                     .prepare = prepare,
                                     .narrow = narrow,
                                     .words = outcome_words,
                                     .write_contrast = write_contrast,
                                     .write_estimates = write_estimates};
