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

static void write_headline(const Report *report, Selection rows)
{
    const char *subjects = checks_subjects(rows);
    if (strcmp(description_of(rows).name, check_descriptions[CHECK_EVENTS].name) == 0) {
        Selection outcomes = selection_distinct(rows, "term", MOST_FINDINGS);
        TextBuffer list = text_buffer(report->ctx);
        for (int i = 0; i < outcomes.n; i++)
            text_append_item(&list, "; ",
                             context_format(report->ctx, "%s %s", selection_text(outcomes, i, "term"),
                                            checks_subjects(selection_like(rows, "term", outcomes, i))));
        subjects = list.text;
    }
    html(report->page, "%s%s%s.", description_of(rows).trouble, *subjects ? ": " : "", subjects);
}

void section_checks_failures(const Report *report)
{
    Selection kinds = selection_distinct(report->failures, "check_name", MOST_KINDS);
    html(report->page, "<ul>");
    for (int k = 0; k < kinds.n; k++) {
        html(report->page, "<li>");
        write_headline(report, selection_like(report->failures, "check_name", kinds, k));
        html(report->page, "</li>");
    }
    html(report->page, "</ul>");
}

/* "too few deaths; too few starts" */
static const char *troubles_in_words(const Report *report, Selection rows)
{
    Selection kinds = selection_distinct(rows, "check_name", MOST_KINDS);
    TextBuffer list = text_buffer(report->ctx);
    for (int k = 0; k < kinds.n; k++) {
        char *trouble = context_format(report->ctx, "%s",
                                       description_of(selection_like(rows, "check_name", kinds, k)).trouble);
        if (trouble[0] >= 'A' && trouble[0] <= 'Z')
            trouble[0] += 'a' - 'A';
        text_append_item(&list, "; ", trouble);
    }
    return list.text;
}

/* "positivity, weight tail" */
static const char *kinds_in_words(DtrContext *ctx, Selection rows)
{
    Selection kinds = selection_distinct(rows, "check_name", MOST_KINDS);
    TextBuffer list = text_buffer(ctx);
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
                         context_format(ctx, "\u201c%s\u201d", selection_text(rules, i, "regime")));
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
            kinds_in_words(report->ctx, of_rules));
    return words.text;
}

static void write_findings(const Report *report, Selection rows)
{
    if (rows.n > MOST_UNFOLDED)
        html(report->page, "<details><summary>%d findings</summary>", rows.n);
    html(report->page, "<ul class=\"note\">");
    for (int i = 0; i < rows.n && i < MOST_FINDINGS; i++) {
        const char *subject = checks_subjects((Selection){rows.ctx, rows.table, 1, &rows.row[i]});
        html(report->page, "<li>%s%s%s</li>\n", subject, *subject ? " \u2014 " : "",
             selection_text(rows, i, "finding"));
    }
    if (rows.n > MOST_FINDINGS)
        html(report->page, "<li>The rest are in <code>checks</code>.</li>");
    html(report->page, "</ul>");
    if (rows.n > MOST_UNFOLDED)
        html(report->page, "</details>");
}

static void write_troubles(const Report *report, Verdict verdict)
{
    Selection all = checks_with_verdict(report->checks, verdict);
    Selection kinds = selection_distinct(all, "check_name", MOST_KINDS);
    for (int k = 0; k < kinds.n; k++) {
        Selection rows = selection_like(all, "check_name", kinds, k);
        html(report->page, "<div class=\"box %s\"><p><b>%s.</b> ",
             verdict == VERDICT_FAIL ? "fail" : "caution", verdict == VERDICT_FAIL ? "Failed" : "Caution");
        write_headline(report, rows);
        html(report->page, "</p>");
        write_findings(report, rows);
        html(report->page, "<p><i>What to do.</i> %s</p></div>\n", selection_text(rows, 0, "advice"));
    }
}

static void write_passes(const Report *report)
{
    Selection passes = checks_with_verdict(report->checks, VERDICT_PASS);
    Selection kinds = selection_distinct(passes, "check_name", MOST_KINDS);
    if (kinds.n == 0)
        return;
    html(report->page,
         "<div class=\"box pass\"><p><b>Passed.</b> These were looked for, and not found:</p><ul>");
    for (int k = 0; k < kinds.n; k++) {
        Selection rows = selection_like(passes, "check_name", kinds, k);
        int made = selection_like(report->checks, "check_name", kinds, k).n;
        html(report->page, "<li>%s", description_of(rows).trouble);
        if (rows.n < made)
            html(report->page, " <span class=\"note\">(in %d of %d cases)</span>", rows.n, made);
        html(report->page, "</li>\n");
    }
    html(report->page, "</ul></div>\n");
}

void section_checks(const Report *report)
{
    html(report->page,
         "<p>A failure means that the results it names should not be used as they stand. A caution "
         "is worth a look.</p>\n");
    write_troubles(report, VERDICT_FAIL);
    write_troubles(report, VERDICT_CAUTION);
    write_passes(report);
}
