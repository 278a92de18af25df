/*
 * Selection that no weight can mend: who was left out, who got into the records, and whose outcomes got
 * there. A count under min_count is taken as none, lest a verdict tell one such count from another.
 */
#include <math.h>
#include <string.h>

#include "diagnostics/checks.h"
#include "records/findings.h"
#include "stats/sort.h"

/* Fewer patients than this show no pattern. */
#define TELLING_COUNT 10
/* Of the patients. To leave out prevalent users is usual, so it takes more of them. */
#define FAIL_INVALID_SHARE 0.1
#define FAIL_PREVALENT_SHARE 0.25
/* Ends of follow-up that were expected before treatment, and the share of them that stray rows may supply. */
#define LEAST_EXPECTED_ENDS 15
#define STRAY_SHARE 0.05
/* A long silence is at least this share of the horizon. */
#define LONG_SILENCE 0.1
#define FAIL_LATE_SHARE 0.1

static double unless_small(const Checklist *list, double count)
{
    return count < list->comparison->options.min_count ? 0 : count;
}

static double tally_of(const Cohort *cohort, const char *what)
{
    for (int i = 0; i < cohort->n_tallies; i++)
        if (strcmp(cohort->tallies[i].what, what) == 0)
            return (double)cohort->tallies[i].count;
    return 0;
}

/* Those whom `eligible` or study_end leave out are the user's own design, and are not judged. */
static void check_left_out(const Checklist *list, const char *what, double limit)
{
    const Cohort *cohort = list->comparison->cohort;
    double count = unless_small(list, tally_of(cohort, what));
    double patients = (double)cohort->patients_read -
                      tally_of(cohort, finding_type(FINDING_REPEATED_ROW)->tally) -
                      tally_of(cohort, finding_type(FINDING_EMPTY_ROW)->tally) -
                      tally_of(cohort, finding_type(FINDING_ENTRY_AFTER_END)->tally);
    double share = count / patients;
    if (count > 0)
        checks_add(list, CHECK_LEFT_OUT,
                   checks_verdict(share > limit && count >= TELLING_COUNT, share > limit / 2), share,
                   context_format(list->ctx, "Of %.0f patients, %.0f (%.0f%%) are left out as %s.", patients,
                                  count, 100 * share, what));
}

typedef struct {
    double untreated; /* seen in patients who had not started */
    double
        expected; /* in the waiting time of those who did start, at the rate of all who were then at risk */
} Ends;

static bool is_immortal(const Checklist *list, Ends ends)
{
    return ends.expected >= LEAST_EXPECTED_ENDS + 2.0 * list->comparison->options.min_count &&
           unless_small(list, ends.untreated) < STRAY_SHARE * ends.expected;
}

/*
 * Those who start have survived their wait. In a sound cohort, others died or left during as long a wait;
 * in one selected on treatment, nobody did. The expected number is that of a log-rank test.
 */
static void check_immortal_time(const Checklist *list)
{
    DtrContext *ctx = list->ctx;
    const Cohort *cohort = list->comparison->cohort;
    int32_t n = cohort->n;
    double *starts = NEW(ctx, double, 2 * (size_t)n), *exits = starts + n;
    for (int32_t i = 0; i < n; i++) {
        starts[i] = isfinite(cohort->treatment[i]) ? cohort->treatment[i] : 0;
        exits[i] = cohort->last_contact[i];
    }
    sort_values(ctx, starts, n);
    sort_values(ctx, exits, n);
    Ends deaths = {0}, all = {0};
    for (int32_t i = 0; i < n; i++) {
        double time = cohort->last_contact[i], dies = isfinite(cohort->death[i]);
        if (!dies && !cohort_lost(cohort, i, exits[n - 1]))
            continue;
        double untreated = isinf(cohort->treatment[i]);
        double waiting =
            (double)(n - sort_count_up_to(starts, n, time)) / (double)(n - sort_count_below(exits, n, time));
        deaths = (Ends){deaths.untreated + dies * untreated, deaths.expected + dies * waiting};
        all = (Ends){all.untreated + untreated, all.expected + waiting};
    }
    context_free(ctx, starts);
    bool of_deaths = is_immortal(list, deaths);
    Ends ends = of_deaths ? deaths : all;
    if (is_immortal(list, ends))
        checks_add(list, CHECK_IMMORTAL_TIME, VERDICT_FAIL, ends.untreated / ends.expected,
                   context_format(
                       ctx,
                       "Patients who %s before starting treatment: %.0f, where at least %.0f are expected. "
                       "Was the cohort selected on treatment?",
                       of_deaths ? "die" : "die or are lost", ends.untreated, ends.expected));
}

