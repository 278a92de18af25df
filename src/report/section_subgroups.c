/* Each rule's effect within the subgroups: a forest plot for each outcome, and the figures behind it. */
#include <math.h>
#include <string.h>

#include "report/sections.h"

#define ALL_PATIENTS "all"

/* The rows of one outcome, for all patients and for each level. */
typedef struct {
    Selection rows, levels, tests;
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
    range_include_columns(range, selection_with_text(risks, "note", ""),
                          TEXTS("difference_lower", "difference_upper"));
    range_include_columns(range, selection_with_text(risks, "subgroup", ""),
                          TEXTS("difference_lower", "difference_upper"));
}

static void draw_forest(const Report *narrowed, const Subgroups *groups, ChartPlan plan, Selection risks,
                        int rule)
{
    Selection rules = narrowed->key_rules;
    bool failed = report_rule_failed(narrowed, selection_text(rules, rule, "regime"), narrowed->last_horizon);
    risks = selection_like(risks, "regime", rules, rule);
    /* Its wide intervals would squeeze the others, so it alone has a scale of its own. */
    if (failed)
        include_differences(&plan.x.range, risks);
    plan.title = context_format(
        narrowed->ctx, "%s%s; %s",
        wording_shortened(narrowed->ctx, report_short_rule(narrowed, rules, rule), WIDEST_LABEL),
        failed ? " (failed a check)" : "",
        test_words(narrowed, selection_like(groups->tests, "regime", rules, rule)));
    Chart chart = report_chart_open(narrowed, plan);
    chart_vertical(&chart, 0, COLOR_MUTED, LINE_DASHED);
    for (int i = 0; i < plan.rows; i++) {
        const char *level = selection_text(groups->levels, i - 1, "subgroup");
        Selection row = selection_with_text(risks, "subgroup", level);
        chart_row_label(&chart, i, i == 0 ? ALL_PATIENTS : level);
        chart_interval(&chart, row, "difference", "difference_lower", "difference_upper", i,
                       i == 0 ? COLOR_DARK : COLOR_MAIN,
                       failed || *selection_text(row, 0, "note") ? DOT_HOLLOW : DOT_FILLED);
        if (isnan(selection_number(row, 0, "difference")))
            chart_row_text(&chart, i, "no estimate");
    }
    chart_close(&chart);
}

static void figure_forests(const Report *narrowed, const Subgroups *groups, int outcome)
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
        if (!report_rule_failed(narrowed, selection_text(rules, i, "regime"), narrowed->last_horizon))
            include_differences(&plan.x.range, selection_like(risks, "regime", rules, i));
    report_figure_open(
        narrowed, context_format(narrowed->ctx, "forest_%d", outcome + 1),
        report_measure_title(narrowed, "risk", narrowed->last_horizon),
        "Left of the dashed line, the rule does better. A rule that failed a check has its own scale.");
    report_key_dot(narrowed, COLOR_MAIN, DOT_HOLLOW,
                   "failed a check, or has a note in the tables; its bar may run past the frame");
    report_panels_open(narrowed, 3);
    for (int i = 0; i < rules.n; i++)
        if (strcmp(selection_text(rules, i, "regime"), narrowed->reference) != 0)
            draw_forest(narrowed, groups, plan, risks, i);
    report_figure_close(narrowed);
}

static void write_levels(const Report *narrowed, const Subgroups *groups)
{
    html(narrowed->page, "<details><summary>%s, in each subgroup</summary>",
         report_measure_title(narrowed, "risk", narrowed->last_horizon));
    for (int i = 0; i < groups->levels.n; i++) {
        Report level = *narrowed;
        level.estimates = selection_like(groups->rows, "subgroup", groups->levels, i);
        html(level.page, "<p><b>%s: %s</b></p>", selection_text(level.run, 0, "subgroups"),
             selection_text(groups->levels, i, "subgroup"));
        table_of_risks(&level, level.key_rules, level.last_horizon);
        section_estimates_notes(&level);
    }
    html(narrowed->page, "</details>\n");
}

void section_subgroups(const Report *report)
{
    html(report->page,
         "<p>Each rule against %s, by <b>%s</b>. A small p-value says that the difference in risk is not the "
         "same in all subgroups; among many tests, some are small by chance. The subgroups share the models "
         "and the checks of the whole cohort.</p>\n",
         report->reference, selection_text(report->run, 0, "subgroups"));
    html(report->page, "<p class=\"note\">A patient with no value of it counts only among all.</p>\n");
    Selection rows =
        selection_with_number(report_table(report, &risks_shape), "horizon", report->last_horizon);
    Selection tests = selection_with_number(report_table_or_excuse(report, &subgroup_tests_shape), "horizon",
                                            report->last_horizon);
    tests = selection_with_text(tests, "contrast", "difference");
    for (int i = 0; i < report->outcomes.n; i++) {
        Report narrowed = report_on(report, i);
        Subgroups groups = {
            .rows = selection_with_text(rows, "outcome", narrowed.subject),
            .levels = selection_distinct(selection_not_null(rows, "subgroup"), "subgroup", MAX_SUBGROUPS),
            .tests = selection_with_text(tests, "outcome", narrowed.subject)};
        if (!report_is_on_treatment(&narrowed) && !report_lacks_events(&narrowed))
            figure_forests(&narrowed, &groups, i);
        write_levels(&narrowed, &groups);
    }
}
