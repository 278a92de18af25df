#include "report/emulation.h"

#include <math.h>
#include <stdlib.h>

#define MOST_NAMED_VARIABLES 20
#define LONGEST_QUOTED_FORMULA 300
/* Of more numbers than this, a list gives only the first and the last. */
#define MOST_LISTED 6

/* Whether the call gave this argument. A line break within a quoted value starts no argument. */
static bool was_given(const Report *report, const char *argument)
{
    const char *wanted = context_format(report->ctx, "\n%s => ", argument);
    bool quoted = false;
    for (const char *c = report_setting(report, "arguments"); *c; c++) {
        quoted ^= *c == '\'';
        if (!quoted && strncmp(c, wanted, strlen(wanted)) == 0)
            return true;
    }
    return false;
}

const char *emulation_series(DtrContext *ctx, const char *last_joint, const char *const *items)
{
    int left = 0;
    for (const char *const *item = items; *item; item++)
        left += **item != '\0';
    TextBuffer list = text_buffer(ctx);
    for (; *items; items++)
        if (**items)
            text_append_item(&list, --left == 0 ? last_joint : ", ", *items);
    return list.text;
}

/* "200, 350 and 500", or for many "200 to 500". */
static const char *listed(Selection rows, const char *column)
{
    DtrContext *ctx = rows.ctx;
    if (rows.n > MOST_LISTED)
        return context_format(ctx, "%s to %s", wording_exact(ctx, selection_number(rows, 0, column)),
                              wording_exact(ctx, selection_number(rows, rows.n - 1, column)));
    TextBuffer list = text_buffer(ctx);
    for (int i = 0; i < rows.n; i++)
        text_append_item(&list, i == rows.n - 1 ? " and " : ", ",
                         wording_exact(ctx, selection_number(rows, i, column)));
    return list.text;
}

const char *emulation_eligibility(const Report *report)
{
    DtrContext *ctx = report->ctx;
    const char *eligible = report_setting(report, "eligible");
    const char *users = report_setting_is(report, "users", "starting")
                            ? "at their first start of any of the treatments"
                        : report_setting_is(report, "users", "current") ? "on treatment at time zero"
                        : report_setting_is(report, "users", "all")     ? "on or off treatment at time zero"
                                                                        : "not yet treated";
    double washout = selection_number(report->run, 0, "washout");
    return emulation_series(
        ctx, ", and ",
        TEXTS(users,
              washout > 0 ? context_format(ctx, "enrolled for at least %s", wording_days(ctx, washout))
              : report->has_enrolment ? "enrolled"
                                      : "",
              *eligible ? context_format(ctx, "meeting the condition \u201c%s\u201d", eligible) : ""));
}

/* A run of 1.0 or 1.1 did not save its rules in words. They all say when to start one lasting treatment. */
static const char *starting_words(const Report *report, int i)
{
    DtrContext *ctx = report->ctx;
    double grace = selection_number(report->run, 0, "grace"),
           threshold = selection_number(report->rules, i, "threshold");
    const char *when = grace > 0 ? context_format(ctx, "within %s", wording_days(ctx, grace)) : "at once";
    const char *condition = selection_text(report->rules, i, "starts_when");
    if (report_is_usual_care(report, report->rules, i))
        return "Start when these patients did. Everyone follows it.";
    if (!isnan(threshold) && !*report_setting(report, "continuum"))
        condition = context_format(ctx, "%s is first measured %s %s", report->marker,
                                   report_setting(report, "direction"), wording_exact(ctx, threshold));
    if (*condition)
        return context_format(ctx, "Wait until %s; then start %s.", condition, when);
    if (strcmp(rule_name(report->rules, i), "never") == 0)
        return "Do not start.";
    return grace > 0 ? context_format(ctx, "Start %s of time zero.", when) : "Start at time zero.";
}

const char *emulation_rule(const Report *report, int i)
{
    Selection rules = report->rules, thresholds = selection_not_null(rules, "threshold");
    bool has_threshold = !isnan(selection_number(rules, i, "threshold"));
    if (has_threshold && rules.row[i] != thresholds.row[thresholds.n / 2])
        return NULL;
    const char *estimand = selection_text(rules, i, "estimand"), *brief = report_short_rule(report, rules, i);
    TextBuffer words = text_buffer(report->ctx);
    if (report->only_starts)
        SAY(&words, "%s", starting_words(report, i));
    else
        SAY(&words, "%s (%s).", selection_text(rules, i, "in_words"),
            strcmp(estimand, "neither") == 0 ? "neither intention to treat nor per protocol" : estimand);
    if (*words.text >= 'a' && *words.text <= 'z')
        *words.text -= 'a' - 'A';
    if (has_threshold && thresholds.n > 1)
        SAY(&words, "There are %d such rules, with thresholds of %s.", thresholds.n,
            listed(thresholds, "threshold"));
    if (!has_threshold && strcmp(brief, rule_name(rules, i)) != 0)
        SAY(&words, "Some figures call it %.*s.", (int)strcspn(brief, ":"), brief);
    return words.text;
}

