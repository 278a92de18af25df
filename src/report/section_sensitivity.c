/* How far the conclusion can be pushed: unmeasured confounding, drop-out and truncation. */
#include <math.h>

#include "report/sections.h"

#define MOST_SCENARIOS 40

void section_sensitivity_explain_e_values(const Report *report, const char *outcome, const char *measure)
{
    html(report->page,
         "<h3>If something unrecorded drove both treatment and %s</h3>\n<p>The E-value is how strongly such "
         "a cause would have to be tied to both, as a risk ratio, to explain a rule&#8217;s %s ratio away. "
         "The nearer to 1, the more fragile the finding.</p>\n",
         outcome, measure);
}

/* Rules that tip at the same point share a sentence. Returns how many sentences. */
static int write_tipping_sentences(const Report *report, Selection all, const char *measure)
{
    all = selection_with_text(all, "measure", measure);
    Selection rows = {all.ctx, all.table, 0, NEW(all.ctx, int, (size_t)all.n)};
    for (int i = 0; i < all.n; i++)
        if (selection_like(report->key_rules, "regime", all, i).n > 0)
            rows.row[rows.n++] = all.row[i];
    Selection sentences = selection_distinct(rows, "explanation", MOST_SCENARIOS);
    for (int s = 0; s < sentences.n; s++) {
        Selection rules = selection_like(rows, "explanation", sentences, s);
        html(report->page, "<p><b>%s, under ", wording_measure(report->ctx, measure, report->marker));
        for (int i = 0; i < rules.n; i++) {
            html(report->page, "%s", i > 0 ? ", " : "");
            report_rule(report, selection_text(rules, i, "regime"), report->last_horizon);
        }
        html(report->page, ".</b> %s</p>\n", selection_text(sentences, s, "explanation"));
    }
    return sentences.n;
}

static void write_tipping_points(const Report *report, Selection rows)
{
    html(report->page, "<h3>Tipping points</h3>\n");
    int written = write_tipping_sentences(report, rows, "mortality");
    written += write_tipping_sentences(report, rows, report->quantile);
    if (written == 0)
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

static void write_scenario_cell(const Report *report, Selection row)
{
    const char *estimate = report_value(report, row, "estimate");
    const char *interval = report_interval(report, row, "difference_lower", "difference_upper");
    bool is_reference = strcmp(selection_text(row, 0, "regime"), report->reference) == 0;
    bool differs =
        selection_number(row, 0, "difference_lower") > 0 || selection_number(row, 0, "difference_upper") < 0;
    if (differs && !is_reference)
        html(report->page, "<td><b>%s</b><small>%s</small></td>", estimate, interval);
    else
        html_table_cell(report->page, estimate, is_reference ? "reference" : interval);
}

static void write_scenarios(const Report *report, Selection rows, const char *heading, const char *measure)
{
    Selection rules = report->key_rules;
    rows = selection_with_text(rows, "measure", measure);
    /* A shift of the marker does not move mortality. */
    if (strcmp(measure, "mortality") == 0)
        rows = selection_with_number(rows, "lost_shift", 0);
    const char **headings = NEW(report->ctx, const char *, (size_t)rules.n + 2);
    headings[0] = heading;
    for (int i = 0; i < rules.n; i++)
        headings[i + 1] = wording_shortened(report->ctx, report_short_rule(report, rules, i), WIDEST_LABEL);
    html(report->page, "<p><b>%s</b></p>", report_measure_title(report, measure, report->last_horizon));
    html_table_open(report->page, WORDS_NONE, headings);
    Selection scenarios = selection_distinct(rows, "scenario", MAX_LOST_VALUES * MAX_LOST_VALUES);
    scenarios = selection_spread(scenarios, MOST_SCENARIOS);
    for (int s = 0; s < scenarios.n; s++) {
        Selection scenario = selection_like(rows, "scenario", scenarios, s);
        html(report->page, "<tr><th scope=\"row\">%s</th>", scenario_name(report, scenario));
        for (int i = 0; i < rules.n; i++)
            write_scenario_cell(report, selection_like(scenario, "regime", rules, i));
        html(report->page, "</tr>\n");
    }
    html_table_close(report->page);
}

/* The first of what the rules are judged by, and the rest folded. */
static void write_each_measure(const Report *report, Selection rows, const char *heading)
{
    FOR_EACH_JUDGED (narrowed, report) {
        Selection own = report_own_rows(&narrowed, rows);
        if (own.n == 0)
            continue;
        if (narrowed.judged > 0)
            html(report->page, "<details><summary>The same for %s</summary>", narrowed.subject);
        write_scenarios(&narrowed, own, heading, narrowed.measure);
        if (narrowed.judged > 0)
            html(report->page, "</details>\n");
        else if (report->has_intervals)
            html(report->page,
                 "<p class=\"note\">Under each estimate is the interval of its difference from %s. Bold "
                 "marks one that excludes 0.</p>\n",
                 report->reference);
    }
}

static void write_dropout(const Report *report, Selection rows, Selection tipping_points)
{
    if (*selection_text(report->run, 0, "dropout_model"))
        html(report->page, "<p>The results assume that the lost would have fared like similar patients who "
                           "stayed. Nothing below varies that assumption.</p>\n");
    if (rows.n == 0)
        return;
    html(report->page,
         "<h3>If patients who were lost fared differently</h3>\n<p>The main results assume that lost "
         "patients fare "
         "like similar patients who stayed. Here their death rate is multiplied and their %s shifted.</p>\n",
         report->marker);
    write_each_measure(report, rows, "The lost");
    if (report->has_intervals)
        write_tipping_points(report, tipping_points);
}

static void write_truncation(const Report *report, Selection rows)
{
    if (rows.n == 0)
        return;
    html(report->page, "<h3>If extreme weights are cut back</h3>\n<ul>");
    Selection scenarios = selection_distinct(rows, "scenario", MOST_SCENARIOS);
    for (int s = 0; s < scenarios.n; s++)
        html(report->page, "<li><b>%s</b>: %s</li>", selection_text(scenarios, s, "scenario"),
             selection_text(scenarios, s, "explanation"));
    html(report->page, "</ul>\n");
    write_each_measure(report, rows, "Truncation");
}

static void write_calibration(const Report *report, Selection rows)
{
    if (rows.n == 0)
        return;
    html(report->page, "<h3>If the weights are not calibrated</h3>\n<p>Calibration adjusts the weights until "
                       "the followers match "
                       "all who faced each decision. Where it moves an estimate far, the fitted weights "
                       "alone were not enough, and the "
                       "result leans on the outcome being about linear in the covariates.</p>\n");
    write_each_measure(report, rows, "Weights");
}

void section_sensitivity(const Report *report)
{
    Selection all = report_table_or_excuse(report, &sensitivity_shape);
    Selection rows = selection_with_number(all, "horizon", report->last_horizon);
    if (rows.n == 0)
        return;
    html(report->page,
         "<p>How the results at %s move with what the records cannot show. The view "
         "<code>sensitivity</code> has every rule and horizon.</p>\n",
         wording_days(report->ctx, report->last_horizon));
    write_dropout(report, selection_with_text(rows, "analysis", "dropout"),
                  selection_with_text(rows, "analysis", "tipping_point"));
    report->kind->write_e_values(report, selection_with_text(rows, "analysis", "e_value"));
    write_truncation(report, selection_with_text(rows, "analysis", "truncation"));
    write_calibration(report, selection_with_text(rows, "analysis", "calibration"));
}
