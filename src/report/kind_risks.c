/* What only the page of dtr.risks has: the cumulative incidence, or risk, of each outcome. */
#include <math.h>

#include "report/emulation.h"

/* An event may itself have such a name. It then has no such check. */
bool report_is_control(const Report *report, const char *outcome)
{
    Selection checks = report_table(report, &checks_shape);
    return outcome && note_begins(outcome, NEGATIVE_CONTROL) &&
           (!checks.table ||
            selection_with_text(checks, "check_name", check_descriptions[CHECK_NEGATIVE_CONTROL].name).n > 0);
}

/* A row for each negative control, or for each other outcome that has a risk. */
static Selection outcomes_where(const Report *report, bool is_control)
{
    Selection outcomes = selection_distinct(selection_with_text(report->estimates, "measure", "risk"),
                                            "outcome", MAX_OUTCOMES);
    int kept = 0;
    for (int i = 0; i < outcomes.n; i++)
        if (report_is_control(report, selection_text(outcomes, i, "outcome")) == is_control)
            outcomes.row[kept++] = outcomes.row[i];
    outcomes.n = kept;
    return outcomes;
}

/* Negative controls stand apart, under the results, unless there is nothing else to draw. */
static void prepare(Report *report)
{
    report->estimates = selection_with_text(report->estimates, "subgroup", "");
    report->outcomes = outcomes_where(report, false);
    if (report->outcomes.n == 0)
        report->outcomes = outcomes_where(report, true);
    report->n_judged = report->n_rankings = report->outcomes.n;
    /* Restricted means differ by little, beside their size. */
    report->decimals = report_decimals(report, "restricted_mean", 0.1);
}

static Selection failures_bearing_on(Selection failures, const char *outcome)
{
    Selection kept = {failures.ctx, failures.table, 0, NEW(failures.ctx, int, (size_t)failures.n)};
    for (int i = 0; i < failures.n; i++)
        if (!checks_outcome(failures, i) || strcmp(checks_outcome(failures, i), outcome) == 0)
            kept.row[kept.n++] = failures.row[i];
    return kept;
}

static void narrow(Report *report, int judged)
{
    report->measure = "risk";
    report->subject = report->outcome = selection_text(report->outcomes, judged, "outcome");
    report->estimates = selection_with_text(report->estimates, "outcome", report->outcome);
    report->failures = failures_bearing_on(report->failures, report->outcome);
}

/* With the states and the numbers of starts, which have no risk to draw or to rank. */
static Selection all_outcomes(const Report *report)
{
    Selection all = selection_distinct(report->estimates, "outcome", MAX_OUTCOMES);
    int kept = 0;
    for (int i = 0; i < all.n; i++)
        if (selection_like(report->outcomes, "outcome", all, i).n > 0 ||
            !report_is_control(report, selection_text(all, i, "outcome")))
            all.row[kept++] = all.row[i];
    all.n = kept;
    return all;
}

/* A sentence, after a space, on each other kind of measure that the run has. */
static const char *chart_words(const Report *report)
{
    return context_format(report->ctx, "%s%s",
                          selection_with_text(report->estimates, "measure", "modelled_risk").n > 0
                              ? " A modelled risk replaces each follower\u2019s event by their chance of it "
                                "under a Cox model, and is biased if that model is wrong."
                              : "",
                          selection_with_text(report->estimates, "measure", "days").n +
                                      selection_with_text(report->estimates, "measure", "mean").n >
                                  0
                              ? " States and starts are counted while a patient is alive, with each "
                                "measurement carried forward."
                              : "");
}

/* Without death, if the records cannot show it and there are other outcomes. */
static Selection shown_outcomes(const Emulation *emulation)
{
    Selection all = all_outcomes(emulation->report);
    Selection kept = {all.ctx, all.table, 0, NEW(emulation->ctx, int, (size_t)all.n)};
    for (int i = 0; i < all.n; i++)
        if (!emulation->lacks_deaths || strcmp(selection_text(all, i, "outcome"), "death") != 0)
            kept.row[kept.n++] = all.row[i];
    return kept.n > 0 ? kept : all;
}

