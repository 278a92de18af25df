/* The protocol of the target trial, beside what the run did in its place. */
#include <math.h>
#include <string.h>

#include "report/emulation.h"

static void open_row(const Emulation *emulation, const char *heading)
{
    html(emulation->report->page, "<tr><th scope=\"row\">%s</th><td>", heading);
}

static void close_row(const Emulation *emulation, const char *done)
{
    html(emulation->report->page, "</td><td>%s</td></tr>\n", done);
}

static void write_row(const Emulation *emulation, const char *heading, const char *planned, const char *done)
{
    open_row(emulation, heading);
    html(emulation->report->page, "%s", planned);
    close_row(emulation, done);
}

static void write_eligibility(const Emulation *emulation)
{
    const char *eligible = emulation_setting(emulation, "eligible");
    open_row(emulation, "Eligibility");
    const char *users = emulation_users(emulation);
    if (users && *eligible)
        html(emulation->report->page, "Patients %s, who meet <code>%s</code>.", users, eligible);
    else if (users)
        html(emulation->report->page, "Patients %s.", users);
    else if (*eligible)
        html(emulation->report->page, "Patients not yet treated who meet <code>%s</code>.", eligible);
    else
        html(emulation->report->page, "Patients who enter care not yet treated.");
    const char *analysed = emulation_patients(emulation);
    close_row(emulation, context_format(emulation->ctx, "The same.%s%s", *analysed ? " " : "", analysed));
}

static void write_thresholds(const Report *report, const char *when)
{
    Selection thresholds = selection_not_null(report->rules, "threshold");
    if (thresholds.n == 0)
        return;
    int example = thresholds.n / 2;
    html(report->page, "<li><b>%s</b>: wait until ", selection_text(thresholds, example, "regime"));
    if (*selection_text(report->run, 0, "continuum"))
        html(report->page, "%s; then start %s.", selection_text(thresholds, example, "starts_when"), when);
    else
        html(report->page, "%s is first measured %s %s, then start %s.", report->marker,
             selection_text(report->run, 0, "direction"),
             wording_exact(report->ctx, selection_number(thresholds, example, "threshold")), when);
    if (thresholds.n > 1)
        html(report->page, " There are %d such rules, with thresholds of %s.", thresholds.n,
             report_listed(report, thresholds, "threshold", " and "));
    html(report->page, "</li>\n");
}

static void write_others(const Report *report, const char *when)
{
    Selection others = report_rules_where(report, report->rules, true);
    for (int i = 0; i < others.n; i++) {
        const char *rule = selection_text(others, i, "regime"),
                   *words = selection_text(others, i, "starts_when");
        html(report->page, "<li><b>%s</b>", rule);
        if (report_is_long_label(rule))
            html(report->page, " (rule %d)", i + 1);
        if (*words)
            html(report->page, ": wait until %s; then start %s.</li>\n", words, when);
        else
            html(report->page, ": start when these patients did. Everyone follows it.</li>\n");
    }
}

static void write_in_words(const Report *report)
{
    Selection thresholds = selection_not_null(report->rules, "threshold");
    for (int i = 0, written = 0, threshold = 0; i < report->rules.n; i++) {
        const char *rule = selection_text(report->rules, i, "regime"),
                   *estimand = selection_text(report->rules, i, "estimand");
        bool has_threshold = !isnan(selection_number(report->rules, i, "threshold")),
             is_written = report_is_off_continuum(report, report->rules, i);
        written += is_written;
        if (has_threshold && threshold++ != thresholds.n / 2)
            continue;
        html(report->page, "<li><b>%s</b>", rule);
        if (is_written && report_is_long_label(rule))
            html(report->page, " (rule %d)", written);
        html(report->page, ": %s (%s).", selection_text(report->rules, i, "in_words"),
             strcmp(estimand, "neither") == 0 ? "neither intention to treat nor per protocol" : estimand);
        if (has_threshold && thresholds.n > 1)
            html(report->page, " There are %d such rules, with thresholds of %s.", thresholds.n,
                 report_listed(report, thresholds, "threshold", " and "));
        html(report->page, "</li>\n");
    }
}

static void write_starts(const Report *report)
{
    double grace = selection_number(report->run, 0, "grace");
    const char *when =
        grace > 0 ? context_format(report->ctx, "within %s", wording_days(report->ctx, grace)) : "at once";
    html(report->page, "<li><b>immediate</b>: start %s%s.</li>\n", when,
         grace > 0 ? " of entry" : " on entry");
    write_thresholds(report, when);
    html(report->page, "<li><b>never</b>: do not start.</li>\n");
    write_others(report, when);
}

static void write_rules(const Report *report)
{
    html(report->page, "<ul>");
    (report->only_starts ? write_starts : write_in_words)(report);
    html(report->page, "</ul>\n");
    if (*report->marker && (report->rules.n > 2 || !report->has_ends) &&
        strcmp(selection_text(report->run, 0, "unmeasured_at_entry"), "treat") == 0)
        html(report->page, "<p>Under a rule that reads %s, a patient with no measurement at entry %s.</p>\n",
             report->marker,
             report->has_ends ? "starts as under immediate" : "is taken to meet its condition for starting");
}

static void write_strategies(const Emulation *emulation)
{
    TextBuffer done = text_buffer(emulation->ctx);
    if (*emulation_setting(emulation, "treatments"))
        SAY(&done, "The same, by the recorded treatments. What a rule does not name is left to usual care, "
                   "and visits happen as they did.");
    else
        SAY(&done,
            "The same, by the recorded start. Treatment, once started, is taken to continue, and visits "
            "happen as they did.");
    if (*emulation_timing(emulation))
        SAY(&done, "%s", emulation_timing(emulation));
    open_row(emulation, "Strategies");
    write_rules(emulation->report);
    close_row(emulation, done.text);
}

