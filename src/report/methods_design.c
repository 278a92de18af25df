/* The methods, as a paper would give them: the trial that was emulated, and who was in it. */
#include <math.h>
#include <string.h>

#include "report/emulation.h"

#define MOST_REASONS 40

static void say_eligibility(const Emulation *emulation, TextBuffer *words)
{
    const char *eligible = emulation_setting(emulation, "eligible");
    if (*eligible)
        SAY(words,
            "Time zero was the first moment, from entry into the cohort on, at which a patient met the "
            "condition \u201c%s\u201d; those treated before it were not eligible, and baseline covariates "
            "were as recorded at entry.",
            eligible);
    else
        SAY(words, "Patients were eligible if they had not been treated before entry into the cohort, which "
                   "was time zero.");
}

static const char *threshold_strategies(const Emulation *emulation, const char *start)
{
    const Report *report = emulation->report;
    Selection thresholds = selection_not_null(report->rules, "threshold");
    const char *list = report_listed(report, thresholds, "threshold", " or "),
               *continuum = emulation_setting(emulation, "continuum");
    if (thresholds.n > MOST_LISTED)
        list = context_format(report->ctx, "each of %d values from %s", thresholds.n, list);
    if (*continuum)
        return context_format(report->ctx,
                              "%s the first time that \u201c%s\u201d held, with the threshold at %s", start,
                              continuum, list);
    return context_format(report->ctx, "%s the first measurement of %s %s %s", start, report->marker,
                          emulation_setting(emulation, "direction"), list);
}

static void say_strategies(const Emulation *emulation, TextBuffer *words)
{
    const Report *report = emulation->report;
    DtrContext *ctx = report->ctx;
    double grace = selection_number(emulation->run, 0, "grace");
    const char *start =
        grace > 0 ? context_format(ctx, "starting within %s after", wording_days(ctx, grace)) : "starting at";
    Selection others = report_rules_where(report->rules, true);
    Selection written = selection_not_null(others, "starts_when");
    bool has_thresholds = selection_not_null(report->rules, "threshold").n > 0;
    TextBuffer list = text_buffer(ctx);
    text_append(&list, context_format(ctx, "%s time zero (\u201cimmediate\u201d)", start));
    if (has_thresholds)
        text_append_item(&list, "; ", threshold_strategies(emulation, start));
    for (int i = 0; i < written.n && written.n <= KEY_OTHER_RULES; i++)
        text_append_item(&list, "; ",
                         context_format(ctx, "%s the first time that %s", start,
                                        selection_text(written, i, "starts_when")));
    if (written.n > KEY_OTHER_RULES)
        text_append_item(
            &list, "; ",
            context_format(
                ctx, "%s the first time that a condition held, for each of %d conditions in the protocol",
                start, written.n));
    SAY(words, "The strategies were %s; and never starting.", list.text);
    if (others.n > written.n)
        SAY(words, "Usual care, as observed, was a further strategy.");
    if (*report->marker && (has_thresholds || written.n > 0) &&
        strcmp(emulation_setting(emulation, "unmeasured_at_entry"), "treat") == 0)
        SAY(words,
            "Strategies that depended on %s called for treatment at time zero if it had not been measured by "
            "then.",
            report->marker);
    SAY(words, "Starting before a strategy called for it was a deviation, and treatment, once started, was "
               "assumed to continue.");
}

static void say_outcomes(const Emulation *emulation, TextBuffer *words)
{
    const Report *report = emulation->report;
    bool several = report->of_risks ? emulation_risks(emulation).n > 1 : !emulation->lacks_deaths;
    SAY(words, "Follow-up ran from time zero to %s, whichever came first.", emulation_ends(emulation));
    SAY(words, "The %s, at %s, %s %s.", several ? "outcomes" : "outcome", emulation_horizons(emulation),
        several ? "were" : "was", emulation_outcomes(emulation));
    if (!report->of_risks)
        SAY(words, "The value of %s was %s; %s values were better%s.", report->marker,
            emulation_measurement(emulation), emulation_setting(emulation, "better"),
            emulation->lacks_deaths ? "" : ", and death was ranked as the worst");
    if (emulation_has_events(emulation))
        SAY(words,
            "Patients who had an event before time zero were left out of the outcomes that included it.");
    if (emulation->lacks_deaths)
        SAY(words, "The records held no information on deaths.");
}

static void say_estimand(const Emulation *emulation, TextBuffer *words)
{
    static const char *const worlds[] = {
        [LOST_WEIGHTED] = ", had nobody been lost to follow-up",
        [LOST_IMPUTED] = ", with loss to follow-up as observed and no treatment started after it",
        [LOST_CENSORED] = "",
        [LOST_NONE_MISSING] = ""};

    if (emulation->weighted)
        SAY(words, "The estimand was the observational analogue of the per-protocol effect%s.",
            worlds[emulation->lost]);
    SAY(words, "We compared each strategy with \u201c%s\u201d by %s.", emulation->report->reference,
        emulation_contrasts(emulation));
}

const char *methods_design(const Emulation *emulation)
{
    TextBuffer words = text_buffer(emulation->ctx);
    SAY(&words, "We used observational records to emulate a target trial of when to start treatment.");
    say_eligibility(emulation, &words);
    say_strategies(emulation, &words);
    say_outcomes(emulation, &words);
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
    double least = selection_number(emulation->run, 0, "min_count");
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
            counted(emulation, "starts", "started treatment"),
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

const char *methods_counts(const Emulation *emulation)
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
