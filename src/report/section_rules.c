/* The rules in plain words, and their short names, colors and lines in figures. */
#include <math.h>
#include <string.h>

#include "report/sections.h"

bool report_is_off_continuum(Selection rules, int i)
{
    const char *rule = selection_text(rules, i, "regime");
    return isnan(selection_number(rules, i, "threshold")) && strcmp(rule, "never") != 0 &&
           strcmp(rule, "immediate") != 0;
}

Selection report_rules_where(Selection rules, bool off_continuum)
{
    Selection chosen = {rules.ctx, rules.table, 0, NEW(rules.ctx, int, (size_t)rules.n)};
    for (int i = 0; i < rules.n; i++)
        if (report_is_off_continuum(rules, i) == off_continuum)
            chosen.row[chosen.n++] = rules.row[i];
    return chosen;
}

static bool is_too_long(const char *rule)
{
    return rule[html_prefix_bytes(rule, WIDEST_LABEL)] != '\0';
}

const char *report_short_rule(const Report *report, Selection rules, int i)
{
    const char *rule = selection_text(rules, i, "regime");
    if (!is_too_long(rule))
        return rule;
    if (!report_is_off_continuum(rules, i))
        return context_format(report->ctx, "threshold %s",
                              wording_exact(report->ctx, selection_number(rules, i, "threshold")));
    double immediate =
        selection_number(selection_with_text(report->rules, "regime", "immediate"), 0, "sort_key");
    return context_format(report->ctx, "rule %.0f: %s", selection_number(rules, i, "sort_key") - immediate,
                          rule);
}

#define N_COLORS 6

/* A key rule's place among those that are not the reference; -1 for the reference. */
static int place_among_others(const Report *report, int i)
{
    for (int k = 0; k <= i; k++)
        if (strcmp(selection_text(report->key_rules, k, "regime"), report->reference) == 0)
            return k == i ? -1 : i - 1;
    return i;
}

const char *report_rule_color(const Report *report, int i)
{
    static const char *const colors[N_COLORS] = {COLOR_SECOND, COLOR_THIRD, COLOR_FOURTH,
                                                 COLOR_MAIN,   "#d1a000",   "#56b4e9"};
    int place = place_among_others(report, i);
    return place < 0 ? COLOR_DARK : colors[place % N_COLORS];
}

/* Rules of one color differ in their lines. */
LineKind report_rule_line(const Report *report, int i)
{
    int place = place_among_others(report, i);
    if (place < N_COLORS)
        return LINE_SOLID;
    return place < 2 * N_COLORS ? LINE_DASHED : LINE_THIN;
}

static void write_thresholds(const Report *report, const char *when)
{
    Selection thresholds = selection_not_null(report->rules, "threshold");
    if (thresholds.n == 0)
        return;
    int example = thresholds.n / 2;
    html(report->page, "<li><b>%s</b>: wait until ", selection_text(thresholds, example, "regime"));
    if (*selection_text(report->run, 0, "continuum"))
        html(report->page, "%s; then start %s.", selection_text(thresholds, example, "starts_when"), when);
    else
        html(report->page, "%s is first measured %s %s, then start %s.", report->marker,
             selection_text(report->run, 0, "direction"),
             wording_exact(report->ctx, selection_number(thresholds, example, "threshold")), when);
    if (thresholds.n > 1)
        html(report->page, " There are %d such rules, with thresholds of %s.", thresholds.n,
             report_listed(report, thresholds, "threshold", " and "));
    html(report->page, "</li>\n");
}

static void write_others(const Report *report, const char *when)
{
    Selection others = report_rules_where(report->rules, true);
    for (int i = 0; i < others.n; i++) {
        const char *rule = selection_text(others, i, "regime"),
                   *words = selection_text(others, i, "starts_when");
        html(report->page, "<li><b>%s</b>", rule);
        if (is_too_long(rule))
            html(report->page, " (rule %d)", i + 1);
        if (*words)
            html(report->page, ": wait until %s; then start %s.</li>\n", words, when);
        else
            html(report->page, ": start when these patients did. Everyone follows it.</li>\n");
    }
}

void section_rules(const Report *report)
{
    double grace = selection_number(report->run, 0, "grace");
    const char *when =
        grace > 0 ? context_format(report->ctx, "within %s", wording_days(report->ctx, grace)) : "at once";
    html(report->page, "<ul><li><b>immediate</b>: start %s%s.</li>\n", when,
         grace > 0 ? " of entry" : " on entry");
    write_thresholds(report, when);
    html(report->page, "<li><b>never</b>: do not start.</li>\n");
    write_others(report, when);
    html(report->page, "</ul>\n");
    if (*report->marker && report->rules.n > 2 &&
        strcmp(selection_text(report->run, 0, "unmeasured_at_entry"), "treat") == 0)
        html(report->page,
             "<p>Under a rule that reads %s, a patient with no measurement at entry starts as under "
             "immediate.</p>\n",
             report->marker);
}
