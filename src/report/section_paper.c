/* What a paper needs besides the results: its methods, what no run can know, and how to repeat this one. */
#include "report/emulation.h"

#include <math.h>

#define MOST_REASONS 40

static void say_strategies(const Emulation *emulation, TextBuffer *words)
{
    Selection rules = emulation->report->rules;
    int said = 0;
    SAY(words, "The strategies were as follows.");
    for (int i = 0; i < rules.n; i++) {
        const char *own = emulation_rule(emulation, i);
        if (own && said++ < MOST_KEY_RULES)
            SAY(words, "\u201c%s\u201d: %s", selection_text(rules, i, "regime"), own);
    }
    if (said > MOST_KEY_RULES)
        SAY(words, "The protocol lists %d more.", said - MOST_KEY_RULES);
    SAY(words, "%s", emulation_adherence(emulation));
}

static void say_estimand(const Emulation *emulation, TextBuffer *words)
{
    static const char *const worlds[] = {
        [LOST_WEIGHTED] = ", had nobody been lost to follow-up",
        [LOST_IMPUTED] = ", with loss to follow-up as observed and no treatment started after it",
        [LOST_CENSORED] = "",
        [LOST_NONE_MISSING] = ""};

    const char *estimand = emulation_estimand(emulation);
    if (emulation->weighted)
        SAY(words, "The estimand was the observational analogue of the %s%s.",
            strcmp(estimand, "per protocol") == 0         ? "per-protocol effect"
            : strcmp(estimand, "intention to treat") == 0 ? "intention-to-treat effect"
                                                          : "effect of each strategy as it was stated",
            worlds[emulation->lost]);
    SAY(words, "We compared each strategy with \u201c%s\u201d by %s.", emulation->report->reference,
        emulation->words.contrasts);
}

static const char *methods_design(const Emulation *emulation)
{
    TextBuffer words = text_buffer(emulation->ctx);
    SAY(&words, "We used observational records to emulate a target trial of %s.",
        emulation->report->only_starts ? "when to start treatment" : "treatment strategies");
    SAY(&words, "We included patients %s. %s", emulation_eligibility(emulation),
        emulation_follow_up(emulation));
    say_strategies(emulation, &words);
    SAY(&words, "The %s, at %s, %s %s. %s", emulation->words.several ? "outcomes" : "outcome",
        emulation_horizons(emulation), emulation->words.several ? "were" : "was", emulation->words.outcomes,
        emulation_measurement(emulation));
    say_estimand(emulation, &words);
    return words.text;
}

static const char *exclusions(const Emulation *emulation)
{
    Selection rows = selection_with_text(emulation->flow, "scope", "patients");
    TextBuffer list = text_buffer(emulation->ctx);
    for (int i = 0; i < rows.n && i < MOST_REASONS; i++) {
        const char *item = selection_text(rows, i, "item");
        double count = selection_number(rows, i, "count");
        if (strncmp(item, FLOW_LEFT_OUT, strlen(FLOW_LEFT_OUT)) != 0)
            continue;
        text_append_item(&list, "; ", item + strlen(FLOW_LEFT_OUT));
        if (!isnan(count))
            text_append(&list, context_format(list.ctx, " (n = %s)", wording_count(list.ctx, count)));
    }
    return list.text;
}

static void say_patients(const Emulation *emulation, TextBuffer *words)
{
    double least = emulation->report->min_count;
    const char *analysed = emulation_patients(emulation), *left_out = exclusions(emulation);
    if (least > 1)
        SAY(words,
            "To protect privacy, counts are rounded to multiples of %s, and smaller ones are not given.",
            wording_count(words->ctx, least));
    if (*analysed)
        SAY(words, "%s", analysed);
    if (*left_out)
        SAY(words, "We excluded %s.", left_out);
}

/* Empty if the count is not known. */
static const char *counted(const Emulation *emulation, const char *item, const char *fate)
{
    double count = report_count(emulation->cohort_flow, item);
    return isnan(count) ? ""
                        : context_format(emulation->ctx, "%s had %s",
                                         count == 0 ? "none" : wording_count(emulation->ctx, count), fate);
}

static void say_fates(const Emulation *emulation, TextBuffer *words)
{
    const char *fates = emulation_series(
        words->ctx, " and ",
        TEXTS(
            counted(emulation, "starts",
                    emulation_setting_is(emulation, "users", "current") ||
                            emulation_setting_is(emulation, "users", "all")
                        ? "started or restarted a treatment"
                        : "started treatment"),
            emulation->lacks_deaths ? "" : counted(emulation, "deaths", "died"),
            counted(emulation, "losses", "been lost to follow-up"),
            emulation->has_study_end ? counted(emulation, "reached study_end", "reached the end of the study")
                                     : "",
            emulation->imputes ? counted(emulation, "imputed outcomes", "an outcome that was imputed") : ""));
    if (*fates)
        SAY(words, "By day %s, %s.", wording_exact(words->ctx, emulation->report->last_horizon), fates);
}

