/* What a paper needs besides the results: its methods, what no run can know, and how to repeat this one. */
#include "report/emulation.h"

#include <math.h>

static void say_strategies(const Report *report, TextBuffer *words)
{
    Selection rules = report->rules;
    int said = 0;
    SAY(words, "The strategies were as follows.");
    for (int i = 0; i < rules.n; i++) {
        const char *own = emulation_rule(report, i);
        if (own && said++ < MOST_KEY_RULES)
            SAY(words, "\u201c%s\u201d: %s", rule_name(rules, i), own);
    }
    if (said > MOST_KEY_RULES)
        SAY(words, "The protocol lists %d more.", said - MOST_KEY_RULES);
    SAY(words, "%s", emulation_adherence(report));
}

static const char *methods_design(const Report *report)
{
    TextBuffer words = text_buffer(report->ctx);
    SAY(&words, "We used observational records to emulate %s of %s.",
        report->has_trials ? "a sequence of target trials" : "a target trial",
        report->only_starts ? "when to start treatment" : "treatment strategies");
    SAY(&words, "We included patients %s. %s", emulation_eligibility(report), emulation_follow_up(report));
    say_strategies(report, &words);
    SAY(&words, "The %s, at %s, %s %s. %s", report->words.several ? "outcomes" : "outcome",
        emulation_horizons(report), report->words.several ? "were" : "was", report->words.outcomes,
        emulation_measurement(report));
    if (report->weighted)
        SAY(&words, "The estimand was the observational analogue of the %s%s.", emulation_effect(report),
            emulation_world(report));
    SAY(&words, "We compared each strategy with \u201c%s\u201d by %s.", report->reference,
        report->words.contrasts);
    return words.text;
}

static const char *methods_counts(const Report *report)
{
    TextBuffer words = text_buffer(report->ctx);
    text_append(&words, emulation_patients(report));
    if (report->min_count > 1)
        SAY(&words,
            "To protect privacy, counts are rounded to multiples of %s, and smaller ones are not given.",
            wording_count(words.ctx, report->min_count));
    if (report->failures.n > 0)
        SAY(&words, "%s", report_failures_in_words(report));
    else if (report->checks.n > 0)
        SAY(&words, "None of the software\u2019s diagnostic checks failed.");
    Selection cautions = checks_with_verdict(report->checks, VERDICT_CAUTION);
    if (cautions.n > 0)
        SAY(&words, "These checks called for caution: %s.", report_check_names(cautions));
    return words.text;
}

static const char *model_terms(const Report *report, const char *model)
{
    const char *variables = emulation_adjusted_for(report, model);
    return *variables ? variables : "no covariates";
}

static void say_covariates(const Report *report, TextBuffer *words)
{
    double lookback = selection_number(report->run, 0, "lookback");
    if (!*emulation_adjusted_for(report, "weight_model"))
        return;
    if (*report->marker && lookback > 0)
        SAY(words, "Measurements were carried forward, from up to %s before %s.",
            wording_days(words->ctx, lookback), report->has_trials ? "entry" : "time zero");
    else if (*report->marker)
        SAY(words, "Measurements were carried forward.");
    SAY(words, "Missing covariates had indicators.");
    if (report->has_trials)
        SAY(words, "Each model was fitted once for all trials, on the time since entry.");
}

static void say_iptw(const Report *report, TextBuffer *words)
{
    SAY(words, "%s", report->words.methods_censoring);
    if (!report->weighted) {
        SAY(words, "The estimates were not adjusted for confounding, and so describe associations.");
        return;
    }
    const char *ties = report_setting_is(report, "ties", "grouped")   ? "for grouped times"
                       : report_setting_is(report, "ties", "breslow") ? "Breslow\u2019s ties"
                                                                      : "Efron\u2019s ties";
    SAY(words, "%s %s, from %s with %s.",
        *emulation_adjusted_for(report, "weight_model") ? "To adjust for confounding we used"
                                                        : "Without adjusting for confounding, we used",
        report->as_in_paper ? "the stabilised inverse density weights of Hu and Hogan"
                            : "inverse probability of treatment weights (IPTW)",
        report->only_starts
            ? context_format(words->ctx, "a Cox model (%s) of the time to starting treatment%s", ties,
                             report->has_propensity ? ", and a logistic one of starting at time zero" : "")
            : "a model of each change of treatment that a strategy constrained,",
        model_terms(report, "weight_model"));
    say_covariates(report, words);
}

