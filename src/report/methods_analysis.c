/* The methods, as a paper would give them: the analysis. */
#include <math.h>
#include <string.h>

#include "report/emulation.h"

static bool is_setting(const Emulation *emulation, const char *column, const char *value)
{
    return strcmp(emulation_setting(emulation, column), value) == 0;
}

static const char *model_terms(const Emulation *emulation, const char *model)
{
    const char *variables = emulation_adjusted_for(emulation, model);
    if (!*variables)
        return "no covariates";
    return emulation_was_given(emulation, model)
               ? variables
               : context_format(emulation->ctx, "terms chosen from the data among %s", variables);
}

static const char *ties_words(const Emulation *emulation)
{
    if (is_setting(emulation, "ties", "grouped"))
        return "for grouped times";
    return is_setting(emulation, "ties", "breslow") ? "Breslow\u2019s ties" : "Efron\u2019s ties";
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

static void say_weights(const Emulation *emulation, TextBuffer *words)
{
    SAY(words, emulation->report->of_risks ? "Each patient counted under every strategy that their care "
                                             "agreed with, and was censored on deviating from it."
                                           : "Each patient counted under every strategy that their care "
                                             "agreed with up to the horizon or the end of their follow-up.");
    if (!emulation->weighted) {
        SAY(words, "The estimates were not adjusted for confounding, and so describe associations.");
        return;
    }
    SAY(words, "%s %s, from a Cox model (%s) of the time to starting treatment with %s.",
        *emulation_adjusted_for(emulation, "weight_model") ? "To adjust for confounding we used"
                                                           : "Without adjusting for confounding, we used",
        emulation->as_in_paper ? "the stabilised inverse density weights of Hu and Hogan"
                               : "inverse probability weights",
        ties_words(emulation), model_terms(emulation, "weight_model"));
    say_covariates(emulation, words);
    if (!emulation->as_in_paper && selection_number(emulation->run, 0, "grace") > 0)
        SAY(words, "Within the time allowed for starting, the strategies timed starts as usual care did.");
}

static void say_weights_for_loss(const Emulation *emulation, TextBuffer *words)
{
    if (emulation->lost == LOST_CENSORED)
        SAY(words, "Patients were censored at last contact.");
    if (emulation->lost != LOST_WEIGHTED)
        return;
    SAY(words,
        "Patients lost to follow-up were censored, and the others weighted by the inverse of their "
        "probability of staying, from a Cox model with %s.",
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

static void say_imputation(const Emulation *emulation, TextBuffer *words)
{
    const char *marker = emulation->report->marker, *times = emulation_imputations(emulation);
    const char *scale = is_setting(emulation, "marker_scale", "sqrt")  ? "the square root of "
                        : is_setting(emulation, "marker_scale", "log") ? "the logarithm of "
                                                                       : "";
    bool jointly = is_setting(emulation, "joint_fit", "likelihood");
    if (emulation->lost == LOST_IMPUTED && emulation->as_in_paper && !emulation->lacks_deaths)
        SAY(words, "A measurement within the window was taken as proof of survival to the horizon.");
    if (!emulation->imputes)
        SAY(words, "No outcome had to be imputed.");
    else if (emulation->lost == LOST_WEIGHTED)
        SAY(words,
            "For patients in care with no measurement in the window, the outcome was imputed %s from a "
            "linear mixed model of %s%s%s.",
            times, scale, marker,
            jointly && !emulation->lacks_deaths ? ", fitted jointly with a model of death" : "");
    else if (emulation->nobody_dies)
        SAY(words, "Missing outcomes were imputed %s from a linear mixed model of %s%s.", times, scale,
            marker);
    else
        SAY(words,
            "Missing outcomes, including the survival of patients last seen before the horizon, were imputed "
            "%s from a linear mixed model of %s%s and a proportional hazards model of death, fitted %s.",
            times, scale, marker, jointly ? "jointly by maximum likelihood" : "in two steps");
}

static void say_estimator(const Emulation *emulation, TextBuffer *words)
{
    const Report *report = emulation->report;
    const char *weighted = emulation->weighted ? "weighted " : "",
               *subgroups = emulation_setting(emulation, "subgroups");
    if (report->of_risks)
        SAY(words, "Risks were %sAalen-Johansen estimates%s.", weighted,
            emulation_has_competition(emulation)
                ? ", with death competing with any outcome that did not include it"
                : "");
    else
        say_imputation(emulation, words);
    if (selection_not_null(selection_with_text(report->estimates, "measure", "hazard_ratio"), "estimate").n >
        0)
        SAY(words, "Hazard ratios came from %sCox models.", weighted);
    if (report_has_curves(report))
        SAY(words,
            "Estimates were also smoothed across thresholds by %s regression on a natural cubic spline with "
            "at most %s knots.",
            report->of_risks          ? "logistic"
            : emulation->lacks_deaths ? "quantile"
                                      : "logistic and quantile",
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
    SAY(words, "Pointwise %ss were based on the variance in %s bootstrap resamples of patients%s%s.",
        report_interval_name(report),
        wording_count(words->ctx, selection_number(emulation->run, 0, "bootstraps")),
        some_failed ? context_format(words->ctx, " (less %s that could not be fitted)",
                                     failed > 0 ? wording_count(words->ctx, failed) : "some")
                    : "",
        emulation->weighted ? ", with the weights estimated again in each from the same terms" : "");
    if (emulation->imputes && is_setting(emulation, "inference", "bootstrap"))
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

const char *methods_analysis(const Emulation *emulation)
{
    TextBuffer words = text_buffer(emulation->ctx);
    say_weights(emulation, &words);
    say_weights_for_loss(emulation, &words);
    say_treatment_of_weights(emulation, &words);
    say_estimator(emulation, &words);
    say_intervals(emulation, &words);
    say_assumptions(emulation, &words);
    say_sensitivity(emulation, &words);
    SAY(&words, "We used dtr %s for PostgreSQL, which builds on Hu and Hogan (Biometrics, 2019).",
        emulation_setting(emulation, "dtr_version"));
    return words.text;
}
