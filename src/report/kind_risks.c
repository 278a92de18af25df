/* What only the page of dtr.risks has: the cumulative incidence, or risk, of each outcome. */
#include <math.h>
#include <string.h>

#include "report/emulation.h"

static void prepare(Report *report)
{
    report->estimates = selection_with_text(report->estimates, "subgroup", "");
    report->outcomes = selection_distinct(report->estimates, "outcome", MAX_OUTCOMES);
    report->n_judged = report->n_rankings = report->outcomes.n;
    /* Restricted means differ by little, beside their size. */
    report->decimals = report_decimals(report, "restricted_mean", 0.1);
}

/* Too few events of one outcome say nothing of another. */
static Selection failures_bearing_on(Selection failures, const char *outcome)
{
    Selection kept = {failures.ctx, failures.table, 0, NEW(failures.ctx, int, (size_t)failures.n)};
    for (int i = 0; i < failures.n; i++)
        if (strcmp(selection_text(failures, i, "check_name"), check_descriptions[CHECK_EVENTS].name) != 0 ||
            strcmp(selection_text(failures, i, "term"), outcome) == 0)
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

/* Without death, if the records cannot show it and there are other outcomes. */
static Selection shown_outcomes(const Emulation *emulation)
{
    Selection all = emulation->report->outcomes;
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

static OutcomeWords outcome_words(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    Selection all = emulation->report->outcomes, shown = shown_outcomes(emulation);
    bool competes =
        !emulation->lacks_deaths && (all.n > 1 || strcmp(selection_text(all, 0, "outcome"), "death") != 0);
    bool has_ratios = selection_with_text(emulation->report->estimates, "measure", "hazard_ratio").n > 0;
    const char *death = emulation->lacks_deaths ? " The records hold no deaths."
                        : competes              ? " Death competes with any outcome that it is no part of."
                                                : "";
    return (OutcomeWords){
        .judged_by = listed(all, ", by ", " and by ", "treatment"),
        .outcomes = listed(shown, "; ", shown.n > 2 ? "; and " : " and ", "the start of treatment"),
        .several = shown.n > 1,
        .contrasts =
            emulation_series(ctx, " and ",
                             TEXTS("risk differences", "risk ratios", "differences in restricted mean time",
                                   has_ratios ? "cause-specific hazard ratios" : "")),
        .smoothing = "logistic",
        .protocol_outcomes = context_format(ctx, "The first recorded time of each.%s", death),
        .protocol_estimator = "Aalen-Johansen risks.",
        .methods_outcomes =
            emulation_has_events(emulation)
                ? "Patients who had an event before time zero were left out of the outcomes that included it."
                : "",
        .methods_censoring = "Each patient counted under every strategy that their care agreed with, and was "
                             "censored on deviating from it.",
        .methods_estimator = context_format(
            ctx, "Risks were %sAalen-Johansen estimates%s.", emulation->weighted ? "weighted " : "",
            competes ? ", with death competing with any outcome that did not include it" : "")};
}

void table_of_risks(const Report *narrowed, Selection rules, double horizon)
{
    Selection risks = report_measure_at(narrowed->estimates, "risk", horizon);
    Selection ratios = report_measure_at(narrowed->estimates, "hazard_ratio", horizon);
    Selection means = report_measure_at(narrowed->estimates, "restricted_mean", horizon);
    const char *const *headings =
        !report_is_on_treatment(narrowed)
            ? TEXTS("Rule", "Risk", "Difference, points", "Ratio", "Hazard ratio", "Restricted mean, days",
                    "Difference, days", "Events", "Followers")
            : TEXTS("Rule", "Share", "Difference, points", "Ratio", "Restricted mean, days",
                    "Difference, days", "Starts", "Followers");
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

static void write_estimates(const Report *report)
{
    section_estimates_explain(
        report,
        "Death competes with every other outcome. The hazard ratio is cause-specific, and an average that "
        "changes with the horizon. The restricted mean is the horizon less the area under the risk curve: "
        "for death, the days lived. Events are counted while a patient follows the rule.");
    for (int i = 0; i < report->outcomes.n; i++) {
        Report narrowed = report_on(report, i);
        write_outcome(&narrowed);
    }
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
    for (int i = 0; i < report->outcomes.n; i++) {
        Report narrowed = report_on(report, i);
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

static void write_estimator(const Report *report)
{
    html(report->page, "<p>Risks are %sAalen-Johansen estimates. No outcome is modelled or imputed.</p>\n",
         selection_number(report->run, 0, "weighted") != 0 ? "weighted " : "");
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
