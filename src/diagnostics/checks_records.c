/*
 * Whether the records mean what they seem to, and whether they show selection that no weight can mend: who
 * was left out, who got into them, and whose outcomes did. A check that has nothing to weigh adds no row. A
 * count under min_count is taken as none, lest a verdict tell one such count from another.
 */
#include <ctype.h>
#include <math.h>

#include "diagnostics/checks.h"
#include "records/findings.h"
#include "stats/sort.h"

#define CAUTION_EXCLUDED_SHARE 0.02
#define FAIL_UNMEASURED_SHARE 0.5
#define CAUTION_UNMEASURED_SHARE 0.2
/* Of the longest follow-up. A grace period past this was hardly meant in the unit of the times. */
#define LONG_GRACE 0.1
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

static void add_doubt(const Checklist *list, CheckKind kind, const CohortDoubt *doubt, Verdict verdict)
{
    if (!doubt->finding)
        return;
    char *sentence = context_format(list->ctx, "%s.", doubt->finding);
    sentence[0] = (char)toupper((unsigned char)sentence[0]);
    checks_add(list, kind, verdict, doubt->value, sentence);
}

static void check_grace(const Checklist *list)
{
    const Options *options = &list->comparison->options;
    double grace = list->comparison->regimes->longest_grace;
    int outlasted = 0;
    while (outlasted < options->horizons.n && options->horizons.value[outlasted] <= grace)
        outlasted++;
    if (outlasted > 0)
        CHECKS_ADD(list, CHECK_GRACE, checks_verdict(outlasted == options->horizons.n, true), grace,
                   "%s grace period is %g days, so up to day %g hardly anyone can %s too late.",
                   list->comparison->regimes->never >= 0 ? "The" : "The longest", grace,
                   options->horizons.value[outlasted - 1],
                   list->comparison->regimes->never >= 0 ? "start" : "meet it");
}

static bool needs_marker(const Comparison *comparison)
{
    const Regimes *regimes = comparison->regimes;
    bool needs = regimes->never >= 0 || comparison->options.kind->needs_marker;
    for (const Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++)
        needs |= demand->by_marker ||
                 (demand->when && condition_uses_variable(demand->when, COHORT_MARKER)) ||
                 (demand->may && condition_uses_variable(demand->may, COHORT_MARKER));
    return needs;
}

