/* The comparison of the rules, as Table 2 of Hu and Hogan, and their ranking. */
#include <math.h>

#include "report/sections.h"

#define MOST_NOTES 8
#define MOST_NOTES_READ 40

void section_estimates_explain(const Report *report, const char *measures)
{
    html(report->page,
         "<p class=\"note\">%s Followers are the patients who adhered to the rule. Their effective sample "
         "size (ESS) is the number of equally weighted patients who would give the same precision.",
         measures);
    if (selection_not_null(report->failures, "regime").n > 0)
        html(report->page, " <span class=\"flag\">!</span> marks a rule that failed a check.");
    html(report->page, "</p>\n");
}

/* Such a note is on every row of its measure, and section_estimates_explain has said it. */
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

void section_estimates_missing_reference(const Report *report, Selection rows)
{
    rows = selection_with_text(rows, "regime", report->reference);
    rows = selection_not_null(selection_with_number(rows, "estimate", NAN), "note");
    if (rows.n > 0)
        html(report->page,
             "<div class=\"box caution\"><p><b>The reference has no estimate.</b> %s: %s.</p></div>\n",
             report_measure_title(report, selection_text(rows, 0, "measure"),
                                  selection_number(rows, 0, "horizon")),
             selection_text(rows, 0, "note"));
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
    report->kind->write_estimates(report);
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
    for (int judged = 0; judged < report->n_rankings; judged++) {
        Report narrowed = report_on(report, judged);
        write_rankings(&narrowed, report_own_rows(&narrowed, best));
    }
    figure_wins(report);
}