static const char *listed(Selection outcomes, const char *joint, const char *last_joint,
                          const char *treatment)
{
    TextBuffer list = text_buffer(outcomes.ctx);
    for (int i = 0; i < outcomes.n; i++) {
        const char *name = selection_text(outcomes, i, "outcome");
        text_append_item(&list, i == outcomes.n - 1 ? last_joint : joint,
                         strcmp(name, "treatment") == 0 ? treatment : name);
    }
    return list.text;
}

/* A sentence, after a space, if some outcome has events that compete. A name cannot tell that. */
static const char *competing_words(const Report *report)
{
    for (int i = 0; i < report->estimates.n; i++)
        if (strstr(selection_text(report->estimates, i, "note"), NOTE_COMPETING))
            return " An event named after \u201cbefore\u201d competes with that outcome, unless both come at "
                   "one instant.";
    return "";
}

static const char *control_words(const Report *report)
{
    TextBuffer names = text_buffer(report->ctx);
    Selection controls = outcomes_where(report, true);
    for (int i = 0; i < controls.n; i++)
        text_append_item(&names, "; ", selection_text(controls, i, "outcome") + strlen(NEGATIVE_CONTROL));
    return controls.n > 0
               ? context_format(report->ctx, " Negative controls, tested by their hazard ratios: %s.",
                                names.text)
               : "";
}

static OutcomeWords outcome_words(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    Selection all = all_outcomes(emulation->report), shown = shown_outcomes(emulation);
    bool competes =
        !emulation->lacks_deaths && (all.n > 1 || strcmp(selection_text(all, 0, "outcome"), "death") != 0);
    bool has_ratios = selection_with_text(emulation->report->estimates, "measure", "hazard_ratio").n > 0;
    const char *death = emulation->lacks_deaths ? " The records hold no deaths."
                        : competes              ? " Death competes with any outcome that it is no part of."
                                                : "";
    const char *others = context_format(ctx, "%s%s%s", competing_words(emulation->report),
                                        control_words(emulation->report), chart_words(emulation->report));
    return (OutcomeWords){
        .judged_by = listed(all, ", by ", " and by ", "treatment"),
        .outcomes =
            listed(shown, "; ", shown.n > 2 ? "; and " : " and ",
                   emulation->report->only_starts ? "the start of treatment" : "being on any treatment"),
        .several = shown.n > 1,
        .contrasts =
            emulation_series(ctx, " and ",
                             TEXTS("risk differences", "risk ratios", "differences in restricted mean time",
                                   has_ratios ? "cause-specific hazard ratios" : "")),
        .smoothing = "logistic",
        .protocol_outcomes = context_format(ctx, "The first recorded time of each.%s%s", death, others),
        .protocol_estimator = "Aalen-Johansen risks.",
        .methods_outcomes =
            emulation_has_events(emulation)
                ? "Patients who had an event before time zero were left out of the outcomes that included it."
                : "",
        .methods_censoring = "Each patient counted under every strategy that their care agreed with, and was "
                             "artificially censored on deviating from it.",
        .methods_estimator = context_format(
            ctx, "Risks were %sAalen-Johansen estimates of the cumulative incidence%s.%s",
            emulation->weighted ? "weighted " : "",
            competes ? ", with death competing with any outcome that did not include it" : "", others)};
}

