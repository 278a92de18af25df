/*
 * The cohort of person-trials. It holds only when each one is treated, has each event, dies and is last seen,
 * in days since its trial opened. No measurement or episode is copied.
 */
#include "records/cohort.h"

#include <math.h>

/* NULL if there are none. A time before the opening becomes `earliest`, if that is later. */
static double *days_of(DtrContext *ctx, const Cohort *cohort, const double *since_entry, double earliest)
{
    double *days = since_entry ? NEW(ctx, double, cohort->n) : NULL;
    for (int32_t i = 0; days && i < cohort->n; i++) {
        days[i] = fmax(trials_day(&cohort->trials, i, since_entry[cohort->trials.patient[i]]), earliest);
        context_poll_at(ctx, i);
    }
    return days;
}

static bool *flags_of(DtrContext *ctx, const Cohort *cohort, const bool *of_patients)
{
    bool *flags = of_patients ? NEW(ctx, bool, cohort->n) : NULL;
    for (int32_t i = 0; flags && i < cohort->n; i++)
        flags[i] = of_patients[cohort->trials.patient[i]];
    return flags;
}

static double *first_treated(DtrContext *ctx, const Cohort *cohort)
{
    double *treatment = NEW(ctx, double, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++) {
        double opening = trials_opening(&cohort->trials, cohort->trials.number[i]), first = INFINITY;
        for (int t = 0; t < cohort_n_treatments(cohort); t++) {
            Episodes episodes = cohort_episodes(cohort, t, i);
            int32_t e = 0;
            while (e < episodes.n && episodes_stop(episodes, e) < opening)
                e++;
            first = e < episodes.n ? fmin(first, episodes.start[e]) : first;
        }
        treatment[i] = fmax(trials_day(&cohort->trials, i, first), 0);
        context_poll_at(ctx, i);
    }
    return treatment;
}

/* An event comes first at its instant. So one on the day of a later opening belongs to the time before it. */
static CohortVariable without_records(DtrContext *ctx, const Cohort *cohort, CohortVariable variable)
{
    variable.value = variable.time = NULL;
    variable.first = NULL;
    variable.onset = days_of(ctx, cohort, variable.onset, -INFINITY);
    for (int32_t i = 0; variable.onset && i < cohort->n; i++)
        if (variable.onset[i] == 0 && cohort->trials.number[i] > 0)
            variable.onset[i] = -TIME_TOLERANCE;
    return variable;
}

Cohort *cohort_of_trials(DtrContext *ctx, Cohort *patients, Trials trials, int32_t n)
{
    if (!trials.patient)
        return patients;
    Cohort *cohort = context_copy(ctx, patients, 1, sizeof *patients);
    cohort->n = n;
    cohort->trials = trials;
    cohort->patients = patients;
    cohort->history = NULL;
    cohort->stated_contact = cohort->entry = cohort->joined = NULL;
    cohort->treatment = first_treated(ctx, cohort);
    cohort->death = days_of(ctx, cohort, patients->death, 0);
    cohort->last_contact = days_of(ctx, cohort, patients->last_contact, 0);
    cohort->ends_with_study = flags_of(ctx, cohort, patients->ends_with_study);
    cohort->variables = NEW(ctx, CohortVariable, patients->n_variables);
    for (int v = 0; v < patients->n_variables; v++)
        cohort->variables[v] = without_records(ctx, cohort, patients->variables[v]);
    return cohort;
}

Cohort *cohort_with_study_end(DtrContext *ctx, const Cohort *cohort, bool *reached)
{
    Cohort *ended = context_copy(ctx, cohort, 1, sizeof *cohort);
    ended->ends_with_study = cohort->patients ? flags_of(ctx, cohort, reached) : reached;
    ended->patients = cohort->patients ? cohort_with_study_end(ctx, cohort->patients, reached) : NULL;
    return ended;
}

const Cohort *cohort_of_first_trials(DtrContext *ctx, const Cohort *cohort)
{
    if (!cohort->patients)
        return cohort;
    Trials first = cohort->trials;
    first.patient = NEW(ctx, int32_t, first.n_patients);
    first.number = NEW(ctx, uint16_t, first.n_patients);
    for (int32_t i = cohort->n - 1; i >= 0; i--) {
        int32_t patient = cohort->trials.patient[i];
        first.patient[patient] = patient;
        first.number[patient] = cohort->trials.number[i];
    }
    return cohort_of_trials(ctx, cohort->patients, first, first.n_patients);
}

void cohort_note_trials(DtrContext *ctx, const Cohort *cohort)
{
    const Trials *trials = &cohort->trials;
    if (!cohort->patients)
        return;
    context_note(ctx, "%d patients make %d person-trials; the last trial opens %g days after the first",
                 trials->n_patients, cohort->n, trials->last * trials->every);
    int32_t deaths = 0, at_openings = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        deaths += cohort->death[i] < trials->every;
        at_openings += cohort->death[i] == 0;
    }
    if (trials->every > cohort->instant && 2 * at_openings > deaths)
        context_note(ctx,
                     "%d patients die on the day that a trial opens, and count in it; if these deaths belong "
                     "to the period before, date them within it",
                     at_openings);
}