const char *emulation_effect(const Report *report)
{
    Selection rules = report_where(report, report->rules, report_is_usual_care, false);
    Selection estimands = selection_distinct(rules, "estimand", 2);
    const char *common = estimands.n == 1 ? selection_text(estimands, 0, "estimand") : "";
    if (report->only_starts || strcmp(common, "per protocol") == 0)
        return "per-protocol effect";
    return strcmp(common, "intention to treat") == 0 ? "intention-to-treat effect"
                                                     : "effect of each strategy as it was stated";
}

const char *emulation_world(const Report *report)
{
    return report->lost == LOST_WEIGHTED ? ", had nobody been lost to follow-up"
           : report->lost == LOST_IMPUTED
               ? ", with loss to follow-up as observed and no treatment started after it"
               : "";
}

const char *emulation_adherence(const Report *report)
{
    bool has_grace = report->only_starts && selection_number(report->run, 0, "grace") > 0;
    for (int i = 0; i < report->rules.n; i++)
        has_grace |= strstr(selection_text(report->rules, i, "in_words"), ", within ") != NULL;
    TextBuffer words = text_buffer(report->ctx);
    SAY(&words,
        "A recorded change of treatment that a rule forbade was a deviation, as was the lack of one that it "
        "required. %s",
        *report_setting(report, "treatments") ? "What a rule did not name was left to usual care."
                                              : "Treatment, once started, was assumed to continue.");
    if (*report->marker && (report->rules.n > 2 || !report->has_ends) &&
        report_setting_is(report, "unmeasured_at_entry", "treat"))
        SAY(&words,
            "A start that depended on %s was called for at time zero if it had not been measured by then.",
            report->marker);
    if (has_grace && report->weighted && !report->as_in_paper)
        SAY(&words, "Within a grace period, %s were timed as in usual care, had nothing more been measured.",
            report->only_starts ? "starts" : "unless the rule said otherwise, changes");
    return words.text;
}

const char *emulation_patients(const Report *report)
{
    DtrContext *ctx = report->ctx;
    double read = report_count(report_table(report, &flow_shape), "patients read"),
           kept = selection_number(report->run, 0, "patients");
    /* Two rounded counts can be equal though some were left out. */
    const char *about = report->min_count > 1 ? "about " : "";
    const char *trials = report->has_trials
                             ? context_format(ctx, ", in %s%s person-trials", about,
                                              report_patients(report, report->run, "person_trials"))
                             : "";
    if (read == kept && !*about)
        return context_format(ctx, "All %s patients in the records were analysed%s.",
                              wording_count(ctx, kept), trials);
    if (read > kept)
        return context_format(ctx, "Of %s%s patients in the records, %s%s were analysed%s.", about,
                              wording_count(ctx, read), about, wording_count(ctx, kept), trials);
    return isnan(kept)
               ? ""
               : context_format(ctx, "We analysed %s%s patients%s.", about, wording_count(ctx, kept), trials);
}

const char *emulation_horizons(const Report *report)
{
    Selection horizons = selection_distinct(report->estimates, "horizon", MAX_HORIZONS);
    if (horizons.n == 1)
        return wording_days(report->ctx, report->last_horizon);
    const char *list = listed(horizons, "horizon");
    return horizons.n > MOST_LISTED ? context_format(report->ctx, "%d times from %s days", horizons.n, list)
                                    : context_format(report->ctx, "%s days", list);
}

static const char *ends_of_follow_up(const Report *report)
{
    DtrContext *ctx = report->ctx;
    const char *given = report_setting(report, "study_end"), *study_end = "";
    char *rest;
    (void)strtod(given, &rest);
    /* A number is on the records' own scale, which means nothing to a reader. */
    if (*rest)
        study_end = context_format(ctx, "the end of the study (%s)", given);
    else if (*given)
        study_end = "the end of the study";
    else if (report->has_study_end)
        study_end = "the end of the study (inferred from the times of last contact)";
    return emulation_series(ctx, " or ",
                            TEXTS(report->lacks_deaths ? "" : "death", "last contact",
                                  report->has_enrolment ? "the end of enrolment" : "", study_end,
                                  context_format(ctx, "day %s", wording_exact(ctx, report->last_horizon))));
}

static const char *openings(const Report *report)
{
    DtrContext *ctx = report->ctx;
    double most = selection_number(report->run, 0, "trials");
    return context_format(ctx,
                          "the opening of each trial at which a patient was eligible. A trial opened at "
                          "entry and every %s after it%s",
                          wording_days(ctx, selection_number(report->run, 0, "trial_every")),
                          most > 0 ? context_format(ctx, ", up to %s in all", wording_count(ctx, most)) : "");
}

const char *emulation_follow_up(const Report *report)
{
    const char *moved =
        report->has_trials                               ? openings(report)
        : report_setting_is(report, "users", "starting") ? "the first start of any treatment"
        : *report_setting(report, "eligible") || report->has_enrolment
            ? "the first moment, from entry into the cohort on, at which a patient was eligible"
            : NULL;
    return context_format(
        report->ctx, "Time zero was %s. Follow-up ran from time zero to %s, whichever came first.%s",
        moved ? moved : "entry into the cohort", ends_of_follow_up(report),
        moved ? " Covariates with one value for each patient were not updated to time zero." : "");
}

