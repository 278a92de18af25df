/* The comparison of the rules, as Table 2 of Hu and Hogan, and their ranking. */
#include <math.h>
#include <string.h>

#include "report/sections.h"

#define MOST_NOTES 8
#define MOST_NOTES_READ 40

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

static void explain_tables(const Report *report)
{
    html(report->page,
         "<p class=\"note\">%s Followers are the patients whose care agreed with the rule; once weighted, "
         "they are worth fewer equal patients.",
         report->of_risks
             ? "Death competes with every other outcome. The hazard ratio is cause-specific, and an average "
               "that changes with the horizon. The restricted mean is the horizon less the area under the "
               "risk curve: for death, the days lived. Events are counted while a patient follows the rule."
             : "A percentile or median counts death as the worst outcome. The survivors\u2019 mean compares "
               "different survivors under each rule, so it is not an effect of the rule.");
    if (selection_not_null(report->failures, "regime").n > 0)
        html(report->page, " <span class=\"flag\">!</span> marks a rule that failed a check.");
    html(report->page, "</p>\n");
}

/* Such a note is on every row of its measure, and explain_tables has said it. */
static bool only_defines(Selection noted)
{
    if (selection_with_text(noted, "measure", "survivor_mean").n == noted.n)
        return true;
    return selection_with_text(noted, "measure", "hazard_ratio").n == noted.n &&
           selection_not_null(noted, "estimate").n == noted.n;
}

void section_estimates_notes(const Report *report)
{
    Selection noted = selection_not_null(report->estimates, "note");
    Selection notes = selection_distinct(noted, "note", MOST_NOTES_READ);
    for (int i = 0, written = 0; i < notes.n && written < MOST_NOTES; i++) {
        Selection rows = selection_like(noted, "note", notes, i);
        if (only_defines(rows) ||
            strncmp(selection_text(notes, i, "note"), NOTE_NOT_RANKED, strlen(NOTE_NOT_RANKED)) == 0)
            continue;
        written++;
        const char *measure = selection_text(notes, i, "measure");
        html(report->page, "<p class=\"note\">%s, %s: %s</p>\n",
             wording_measure(report->ctx, measure, report->subject),
             checks_subjects(selection_with_text(rows, "measure", measure)),
             selection_text(notes, i, "note"));
    }
}

static void write_missing_reference(const Report *report)
{
    Selection rows = selection_with_text(report->estimates, "regime", report->reference);
    if (!report->of_risks && report_lacks_deaths(report))
        rows = selection_with_text(rows, "measure", report->quantile);
    rows = selection_not_null(selection_with_number(rows, "estimate", NAN), "note");
    if (rows.n > 0)
        html(report->page,
             "<div class=\"box caution\"><p><b>The reference has no estimate.</b> %s: %s.</p></div>\n",
             report_measure_title(report, selection_text(rows, 0, "measure"),
                                  selection_number(rows, 0, "horizon")),
             selection_text(rows, 0, "note"));
}

void table_of_risks(const Report *narrowed, Selection rules, double horizon)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", horizon);
    Selection ratios = report_measure_at(narrowed->estimates, "hazard_ratio", horizon);
    Selection means = report_measure_at(narrowed->estimates, "restricted_mean", horizon);
    const char *const *headings =
        !report_is_on_treatment(narrowed)
            ? TEXTS("Rule", "Risk", "Difference, points", "Ratio", "Hazard ratio", "Restricted mean, days",
                    "Difference, days", "Events", "Followers")
            : TEXTS("Rule", "Share", "Difference, points", "Ratio", "Restricted mean, days",
                    "Difference, days", "Starts", "Followers");
    html_table_open(narrowed->page, WORDS_NONE, headings);
    for (int i = 0; i < rules.n; i++) {
        DtrMark mark = context_mark(narrowed->ctx);
        Selection risk = selection_like(risks, "regime", rules, i),
                  mean = selection_like(means, "regime", rules, i);
        report_rule_row_open(narrowed, selection_text(rules, i, "regime"), horizon);
        report_estimate_cell(narrowed, risk);
        report_difference_cell(narrowed, risk);
        report_ratio_cell(narrowed, risk, "ratio", "ratio_lower", "ratio_upper");
        if (!report_is_on_treatment(narrowed))
            report_ratio_cell(narrowed, selection_like(ratios, "regime", rules, i), "estimate", "ci_lower",
                              "ci_upper");
        report_estimate_cell(narrowed, mean);
        report_difference_cell(narrowed, mean);
        html_table_cell(narrowed->page, report_patients(narrowed, selection_number(risk, 0, "events")), "");
        report_followers_cell(narrowed, risk);
        html(narrowed->page, "</tr>\n");
        context_release(narrowed->ctx, mark);
    }
    html_table_close(narrowed->page);
}

