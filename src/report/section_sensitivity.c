/* How far the conclusion can be pushed: unmeasured confounding, drop-out and truncation. */
#include <math.h>

#include "report/sections.h"

#define MOST_SCENARIOS 40

static void write_e_values(const Report *report, Selection all)
{
    FOR_EACH_JUDGED (narrowed, report) {
        Selection rows = selection_with_text(report_own_rows(&narrowed, all), "measure", narrowed.measure);
        if (rows.n == 0 || report_is_on_treatment(&narrowed))
            continue;
        const char *title = report_measure_title(&narrowed, narrowed.measure, report->last_horizon);
        Grid grid = grid_open(report, "e_values", context_format(report->ctx, "E-values. %s", title),
                              narrowed.judged > 0 ? GRID_FOLDED : GRID_NUMBERS);
        grid_row(&grid, TEXTS("Rule", "Risk ratio", "E-value",
                              report->has_intervals ? "E-value of the limit" : NULL));
        for (int i = 0; i < rows.n; i++) {
            const char *limit = wording_fixed(report->ctx, selection_number(rows, i, "e_value_limit"), 2);
            grid_rule(&grid, rule_name(rows, i), "", report->last_horizon);
            grid_row(&grid, TEXTS(report_value(report, selection_row(rows, i), "risk_ratio"),
                                  wording_fixed(report->ctx, selection_number(rows, i, "e_value"), 2),
                                  report->has_intervals ? limit : NULL));
        }
        grid_close(&grid, "The E-value is how strongly an unrecorded cause would have to be tied to both the "
                          "rule followed and the outcome, as a risk ratio, to explain the rule\u2019s ratio "
                          "away. Where that of the confidence limit is 1, chance alone may explain it.");
    }
}

/* Rules that tip at the same point share a sentence. */
static void write_tipping_points(const Report *report, Selection all)
{
    bool any = false;
    html(report->page, "<p class=\"title\">Tipping points</p>\n");
    for (const char *const *measure = TEXTS("mortality", report->quantile); *measure; measure++) {
        Selection rows = selection_with_text(all, "measure", *measure);
        Selection sentences = selection_distinct(rows, "explanation", MOST_SCENARIOS);
        for (int s = 0; s < sentences.n; s++) {
            Selection rules = selection_like(rows, "explanation", sentences, s);
            html(report->page, "<p><b>%s, under ", wording_measure(report->ctx, *measure, report->marker));
            for (int i = 0; i < rules.n; i++) {
                html(report->page, "%s", i > 0 ? ", " : "");
                report_rule(report, rule_name(rules, i), report->last_horizon);
            }
            html(report->page, ".</b> %s</p>\n", selection_text(sentences, s, "explanation"));
        }
        any |= rows.n > 0;
    }
    if (!any)
        html(report->page,
             "<p>No rule shown here is known to differ from %s, so there is no tipping point.</p>\n",
             report->reference);
}

static const char *scenario_name(const Report *report, Selection rows)
{
    if (strcmp(selection_text(rows, 0, "analysis"), "dropout") != 0)
        return selection_text(rows, 0, "scenario");
    double hazard = selection_number(rows, 0, "lost_hazard"), shift = selection_number(rows, 0, "lost_shift");
    if (hazard == 1 && shift == 0)
        return "as those who stayed";
    const char *name =
        context_format(report->ctx, "death rate \u00d7\u00a0%s", wording_exact(report->ctx, hazard));
    if (shift == 0)
        return name;
    return context_format(report->ctx, "%s, %s %s\u00a0%s", name, report->marker,
                          wording_exact(report->ctx, fabs(shift)), shift < 0 ? "lower" : "higher");
}

static void write_scenarios(const Report *narrowed, Selection rows, const char *name, const char *heading,
                            const char *meaning)
{
    Selection rules = narrowed->key_rules;
    /* A shift of the marker does not move mortality. */
    if (strcmp(narrowed->measure, "mortality") == 0)
        rows = selection_with_number(rows, "lost_shift", 0);
    Selection scenarios = selection_spread(
        selection_distinct(rows, "scenario", MAX_LOST_VALUES * MAX_LOST_VALUES), MOST_SCENARIOS);
    const char *title = report_measure_title(narrowed, narrowed->measure, narrowed->last_horizon);
    Grid grid = grid_open(narrowed, name, context_format(narrowed->ctx, "%s. %s", heading, title),
                          narrowed->judged > 0 ? GRID_FOLDED : GRID_NUMBERS);
    grid_cell(&grid, heading, "");
    for (int i = 0; i < rules.n; i++)
        grid_rule(&grid, rule_name(rules, i),
                  report_is_reference(narrowed, rules, i) ? "reference"
                  : narrowed->has_intervals               ? "difference"
                                                          : "",
                  narrowed->last_horizon);
    grid_end_row(&grid);
    for (int s = 0; s < scenarios.n; s++) {
        Selection scenario = selection_like(rows, "scenario", scenarios, s);
        grid_cell(&grid, scenario_name(narrowed, scenario), "");
        for (int i = 0; i < rules.n; i++) {
            Selection row = selection_like(scenario, "regime", rules, i);
            grid_cell(&grid, report_value(narrowed, row, "estimate"),
                      report_is_reference(narrowed, rules, i) ? ""
                                                              : report_interval(narrowed, row, "difference"));
        }
        grid_end_row(&grid);
    }
    grid_close(&grid, narrowed->has_intervals
                          ? context_format(narrowed->ctx,
                                           "%s With each estimate is the %s of its difference from %s.",
                                           meaning, report_interval_name(narrowed), narrowed->reference)
                          : meaning);
}

/* The first of what the rules are judged by, and the rest folded. Returns whether there was any such row. */
static bool write_analysis(const Report *report, Selection rows, const char *name, const char *heading,
                           const char *meaning)
{
    rows = selection_with_text(rows, "analysis", name);
    FOR_EACH_JUDGED (narrowed, report) {
        Selection own = selection_with_text(report_own_rows(&narrowed, rows), "measure", narrowed.measure);
        if (own.n > 0)
            write_scenarios(&narrowed, own, name, heading, meaning);
    }
    return rows.n > 0;
}

void section_sensitivity(const Report *report)
{
    Selection rows =
        report_where(report, report_at_last_horizon(report, &sensitivity_shape), report_is_key_rule, true);
    html(report->page, "<p>%s</p>\n",
         rows.n > 0 && report->n_judged > 0
             ? "How the results at the last horizon move with what the records cannot show."
             : "There is no sensitivity analysis to show.");
    if (report->n_judged == 0)
        return;
    write_e_values(report, selection_with_text(rows, "analysis", "e_value"));
    if (report->lost == LOST_WEIGHTED)
        html(report->page, "<p>Nothing here varies the assumption that the lost would have fared like those "
                           "who stand for them.</p>\n");
    if (write_analysis(report, rows, "dropout", "Drop-out",
                       "The main results assume that lost patients fare like similar patients who stayed. "
                       "Here they are made to fare differently.") &&
        report->has_intervals)
        write_tipping_points(report, selection_with_text(rows, "analysis", "tipping_point"));
    write_analysis(report, rows, "truncation", "Truncation",
                   "Weights beyond a percentile are cut back to it. That steadies an estimate, and lets some "
                   "confounding back in.");
    write_analysis(report, rows, "calibration", "Calibration",
                   "Calibration adjusts the weights so that the adherent match all who faced each decision. "
                   "Where it moves an estimate far, the fitted weights alone were not enough, and the result "
                   "leans on the outcome being about linear in the covariates.");
}