const char *emulation_measurement(const Report *report)
{
    return emulation_series(report->ctx, " ",
                            TEXTS(report->words.measurement,
                                  report->lacks_deaths ? "The records held no information on deaths." : ""));
}

static const char *recorded_variables(const Report *report)
{
    TextBuffer list = text_buffer(report->ctx);
    text_append(&list, report->marker);
    int n = list.length > 0;
    for (const char *name = report_setting(report, "covariates"); *name; n++) {
        const char *comma = strstr(name, ", ");
        int length = (int)(comma ? (size_t)(comma - name) : strlen(name));
        if (n < MOST_NAMED_VARIABLES)
            text_append_item(&list, *report_setting(report, "labels") ? "; " : ", ",
                             report_label(report, context_format(report->ctx, "%.*s", length, name)));
        name = comma ? comma + strlen(", ") : "";
    }
    if (n > MOST_NAMED_VARIABLES)
        return context_format(report->ctx, "the %s recorded variables", wording_count(report->ctx, n));
    return n > 0 ? context_format(report->ctx, "the recorded variables (%s)", list.text) : "";
}

const char *emulation_adjusted_for(const Report *report, const char *model)
{
    DtrContext *ctx = report->ctx;
    const char *formula = report_setting(report, model);
    if (!*formula || strcmp(formula, "1") == 0)
        return "";
    if (was_given(report, model))
        return html_count_characters(formula) > LONGEST_QUOTED_FORMULA
                   ? "the terms that the call gave"
                   : context_format(ctx, "the terms \u201c%s\u201d", formula);
    const char *among = emulation_series(
        ctx, " and ",
        TEXTS(strcmp(model, "dropout_model") == 0 ? "treatment" : "", recorded_variables(report)));
    return *among ? context_format(ctx, "terms chosen from the data among %s%s", among,
                                   strstr(formula, "ridge(")
                                       ? " (the other baseline ones entering with a ridge penalty)"
                                       : "")
                  : "";
}

const char *emulation_assumptions(const Report *report)
{
    static const char *const of_loss[] = {[LOST_WEIGHTED] =
                                              "loss to follow-up at random given the terms of its model",
                                          [LOST_IMPUTED] = "outcomes missing at random",
                                          [LOST_CENSORED] = "uninformative censoring",
                                          [LOST_NONE_MISSING] = ""};
    bool has_terms = *emulation_adjusted_for(report, "dropout_model");
    return context_format(
        report->ctx, "A causal reading assumes %s.",
        emulation_series(
            report->ctx, " and ",
            TEXTS(*emulation_adjusted_for(report, "weight_model") ? "no unmeasured confounding"
                                                                  : "no confounding at all",
                  "positivity", "consistency",
                  of_loss[report->lost == LOST_WEIGHTED && !has_terms ? LOST_CENSORED : report->lost],
                  report->lost == LOST_WEIGHTED && report->imputes ? "measurements missing at random" : "",
                  report->weighted || report->imputes ? "correctly specified models" : "")));
}

const char *emulation_truncation(const Report *report)
{
    double lower = selection_number(report->run, 0, "truncation_lower");
    double upper = selection_number(report->run, 0, "truncation_upper");
    if (!report->weighted || !(lower > 0 || upper < 1))
        return "";
    if (lower > 0 && upper < 1)
        return context_format(report->ctx, "at their %s and %s quantiles",
                              wording_exact_percent(report->ctx, lower),
                              wording_exact_percent(report->ctx, upper));
    return context_format(report->ctx, "%s at their %s quantile", lower > 0 ? "below" : "above",
                          wording_exact_percent(report->ctx, lower > 0 ? lower : upper));
}

const char *emulation_resamples(const Report *report)
{
    DtrContext *ctx = report->ctx;
    const char *cluster = report_setting(report, "cluster");
    /* Only this finding tells which kind they were, and min_count withholds it. */
    const char *finding = selection_text(report_check(report, CHECK_FAILED_RESAMPLES), 0, "finding");
    const char *kind = strstr(finding, "subsample")   ? "random subsamples"
                       : strstr(finding, "resamples") ? "bootstrap resamples"
                                                      : "resamples";
    return context_format(
        ctx, "%s %s of %s%s", wording_count(ctx, selection_number(report->run, 0, "bootstraps")), kind,
        *cluster ? context_format(ctx, "whole clusters, by %s", report_label(report, cluster)) : "patients",
        report->has_trials ? ", with all their trials" : "");
}

const char *emulation_imputations(const Report *report)
{
    double n = selection_number(report->run, 0, "imputations");
    if (n == 1 || n == 2)
        return n == 1 ? "once" : "twice";
    return context_format(report->ctx, "%s times", wording_count(report->ctx, n));
}
