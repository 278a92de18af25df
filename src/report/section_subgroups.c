/* Each rule's effect within the subgroups: a forest plot for each outcome, and the figures behind it. */
#include <math.h>

#include "report/sections.h"

#define ALL_PATIENTS "all"

/* The rows of one outcome, for all patients and for each level of one grouping. */
typedef struct {
    Selection rows, levels, tests;
    const char *by, *figure; /* what its titles, and the name of its figure, end in */
} Subgroups;

static const char *test_words(const Report *narrowed, Selection test)
{
    double p = selection_number(test, 0, "p_value");
    if (isnan(p))
        return "no test";
    return context_format(narrowed->ctx, "p %s%s", p < 0.001 ? "" : "= ", wording_p_value(narrowed->ctx, p));
}

/* The limits of a row with a note, such as a tiny subgroup's, would squeeze all others. */
static void include_differences(Range *range, Selection risks)
{
    range_include_columns(range, risks, TEXTS("difference"));
    range_include_series(range, selection_with_text(risks, "note", ""), SERIES_DIFFERENCE);
    range_include_series(range, selection_with_text(risks, "subgroup", ""), SERIES_DIFFERENCE);
}

static void draw_forest(const Report *narrowed, const Subgroups *groups, ChartPlan plan, Selection risks,
                        int rule)
{
    Selection rules = narrowed->key_rules;
    bool failed = report_fails_at_last(narrowed, rules, rule);
    risks = selection_like(risks, "regime", rules, rule);
    /* Its wide intervals would squeeze the others, so it alone has a scale of its own. */
    if (failed)
        include_differences(&plan.x.range, risks);
    plan.title = context_format(
        narrowed->ctx, "%s%s; %s",
        wording_shortened(narrowed->ctx, report_short_rule(narrowed, rules, rule), WIDEST_LABEL),
        failed ? " (failed a check)" : "",
        test_words(narrowed, selection_like(groups->tests, "regime", rules, rule)));
    Chart chart = figure_chart(narrowed, plan);
    chart_vertical(&chart, 0, PEN_GUIDE);
    for (int i = 0; i < plan.rows; i++) {
        const char *level = selection_text(groups->levels, i - 1, "subgroup");
        Selection row = selection_with_text(risks, "subgroup", level);
        chart_row_label(&chart, i, i == 0 ? ALL_PATIENTS : level);
        chart_interval(&chart, row, SERIES_DIFFERENCE, i,
                       failed || *selection_text(row, 0, "note") ? PEN_SECOND : PEN_MAIN);
        if (isnan(selection_number(row, 0, "difference")))
            chart_row_text(&chart, i, "no estimate");
    }
    chart_close(&chart);
}

static void figure_forests(const Report *narrowed, const Subgroups *groups)
{
    Selection risks = report_measure_at(groups->rows, "risk", narrowed->last_horizon),
              rules = narrowed->key_rules;
    ChartPlan plan = {.x = {AXIS_POINTS,
                            {true, 0, 0},
                            context_format(narrowed->ctx, "Minus %s, in points", narrowed->reference)},
                      .rows = groups->levels.n + 1,
                      .label_width =
                          (int)fmax(report_label_width(groups->levels, "subgroup"), sizeof ALL_PATIENTS)};
    for (int i = 0; i < rules.n; i++)
        if (!report_fails_at_last(narrowed, rules, i))
            include_differences(&plan.x.range, selection_like(risks, "regime", rules, i));
    figure_open(narrowed, context_format(narrowed->ctx, "forest_%d%s", narrowed->judged + 1, groups->figure),
                context_format(narrowed->ctx, "%s%s",
                               report_measure_title(narrowed, "risk", narrowed->last_horizon), groups->by),
                "Left of the dashed line, the rule has the lower risk. A rule that failed a check has its "
                "own scale.");
    figure_key(narrowed, PEN_SECOND,
               "failed a check, or has a note in the tables; its bar may run past the frame");
    for (int i = 0; i < rules.n; i++)
        if (!report_is_reference(narrowed, rules, i))
            draw_forest(narrowed, groups, plan, risks, i);
    figure_close(narrowed);
}

static void write_levels(const Report *narrowed, const Subgroups *groups)
{
    const char *title = report_measure_title(narrowed, "risk", narrowed->last_horizon);
    html(narrowed->page, "<details><summary>%s, in each subgroup%s</summary>", title, groups->by);
    for (int i = 0; i < groups->levels.n; i++) {
        Report level = *narrowed;
        level.estimates = selection_like(groups->rows, "subgroup", groups->levels, i);
        const char *by = selection_text(groups->levels, i, "subgroup_by");
        const char *own =
            context_format(level.ctx, "%s, where %s is %s", title,
                           report_label(narrowed, *by ? by : report_setting(narrowed, "subgroups")),
                           selection_text(groups->levels, i, "subgroup"));
        results_table(&level, "subgroup", own, GRID_NUMBERS, level.key_rules, level.last_horizon,
                      results_of_risks(&level));
    }
    html(narrowed->page, "</details>\n");
}

void section_subgroups(const Report *report)
{
    if (!*report_setting(report, "subgroups") || report->outcomes.n == 0)
        return;
    html(report->page,
         "<h3 id=\"subgroups\">Subgroups</h3><p>Each rule against %s, by <b>%s</b>. A small p-value suggests "
         "that the difference in risk is not the same in all subgroups; among many tests, some are small by "
         "chance. The subgroups share the models and the checks of the whole cohort. A patient with no value "
         "of a column is in none of its subgroups.</p>\n",
         report->reference, report_label(report, report_setting(report, "subgroups")));
    Selection rows =
        selection_with_number(report_table(report, &risks_shape), "horizon", report->last_horizon);
    Selection tests =
        selection_with_text(report_at_last_horizon(report, &subgroup_tests_shape), "contrast", "difference");
    Selection levels = selection_distinct(selection_not_null(rows, "subgroup"), "subgroup", MAX_SUBGROUPS);
    Selection groupings = selection_distinct(levels, "subgroup_by", MAX_GROUPINGS);
    FOR_EACH_JUDGED (narrowed, report)
        for (int g = 0; g < groupings.n; g++) {
            const char *by = selection_text(groupings, g, "subgroup_by");
            Subgroups groups = {
                .rows = selection_with_text(rows, "outcome", narrowed.outcome),
                .levels = selection_with_text(levels, "subgroup_by", by),
                .tests = selection_with_text(selection_with_text(tests, "outcome", narrowed.outcome),
                                             "subgroup_by", by),
                .by = groupings.n > 1 ? context_format(report->ctx, ", by %s", report_label(report, by)) : "",
                .figure = g > 0 ? context_format(report->ctx, "_%d", g + 1) : ""};
            if (!report_is_on_treatment(&narrowed) && !report_lacks_events(&narrowed))
                figure_forests(&narrowed, &groups);
            write_levels(&narrowed, &groups);
        }
}
