/* What only the page of dtr.risks has: the cumulative incidence, or risk, of each outcome. */
#include "report/emulation.h"

#define MOST_OPENING_ROWS 12

/* An event may itself have such a name. It then has no such check. */
static bool is_control(const Report *report, Selection rows, int i)
{
    return note_begins(selection_text(rows, i, "outcome"), NEGATIVE_CONTROL) &&
           (!report->checks.table || report_check(report, CHECK_NEGATIVE_CONTROL).n > 0);
}

/* A row for each negative control, or for each other outcome, of some rows of the estimates. */
static Selection outcomes_of(const Report *report, Selection rows, bool controls)
{
    return report_where(report, selection_distinct(rows, "outcome", MAX_OUTCOMES), is_control, controls);
}

/* Negative controls stand apart, under the results, unless there is nothing else. */
static Selection main_outcomes(const Report *report, Selection rows)
{
    Selection outcomes = outcomes_of(report, rows, false);
    return outcomes.n > 0 ? outcomes : outcomes_of(report, rows, true);
}

/* States and numbers of starts have no risk to draw or to rank. */
static void prepare(Report *report)
{
    report->estimates = selection_with_text(report->estimates, "subgroup", "");
    report->outcomes = main_outcomes(report, selection_with_text(report->estimates, "measure", "risk"));
    report->n_judged = report->outcomes.n;
}

static void narrow(Report *report, int judged)
{
    *report = report_on_outcome(report, selection_text(report->outcomes, judged, "outcome"));
}

static bool is_unknowable(const Report *report, Selection outcomes, int i)
{
    return report->lacks_deaths && strcmp(selection_text(outcomes, i, "outcome"), "death") == 0;
}

/* Without death, if the records cannot show it and there are other outcomes. */
static Selection shown_outcomes(const Report *report)
{
    Selection all = main_outcomes(report, report->estimates),
              known = report_where(report, all, is_unknowable, false);
    return known.n > 0 ? known : all;
}

static const char *listed(const Report *report, Selection outcomes)
{
    const char *treatment = report->only_starts ? "the start of treatment" : "being on any treatment";
    TextBuffer list = text_buffer(outcomes.ctx);
    for (int i = 0; i < outcomes.n; i++) {
        const char *name = selection_text(outcomes, i, "outcome");
        text_append_item(&list,
                         i < outcomes.n - 1 ? "; "
                         : i > 1            ? "; and "
                                            : " and ",
                         strcmp(name, "treatment") == 0 ? treatment : report_label(report, name));
    }
    return list.text;
}

/* A name cannot tell whether an outcome has events that compete. */
static bool has_competing_events(const Report *report)
{
    for (int i = 0; i < report->estimates.n; i++)
        if (strstr(selection_text(report->estimates, i, "note"), NOTE_COMPETING))
            return true;
    return false;
}

static const char *measurement_words(const Report *report)
{
    TextBuffer words = text_buffer(report->ctx), names = text_buffer(report->ctx);
    int n_deaths = selection_with_text(report->outcomes, "outcome", "death").n;
    if (report->outcomes.n > 0)
        SAY(&words, "An event counted at its first recorded time.");
    if (report->outcomes.n > n_deaths + selection_with_text(report->outcomes, "outcome", "treatment").n)
        SAY(&words,
            "Patients who had an event before time zero were left out of the outcomes that included it.");
    if (!report->lacks_deaths && report->outcomes.n > n_deaths)
        SAY(&words, "Death competed with any outcome that did not include it.");
    if (has_competing_events(report))
        SAY(&words, "An event named after \u201cbefore\u201d competes with that outcome, unless both come at "
                    "one instant.");
    Selection controls = outcomes_of(report, report->estimates, true);
    for (int i = 0; i < controls.n; i++)
        text_append_item(&names, "; ", selection_text(controls, i, "outcome") + strlen(NEGATIVE_CONTROL));
    if (controls.n > 0)
        SAY(&words, "Negative controls, tested by their hazard ratios: %s.", names.text);
    if (report_has_measure(report, "modelled_risk"))
        SAY(&words, "A modelled risk replaces each event by the patient\u2019s chance of it under a Cox "
                    "model, and is biased if that model is wrong.");
    if (report_has_measure(report, "days") || report_has_measure(report, "mean"))
        SAY(&words,
            "States and starts are counted while a patient is alive, with each measurement carried forward.");
    return words.text;
}

static OutcomeWords outcome_words(const Report *report)
{
    DtrContext *ctx = report->ctx;
    Selection shown = shown_outcomes(report);
    bool has_risks = report->outcomes.n > 0, has_ratios = report_has_measure(report, "hazard_ratio");
    return (OutcomeWords){
        .outcomes = listed(report, shown),
        .several = shown.n > 1,
        .contrasts = !has_risks ? "differences and ratios"
                                : emulation_series(ctx, " and ",
                                                   TEXTS("risk differences", "risk ratios",
                                                         "differences in restricted mean time",
                                                         has_ratios ? "cause-specific hazard ratios" : "")),
        .smoothing = "logistic",
        .measurement = measurement_words(report),
        .protocol_estimator = has_risks ? "Aalen-Johansen risks." : "",
        .methods_censoring = "Each patient counted under every strategy that their care agreed with, and was "
                             "artificially censored on deviating from it (cloning and censoring).",
        .methods_estimator =
            has_risks
                ? context_format(ctx, "Risks were %sAalen-Johansen estimates of the cumulative incidence.",
                                 report->weighted ? "weighted " : "")
                : ""};
}

