/* The comparison of the rules, as Table 2 of Hu and Hogan, and their ranking. */
#include <math.h>

#include "report/sections.h"

#define MOST_NOTES 8

static void add_result(Grid *grid, Selection row, const ResultColumn *column)
{
    const Report *report = grid->report;
    bool is_contrast =
        strcmp(column->column, "estimate") != 0 || strcmp(column->measure, "hazard_ratio") == 0;
    if (strcmp(column->column, "events") == 0)
        grid_cell(grid, report_patients(report, row, "events"), "");
    else if (strcmp(column->column, "followers") == 0)
        grid_cell(grid, report_patients(report, row, "followers"),
                  report_patients(report, row, "effective_n"));
    else if (is_contrast && report_is_reference(report, row, 0))
        grid_cell(grid, "reference", "");
    else
        grid_cell(grid, report_value(report, row, column->column),
                  report_interval(report, row, column->column));
}

/* A note that only defines its measure is on all its rows, and the page has said it above the tables. */
static bool needs_telling(const Report *report, Selection rows, int i)
{
    const char *measure = selection_text(rows, i, "measure");
    return *selection_text(rows, i, "note") && strcmp(measure, "survivor_mean") != 0 &&
           (strcmp(measure, "hazard_ratio") != 0 || isnan(selection_number(rows, i, "estimate")));
}

static void say_notes(const Report *report, TextBuffer *words, Selection rows, Selection rules)
{
    rows = report_where(report, rows, needs_telling, true);
    rows = rules.n < report->rules.n ? report_where(report, rows, report_is_key_rule, true) : rows;
    Selection notes = selection_distinct(rows, "note", MOST_NOTES);
    for (int i = 0; i < notes.n; i++)
        SAY(words, "%s, %s: %s.",
            wording_measure(report->ctx, selection_text(notes, i, "measure"), report->subject),
            checks_subjects(selection_like(rows, "note", notes, i)), selection_text(notes, i, "note"));
}

void results_table(const Report *report, const char *name, const char *title, unsigned style, Selection rules,
                   double horizon, const ResultColumn *columns)
{
    Selection rows[REPORT_TABLE_COLUMNS];
    TextBuffer notes = text_buffer(report->ctx);
    for (int c = 0; columns[c].heading; c++) {
        rows[c] = report_measure_at(report->estimates, columns[c].measure, horizon);
        if (strcmp(columns[c].column, "estimate") == 0)
            say_notes(report, &notes, rows[c], rules);
    }
    const char *limits = report->has_intervals ? context_format(report->ctx, "%s CI", report->level) : "";
    Grid grid = grid_open(report, name, title, style);
    grid_cell(&grid, "Rule", "");
    for (int c = 0; columns[c].heading; c++)
        if (rows[c].n > 0)
            grid_cell(&grid, columns[c].heading,
                      strcmp(columns[c].column, "events") == 0      ? ""
                      : strcmp(columns[c].column, "followers") == 0 ? "ESS"
                                                                    : limits);
    grid_end_row(&grid);
    for (int i = 0; i < rules.n; i++) {
        grid_rule(&grid, rule_name(rules, i), "", horizon);
        for (int c = 0; columns[c].heading; c++)
            if (rows[c].n > 0)
                add_result(&grid, selection_like(rows[c], "regime", rules, i), &columns[c]);
        grid_end_row(&grid);
    }
    grid_close(&grid, notes.text);
}

void results_write(const Report *report, const char *title, double horizon, const ResultColumn *columns,
                   bool is_main)
{
    if (is_main)
        results_table(report, "results", title, GRID_NUMBERS, report->key_rules, horizon, columns);
    if (report->rules.n > report->key_rules.n)
        title = context_format(report->ctx, "%s: all %d rules", title, report->rules.n);
    if (!is_main || report->rules.n > report->key_rules.n)
        results_table(report, "results", title, GRID_FOLDED, report->rules, horizon, columns);
}

/*
 * A rule is called the best only if it beats all others, and no failed check bears on it. Runs that release
 * 1.0 saved have no leader, and name it as the best rule.
 */
static const char *ranking_headline(const Report *report, Selection best, int i)
{
    const char *rule = rule_name(best, i);
    double horizon = selection_number(best, i, "horizon");
    Selection of_all_rules = selection_with_text(report->failures, "regime", "");
    if (!*rule && !*selection_text(best, i, "leader"))
        return "No rule can be ranked first";
    if (*selection_text(best, i, "caveat") || report_rule_failed(report, rule, horizon) ||
        selection_with_number(of_all_rules, "horizon", horizon).n > 0 ||
        selection_with_number(of_all_rules, "horizon", NAN).n > 0)
        return "No ranking to rely on";
    if (*rule && selection_number(best, i, "tied_rules") == 0)
        return context_format(report->ctx, "Best: %s", rule);
    return "No clear winner";
}

static void write_rankings(const Report *report)
{
    Selection best = selection_with_text(report_table_or_excuse(report, &best_shape), "subgroup", "");
    if (best.n == 0)
        return;
    Grid grid = grid_open(report, "ranking", "The best rule", GRID_WORDS);
    grid_row(&grid, TEXTS("By", "Ranking", "Why"));
    for (int i = 0; i < best.n; i++) {
        double horizon = selection_number(best, i, "horizon");
        const char *outcome = selection_text(best, i, "outcome");
        if (selection_with_number(report->horizons, "horizon", horizon).n == 0)
            continue;
        Report narrowed = report->outcomes.n > 0 ? report_on_outcome(report, outcome) : *report;
        grid_row(&grid, TEXTS(report_measure_title(&narrowed, selection_text(best, i, "measure"), horizon),
                              ranking_headline(&narrowed, best, i), selection_text(best, i, "explanation")));
    }
    grid_close(&grid, "A lower risk counts as better. The rule with the best estimate may lead by chance, "
                      "and those that cannot be told from it may be as good, or better.");
}

void section_results(const Report *report)
{
    html(
        report->page,
        "<p>Differences and ratios are against <b>%s</b>. The adherent, or followers, are the patients whose "
        "care agreed with the rule. Their effective sample size (ESS) is the number of equally weighted "
        "patients that they are worth. %s</p>\n",
        report->reference, report->has_trials ? COUNTED_ONCE : "");
    report->kind->write_estimates(report);
    if (selection_distinct(report->estimates, "horizon", MAX_HORIZONS).n > report->horizons.n)
        html(report->page, "<p class=\"note\">The other horizons are in <code>%s</code>.</p>\n",
             report->estimates.table->shape->name);
    write_rankings(report);
    figure_wins(report);
    figure_weighting(report);
    section_subgroups(report);
}