static void check_measured(const Checklist *list)
{
    const Cohort *cohort = cohort_patients(list->comparison->cohort);
    double horizon = trials_reach(&list->comparison->cohort->trials,
                                  number_list_last(&list->comparison->options.horizons));
    int32_t unmeasured = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        unmeasured += cohort_latest(&cohort->variables[COHORT_MARKER], i, horizon) < 0;
    double share = (double)unmeasured / cohort->n;
    if (unmeasured > 0)
        CHECKS_ADD(list, CHECK_MEASURED,
                   checks_verdict(share > FAIL_UNMEASURED_SHARE, share > CAUTION_UNMEASURED_SHARE), share,
                   "By day %g, %d of the %d patients have no value of the marker.", horizon, unmeasured,
                   cohort->n);
}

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
    const Cohort *cohort = cohort_patients(list->comparison->cohort);
    double count = unless_small(list, tally_of(cohort, what));
    double patients = (double)cohort->patients_read -
                      tally_of(cohort, finding_type(FINDING_REPEATED_ROW)->tally) -
                      tally_of(cohort, finding_type(FINDING_EMPTY_ROW)->tally) -
                      tally_of(cohort, finding_type(FINDING_ENTRY_AFTER_END)->tally);
    double share = count / patients;
    if (count > 0)
        CHECKS_ADD(list, CHECK_LEFT_OUT,
                   checks_verdict(share > limit && count >= TELLING_COUNT, share > limit / 2), share,
                   "Of %.0f patients, %.0f (%.0f%%) are left out as %s.", patients, count, 100 * share, what);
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
    const Cohort *cohort = cohort_patients(list->comparison->cohort);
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
        CHECKS_ADD(list, CHECK_IMMORTAL_TIME, VERDICT_FAIL, ends.untreated / ends.expected,
                   "Patients who %s before starting treatment: %.0f, where at least %.0f are expected. "
                   "Was the cohort selected on treatment?",
                   of_deaths ? "die" : "die or are lost", ends.untreated, ends.expected);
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
    const Cohort *cohort = cohort_patients(list->comparison->cohort);
    const NumberList *horizons = &list->comparison->options.horizons;
    for (const double *horizon = horizons->value; horizon < horizons->value + horizons->n; horizon++) {
        double silence = fmax(fmax(gap, 1), LONG_SILENCE * *horizon), outcomes = 0, late = 0, followed = 0,
               missing = 0;
        double until = trials_reach(&list->comparison->cohort->trials, *horizon);
        for (int32_t i = 0; i < cohort->n; i++) {
            double end = fmin(cohort->last_contact[i], until);
            followed += fmax(fmin(end, onset[i]), 0);
            if (onset[i] > 0 && onset[i] <= until) {
                outcomes++;
                late += silence_before(cohort, i, onset[i]) > silence;
            } else if (onset[i] > 0 && isinf(cohort->death[i]) &&
                       !(cohort->ends_with_study && cohort->ends_with_study[i])) {
                missing += until - end;
            }
        }
        context_poll(list->ctx);
        if (unless_small(list, late) < TELLING_COUNT)
            continue;
        double excess = fmin(late / outcomes, missing / (followed + missing));
        CHECKS_ADD(list, CHECK_AFTER_LAST_CONTACT,
                   checks_verdict(excess > FAIL_LATE_SHARE, excess > FAIL_LATE_SHARE / 2), excess,
                   "Of %.0f patients with %s by the horizon, %.0f had it over %.3g days after "
                   "their last contact. "
                   "Censoring the others at theirs removes %.0f%% of follow-up.",
                   outcomes, name, late, silence, 100 * missing / (followed + missing));
        table_set(list->table, "horizon", *horizon);
        table_set_text(list->table, "term", name);
    }
}

static void check_selection(const Checklist *list)
{
    const Cohort *cohort = cohort_patients(list->comparison->cohort);
    check_left_out(list, TALLY_INVALID, FAIL_INVALID_SHARE);
    if (cohort->users != USERS_STARTING)
        check_left_out(list, finding_type(FINDING_TREATED_BEFORE_ENTRY)->tally, FAIL_PREVALENT_SHARE);
    check_immortal_time(list);
    double gap = 2 * diagnostic_mean_gap(cohort);
    check_late_outcomes(list, "death", cohort->death, gap);
    for (int v = 0; v < cohort->n_variables; v++)
        if (question_has_event(list->comparison->study->question, v))
            check_late_outcomes(list, cohort->variables[v].name, cohort->variables[v].onset, gap);
}

void checks_of_records(const Checklist *list)
{
    const CohortDoubt *doubts = list->comparison->cohort->doubts;
    const CohortDoubt *excluded = &doubts[DOUBT_EXCLUSIONS], *unit = &doubts[DOUBT_TIME_UNIT];
    add_doubt(list, CHECK_EXCLUSIONS, excluded,
              checks_verdict(excluded->grave, excluded->value > CAUTION_EXCLUDED_SHARE));
    add_doubt(list, CHECK_CODED_VALUE, &doubts[DOUBT_CODED_VALUE], VERDICT_FAIL);
    add_doubt(list, CHECK_MIXED_UNITS, &doubts[DOUBT_MIXED_UNITS],
              checks_verdict(doubts[DOUBT_MIXED_UNITS].grave, true));
    add_doubt(list, CHECK_TIME_UNIT, unit,
              checks_verdict(
                  unit->grave || list->comparison->regimes->longest_grace > LONG_GRACE * unit->value, true));
    check_grace(list);
    if (cohort_has_marker(list->comparison->cohort) && needs_marker(list->comparison))
        check_measured(list);
    check_selection(list);
}
