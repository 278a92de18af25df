/* The flow of patients, from the records through each criterion to the arms: as a diagram, and as tables. */
#include <math.h>

#include "records/calendar.h"
#include "report/sections.h"

/* A line runs down the middle of the diagram, with room for a box on each side of it. */
#define WIDTH 460
#define BOX_WIDTH 212
#define BOX_GAP 16
#define PADDING 7
#define LINE_HEIGHT 15
/* SVG does not wrap text, and the reader's font is unknown, so this errs on the wide side. */
#define CHARACTER_WIDTH 6.6
#define MOST_LINES_OF_ITEM 6
#define IN_SEVERAL_TRIALS " A patient may be both, in different trials."
#define MOST_ITEMS (8 + 4 * MAX_TREATMENTS)

typedef struct {
    TextBuffer *svg;
    int x, width, top, bottom;
} Box;

static Box box_open(TextBuffer *svg, int x, int width, int top)
{
    return (Box){svg, x, width, top, top + PADDING};
}

static void box_write(Box *box, const char *text, bool is_bold)
{
    int most = (int)((box->width - 2 * PADDING) / (CHARACTER_WIDTH + is_bold));
    text = wording_shortened(box->svg->ctx, text, MOST_LINES_OF_ITEM * most);
    for (int indent = 0; *text; indent = PADDING) {
        box->bottom += LINE_HEIGHT;
        html(box->svg, "<text x=\"%d\" y=\"%d\" font-weight=\"%d\">%s</text>", box->x + PADDING + indent,
             box->bottom - 4, is_bold ? 600 : 400, html_next_line(box->svg->ctx, &text, most - (indent > 0)));
    }
}

static void box_count(Box *box, const Report *report, Selection row, const char *words, bool is_bold)
{
    double trials = selection_number(row, 0, "person_trials");
    const char *beside =
        trials > 0 ? context_format(report->ctx, " [%s]", wording_count(report->ctx, trials)) : "";
    box_write(box,
              context_format(report->ctx, "%s%s %s", report_patients(report, row, "count"), beside, words),
              is_bold);
}

/* Nothing, for a count that is 0 or not there. */
static void box_detail(Box *box, const Report *report, Selection row, const char *words)
{
    if (row.n > 0 && selection_number(row, 0, "count") != 0)
        box_count(box, report, row, words, false);
}

/* Returns where the next box may begin. */
static int box_close(const Box *box)
{
    html(box->svg, "<path d=\"M%d %dh%dV%dH%dz\" fill=\"none\" stroke=\"" COLOR_DARK "\"/>", box->x, box->top,
         box->width, box->bottom + PADDING, box->x);
    return box->bottom + PADDING + BOX_GAP;
}

/* From the foot of the last box in the middle, down the middle, and then sideways to x. */
static void draw_branch(TextBuffer *svg, int from, int to, int x)
{
    html(svg, "<path d=\"M%d %dV%dH%d\" fill=\"none\" stroke=\"" COLOR_DARK "\"/>", WIDTH / 2, from, to, x);
}

static bool is_left_out(Selection rows, int i)
{
    return note_begins(selection_text(rows, i, "item"), FLOW_LEFT_OUT);
}

static void write_criteria(Box *box, const Report *report, Selection criteria)
{
    box->bottom += PADDING;
    box_write(box, "The ineligible among them, by first unmet criterion", true);
    for (int i = 0; i < criteria.n; i++)
        box_count(box, report, selection_row(criteria, i), selection_text(criteria, i, "item"), false);
}