static void table_of_risks(const Report *narrowed, Selection rules, double horizon)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", horizon);
    Selection ratios = report_measure_at(narrowed->estimates, "hazard_ratio", horizon);
    Selection means = report_measure_at(narrowed->estimates, "restricted_mean", horizon);
    const char *const *headings =
        !report_is_on_treatment(narrowed)
            ? TEXTS("Rule", "Risk", "Difference, points", "Ratio", "Hazard ratio", "Restricted mean, days",
                    "Difference, days", "Events", "Followers")
            : TEXTS("Rule", "Share", "Difference, points", "Ratio", "Restricted mean, days",
                    "Difference, days", narrowed->only_starts ? "Starts" : "Treated", "Followers");
    html_table_open(narrowed->page, WORDS_NONE, headings);
    for (int i = 0; i < rules.n; i++) {
        DtrMark mark = context_mark(narrowed->ctx);
        Selection risk = selection_like(risks, "regime", rules, i),
                  mean = selection_like(means, "regime", rules, i);
        report_rule_row_open(narrowed, selection_text(rules, i, "regime"), horizon);
        report_estimate_cell(narrowed, risk);
        report_difference_cell(narrowed, risk);
        report_ratio_cell(narrowed, risk, "ratio", "ratio_lower", "ratio_upper");
        if (!report_is_on_treatment(narrowed))
            report_ratio_cell(narrowed, selection_like(ratios, "regime", rules, i), "estimate", "ci_lower",
                              "ci_upper");
        report_estimate_cell(narrowed, mean);
        report_difference_cell(narrowed, mean);
        html_table_cell(narrowed->page, report_patients(narrowed, selection_number(risk, 0, "events")), "");
        report_followers_cell(narrowed, risk);
        html(narrowed->page, "</tr>\n");
        context_release(narrowed->ctx, mark);
    }
    html_table_close(narrowed->page);
}

static void table_of_measure(const Report *narrowed, const char *measure, double horizon)
{
    Selection rows = report_measure_at(narrowed->estimates, measure, horizon);
    html(narrowed->page, "<details%s><summary>%s</summary>", horizon == narrowed->last_horizon ? " open" : "",
         report_measure_title(narrowed, measure, horizon));
    html_table_open(narrowed->page, WORDS_NONE,
                    TEXTS("Rule", "Estimate", wording_is_share(measure) ? "Difference, points" : "Difference",
                          "Ratio", "Followers"));
    for (int i = 0; i < rows.n; i++) {
        DtrMark mark = context_mark(narrowed->ctx);
        Selection row = selection_like(rows, "regime", rows, i);
        report_rule_row_open(narrowed, selection_text(rows, i, "regime"), horizon);
        report_estimate_cell(narrowed, row);
        report_difference_cell(narrowed, row);
        report_ratio_cell(narrowed, row, "ratio", "ratio_lower", "ratio_upper");
        report_followers_cell(narrowed, row);
        html(narrowed->page, "</tr>\n");
        context_release(narrowed->ctx, mark);
    }
    html_table_close(narrowed->page);
    html(narrowed->page, "</details>\n");
}

/* The measures that only some outcomes have: a table for each outcome and horizon. */
static void write_other_measures(const Report *report, Selection rows)
{
    for (const char *const *measure = TEXTS("modelled_risk", "share", "days", "mean"); *measure; measure++) {
        Selection own = selection_with_text(rows, "measure", *measure);
        Selection outcomes = selection_distinct(own, "outcome", MAX_OUTCOMES);
        for (int o = 0; o < outcomes.n; o++) {
            Report narrowed = *report;
            narrowed.subject = narrowed.outcome = selection_text(outcomes, o, "outcome");
            narrowed.estimates = selection_like(own, "outcome", outcomes, o);
            narrowed.failures = failures_bearing_on(report->failures, narrowed.outcome);
            narrowed.decimals = report_decimals(&narrowed, *measure, 0.1);
            for (int h = 0; h < report->horizons.n; h++)
                table_of_measure(&narrowed, *measure, selection_number(report->horizons, h, "horizon"));
            section_estimates_notes(&narrowed);
        }
    }
}

static void write_outcome(const Report *narrowed)
{
    html(narrowed->page, "<h3>%s</h3>\n", report_measure_title(narrowed, "risk", narrowed->last_horizon));
    section_estimates_missing_reference(narrowed, narrowed->estimates);
    table_of_risks(narrowed, narrowed->key_rules, narrowed->last_horizon);
    for (int h = narrowed->horizons.n - 1; h >= 0; h--) {
        double horizon = selection_number(narrowed->horizons, h, "horizon");
        if (horizon == narrowed->last_horizon && narrowed->rules.n == narrowed->key_rules.n)
            continue;
        html(narrowed->page, "<details><summary>All %d rules, by %s</summary>", narrowed->rules.n,
             wording_days(narrowed->ctx, horizon));
        table_of_risks(narrowed, narrowed->rules, horizon);
        html(narrowed->page, "</details>\n");
    }
    section_estimates_notes(narrowed);
}