static void say_ipcw(const Report *report, TextBuffer *words)
{
    if (report->lost == LOST_CENSORED)
        SAY(words, "Patients were censored at last contact.");
    if (report->lost != LOST_WEIGHTED)
        return;
    SAY(words,
        "Patients lost to follow-up were censored, and the others given inverse probability of censoring "
        "weights (IPCW), from a Cox model with %s.",
        model_terms(report, "dropout_model"));
    if (report->has_study_end)
        SAY(words, "Censoring at the end of the study was taken to be uninformative.");
}

static void say_treatment_of_weights(const Report *report, TextBuffer *words)
{
    const char *truncation = emulation_truncation(report);
    if (report->calibrated)
        SAY(words,
            "The weights were calibrated, stage by stage along follow-up, to balance the recorded history.");
    if (*truncation)
        SAY(words, "Each strategy\u2019s weights were truncated %s.", truncation);
    else if (report->weighted)
        SAY(words, "Weights were not truncated.");
}

static void say_estimator(const Report *report, TextBuffer *words)
{
    const char *weighted = report->weighted ? "weighted " : "",
               *subgroups = report_setting(report, "subgroups");
    if (*report->words.methods_estimator)
        SAY(words, "%s", report->words.methods_estimator);
    if (selection_not_null(selection_with_text(report->estimates, "measure", "hazard_ratio"), "estimate").n >
        0)
        SAY(words, "Hazard ratios came from %sCox models.", weighted);
    if (report->has_curves)
        SAY(words,
            "Estimates were also smoothed across thresholds by %s regression on a natural cubic spline with "
            "at most %s knots.",
            report->words.smoothing, wording_count(words->ctx, selection_number(report->run, 0, "knots")));
    if (*subgroups)
        SAY(words, "We repeated the estimates within levels of %s%s%s.", subgroups,
            report->weighted ? ", with the whole cohort\u2019s models" : "",
            selection_not_null(report_table(report, &subgroup_tests_shape), "p_value").n > 0
                ? ", and compared the levels by Wald tests"
                : "");
}

static void say_intervals(const Report *report, TextBuffer *words)
{
    if (!report->resampled) {
        SAY(words, "No confidence intervals were computed.");
        return;
    }
    Selection check = report_check(report, CHECK_FAILED_RESAMPLES);
    double failed = selection_number(check, 0, "value");
    bool some_failed = check.n > checks_with_verdict(check, VERDICT_PASS).n;
    SAY(words, "Pointwise %ss were based on the variance in %s%s%s.", report_interval_name(report),
        emulation_resamples(report),
        some_failed ? context_format(words->ctx, " (less %s that could not be fitted)",
                                     failed > 0 ? wording_count(words->ctx, failed) : "some")
                    : "",
        report->weighted ? ", with the weights estimated again in each from the same terms" : "");
    if (report->imputes && report_setting_is(report, "inference", "bootstrap"))
        SAY(words, "Each resample also refitted the imputation model and imputed twice (von Hippel and "
                   "Bartlett\u2019s method).");
    else if (report->imputes)
        SAY(words, "Imputations were combined by Rubin\u2019s rules.");
    /* Release 1.0 ranked otherwise, and saved no such count. */
    if (selection_not_null(report_table(report, &best_shape), "ranked_rules").n > 0)
        SAY(words, "A strategy was called best only if it beat all others that passed the checks, in tests "
                   "adjusted for multiple comparisons.");
}