/* Each count of those who remain stands on the line, and those left out since stand beside it. */
static int draw_selection(const Report *report, TextBuffer *svg, Selection flow)
{
    Selection rows = selection_with_text(flow, "scope", "patients"),
              criteria = selection_with_text(flow, "scope", "eligibility");
    int y = 1, foot = 0;
    for (int i = 0; i < rows.n;) {
        bool is_beside = is_left_out(rows, i);
        Box box = is_beside ? box_open(svg, WIDTH - BOX_WIDTH - 1, BOX_WIDTH, y)
                            : box_open(svg, WIDTH / 5, 3 * WIDTH / 5, y);
        if (i > 0)
            draw_branch(svg, foot, is_beside ? y + BOX_GAP : y, is_beside ? box.x : WIDTH / 2);
        if (is_beside)
            box_write(&box, "Left out", true);
        do {
            box_count(&box, report, selection_row(rows, i),
                      selection_text(rows, i, "item") + (is_beside ? strlen(FLOW_LEFT_OUT) : 0), !is_beside);
            i++;
        } while (is_beside && is_left_out(rows, i));
        if (is_beside && criteria.n > 0)
            write_criteria(&box, report, criteria);
        y = box_close(&box);
        foot = is_beside ? foot : y - BOX_GAP;
    }
    return y;
}

/* Nobody has left follow-up before time zero, so the chance of following the rule then is a share of all. */
static void write_time_zero(Box *box, const Report *report, int rule)
{
    Selection curve =
        selection_like(report_table(report, &compliance_shape), "regime", report->key_rules, rule);
    double all = selection_number(report->run, 0, report->has_trials ? "person_trials" : "patients");
    double stay = round(all * selection_number(selection_with_number(curve, "time", 0), 0, "following"));
    if (report->min_count > 0 || !(stay < all))
        return;
    DtrContext *ctx = report->ctx;
    const char *unit = report->has_trials ? " person-trials" : "";
    box_write(box, context_format(ctx, "%s%s began in this arm", wording_count(ctx, stay), unit), true);
    box_write(box, context_format(ctx, "With the %s who did not:", wording_count(ctx, all - stay)), false);
}

static void write_arm(Box *box, const Report *report, Selection flow, int rule)
{
    static const char *const fates[][2] = {{"deaths", "of them died"},
                                           {"losses", "of them were lost"},
                                           {"reached study_end", "of them reached the study\u2019s end"}};
    Selection rows = selection_like(flow, "regime", report->key_rules, rule);
    box_write(box, rule_name(report->key_rules, rule), true);
    write_time_zero(box, report, rule);
    for (int i = 0; i < rows.n && !report_is_usual_care(report, report->key_rules, rule); i++)
        if (note_begins(selection_text(rows, i, "item"), FLOW_LEFT_BY))
            box_detail(box, report, selection_row(rows, i),
                       context_format(report->ctx, "censored for %s",
                                      selection_text(rows, i, "item") + strlen(FLOW_LEFT_BY)));
    box_count(box, report, selection_with_text(rows, "item", "followers"), "adherent", true);
    for (size_t f = report->lacks_deaths; f < sizeof fates / sizeof *fates; f++)
        box_detail(box, report, selection_with_text(rows, "item", fates[f][0]), fates[f][1]);
}

static void figure_flow(const Report *report, Selection flow, Selection at_horizon)
{
    TextBuffer svg = text_buffer(report->ctx);
    int y = draw_selection(report, &svg, flow), foot = y - BOX_GAP;
    for (int first = 0; first < report->key_rules.n; first += 2) {
        int next = y;
        for (int i = first; i < first + 2 && i < report->key_rules.n; i++) {
            Box box = box_open(&svg, i == first ? 1 : WIDTH - BOX_WIDTH - 1, BOX_WIDTH, y);
            draw_branch(&svg, foot, y + BOX_GAP, i == first ? box.x + box.width : box.x);
            write_arm(&box, report, at_horizon, i);
            next = (int)fmax(next, box_close(&box));
        }
        y = next;
    }
    figure_open(
        report, "flow", "The flow of patients",
        context_format(report->ctx,
                       "All who are analysed are cloned into every arm. A clone is artificially "
                       "censored when care departs from the rule, or else is adherent up to day %s.%s",
                       wording_exact(report->ctx, report->last_horizon),
                       !report->has_trials     ? ""
                       : report->min_count > 0 ? IN_SEVERAL_TRIALS
                                               : IN_SEVERAL_TRIALS " Person-trials are in brackets."));
    Chart chart = figure_drawing(report, WIDTH, y - BOX_GAP + 1);
    text_append(report->page, svg.text);
    chart_close(&chart);
    figure_close(report);
}