/* Usual care is everyone. One count that is not known could be the least. */
static void say_followers(const Emulation *emulation, TextBuffer *words)
{
    Selection rows = selection_with_number(selection_with_text(emulation->flow, "item", "followers"),
                                           "horizon", emulation->report->last_horizon);
    Range range = {0};
    for (int i = 0; i < rows.n; i++)
        if (strcmp(selection_text(rows, i, "regime"), "usual care") != 0)
            range_include(&range, selection_number(rows, i, "count"));
    if (range.has_values && selection_not_null(rows, "count").n == rows.n)
        SAY(words, "The number who adhered to a strategy throughout their follow-up ranged from %s to %s%s.",
            wording_count(words->ctx, range.low), wording_count(words->ctx, range.high),
            selection_with_text(rows, "regime", "usual care").n > 0 ? ", usual care aside" : "");
}

static const char *methods_counts(const Emulation *emulation)
{
    TextBuffer words = text_buffer(emulation->ctx);
    say_patients(emulation, &words);
    say_fates(emulation, &words);
    say_followers(emulation, &words);
    const Report *report = emulation->report;
    if (report->failures.n > 0)
        SAY(&words, "%s", report_failures_in_words(report));
    else if (report->checks.n > 0)
        SAY(&words, "None of the software\u2019s diagnostic checks failed.");
    return words.text;
}

/* The methods, as a paper would give them: the analysis. */

static const char *model_terms(const Emulation *emulation, const char *model)
{
    const char *variables = emulation_adjusted_for(emulation, model);
    return *variables ? variables : "no covariates";
}

static const char *ties_words(const Emulation *emulation)
{
    if (emulation_setting_is(emulation, "ties", "grouped"))
        return "for grouped times";
    return emulation_setting_is(emulation, "ties", "breslow") ? "Breslow\u2019s ties" : "Efron\u2019s ties";
}

static void say_covariates(const Emulation *emulation, TextBuffer *words)
{
    double lookback = selection_number(emulation->run, 0, "lookback");
    if (!*emulation_adjusted_for(emulation, "weight_model"))
        return;
    if (*emulation->report->marker && lookback > 0)
        SAY(words,
            "Measurements were carried forward, from up to %s before time zero, and missing covariates had "
            "indicators.",
            wording_days(words->ctx, lookback));
    else if (*emulation->report->marker)
        SAY(words, "Measurements were carried forward, and missing covariates had indicators.");
    else
        SAY(words, "Missing covariates had indicators.");
}

static void say_iptw(const Emulation *emulation, TextBuffer *words)
{
    SAY(words, "%s", emulation->words.methods_censoring);
    if (!emulation->weighted) {
        SAY(words, "The estimates were not adjusted for confounding, and so describe associations.");
        return;
    }
    SAY(words, "%s %s, from %s with %s.",
        *emulation_adjusted_for(emulation, "weight_model") ? "To adjust for confounding we used"
                                                           : "Without adjusting for confounding, we used",
        emulation->as_in_paper ? "the stabilised inverse density weights of Hu and Hogan"
                               : "inverse probability of treatment weights (IPTW)",
        emulation->report->only_starts
            ? context_format(words->ctx, "a Cox model (%s) of the time to starting treatment%s",
                             ties_words(emulation),
                             emulation->has_propensity ? ", and a logistic one of starting at time zero" : "")
            : "a model of each change of treatment that a strategy constrained,",
        model_terms(emulation, "weight_model"));
    say_covariates(emulation, words);
}

static void say_ipcw(const Emulation *emulation, TextBuffer *words)
{
    if (emulation->lost == LOST_CENSORED)
        SAY(words, "Patients were censored at last contact.");
    if (emulation->lost != LOST_WEIGHTED)
        return;
    SAY(words,
        "Patients lost to follow-up were censored, and the others given inverse probability of censoring "
        "weights (IPCW), from a Cox model with %s.",
        model_terms(emulation, "dropout_model"));
    if (emulation->has_study_end)
        SAY(words, "Censoring at the end of the study was taken to be uninformative.");
}

static void say_treatment_of_weights(const Emulation *emulation, TextBuffer *words)
{
    const char *truncation = emulation_truncation(emulation);
    if (emulation->calibrated)
        SAY(words,
            "The weights were calibrated, stage by stage along follow-up, to balance the recorded history.");
    if (*truncation)
        SAY(words, "Each strategy\u2019s weights were truncated %s.", truncation);
    else if (emulation->weighted)
        SAY(words, "Weights were not truncated.");
}