static void write_controls(Report report)
{
    report.outcomes = outcomes_where(&report, true);
    report.n_judged = report.outcomes.n;
    if (report.n_judged == 0)
        return;
    html(report.page,
         "<h3 id=\"controls\">Negative controls</h3><p>No rule is thought to affect these, so they are "
         "not ranked. A hazard ratio that is not 1 points to bias in all results. Their risks may differ "
         "without it, where a rule changes who survives.</p>\n");
    Selection checks =
        selection_with_text(report.checks, "check_name", check_descriptions[CHECK_NEGATIVE_CONTROL].name);
    for (int i = 0; i < checks.n; i++)
        html(report.page, "<p>Check of %s: <b>%s</b>. %s</p>\n", selection_text(checks, i, "term"),
             selection_text(checks, i, "verdict"), selection_text(checks, i, "finding"));
    FOR_EACH_JUDGED (narrowed, &report)
        write_outcome(&narrowed);
}

static void write_estimates(const Report *report)
{
    section_estimates_explain(
        report,
        context_format(report->ctx,
                       "A risk is a cumulative incidence: the share who have had the outcome by that day. "
                       "Death competes "
                       "with every other outcome.%s The hazard ratio is cause-specific, and an average that "
                       "changes with the horizon. The restricted mean is the horizon less the area under the "
                       "risk curve: "
                       "for death%s, the days lived. Events are counted while a patient follows the rule.",
                       competing_words(report), *competing_words(report) ? " with nothing competing" : ""));
    FOR_EACH_JUDGED (narrowed, report)
        if (!report_is_control(report, narrowed.outcome))
            write_outcome(&narrowed);
    write_other_measures(report, report->estimates);
    write_controls(*report);
}

static void write_e_value_cell(const Report *narrowed, Selection row)
{
    DtrContext *ctx = narrowed->ctx;
    double limit = selection_number(row, 0, "e_value_limit");
    html_table_cell(narrowed->page, wording_fixed(ctx, selection_number(row, 0, "e_value"), 2),
                    isnan(limit) ? "" : context_format(ctx, "limit %s", wording_fixed(ctx, limit, 2)));
}

/* A column for each outcome that has any. */
static void write_e_value_table(const Report *report, Selection rows)
{
    const char **headings = NEW(report->ctx, const char *, (size_t)report->outcomes.n + 2);
    Selection *columns = NEW(report->ctx, Selection, (size_t)report->outcomes.n);
    int n = 0;
    FOR_EACH_JUDGED (narrowed, report) {
        columns[n] = selection_with_text(report_own_rows(&narrowed, rows), "measure", "risk");
        if (columns[n].n > 0 && !report_is_on_treatment(&narrowed))
            headings[++n] = narrowed.subject;
    }
    if (n == 0)
        return;
    section_sensitivity_explain_e_values(report, "the outcome", "risk");
    headings[0] = context_format(report->ctx, "Against %s", report->reference);
    html_table_open(report->page, WORDS_NONE, headings);
    for (int i = 0; i < report->key_rules.n; i++) {
        const char *rule = selection_text(report->key_rules, i, "regime");
        if (strcmp(rule, report->reference) == 0)
            continue;
        report_rule_row_open(report, rule, report->last_horizon);
        for (int c = 0; c < n; c++)
            write_e_value_cell(report, selection_with_text(columns[c], "regime", rule));
        html(report->page, "</tr>\n");
    }
    html_table_close(report->page);
    if (report->has_intervals)
        html(report->page, "<p class=\"note\">Under each is the E-value of the confidence limit nearer to no "
                           "effect. Where that is 1, chance alone may explain the ratio.</p>\n");
}