static void say_sensitivity(const Report *report, TextBuffer *words)
{
    Selection rows = report_table(report, &sensitivity_shape);
    Selection dropout = selection_with_text(rows, "analysis", "dropout");
    const char *varied = emulation_series(
        words->ctx, " and ",
        TEXTS(
            selection_with_text(rows, "analysis", "truncation").n > 0 ? "the truncation of the weights" : "",
            report->lost == LOST_IMPUTED && dropout.n > 0 && report_count(report->cohort_flow, "losses") != 0
                ? "the outcomes imputed for the lost"
                : ""));
    if (*varied)
        SAY(words, "Sensitivity analyses varied %s.", varied);
    if (selection_not_null(rows, "e_value").n > 0)
        SAY(words, "We computed E-values for unmeasured confounding.");
}

static const char *methods_analysis(const Report *report)
{
    TextBuffer words = text_buffer(report->ctx);
    say_iptw(report, &words);
    say_ipcw(report, &words);
    say_treatment_of_weights(report, &words);
    say_estimator(report, &words);
    say_intervals(report, &words);
    SAY(&words, "%s", emulation_assumptions(report));
    say_sensitivity(report, &words);
    SAY(&words, "We used dtr %s for PostgreSQL, which builds on Hu and Hogan (Biometrics, 2019).",
        report_setting(report, "dtr_version"));
    return words.text;
}

static void write_tasks(const Report *report)
{
    static const char *const tasks[][2] = {
        {"The reason",
         "The background, why a trial was emulated and not run, and any real trials that shaped "
         "the protocol. Say in the abstract that this is an emulation."},
        {"The data", "Their source, first purpose, setting, places and dates, and any linkage."},
        {"Earlier selection", "Who was left out before the tables reached dtr, how many, and why."},
        {"The treatment", "What it is, its dose and duration, and how its use was found in the records."},
        {"The variables", "What each column means, its units, and how it was ascertained."},
        {"The choices",
         "Why these rules, horizons and covariates; which were fixed before results were seen; "
         "and what other analyses were run."},
        {"The limits",
         "Where the emulation falls short of the trial, which confounders the records lack, and "
         "what the findings mean, given the checks."},
        {"Declarations", "Ethics approval, registration, access to data and code, funding and interests."}};
    html(report->page, "<h3>What only the authors can supply</h3>\n<p class=\"note\">The TARGET statement "
                       "(Cashin and others, <i>JAMA</i>, 2025) also asks for these. Check the paper against "
                       "its own checklist.</p>\n<ul>");
    for (size_t t = 0; t < sizeof tasks / sizeof *tasks; t++)
        html(report->page, "<li><b>%s.</b> %s</li>\n", tasks[t][0], tasks[t][1]);
    html(report->page, "</ul>\n");
}

void section_paper(const Report *report)
{
    html(report->page,
         "<h3>Methods</h3>\n<p class=\"note\">Written from this run&#8217;s settings. Put your own words in "
         "place of columns.</p>\n<div id=\"methods\" class=\"box\"><p>%s</p>\n<p>%s</p>\n<p>%s</p></div>\n",
         methods_design(report), methods_analysis(report), methods_counts(report));
    write_tasks(report);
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
    Grid grid = grid_open(report, "settings", "All settings", GRID_WORDS | GRID_FOLDED);
    grid_row(&grid, TEXTS("Setting", "Value"));
    for (const TableColumn *column = runs_shape.columns; column < runs_shape.columns + runs_shape.n_columns;
         column++)
        if (strcmp(column->name, "notes") != 0 && strcmp(column->name, "arguments") != 0 &&
            strcmp(column->name, "repeat_sql") != 0)
            grid_row(&grid, TEXTS(column->name, setting_text(report, column)));
    grid_close(&grid, "");
}
