/* The checks, failures first. */
#include <string.h>

#include "report/sections.h"

#define MOST_KINDS (2 * N_CHECKS)
#define MOST_UNFOLDED 3
#define MOST_FINDINGS 200
#define MOST_NAMED_RULES 5

static CheckDescription description_of(Selection rows)
{
    const char *name = selection_text(rows, 0, "check_name");
    for (int kind = 0; kind < N_CHECKS; kind++)
        if (strcmp(check_descriptions[kind].name, name) == 0)
            return check_descriptions[kind];
    return (CheckDescription){.name = name, .trouble = name};
}

static const char *headline(Selection rows)
{
    const char *subjects = checks_subjects(rows);
    if (strcmp(description_of(rows).name, check_descriptions[CHECK_EVENTS].name) == 0) {
        Selection outcomes = selection_distinct(rows, "term", MOST_FINDINGS);
        TextBuffer list = text_buffer(rows.ctx);
        for (int i = 0; i < outcomes.n; i++)
            text_append_item(&list, "; ",
                             context_format(rows.ctx, "%s %s", selection_text(outcomes, i, "term"),
                                            checks_subjects(selection_like(rows, "term", outcomes, i))));
        subjects = list.text;
    }
    return context_format(rows.ctx, "%s%s%s.", description_of(rows).trouble, *subjects ? ": " : "", subjects);
}

void section_checks_list(const Report *report, Selection failures)
{
    Selection kinds = selection_distinct(failures, "check_name", MOST_KINDS);
    for (int k = 0; k < kinds.n; k++)
        html(report->page, "<li>%s</li>", headline(selection_like(failures, "check_name", kinds, k)));
}

/* "too few deaths; too few starts" */
static const char *troubles_in_words(const Report *report, Selection rows)
{
    Selection kinds = selection_distinct(rows, "check_name", MOST_KINDS);
    TextBuffer list = text_buffer(report->ctx);
    for (int k = 0; k < kinds.n; k++) {
        char *trouble = context_format(report->ctx, "%s", description_of(selection_row(kinds, k)).trouble);
        trouble[0] = ascii_lower(trouble[0]);
        text_append_item(&list, "; ", trouble);
    }
    return list.text;
}

const char *report_check_names(Selection rows)
{
    Selection kinds = selection_distinct(rows, "check_name", MOST_KINDS);
    TextBuffer list = text_buffer(rows.ctx);
    for (int k = 0; k < kinds.n; k++)
        text_append_item(&list, ", ", selection_text(kinds, k, "check_name"));
    for (char *underscore = list.text; (underscore = strchr(underscore, '_'));)
        *underscore = ' ';
    return list.text;
}

static const char *rules_in_words(DtrContext *ctx, Selection rules)
{
    if (rules.n > MOST_NAMED_RULES)
        return context_format(ctx, "%d strategies", rules.n);
    TextBuffer list = text_buffer(ctx);
    for (int i = 0; i < rules.n; i++)
        text_append_item(&list, i == rules.n - 1 ? " and " : ", ",
                         context_format(ctx, "\u201c%s\u201d", rule_name(rules, i)));
    return list.text;
}

const char *report_failures_in_words(const Report *report)
{
    Selection of_all = selection_with_text(report->failures, "regime", "");
    Selection of_rules = selection_not_null(report->failures, "regime");
    TextBuffer words = text_buffer(report->ctx);
    if (of_all.n > 0)
        SAY(&words, "The analysis failed diagnostic checks (%s).", troubles_in_words(report, of_all));
    if (of_rules.n > 0)
        SAY(&words, "Estimates for %s may be unreliable, having failed at least one diagnostic check (%s).",
            rules_in_words(report->ctx, selection_distinct(of_rules, "regime", MAX_RULES)),
            report_check_names(of_rules));
    return words.text;
}

static void write_findings(const Report *report, Selection rows)
{
    if (rows.n > MOST_UNFOLDED)
        html(report->page, "<details><summary>%d findings</summary>", rows.n);
    html(report->page, "<ul class=\"note\">");
    for (int i = 0; i < rows.n && i < MOST_FINDINGS; i++) {
        const char *subject = checks_subjects(selection_row(rows, i));
        html(report->page, "<li>%s%s%s</li>\n", subject, *subject ? " \u2014 " : "",
             selection_text(rows, i, "finding"));
    }
    if (rows.n > MOST_FINDINGS)
        html(report->page, "<li>The rest are in <code>checks</code>.</li>");
    html(report->page, "</ul>");
    if (rows.n > MOST_UNFOLDED)
        html(report->page, "</details>");
}

/* A caution has not established the trouble that its check looks for, so it only names the check. */
static void write_troubles(const Report *report, Selection all, const char *style, const char *lead)
{
    Selection kinds = selection_distinct(all, "check_name", MOST_KINDS);
    for (int k = 0; k < kinds.n; k++) {
        Selection rows = selection_like(all, "check_name", kinds, k);
        const char *subjects = checks_with_verdict(rows, VERDICT_FAIL).n > 0 ? headline(rows)
                               : rows.n > MOST_UNFOLDED                      ? checks_subjects(rows)
                                                                             : "";
        html(report->page, "<div class=\"box %s\"><p><b>%s: %s.</b> %s</p>", style, lead,
             report_check_names(rows), subjects);
        write_findings(report, rows);
        html(report->page, "<p><i>What to do.</i> %s</p></div>\n", selection_text(rows, 0, "advice"));
    }
}

static void write_verdicts(const Report *report)
{
    Selection kinds = selection_distinct(report->checks, "check_name", MOST_KINDS);
    Grid grid = grid_open(report, "checks", "All checks that were made", GRID_WORDS);
    grid_row(&grid, TEXTS("Check", "What it looks for", "Verdict"));
    for (int k = 0; k < kinds.n; k++) {
        Selection rows = selection_like(report->checks, "check_name", kinds, k);
        Selection worst = checks_with_verdict(rows, VERDICT_FAIL);
        worst = worst.n > 0 ? worst : checks_with_verdict(rows, VERDICT_CAUTION);
        worst = worst.n > 0 ? worst : rows;
        const char *verdict = selection_text(worst, 0, "verdict");
        grid_row(&grid, TEXTS(report_check_names(rows), description_of(rows).trouble,
                              worst.n == rows.n ? verdict
                                                : context_format(report->ctx, "%s in %d of %d cases", verdict,
                                                                 worst.n, rows.n)));
    }
    grid_close(&grid, "A pass means that the check did not find enough of what it looks for to matter. It "
                      "does not show that there is none.");
}

void section_checks(const Report *report)
{
    html(report->page,
         "<p>A failure means that the results it names should not be used as they stand. A caution "
         "is worth a look. In the checks, a rule&#8217;s followers are its adherent patients.</p>\n");
    write_troubles(report, report_where(report, report->failures, report_is_aside, false), "fail", "Failed");
    write_troubles(report, checks_with_verdict(report->checks, VERDICT_CAUTION), "caution", "Caution");
    write_troubles(report, report_where(report, report->failures, report_is_aside, true), "plain",
                   "Failed under a rule added by default");
    write_verdicts(report);
    section_weights(report);
}
