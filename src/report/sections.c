/* What the sections share: the saved rows, narrowed to one outcome, and their figures in words. */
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

Selection report_where(const Report *report, Selection rows, bool (*test)(const Report *, Selection, int),
                       bool wanted)
{
    Selection chosen = {rows.ctx, rows.table, 0, NEW(rows.ctx, int, (size_t)rows.n)};
    for (int i = 0; i < rows.n; i++)
        if (test(report, rows, i) == wanted)
            chosen.row[chosen.n++] = rows.row[i];
    return chosen;
}

const char *report_setting(const Report *report, const char *column)
{
    return selection_text(report->run, 0, column);
}

bool report_setting_is(const Report *report, const char *column, const char *value)
{
    return strcmp(report_setting(report, column), value) == 0;
}

Selection report_check(const Report *report, CheckKind kind)
{
    return selection_with_text(report->checks, "check_name", check_descriptions[kind].name);
}

Report report_on(const Report *report, int judged)
{
    Report narrowed = *report;
    narrowed.judged = judged;
    report->kind->narrow(&narrowed, judged);
    return narrowed;
}

static bool bears_on_outcome(const Report *narrowed, Selection checks, int i)
{
    return !checks_outcome(checks, i) || strcmp(checks_outcome(checks, i), narrowed->outcome) == 0;
}

Report report_on_outcome(const Report *report, const char *outcome)
{
    Report narrowed = *report;
    narrowed.outcome = outcome;
    narrowed.subject = report_label(report, outcome);
    narrowed.estimates = selection_with_text(report->estimates, "outcome", outcome);
    narrowed.failures = report_where(&narrowed, report->failures, bears_on_outcome, true);
    narrowed.measure = selection_text(narrowed.estimates, 0, "measure");
    narrowed.share_decimals = (int)fmax(report_decimals(&narrowed, narrowed.measure, 1000), 1);
    /* Days differ by little, beside their size. */
    narrowed.decimals = (int)fmax(
        fmax(report_decimals(&narrowed, "restricted_mean", 0.1), report_decimals(&narrowed, "days", 0.1)),
        report_decimals(&narrowed, "mean", 1));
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

bool report_has_measure(const Report *report, const char *measure)
{
    return selection_with_text(report->estimates, "measure", measure).n > 0;
}

double report_count(Selection flow, const char *item)
{
    return selection_number(selection_with_text(flow, "item", item), 0, "count");
}

Selection report_at_last_horizon(const Report *report, const TableShape *shape)
{
    return selection_with_number(report_table_or_excuse(report, shape), "horizon", report->last_horizon);
}

const char *report_value(const Report *report, Selection row, const char *column)
{
    DtrContext *ctx = report->ctx;
    double value = selection_number(row, 0, column);
    const char *measure = selection_text(row, 0, "measure");
    if (strstr(column, "ratio") || strcmp(measure, "hazard_ratio") == 0)
        return wording_fixed(ctx, value, 2);
    bool is_share = wording_is_share(measure), is_difference = note_begins(column, "difference");
    if (is_share && !is_difference)
        return wording_percent(ctx, value, report->share_decimals);
    const char *text = is_share ? wording_fixed(ctx, 100 * value, report->share_decimals)
                                : wording_fixed(ctx, value, report->decimals);
    return is_difference && value > 0 && strpbrk(text, "123456789") ? context_format(ctx, "+%s", text) : text;
}

const char *report_interval(const Report *report, Selection row, const char *column)
{
    const char *stem = strcmp(column, "estimate") == 0 ? "ci" : column;
    return wording_interval(report->ctx,
                            report_value(report, row, context_format(report->ctx, "%s_lower", stem)),
                            report_value(report, row, context_format(report->ctx, "%s_upper", stem)));
}

const char *report_patients(const Report *report, Selection row, const char *column)
{
    double count = selection_number(row, 0, column);
    if (row.n > 0 && isnan(count) && report->min_count > 0)
        return context_format(report->ctx, "<%s", wording_count(report->ctx, report->min_count));
    return wording_count(report->ctx, count);
}

const char *report_label(const Report *report, const char *name)
{
    DtrContext *ctx = report->ctx;
    const char *labels = report_setting(report, "labels");
    TextBuffer label = text_buffer(ctx);
    for (const char *part = name; part;) {
        const char *joint = strstr(part, " or "), *line = labels;
        size_t length = joint ? (size_t)(joint - part) : strlen(part);
        while (*line &&
               !(strncmp(line, part, length) == 0 && line[length] == '\t' && line[length + 1] != '\n')) {
            line += strcspn(line, "\n");
            line += *line == '\n';
        }
        text_append_bytes(&label, *line ? line + length + 1 : part,
                          *line ? strcspn(line + length + 1, "\n") : length);
        text_append(&label, joint ? " or " : "");
        part = joint ? joint + strlen(" or ") : NULL;
    }
    return label.text;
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
    return context_format(report->ctx, "%s confidence interval", report->level);
}

int report_label_width(Selection rows, const char *column)
{
    double width = 1;
    for (int i = 0; i < rows.n; i++)
        width = fmax(width, html_count_characters(selection_text(rows, i, column)));
    return (int)fmin(width, WIDEST_LABEL);
}