static void say_estimator(const Emulation *emulation, TextBuffer *words)
{
    const Report *report = emulation->report;
    const char *weighted = emulation->weighted ? "weighted " : "",
               *subgroups = report_setting(emulation->report, "subgroups");
    if (*emulation->words.methods_estimator)
        SAY(words, "%s", emulation->words.methods_estimator);
    if (selection_not_null(selection_with_text(report->estimates, "measure", "hazard_ratio"), "estimate").n >
        0)
        SAY(words, "Hazard ratios came from %sCox models.", weighted);
    if (report_has_curves(report))
        SAY(words,
            "Estimates were also smoothed across thresholds by %s regression on a natural cubic spline with "
            "at most %s knots.",
            emulation->words.smoothing,
            wording_count(words->ctx, selection_number(emulation->run, 0, "knots")));
    if (*subgroups)
        SAY(words, "We repeated the estimates within levels of %s%s%s.", subgroups,
            emulation->weighted ? ", with the whole cohort\u2019s models" : "",
            selection_not_null(report_table(report, &subgroup_tests_shape), "p_value").n > 0
                ? ", and compared the levels by Wald tests"
                : "");
}

static void say_intervals(const Emulation *emulation, TextBuffer *words)
{
    const Report *report = emulation->report;
    if (!emulation->resampled) {
        SAY(words, "No confidence intervals were computed.");
        return;
    }
    Selection check =
        selection_with_text(report->checks, "check_name", check_descriptions[CHECK_FAILED_RESAMPLES].name);
    double failed = selection_number(check, 0, "value");
    bool some_failed = check.n > checks_with_verdict(check, VERDICT_PASS).n;
    SAY(words, "Pointwise %ss were based on the variance in %s%s%s.", report_interval_name(report),
        emulation_resamples(emulation),
        some_failed ? context_format(words->ctx, " (less %s that could not be fitted)",
                                     failed > 0 ? wording_count(words->ctx, failed) : "some")
                    : "",
        emulation->weighted ? ", with the weights estimated again in each from the same terms" : "");
    if (emulation->imputes && emulation_setting_is(emulation, "inference", "bootstrap"))
        SAY(words, "Each resample also refitted the imputation model and imputed twice (von Hippel and "
                   "Bartlett\u2019s method).");
    else if (emulation->imputes)
        SAY(words, "Imputations were combined by Rubin\u2019s rules.");
    /* Release 1.0 ranked otherwise, and saved no such count. */
    if (selection_not_null(report_table(report, &best_shape), "ranked_rules").n > 0)
        SAY(words, "A strategy was called best only if it beat all others that passed the checks, in tests "
                   "adjusted for multiple comparisons.");
}

static void say_assumptions(const Emulation *emulation, TextBuffer *words)
{
    static const char *const of_loss[] = {[LOST_WEIGHTED] =
                                              "loss to follow-up at random given the terms of its model",
                                          [LOST_IMPUTED] = "outcomes missing at random",
                                          [LOST_CENSORED] = "uninformative censoring",
                                          [LOST_NONE_MISSING] = ""};
    bool has_terms = *emulation_adjusted_for(emulation, "dropout_model");
    SAY(words, "A causal reading assumes %s.",
        emulation_series(
            words->ctx, " and ",
            TEXTS(*emulation_adjusted_for(emulation, "weight_model") ? "no unmeasured confounding"
                                                                     : "no confounding at all",
                  "positivity", "consistency",
                  of_loss[emulation->lost == LOST_WEIGHTED && !has_terms ? LOST_CENSORED : emulation->lost],
                  emulation->lost == LOST_WEIGHTED && emulation->imputes ? "measurements missing at random"
                                                                         : "",
                  emulation->weighted || emulation->imputes ? "correctly specified models" : "")));
}

static void say_sensitivity(const Emulation *emulation, TextBuffer *words)
{
    Selection rows = report_table(emulation->report, &sensitivity_shape);
    Selection dropout = selection_with_text(rows, "analysis", "dropout");
    const char *varied = emulation_series(words->ctx, " and ",
                                          TEXTS(selection_with_text(rows, "analysis", "truncation").n > 0
                                                    ? "the truncation of the weights"
                                                    : "",
                                                emulation->lost == LOST_IMPUTED && dropout.n > 0 &&
                                                        report_count(emulation->cohort_flow, "losses") != 0
                                                    ? "the outcomes imputed for the lost"
                                                    : ""));
    if (*varied)
        SAY(words, "Sensitivity analyses varied %s.", varied);
    if (selection_not_null(rows, "e_value").n > 0)
        SAY(words, "We computed E-values for unmeasured confounding.");
}