static const ResultColumn *columns_of(const Report *narrowed, const char *measure)
{
    bool is_risk = strstr(measure, "risk") && !report_is_on_treatment(narrowed),
         is_share = wording_is_share(measure);
    const ResultColumn columns[] = {{is_risk    ? "Risk"
                                     : is_share ? "Share"
                                                : "Mean",
                                     measure, "estimate"},
                                    {is_share ? "Difference, points" : "Difference", measure, "difference"},
                                    {is_risk ? "Risk ratio" : "Ratio", measure, "ratio"},
                                    {NULL}};
    return context_copy(narrowed->ctx, columns, 1, sizeof columns);
}

/* As many outcomes as leave the cautions near the top. The share treated is no effect on health. */
static void write_contrast(const Report *report)
{
    Selection outcomes = shown_outcomes(report);
    int shown = 0;
    for (int i = 0; i < outcomes.n && (shown == 0 || (shown + 1) * report->key_rules.n <= MOST_OPENING_ROWS);
         i++) {
        Report narrowed = report_on_outcome(report, selection_text(outcomes, i, "outcome"));
        if (report_is_on_treatment(&narrowed) && outcomes.n > 1)
            continue;
        shown++;
        if (report_lacks_events(&narrowed))
            html(report->page, "<p>No patient had <b>%s</b> by %s.</p>\n", narrowed.subject,
                 wording_days(report->ctx, report->last_horizon));
        else
            results_table(&narrowed, "contrast",
                          report_measure_title(&narrowed, narrowed.measure, report->last_horizon),
                          GRID_NUMBERS, report->key_rules, report->last_horizon,
                          columns_of(&narrowed, narrowed.measure));
    }
    if (shown < outcomes.n)
        html(report->page,
             "<p class=\"note\">All outcomes are under <a href=\"#results\">Results</a>.</p>\n");
}

const ResultColumn *results_of_risks(const Report *narrowed)
{
    bool treated = report_is_on_treatment(narrowed);
    const ResultColumn columns[] = {{treated ? "Share" : "Risk", "risk", "estimate"},
                                    {"Difference, points", "risk", "difference"},
                                    {"Ratio", "risk", "ratio"},
                                    {"Hazard ratio", "hazard_ratio", "estimate"},
                                    {"Restricted mean, days", "restricted_mean", "estimate"},
                                    {"Difference, days", "restricted_mean", "difference"},
                                    {treated ? "Treated" : "Events", "risk", "events"},
                                    {"Adherent", "risk", "followers"},
                                    {NULL}};
    return context_copy(narrowed->ctx, columns, 1, sizeof columns);
}

static void write_outcomes(const Report *report, Selection outcomes)
{
    for (int o = 0; o < outcomes.n; o++) {
        Report narrowed = report_on_outcome(report, selection_text(outcomes, o, "outcome"));
        for (int h = report->horizons.n - 1; h >= 0; h--) {
            double horizon = selection_number(report->horizons, h, "horizon");
            bool is_last = horizon == report->last_horizon;
            if (report_measure_at(narrowed.estimates, "risk", horizon).n > 0)
                results_write(&narrowed, report_measure_title(&narrowed, "risk", horizon), horizon,
                              results_of_risks(&narrowed), is_last);
            for (const char *const *measure = TEXTS("modelled_risk", "share", "days", "mean"); *measure;
                 measure++)
                if (report_measure_at(narrowed.estimates, *measure, horizon).n > 0)
                    results_write(&narrowed, report_measure_title(&narrowed, *measure, horizon), horizon,
                                  columns_of(&narrowed, *measure), is_last);
        }
    }
}

static void write_estimates(const Report *report)
{
    if (report->outcomes.n > 0)
        html(report->page,
             "<p class=\"note\">A risk is a cumulative incidence: the share who have had the outcome by that "
             "day. The hazard ratio is cause-specific, and an average that changes with the horizon. The "
             "restricted mean is the horizon less the area under the risk curve: for death%s, the days "
             "lived. Events are counted while a patient follows the rule.</p>\n",
             has_competing_events(report) ? " with nothing competing" : "");
    write_outcomes(report, outcomes_of(report, report->estimates, false));
    Selection controls = outcomes_of(report, report->estimates, true);
    if (controls.n == 0)
        return;
    html(report->page,
         "<h3 id=\"controls\">Negative controls</h3><p>No rule is thought to affect these, so they are "
         "not ranked. A hazard ratio that differs from 1 beyond chance points to bias in all results. Their "
         "risks may differ without it, where a rule changes who survives.</p>\n");
    Selection checks = report_check(report, CHECK_NEGATIVE_CONTROL);
    for (int i = 0; i < checks.n; i++)
        html(report->page, "<p>Check of %s: <b>%s</b>. %s</p>\n", selection_text(checks, i, "term"),
             selection_text(checks, i, "verdict"), selection_text(checks, i, "finding"));
    write_outcomes(report, controls);
}

const ReportKind report_of_risks = {.results = &risks_shape,
                                    .smoothed = "smoothed_risk",
                                    .most_drawn_horizons = 1,
                                    .censors_lost = true,
                                    .prepare = prepare,
                                    .narrow = narrow,
                                    .words = outcome_words,
                                    .write_contrast = write_contrast,
                                    .write_estimates = write_estimates};