/* Each rule's effect within the subgroups: a forest plot for each outcome, and the figures behind it. */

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
        narrowed, context_format(narrowed->ctx, "forest_%d%s", outcome + 1, groups->figure),
        context_format(narrowed->ctx, "%s%s", report_measure_title(narrowed, "risk", narrowed->last_horizon),
                       groups->by),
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
    html(narrowed->page, "<details><summary>%s, in each subgroup%s</summary>",
         report_measure_title(narrowed, "risk", narrowed->last_horizon), groups->by);
    for (int i = 0; i < groups->levels.n; i++) {
        Report level = *narrowed;
        level.estimates = selection_like(groups->rows, "subgroup", groups->levels, i);
        const char *by = selection_text(groups->levels, i, "subgroup_by");
        html(level.page, "<p><b>%s: %s</b></p>", *by ? by : selection_text(level.run, 0, "subgroups"),
             selection_text(groups->levels, i, "subgroup"));
        table_of_risks(&level, level.key_rules, level.last_horizon);
        section_estimates_notes(&level);
    }
    html(narrowed->page, "</details>\n");
}

static void section_subgroups(const Report *report)
{
    html(report->page,
         "<p>Each rule against %s, by <b>%s</b>. A small p-value says that the difference in risk is not the "
         "same in all subgroups; among many tests, some are small by chance. The subgroups share the models "
         "and the checks of the whole cohort.</p>\n",
         report->reference, selection_text(report->run, 0, "subgroups"));
    html(report->page, "<p class=\"note\">A patient with no value of it is in none of its subgroups.</p>\n");
    Selection rows =
        selection_with_number(report_table(report, &risks_shape), "horizon", report->last_horizon);
    Selection tests = selection_with_number(report_table_or_excuse(report, &subgroup_tests_shape), "horizon",
                                            report->last_horizon);
    tests = selection_with_text(tests, "contrast", "difference");
    Selection levels = selection_distinct(selection_not_null(rows, "subgroup"), "subgroup", MAX_SUBGROUPS);
    Selection groupings = selection_distinct(levels, "subgroup_by", MAX_GROUPINGS);
    FOR_EACH_JUDGED (narrowed, report)
        for (int g = 0; g < groupings.n; g++) {
            const char *by = selection_text(groupings, g, "subgroup_by");
            Subgroups groups = {
                .rows = selection_with_text(rows, "outcome", narrowed.subject),
                .levels = selection_with_text(levels, "subgroup_by", by),
                .tests = selection_with_text(selection_with_text(tests, "outcome", narrowed.subject),
                                             "subgroup_by", by),
                .by = groupings.n > 1 ? context_format(report->ctx, ", by %s", by) : "",
                .figure = g > 0 ? context_format(report->ctx, "_%d", g + 1) : ""};
            if (!report_is_on_treatment(&narrowed) && !report_lacks_events(&narrowed))
                figure_forests(&narrowed, &groups, narrowed.judged);
            write_levels(&narrowed, &groups);
        }
}

static void write_estimator(const Report *report)
{
    bool has_models = selection_with_text(report->estimates, "measure", "modelled_risk").n > 0;
    html(report->page, "<p>Risks are %sAalen-Johansen estimates. No outcome is %simputed.%s</p>\n",
         selection_number(report->run, 0, "weighted") != 0 ? "weighted " : "",
         has_models ? "" : "modelled or ", chart_words(report));
}

static const Section sections[] = {{"protocol", "The target trial", section_protocol},
                                   {"risks", "Risk curves", section_risk_curves},
                                   {"benefit", "Benefit and cost", section_benefit},
                                   {"subgroups", "Subgroups", section_subgroups, .needs = "subgroups"},
                                   {"sensitivity", "Other assumptions", section_sensitivity},
                                   {"estimates", "Results", section_estimates},
                                   {"best", "The best rule", section_best},
                                   {"checks", "Checks", section_checks},
                                   {NULL}};

/* With a card for each outcome, explanations would push the curves off the first screen. */
const ReportKind report_of_risks = {.results = &risks_shape,
                                    .sections = sections,
                                    .smoothed = "smoothed_risk",
                                    .most_drawn_horizons = 1,
                                    .explains_cards = false,
                                    .censors_lost = true,
                                    .prepare = prepare,
                                    .narrow = narrow,
                                    .words = outcome_words,
                                    .write_estimates = write_estimates,
                                    .write_e_values = write_e_value_table,
                                    .write_outcome_model = write_estimator};
