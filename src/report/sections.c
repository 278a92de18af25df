#include "report/sections.h"

#include <math.h>

Selection report_table(const Report *report, const TableShape *shape)
{
    for (int i = 0; i < report->saved->n_tables; i++)
        if (report->saved->tables[i]->shape == shape)
            return selection_all(report->ctx, report->saved->tables[i]);
    return selection_all(report->ctx, NULL);
}

Selection report_table_or_excuse(const Report *report, const TableShape *shape)
{
    Selection rows = report_table(report, shape);
    if (!rows.table)
        html(report->page,
             "<p class=\"note\">Left out here: <code>%s</code>, which is missing or not granted to "
             "the role that made this page.</p>\n",
             shape->name);
    return rows;
}

bool report_lacks_deaths(const Report *report)
{
    return selection_number(report->run, 0, "deaths_recorded") == 0;
}

Report report_on(const Report *report, int judged)
{
    Report narrowed = *report;
    narrowed.judged = judged;
    report->kind->narrow(&narrowed, judged);
    return narrowed;
}

int report_decimals(const Report *report, const char *measure, double scale)
{
    Range sizes = {0};
    range_include_columns(&sizes, selection_with_text(report->estimates, "measure", measure),
                          TEXTS("estimate"));
    return wording_decimals(fmax(fabs(sizes.low), fabs(sizes.high)) * scale);
}

Selection report_own_rows(const Report *narrowed, Selection rows)
{
    return narrowed->outcome
               ? selection_with_text(selection_with_text(rows, "outcome", narrowed->outcome), "subgroup", "")
               : rows;
}

bool report_is_on_treatment(const Report *narrowed)
{
    return narrowed->outcome && strcmp(narrowed->outcome, "treatment") == 0;
}

bool report_lacks_events(const Report *narrowed)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", narrowed->last_horizon);
    return narrowed->outcome &&
           selection_number(selection_with_text(risks, "regime", "usual care"), 0, "events") == 0;
}

Selection report_measure_at(Selection rows, const char *measure, double horizon)
{
    return selection_with_text(selection_with_number(rows, "horizon", horizon), "measure", measure);
}

bool report_has_curves(const Report *report)
{
    return selection_with_text(report->estimates, "measure", report->kind->smoothed).n > 0;
}

double report_count(Selection flow, const char *item)
{
    return selection_number(selection_with_text(flow, "item", item), 0, "count");
}

bool report_has_reached_study_end(Selection flow)
{
    Selection rows = selection_with_text(flow, "item", "reached study_end");
    return selection_with_number(rows, "count", 0).n < selection_not_null(rows, "count").n;
}

const char *report_value(const Report *report, Selection row, const char *column)
{
    double value = selection_number(row, 0, column);
    bool is_share = wording_is_share(selection_text(row, 0, "measure"));
    if (strncmp(column, "difference", strlen("difference")) != 0)
        return is_share ? wording_percent(report->ctx, value, 1)
                        : wording_fixed(report->ctx, value, report->decimals);
    const char *text = is_share ? wording_fixed(report->ctx, 100 * value, 1)
                                : wording_fixed(report->ctx, value, report->decimals);
    return value > 0 && strpbrk(text, "123456789") ? context_format(report->ctx, "+%s", text) : text;
}

const char *report_interval(const Report *report, Selection row, const char *lower, const char *upper)
{
    return wording_interval(report->ctx, report_value(report, row, lower), report_value(report, row, upper));
}

void report_estimate_cell(const Report *report, Selection row)
{
    html_table_cell(report->page, report_value(report, row, "estimate"),
                    report_interval(report, row, "ci_lower", "ci_upper"));
}

void report_difference_cell(const Report *report, Selection row)
{
    if (strcmp(selection_text(row, 0, "regime"), report->reference) == 0)
        html_table_cell(report->page, "", "reference");
    else
        html_table_cell(report->page, report_value(report, row, "difference"),
                        report_interval(report, row, "difference_lower", "difference_upper"));
}

void report_ratio_cell(const Report *report, Selection row, const char *value, const char *lower,
                       const char *upper)
{
    DtrContext *ctx = report->ctx;
    if (strcmp(selection_text(row, 0, "regime"), report->reference) == 0)
        html_table_cell(report->page, "", "reference");
    else
        html_table_cell(report->page, wording_fixed(ctx, selection_number(row, 0, value), 2),
                        wording_interval(ctx, wording_fixed(ctx, selection_number(row, 0, lower), 2),
                                         wording_fixed(ctx, selection_number(row, 0, upper), 2)));
}