static void write_outcome(const Report *narrowed)
{
    html(narrowed->page, "<h3>%s</h3>\n", report_measure_title(narrowed, "risk", narrowed->last_horizon));
    write_missing_reference(narrowed);
    table_of_risks(narrowed, narrowed->key_rules, narrowed->last_horizon);
    for (int h = narrowed->horizons.n - 1; h >= 0; h--) {
        double horizon = selection_number(narrowed->horizons, h, "horizon");
        if (horizon == narrowed->last_horizon && narrowed->rules.n == narrowed->key_rules.n)
            continue;
        html(narrowed->page, "<details><summary>All %d rules, by %s</summary>", narrowed->rules.n,
             wording_days(narrowed->ctx, horizon));
        table_of_risks(narrowed, narrowed->rules, horizon);
        html(narrowed->page, "</details>\n");
    }
    section_estimates_notes(narrowed);
}

void section_estimates(const Report *report)
{
    html(report->page,
         "<p>What would have happened had everyone followed each rule. Differences and ratios are "
         "against <b>%s</b>.",
         report->reference);
    if (report->has_intervals)
        html(report->page, " Under each figure is its %s.", report_interval_name(report));
    html(report->page, "</p><p class=\"note narrow\">Wide tables scroll sideways.</p>\n");
    if (report->of_risks) {
        explain_tables(report);
        for (int i = 0; i < report->outcomes.n; i++) {
            Report narrowed = report_on(report, i);
            write_outcome(&narrowed);
        }
    } else {
        write_missing_reference(report);
        for (int h = 0; h < report->horizons.n; h++)
            write_horizon(report, selection_number(report->horizons, h, "horizon"));
        explain_tables(report);
        section_estimates_notes(report);
    }
    if (selection_distinct(report->estimates, "horizon", MAX_HORIZONS).n > report->horizons.n)
        html(report->page, "<p class=\"note\">The other horizons are in <code>%s</code>.</p>\n",
             report->estimates.table->shape->name);
    figure_curves(report);
    figure_weighting(report);
}

static void write_rankings(const Report *report, Selection best)
{
    for (int i = 0; i < best.n; i++) {
        double horizon = selection_number(best, i, "horizon");
        if (selection_with_number(report->horizons, "horizon", horizon).n == 0)
            continue;
        html(report->page, "<p><b>%s. %s.</b> %s</p>\n",
             report_measure_title(report, selection_text(best, i, "measure"), horizon),
             report_ranking_headline(report, (Selection){best.ctx, best.table, 1, &best.row[i]}),
             selection_text(best, i, "explanation"));
    }
}

void section_best(const Report *report)
{
    Selection best = report_table_or_excuse(report, &best_shape);
    if (best.n == 0)
        return;
    html(report->page,
         "<p>The rule with the best estimate may lead by chance. Rules that cannot be told from it "
         "may be as good, or better: these records do not separate them. A rule that failed a check on its "
         "weights is not ranked.</p>\n");
    for (int judged = 0; judged < (report->of_risks ? report->outcomes.n : 1); judged++) {
        Report narrowed = report_on(report, judged);
        write_rankings(&narrowed, report_own_rows(&narrowed, best));
    }
    figure_wins(report);
}