static const char *methods_analysis(const Emulation *emulation)
{
    TextBuffer words = text_buffer(emulation->ctx);
    say_iptw(emulation, &words);
    say_ipcw(emulation, &words);
    say_treatment_of_weights(emulation, &words);
    say_estimator(emulation, &words);
    say_intervals(emulation, &words);
    say_assumptions(emulation, &words);
    say_sensitivity(emulation, &words);
    SAY(&words, "We used dtr %s for PostgreSQL, which builds on Hu and Hogan (Biometrics, 2019).",
        report_setting(emulation->report, "dtr_version"));
    return words.text;
}

static void write_task(const Emulation *emulation, const char *topic, const char *task)
{
    html(emulation->report->page, "<li><b>%s.</b> %s</li>\n", topic, task);
}

static void write_tasks(const Emulation *emulation)
{
    const Report *report = emulation->report;
    html(report->page, "<h3>What only the authors can supply</h3>\n<p class=\"note\">The TARGET statement "
                       "(Cashin and others, <i>JAMA</i>, 2025) "
                       "also asks for these. Check the paper against its own checklist.</p>\n<ul>");
    write_task(emulation, "The reason",
               "The background, why a trial was emulated and not run, and any real trials that shaped the "
               "protocol. Say in the abstract that this is an emulation.");
    write_task(emulation, "The data",
               "Their source, first purpose, setting, places and dates, and any linkage.");
    write_task(emulation, "Earlier selection",
               "Who was left out before the tables reached dtr, how many, and by what criteria. The counts "
               "here begin after that.");
    write_task(emulation, "The treatment",
               "What it is, its dose and duration, and how its use was found in the records.");
    write_task(emulation, "The variables",
               context_format(
                   report->ctx, "What each column means, its units, and how it was ascertained: %s.",
                   emulation_series(
                       report->ctx, " and ",
                       TEXTS("entry", "last contact", emulation->lacks_deaths ? "" : "death", report->marker,
                             *report_setting(emulation->report, "covariates") ? "each covariate" : "",
                             emulation_has_events(emulation) ? "each event" : ""))));
    write_task(emulation, "The choices",
               "Why these rules, horizons and covariates; which were fixed before results were seen; and "
               "what other analyses were run.");
    write_task(emulation, "The limits",
               context_format(report->ctx,
                              "Where the emulation falls short of the trial, which confounders the records "
                              "lack, and what the findings mean%s.",
                              report->failures.n > 0 ? ", given the checks that failed" : ""));
    write_task(emulation, "Declarations",
               "Ethics approval, registration, access to data and code, funding and conflicts of interest.");
    html(report->page, "</ul>\n");
}

void section_paper(const Report *report)
{
    Emulation emulation = emulation_of(report);
    html(report->page,
         "<h3>Methods</h3>\n<p class=\"note\">Written from this run&#8217;s settings and counts. Put your "
         "own words in place of the "
         "names of columns.</p>\n<div id=\"methods\" class=\"box\"><p>%s</p>\n<p>%s</p>\n<p>%s</p></div>\n",
         methods_design(&emulation), methods_analysis(&emulation), methods_counts(&emulation));
    write_tasks(&emulation);
}

static const char *setting_text(const Report *report, const TableColumn *column)
{
    if (column->type == CELL_TEXT)
        return report_setting(report, column->name);
    double value = selection_number(report->run, 0, column->name);
    if (column->type == CELL_BOOLEAN && !isnan(value))
        return value > 0 ? "true" : "false";
    return wording_exact(report->ctx, value);
}

void section_run(const Report *report)
{
    html(report->page,
         "<p>Made by dtr %s, in %s seconds, with the method <code>%s</code>. It builds on Hu and Hogan, "
         "<i>Biometrics</i>, 2019. On the same records and version, this query gives the same "
         "results:</p>\n<pre>%s</pre>\n",
         report_setting(report, "dtr_version"),
         wording_fixed(report->ctx, selection_number(report->run, 0, "seconds"), 1),
         report_setting(report, "method"), report_setting(report, "repeat_sql"));
    const char *notes = report_setting(report, "notes");
    if (*notes)
        html(report->page, "<h3>Notes of the run</h3><pre>%s</pre>\n", notes);
    Grid grid = grid_open(report, "settings", "All settings", GRID_WORDS | GRID_FOLDED);
    grid_row(&grid, TEXTS("Setting", "Value"));
    for (const TableColumn *column = runs_shape.columns; column < runs_shape.columns + runs_shape.n_columns;
         column++)
        if (strcmp(column->name, "notes") != 0 && strcmp(column->name, "arguments") != 0 &&
            strcmp(column->name, "repeat_sql") != 0)
            grid_row(&grid, TEXTS(column->name, setting_text(report, column)));
    grid_close(&grid, "");
}