const char *report_patients(const Report *report, double count)
{
    double least = selection_number(report->run, 0, "min_count");
    if (isnan(count) && least > 0)
        return context_format(report->ctx, "<%s", wording_count(report->ctx, least));
    return wording_count(report->ctx, count);
}

void report_followers_cell(const Report *report, Selection row)
{
    DtrContext *ctx = report->ctx;
    html_table_cell(
        report->page, report_patients(report, selection_number(row, 0, "followers")),
        context_format(ctx, "ESS %s", report_patients(report, selection_number(row, 0, "effective_n"))));
}

const char *report_measure_title(const Report *report, const char *measure, double horizon)
{
    bool adds_up = wording_is_share(measure) ? strcmp(measure, "share") != 0
                                             : strcmp(measure, "days") == 0 || strcmp(measure, "mean") == 0;
    return context_format(report->ctx, "%s %s %s", wording_measure(report->ctx, measure, report->subject),
                          adds_up ? "by" : "at", wording_days(report->ctx, horizon));
}

const char *report_interval_name(const Report *report)
{
    return context_format(report->ctx, "%s%% confidence interval",
                          wording_exact(report->ctx, 100 * selection_number(report->run, 0, "level")));
}

bool report_rule_failed(const Report *report, const char *rule, double horizon)
{
    Selection failures = selection_with_text(report->failures, "regime", rule);
    return *rule && selection_with_number(failures, "horizon", horizon).n > 0;
}

void report_rule(const Report *report, const char *rule, double horizon)
{
    html(report->page, "%s", rule);
    if (report_rule_failed(report, rule, horizon))
        html(report->page,
             "&#160;<a class=\"flag\" href=\"#checks\" title=\"This rule failed a check\">!</a>");
}

void report_rule_row_open(const Report *report, const char *rule, double horizon)
{
    html(report->page, "<tr><th scope=\"row\" class=\"rule\">");
    report_rule(report, rule, horizon);
    html(report->page, "</th>");
}

int report_label_width(Selection rows, const char *column)
{
    int width = 1;
    for (int i = 0; i < rows.n; i++) {
        const char *label = selection_text(rows, i, column);
        while (width < WIDEST_LABEL && label[html_prefix_bytes(label, width)])
            width++;
    }
    return width;
}

const char *report_listed(const Report *report, Selection rows, const char *column, const char *last_joint)
{
    DtrContext *ctx = report->ctx;
    if (rows.n > MOST_LISTED)
        return context_format(ctx, "%s to %s", wording_exact(ctx, selection_number(rows, 0, column)),
                              wording_exact(ctx, selection_number(rows, rows.n - 1, column)));
    TextBuffer list = text_buffer(ctx);
    for (int i = 0; i < rows.n; i++)
        text_append_item(&list, i == rows.n - 1 ? last_joint : ", ",
                         wording_exact(ctx, selection_number(rows, i, column)));
    return list.text;
}

bool report_is_off_continuum(const Report *report, Selection rules, int i)
{
    const char *rule = selection_text(rules, i, "regime");
    bool is_end = report->has_ends && (strcmp(rule, "never") == 0 || strcmp(rule, "immediate") == 0);
    return isnan(selection_number(rules, i, "threshold")) && !is_end;
}

Selection report_rules_where(const Report *report, Selection rules, bool off_continuum)
{
    Selection chosen = {rules.ctx, rules.table, 0, NEW(rules.ctx, int, (size_t)rules.n)};
    for (int i = 0; i < rules.n; i++)
        if (report_is_off_continuum(report, rules, i) == off_continuum)
            chosen.row[chosen.n++] = rules.row[i];
    return chosen;
}

bool report_is_long_label(const char *rule)
{
    return rule[html_prefix_bytes(rule, WIDEST_LABEL)] != '\0';
}

const char *report_short_rule(const Report *report, Selection rules, int i)
{
    const char *rule = selection_text(rules, i, "regime");
    if (!report_is_long_label(rule))
        return rule;
    if (!report_is_off_continuum(report, rules, i))
        return context_format(report->ctx, "threshold %s",
                              wording_exact(report->ctx, selection_number(rules, i, "threshold")));
    int on_continuum = report_rules_where(report, report->rules, false).n;
    return context_format(report->ctx, "rule %.0f: %s",
                          selection_number(rules, i, "sort_key") - on_continuum + 1, rule);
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