static void write_follow_up(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    bool starting = emulation_setting_is(emulation, "users", "starting");
    write_row(emulation, "Time zero and follow-up",
              context_format(ctx, "From assignment to %sday %s.", emulation->lacks_deaths ? "" : "death or ",
                             wording_exact(ctx, emulation->report->last_horizon)),
              context_format(ctx, "From %s to %s.%s",
                             starting ? "the first start (\u201centry\u201d on this page)"
                             : *emulation_setting(emulation, "eligible")
                                 ? "the first eligible moment (\u201centry\u201d on this page)"
                                 : "entry",
                             emulation_ends(emulation),
                             starting || *emulation_setting(emulation, "eligible")
                                 ? " Baseline covariates are as first recorded."
                                 : ""));
}

static void write_contrast(const Emulation *emulation)
{
    static const char *const done[] = {
        [LOST_WEIGHTED] = "Its observational analogue, had nobody been lost.",
        [LOST_IMPUTED] =
            "Its observational analogue, with patients lost as they were, who then start no treatment.",
        [LOST_NONE_MISSING] = "Its observational analogue.",
        [LOST_CENSORED] = ""};
    const char *estimand = emulation_estimand(emulation);
    write_row(emulation, "Contrast",
              context_format(emulation->ctx, "%s, against \u201c%s\u201d: %s.",
                             strcmp(estimand, "per protocol") == 0         ? "Per protocol"
                             : strcmp(estimand, "intention to treat") == 0 ? "Intention to treat"
                                                                           : "Each rule as it is stated",
                             emulation->report->reference, emulation->words.contrasts),
              emulation->weighted ? done[emulation->lost]
                                  : "The same measures, unadjusted: they are associations.");
}

static void write_assumptions(const Emulation *emulation)
{
    const char *given = emulation_adjusted_for(emulation, "weight_model");
    TextBuffer done = text_buffer(emulation->ctx);
    SAY(&done, "Nothing%s%s drives both %s and the outcome.", *given ? " beyond " : "", given,
        emulation->report->only_starts ? "starting" : "treatment");
    if (strcmp(emulation_estimand(emulation), "neither") == 0)
        SAY(&done, "Treatment has the same effect as if assigned.");
    else
        SAY(&done, "Any patient could have followed any rule, to the same effect as if assigned.");
    if (emulation->lost != LOST_NONE_MISSING)
        SAY(&done, "The lost fare like %s who stayed.",
            emulation->lost == LOST_IMPUTED || *emulation_adjusted_for(emulation, "dropout_model")
                ? "similar patients"
                : "those");
    if (emulation->weighted || emulation->imputes)
        SAY(&done, "The models are right.");
    write_row(emulation, "Assumptions",
              "Whatever drives both the outcome and non-adherence, or loss, is recorded.", done.text);
}

static void write_analysis(const Emulation *emulation)
{
    const Report *report = emulation->report;
    const char *truncation = emulation_truncation(emulation);
    TextBuffer done = text_buffer(report->ctx);
    if (emulation->weighted)
        SAY(&done, "%s%s, by %sregression%s%s%s.",
            emulation->as_in_paper ? "Hu and Hogan\u2019s weights for starting"
            : report->only_starts  ? "Weights for starting (IPTW)"
                                   : "Weights for treatment (IPTW)",
            emulation->lost == LOST_WEIGHTED ? " and for drop-out (IPCW)" : "",
            report->only_starts && !*report_propensity_words(report) ? "Cox " : "",
            emulation->calibrated ? ", calibrated" : "", *truncation ? ", truncated " : "", truncation);
    else
        SAY(&done, "No weights.");
    if (*emulation->words.protocol_estimator)
        SAY(&done, "%s", emulation->words.protocol_estimator);
    if (emulation->resampled)
        SAY(&done, "Intervals from %s bootstrap resamples.",
            wording_count(report->ctx, selection_number(emulation->run, 0, "bootstraps")));
    else
        SAY(&done, "No intervals.");
    const char *subgroups = emulation_setting(emulation, "subgroups");
    write_row(emulation, "Analysis",
              context_format(report->ctx, "Compare those who keep to each rule, adjusted for who does%s%s.",
                             *subgroups ? "; also by " : "", subgroups),
              done.text);
}

void section_protocol(const Report *report)
{
    Emulation emulation = emulation_of(report);
    html(report->page, "<table class=\"protocol\"><thead><tr><td></td><th scope=\"col\">The trial that would "
                       "answer the question</th>"
                       "<th scope=\"col\">Its emulation in these records</th></tr></thead><tbody>\n");
    write_eligibility(&emulation);
    write_strategies(&emulation);
    write_row(&emulation, "Assignment", "At random, and not blinded.",
              "A patient counts under every rule that their care agrees with, until it does not (artificial "
              "censoring).");
    write_follow_up(&emulation);
    write_row(
        &emulation, "Outcomes",
        context_format(report->ctx, "At %s: %s.", emulation_horizons(&emulation), emulation.words.outcomes),
        emulation.words.protocol_outcomes);
    write_contrast(&emulation);
    write_assumptions(&emulation);
    write_analysis(&emulation);
    html(report->page, "</tbody></table>\n");
}
