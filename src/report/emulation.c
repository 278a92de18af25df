#include "report/emulation.h"

#include <math.h>
#include <stdlib.h>

const char *emulation_setting(const Emulation *emulation, const char *column)
{
    return selection_text(emulation->run, 0, column);
}

bool emulation_setting_is(const Emulation *emulation, const char *column, const char *value)
{
    return strcmp(emulation_setting(emulation, column), value) == 0;
}

static LostHandling lost_handling(const Emulation *emulation)
{
    if (*emulation_setting(emulation, "dropout_model"))
        return LOST_WEIGHTED;
    if (emulation->report->kind->censors_lost)
        return LOST_CENSORED;
    return emulation->imputes ? LOST_IMPUTED : LOST_NONE_MISSING;
}

Emulation emulation_of(const Report *report)
{
    Selection run = report->run, flow = report_table(report, &flow_shape);
    Emulation emulation = {.report = report,
                           .ctx = report->ctx,
                           .run = run,
                           .flow = flow,
                           .cohort_flow = selection_with_number(selection_with_text(flow, "scope", "cohort"),
                                                                "horizon", report->last_horizon),
                           .weighted = selection_number(run, 0, "weighted") != 0,
                           .as_in_paper = strcmp(selection_text(run, 0, "method"), "hu_hogan") == 0,
                           .imputes = *selection_text(run, 0, "marker_model"),
                           .resampled = selection_number(run, 0, "bootstraps") > 0,
                           .lacks_deaths = report_lacks_deaths(report)};
    emulation.calibrated = emulation.weighted && selection_number(run, 0, "calibrate") > 0;
    emulation.has_study_end =
        *selection_text(run, 0, "study_end") || report_has_reached_study_end(emulation.cohort_flow);
    emulation.nobody_dies = emulation.lacks_deaths || report_count(emulation.cohort_flow, "deaths") == 0;
    emulation.lost = lost_handling(&emulation);
    emulation.words = report->kind->words(&emulation);
    return emulation;
}

