/* How long each rule was followed, why that ended, and what happened meanwhile. */
#include <math.h>
#include <string.h>

#include "records/time_scale.h"
#include "report/sections.h"

#define MOST_EVENT_COLUMNS 4
#define MOST_COLUMNS (9 + MOST_EVENT_COLUMNS)

/* A count for each rule. */
typedef struct {
    const char *heading;
    Selection rows;
    const char *column;
} Counts;

typedef struct {
    Selection days; /* empty in a run of release 1.0 */
    int n;
    Counts counts[MOST_COLUMNS];
} Columns;

static void add_item(Columns *columns, Selection flow, const char *item, const char *heading)
{
    Selection rows = selection_with_text(flow, "item", item);
    if (rows.n > 0)
        columns->counts[columns->n++] = (Counts){heading, rows, "count"};
}

static void add_events(Columns *columns, const Report *report)
{
    for (int i = 0, added = 0; i < report->outcomes.n && added < MOST_EVENT_COLUMNS; i++) {
        Report narrowed = report_on(report, i);
        if (report_is_on_treatment(&narrowed) || strcmp(narrowed.subject, "death") == 0)
            continue;
        columns->counts[columns->n++] =
            (Counts){context_format(report->ctx, "Events: %s", narrowed.subject),
                     report_measure_at(narrowed.estimates, "risk", report->last_horizon), "events"};
        added++;
    }
}

static Columns choose_columns(const Report *report, Selection flow)
{
    Columns columns = {.days = selection_with_text(flow, "item", FLOW_PERSON_DAYS)};
    add_item(&columns, flow, FLOW_LEFT_EARLY, "Started too early");
    add_item(&columns, flow, FLOW_LEFT_LATE, "Failed to start");
    add_item(&columns, flow, "followers", "Followers");
    if (selection_number(report->run, 0, "deaths_recorded") != 0)
        add_item(&columns, flow, "deaths", "Died");
    add_item(&columns, flow, "losses", "Lost");
    if (report_has_reached_study_end(flow))
        add_item(&columns, flow, "reached study_end", "Study ended");
    add_item(&columns, flow, "starts", "Started treatment");
    add_item(&columns, flow, "imputed outcomes", "Outcome imputed");
    add_events(&columns, report);
    return columns;
}

static void write_time_cell(const Report *report, double days)
{
    double mean = days / selection_number(report->run, 0, "patients");
    html_table_cell(
        report->page, wording_number(report->ctx, days / TIME_YEAR),
        isfinite(mean) ? context_format(report->ctx, "mean %s days", wording_number(report->ctx, mean)) : "");
}

static void write_table(const Report *report, const Columns *columns, Selection rules)
{
    const char *headings[MOST_COLUMNS + 3] = {"Rule", columns->days.n > 0 ? "Person-years" : NULL};
    for (int c = 0; c < columns->n; c++)
        headings[1 + (columns->days.n > 0) + c] = columns->counts[c].heading;
    html_table_open(report->page, WORDS_NONE, headings);
    for (int i = 0; i < rules.n; i++) {
        DtrMark mark = context_mark(report->ctx);
        report_rule_row_open(report, selection_text(rules, i, "regime"), report->last_horizon);
        if (columns->days.n > 0)
            write_time_cell(report,
                            selection_number(selection_like(columns->days, "regime", rules, i), 0, "count"));
        for (const Counts *counts = columns->counts; counts < columns->counts + columns->n; counts++) {
            double count =
                selection_number(selection_like(counts->rows, "regime", rules, i), 0, counts->column);
            html_table_cell(report->page, report_patients(report, count), "");
        }
        html(report->page, "</tr>\n");
        context_release(report->ctx, mark);
    }
    html_table_close(report->page);
}

void section_follow_up(const Report *report, Selection flow)
{
    flow = selection_with_text(selection_with_number(flow, "horizon", report->last_horizon), "scope", "rule");
    Columns columns = choose_columns(report, flow);
    html(report->page, "<h3 id=\"follow_up\">Follow-up and events under each rule, by %s</h3>\n",
         wording_days(report->ctx, report->last_horizon));
    write_table(report, &columns, report->key_rules);
    html(report->page,
         "<p class=\"note\">Unweighted. Every patient begins under every rule%s. The followers never left "
         "it, and the counts to their right are of them%s. "
         "The lost were last seen alive before that day%s.</p>\n",
         columns.days.n > 0 ? ", and adds time to it until follow-up ends or they leave it, by starting too "
                              "early or not in time"
                            : "",
         columns.n > 0 && strcmp(columns.counts[columns.n - 1].column, "events") == 0
             ? ", except that events count in anyone who was still following the rule"
             : "",
         report_has_reached_study_end(flow) ? ", and before the study ended" : "");
    if (report->rules.n > report->key_rules.n) {
        html(report->page, "<details><summary>All %d rules</summary>", report->rules.n);
        write_table(report, &columns, report->rules);
        html(report->page, "</details>\n");
    }
}
