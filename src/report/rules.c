/* Which rules the figures and tables show, and how each is named, marked and drawn. */
#include <math.h>

#include "report/sections.h"

#define KEY_THRESHOLDS 4
#define N_COLORS 6
#define N_STROKES 4

bool report_is_key_rule(const Report *report, Selection rows, int i)
{
    return selection_like(report->key_rules, "regime", rows, i).n > 0;
}

bool report_is_reference(const Report *report, Selection rows, int i)
{
    return strcmp(rule_name(rows, i), report->reference) == 0;
}

bool report_is_usual_care(const Report *report, Selection rows, int i)
{
    return regime_is_usual_care(rule_name(rows, i));
}

static bool is_end(const Report *report, const char *rule)
{
    return report->has_ends && (strcmp(rule, "never") == 0 || strcmp(rule, "immediate") == 0);
}

bool report_is_off_continuum(const Report *report, Selection rows, int i)
{
    return isnan(selection_number(rows, i, "threshold")) && !is_end(report, rule_name(rows, i));
}

/* If the call names no rule but usual care, never and immediate are its question. */
static bool is_aside(const Report *report, const char *rule)
{
    if (!(is_end(report, rule) || regime_is_usual_care(rule)) || strcmp(rule, report->reference) == 0)
        return false;
    bool has_others = *report_setting(report, "thresholds"), wrote_usual_care = false;
    for (const char *line = report_setting(report, "rules"); *line; line += *line == '\n') {
        int length = (int)strcspn(line, "\n");
        bool is_usual_care = regime_is_usual_care(context_format(report->ctx, "%.*s", length, line));
        has_others |= !is_usual_care;
        wrote_usual_care |= is_usual_care;
        line += length;
    }
    return is_end(report, rule) ? has_others : !wrote_usual_care;
}

bool report_is_aside(const Report *report, Selection rows, int i)
{
    return is_aside(report, rule_name(rows, i));
}

/* The reference, the ends, usual care and a few thresholds; then the written rules, while there is room. */
Selection report_choose_key_rules(const Report *report)
{
    Selection rules = report->rules, thresholds = selection_not_null(rules, "threshold");
    /* Thirds or halves of a grid, whichever fall on its points. */
    if (thresholds.n > KEY_THRESHOLDS + 1)
        thresholds = selection_spread(thresholds, thresholds.n % 2 == 1 ? 3 : KEY_THRESHOLDS);
    bool *is_first = NEW(rules.ctx, bool, (size_t)rules.n);
    int room = MOST_KEY_RULES;
    for (int i = 0; i < rules.n; i++) {
        is_first[i] = is_end(report, rule_name(rules, i)) || report_is_reference(report, rules, i) ||
                      report_is_usual_care(report, rules, i) ||
                      selection_like(thresholds, "regime", rules, i).n > 0;
        room -= is_first[i];
    }
    Selection key = {rules.ctx, rules.table, 0, NEW(rules.ctx, int, MOST_KEY_RULES)};
    for (int i = 0; i < rules.n && key.n < MOST_KEY_RULES; i++)
        if (is_first[i] || (report_is_off_continuum(report, rules, i) && room-- > 0))
            key.row[key.n++] = rules.row[i];
    return key;
}

bool report_rule_failed(const Report *report, const char *rule, double horizon)
{
    return *rule && !isnan(horizon) &&
           selection_with_number(selection_with_text(report->failures, "regime", rule), "horizon", horizon)
                   .n > 0;
}

bool report_fails_at_last(const Report *report, Selection rows, int i)
{
    return report_rule_failed(report, rule_name(rows, i), report->last_horizon);
}

void report_rule(const Report *report, const char *rule, double horizon)
{
    html(report->page, "%s", rule);
    if (report_rule_failed(report, rule, horizon))
        html(report->page, "&#160;<a class=\"%s\" href=\"#checks\" title=\"This rule failed a check\">%s</a>",
             is_aside(report, rule) ? "aside" : "flag", is_aside(report, rule) ? "\u2020" : "!");
}

const char *report_rule_label(const Report *report, const char *rule, double horizon)
{
    return report_rule_failed(report, rule, horizon)
               ? context_format(report->ctx, "%s (failed a check)", rule)
               : rule;
}

const char *report_short_rule(const Report *report, Selection rules, int i)
{
    const char *rule = rule_name(rules, i);
    if (html_count_characters(rule) <= WIDEST_LABEL)
        return rule;
    if (!report_is_off_continuum(report, rules, i))
        return context_format(report->ctx, "threshold %s",
                              wording_exact(report->ctx, selection_number(rules, i, "threshold")));
    int on_continuum = report_where(report, report->rules, report_is_off_continuum, false).n;
    return context_format(report->ctx, "rule %.0f: %s",
                          selection_number(rules, i, "sort_key") - on_continuum + 1, rule);
}

Pen report_rule_pen(const Report *report, int i)
{
    static const char *const colors[N_COLORS] = {COLOR_MAIN,   COLOR_SECOND, COLOR_THIRD,
                                                 COLOR_FOURTH, "#8a6d00",    "#2f93c9"};
    static const LineKind lines[N_STROKES] = {LINE_DASHED, LINE_DOTTED, LINE_CHAIN, LINE_SOLID};
    static const DotKind dots[N_STROKES] = {DOT_CIRCLE, DOT_SQUARE, DOT_TRIANGLE, DOT_DIAMOND};
    if (report_is_reference(report, report->key_rules, i))
        return (Pen){COLOR_DARK, LINE_SOLID, DOT_CROSS};
    int place = i;
    for (int earlier = 0; earlier < i; earlier++)
        place -= report_is_reference(report, report->key_rules, earlier);
    int round = place / N_STROKES;
    return (Pen){colors[place % N_COLORS], lines[(place + round) % N_STROKES], dots[place % N_STROKES],
                 round == 1};
}

void report_rule_keys(const Report *report)
{
    for (int i = 0; i < report->key_rules.n; i++)
        figure_key(report, report_rule_pen(report, i),
                   report_rule_label(report, rule_name(report->key_rules, i), report->last_horizon));
}