/* Twice the gap between measurements in which a day of follow-up lies, on average. */
static double long_gap(const Cohort *cohort)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double gaps = 0, squares = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        for (int32_t at = marker->first[i] + 1; at < marker->first[i + 1]; at++) {
            double gap = marker->time[at] - marker->time[at - 1];
            gaps += gap;
            squares += gap * gap;
        }
    return gaps > 0 ? 2 * squares / gaps : 0;
}

/* Since the patient was last known to be under observation. */
static double silence_before(const Cohort *cohort, int32_t patient, double time)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t visit = cohort_latest(marker, patient, time);
    double seen = fmax(cohort->stated_contact[patient], visit < 0 ? 0 : marker->time[visit]);
    return time - (cohort->treatment[patient] <= time ? fmax(seen, cohort->treatment[patient]) : seen);
}

/*
 * An outcome after last contact extends that patient's follow-up, while those without one stay censored. The
 * excess risk is bounded both by the share of such outcomes and by the share of follow-up that is missing.
 */
static void check_late_outcomes(const Checklist *list, const char *name, const double *onset, double gap)
{
    const Cohort *cohort = list->comparison->cohort;
    const NumberList *horizons = &list->comparison->options.horizons;
    for (const double *horizon = horizons->value; horizon < horizons->value + horizons->n; horizon++) {
        double silence = fmax(fmax(gap, 1), LONG_SILENCE * *horizon), outcomes = 0, late = 0, followed = 0,
               missing = 0;
        for (int32_t i = 0; i < cohort->n; i++) {
            double end = fmin(cohort->last_contact[i], *horizon);
            followed += fmax(fmin(end, onset[i]), 0);
            if (onset[i] > 0 && onset[i] <= *horizon) {
                outcomes++;
                late += silence_before(cohort, i, onset[i]) > silence;
            } else if (onset[i] > 0 && isinf(cohort->death[i]) &&
                       !(cohort->ends_with_study && cohort->ends_with_study[i])) {
                missing += *horizon - end;
            }
        }
        context_poll(list->ctx);
        if (unless_small(list, late) < TELLING_COUNT)
            continue;
        double excess = fmin(late / outcomes, missing / (followed + missing));
        checks_add(list, CHECK_AFTER_LAST_CONTACT,
                   checks_verdict(excess > FAIL_LATE_SHARE, excess > FAIL_LATE_SHARE / 2), excess,
                   context_format(list->ctx,
                                  "Of %.0f patients with %s by the horizon, %.0f had it over %.3g days after "
                                  "their last contact. "
                                  "Censoring the others at theirs removes %.0f%% of follow-up.",
                                  outcomes, name, late, silence, 100 * missing / (followed + missing)));
        table_set(list->table, "horizon", *horizon);
        table_set_text(list->table, "term", name);
    }
}

static bool is_outcome(const RiskPlan *risks, int variable)
{
    for (int o = 0; risks && o < risks->question.n_outcomes; o++)
        if (risks->question.outcomes[o].event[variable])
            return true;
    return false;
}

void checks_of_selection(const Checklist *list)
{
    const Cohort *cohort = list->comparison->cohort;
    check_left_out(list, TALLY_INVALID, FAIL_INVALID_SHARE);
    check_left_out(list, finding_type(FINDING_TREATED_BEFORE_ENTRY)->tally, FAIL_PREVALENT_SHARE);
    check_immortal_time(list);
    double gap = long_gap(cohort);
    check_late_outcomes(list, "death", cohort->death, gap);
    for (int v = 0; v < cohort->n_variables; v++)
        if (is_outcome(list->comparison->risks, v))
            check_late_outcomes(list, cohort->variables[v].name, cohort->variables[v].onset, gap);
}