static void add_counts(Grid *grid, const char *heading, Selection rows, const char *column)
{
    const Report *report = grid->report;
    grid_cell(grid, heading, "");
    for (int i = 0; i < report->key_rules.n; i++)
        grid_cell(grid, report_patients(report, selection_like(rows, "regime", report->key_rules, i), column),
                  "");
    grid_end_row(grid);
}

static void write_follow_up(const Report *report, Selection flow)
{
    Selection rules = report->key_rules, items = selection_distinct(flow, "item", MOST_ITEMS);
    Selection days = selection_with_text(flow, "item", FLOW_PERSON_DAYS);
    Grid grid = grid_open(report, "follow_up",
                          context_format(report->ctx, "Follow-up and events under each rule, by %s",
                                         wording_days(report->ctx, report->last_horizon)),
                          GRID_NUMBERS);
    grid_cell(&grid, "", "");
    for (int i = 0; i < rules.n; i++)
        grid_rule(&grid, rule_name(rules, i), "", report->last_horizon);
    grid_end_row(&grid);
    if (days.n > 0) {
        grid_cell(&grid, "Person-years", "");
        for (int i = 0; i < rules.n; i++)
            grid_cell(&grid,
                      wording_number(report->ctx,
                                     selection_number(selection_like(days, "regime", rules, i), 0, "count") /
                                         TIME_YEAR),
                      "");
        grid_end_row(&grid);
    }
    for (int i = 0; i < items.n; i++) {
        const char *item = selection_text(items, i, "item");
        const char *heading =
            note_begins(item, FLOW_LEFT_BY)
                ? context_format(report->ctx, "Censored for %s", item + strlen(FLOW_LEFT_BY))
            : strcmp(item, "followers") == 0 ? "Adherent"
                                             : context_format(report->ctx, "Adherent: %s", item);
        Selection rows = selection_like(flow, "item", items, i);
        if (strcmp(item, FLOW_PERSON_DAYS) != 0 && selection_with_number(rows, "count", 0).n < rows.n)
            add_counts(&grid, heading, rows, "count");
    }
    for (int o = 0; o < report->outcomes.n; o++) {
        Report narrowed = report_on(report, o);
        if (!report_is_on_treatment(&narrowed))
            add_counts(&grid, context_format(report->ctx, "Events: %s", narrowed.subject),
                       report_measure_at(narrowed.estimates, "risk", report->last_horizon), "events");
    }
    grid_close(&grid,
               context_format(
                   report->ctx,
                   "Unweighted. Time and events count until any artificial censoring. A loss is "
                   "follow-up that ended alive before that day, and before any end of the study.%s",
                   report->has_trials ? " Time is summed over trials, and the counts are of patients." : ""));
}

static void write_counts(const Report *report, Selection flow)
{
    Grid grid =
        grid_open(report, "flow", "Patients and records that were read, left out or changed", GRID_FOLDED);
    grid_row(&grid, TEXTS("Item", "Number"));
    for (int i = 0; i < flow.n; i++)
        grid_row(&grid, TEXTS(selection_text(flow, i, "item"),
                              report_patients(report, selection_row(flow, i), "count")));
    grid_close(&grid, "Any who did not meet a criterion are also among those left out.");
}

void section_flow(const Report *report)
{
    Selection flow = report_table_or_excuse(report, &flow_shape);
    Selection at_horizon = selection_with_number(flow, "horizon", report->last_horizon);
    if (flow.n > 0) {
        figure_flow(report, flow, at_horizon);
        write_counts(report, selection_with_number(flow, "horizon", NAN));
    }
    section_baseline(report);
    if (flow.n > 0)
        write_follow_up(report, selection_with_text(at_horizon, "scope", "rule"));
}