/* A line break within a quoted value starts no argument. */
bool emulation_was_given(const Emulation *emulation, const char *argument)
{
    const char *wanted = context_format(emulation->ctx, "\n%s => ", argument);
    bool quoted = false;
    for (const char *c = emulation_setting(emulation, "arguments"); *c; c++) {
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

const char *emulation_users(const Emulation *emulation)
{
    if (emulation_setting_is(emulation, "users", "starting"))
        return "at the first start of any of the treatments";
    if (emulation_setting_is(emulation, "users", "current"))
        return "on treatment at time zero";
    return emulation_setting_is(emulation, "users", "all") ? "on or off treatment at time zero" : NULL;
}

const char *emulation_estimand(const Emulation *emulation)
{
    Selection rules = emulation->report->rules;
    if (emulation->report->only_starts)
        return "per protocol";
    const char *common = NULL;
    for (int i = 0; i < rules.n; i++) {
        const char *own = selection_text(rules, i, "estimand");
        if (!regime_is_usual_care(selection_text(rules, i, "regime")))
            common = !common || strcmp(common, own) == 0 ? own : "";
    }
    return common ? common : "";
}

const char *emulation_timing(const Emulation *emulation)
{
    const Report *report = emulation->report;
    bool has_grace = report->only_starts && selection_number(emulation->run, 0, "grace") > 0;
    for (int i = 0; i < report->rules.n; i++)
        has_grace |= strstr(selection_text(report->rules, i, "in_words"), ", within ") != NULL;
    if (!has_grace || !emulation->weighted || emulation->as_in_paper)
        return "";
    return report->only_starts
               ? "Within the grace period, starts are timed as in usual care, had nothing more been measured."
               : "Within a grace period, unless the rule says otherwise, changes are timed as in usual care, "
                 "had nothing more been measured.";
}

const char *emulation_patients(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    double read = report_count(emulation->flow, "patients read"),
           kept = selection_number(emulation->run, 0, "patients");
    /* Two rounded counts can be equal though some were left out. */
    const char *about = selection_number(emulation->run, 0, "min_count") > 1 ? "about " : "";
    if (read == kept && !*about)
        return context_format(ctx, "All %s patients in the records were analysed.", wording_count(ctx, kept));
    if (read > kept)
        return context_format(ctx, "Of %s%s patients in the records, %s%s were analysed.", about,
                              wording_count(ctx, read), about, wording_count(ctx, kept));
    return isnan(kept) ? ""
                       : context_format(ctx, "We analysed %s%s patients.", about, wording_count(ctx, kept));
}

const char *emulation_horizons(const Emulation *emulation)
{
    const Report *report = emulation->report;
    Selection horizons = selection_distinct(report->estimates, "horizon", MAX_HORIZONS);
    if (horizons.n == 1)
        return wording_days(report->ctx, report->last_horizon);
    const char *list = report_listed(report, horizons, "horizon", " and ");
    return horizons.n > MOST_LISTED ? context_format(report->ctx, "%d times from %s days", horizons.n, list)
                                    : context_format(report->ctx, "%s days", list);
}

const char *emulation_ends(const Emulation *emulation)
{
    DtrContext *ctx = emulation->ctx;
    const char *given = emulation_setting(emulation, "study_end"), *study_end = "";
    char *rest;
    (void)strtod(given, &rest);
    /* A number is on the records' own scale, which means nothing to a reader. */
    if (*rest)
        study_end = context_format(ctx, "the end of the study (%s)", given);
    else if (*given)
        study_end = "the end of the study";
    else if (emulation->has_study_end)
        study_end = "the end of the study (inferred from the times of last contact)";
    return emulation_series(
        ctx, " or ",
        TEXTS(emulation->lacks_deaths ? "" : "death", "last contact", study_end,
              context_format(ctx, "day %s", wording_exact(ctx, emulation->report->last_horizon))));
}

static bool is_outcome(const Emulation *emulation, int i, const char *name)
{
    return strcmp(selection_text(emulation->report->outcomes, i, "outcome"), name) == 0;
}

bool emulation_has_events(const Emulation *emulation)
{
    for (int i = 0; i < emulation->report->outcomes.n; i++)
        if (!is_outcome(emulation, i, "death") && !is_outcome(emulation, i, "treatment"))
            return true;
    return false;
}

const char *emulation_adjusted_for(const Emulation *emulation, const char *model)
{
    DtrContext *ctx = emulation->ctx;
    const char *formula = emulation_setting(emulation, model);
    if (!*formula || strcmp(formula, "1") == 0)
        return "";
    if (emulation_was_given(emulation, model))
        return context_format(ctx, "the terms \u201c%s\u201d", formula);
    const char *marker = emulation->report->marker, *covariates = emulation_setting(emulation, "covariates");
    const char *variables = *marker || *covariates
                                ? context_format(ctx, "the recorded variables (%s%s%s)", marker,
                                                 *marker && *covariates ? ", " : "", covariates)
                                : "";
    return emulation_series(ctx, " and ",
                            TEXTS(strcmp(model, "dropout_model") == 0 ? "treatment" : "", variables));
}

static const char *percent(const Emulation *emulation, double share)
{
    return context_format(emulation->ctx, "%s%%", wording_exact(emulation->ctx, 100 * share));
}

const char *emulation_truncation(const Emulation *emulation)
{
    double lower = selection_number(emulation->run, 0, "truncation_lower");
    double upper = selection_number(emulation->run, 0, "truncation_upper");
    if (!emulation->weighted || !(lower > 0 || upper < 1))
        return "";
    if (lower > 0 && upper < 1)
        return context_format(emulation->ctx, "at their %s and %s quantiles", percent(emulation, lower),
                              percent(emulation, upper));
    return context_format(emulation->ctx, "%s at their %s quantile", lower > 0 ? "below" : "above",
                          percent(emulation, lower > 0 ? lower : upper));
}

const char *emulation_imputations(const Emulation *emulation)
{
    double n = selection_number(emulation->run, 0, "imputations");
    if (n == 1 || n == 2)
        return n == 1 ? "once" : "twice";
    return context_format(emulation->ctx, "%s times", wording_count(emulation->ctx, n));
}
