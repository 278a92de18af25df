#include "records/cohort.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

int32_t cohort_latest(const CohortVariable *variable, int32_t patient, double time)
{
    int32_t first = variable->first[patient];
    int64_t seen = sort_count_up_to(variable->time + first, variable->first[patient + 1] - first, time);
    return seen > 0 ? first + (int32_t)seen - 1 : -1;
}

double cohort_next_of(const CohortVariable *variable, int32_t patient, double time)
{
    int32_t latest = cohort_latest(variable, patient, time),
            following = latest < 0 ? variable->first[patient] : latest + 1;
    return following < variable->first[patient + 1] ? variable->time[following] : INFINITY;
}

double cohort_next_measurement(const Cohort *cohort, int32_t patient, double time)
{
    const Trials *trials = &cohort->trials;
    if (cohort->patients)
        return trials_day(trials, patient,
                          cohort_next_measurement(cohort->patients, trials->patient[patient],
                                                  trials_record_time(trials, patient, time)));
    double next = INFINITY;
    for (const CohortVariable *x = cohort->variables; x < cohort->variables + cohort->n_variables; x++)
        if (x->varying)
            next = fmin(next, cohort_next_of(x, patient, time));
    return next;
}

double cohort_measured_at(const Cohort *cohort, int variable, int32_t patient, int32_t at)
{
    double time = cohort->variables[variable].time[at];
    if (time > 0 || !cohort->history)
        return time;
    const CohortVariable *history = &cohort->history[variable];
    return history->time[cohort_latest(history, patient, 0)];
}

void cohort_inputs(const Cohort *cohort, int32_t patient, double time, double *inputs)
{
    cohort_some_inputs(cohort, NULL, cohort->n_variables, patient, time, inputs);
}

void cohort_some_inputs(const Cohort *cohort, const int *listed, int n_listed, int32_t patient, double time,
                        double *inputs)
{
    int n = cohort->n_variables;
    for (int k = 0; k < n_listed; k++) {
        int v = listed ? listed[k] : k;
        const CohortVariable *variable = &cohort->variables[v];
        int32_t at = variable->varying ? cohort_latest(variable, patient, time) : patient;
        inputs[v] = at >= 0 ? variable->value[at] : NAN;
        inputs[INPUT_SINCE(n, v)] =
            variable->varying && at >= 0 ? time - cohort_measured_at(cohort, v, patient, at) : NAN;
    }
    bool treated = cohort->treatment[patient] <= time;
    inputs[INPUT_TIME(n)] = time;
    inputs[INPUT_TREATED(n)] = treated;
    inputs[INPUT_TIME_TREATED(n)] = treated ? time - cohort->treatment[patient] : 0;
}

bool cohort_lost(const Cohort *cohort, int32_t patient, double time)
{
    return cohort->last_contact[patient] < time && isinf(cohort->death[patient]) &&
           !(cohort->ends_with_study && cohort->ends_with_study[patient]);
}

bool cohort_last_seen_at_visit(const Cohort *cohort, int32_t patient)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t last = cohort_latest(marker, patient, cohort->last_contact[patient]);
    return last >= 0 && cohort->last_contact[patient] - marker->time[last] < 1;
}

double cohort_longest_follow_up(const Cohort *cohort)
{
    double longest = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        longest = fmax(longest, cohort->last_contact[i]);
    return longest;
}

bool cohort_is_constant(const CohortVariable *variable, int32_t n)
{
    int32_t n_values = cohort_count_values(variable, n);
    const double *value = variable->value;
    for (int32_t i = 1; i < n_values; i++)
        if (value[i] != value[0] && !(isnan(value[i]) && isnan(value[0])))
            return false;
    for (int32_t i = 0; variable->varying && n_values > 0 && i < n; i++)
        if (cohort_latest(variable, i, 0) < 0)
            return false;
    return true;
}

Episodes cohort_episodes(const Cohort *cohort, int treatment, int32_t patient)
{
    if (cohort->patients)
        return cohort_episodes(cohort->patients, treatment, cohort->trials.patient[patient]);
    if (cohort->n_treatments == 0)
        return (Episodes){isfinite(cohort->treatment[patient]) != 0, cohort->treatment + patient, NULL};
    const Treatment *own = &cohort->treatments[treatment];
    int32_t first = own->first[patient];
    return (Episodes){own->first[patient + 1] - first, own->start + first, own->stop + first};
}

static double seen_from(const Cohort *cohort, double time, bool comes_first)
{
    return comes_first || time < 0 ? time : time + fmax(cohort->instant, 2 * TIME_TOLERANCE);
}

TreatmentState cohort_treatment_state(const Cohort *cohort, int treatment, int32_t patient, double time,
                                      double seen_until, int rank, double *next)
{
    Episodes episodes = cohort_episodes(cohort, treatment, patient);
    bool start_first = RANK_OF_START(treatment) < rank, stop_first = RANK_OF_STOP(treatment) < rank;
    double now = fmin(time, seen_until), change = INFINITY;
    TreatmentState state = {(int32_t)sort_count_up_to(episodes.start, episodes.n, now), false, NAN};
    while (state.starts > 0 && seen_from(cohort, episodes.start[state.starts - 1], start_first) > now)
        state.starts--;
    if (state.starts > 0) {
        double start = episodes.start[state.starts - 1], stop = episodes_stop(episodes, state.starts - 1);
        change = stop > start ? seen_from(cohort, stop, stop_first) : -INFINITY;
        state.on = change > now;
        state.since = state.on ? start : stop;
    }
    if (!state.on)
        change = state.starts < episodes.n ? seen_from(cohort, episodes.start[state.starts], start_first)
                                           : INFINITY;
    if (change <= seen_until)
        *next = fmin(*next, change);
    return state;
}

void cohort_tally(DtrContext *ctx, Cohort *cohort, const char *what, int64_t count, bool patients_left_out)
{
    if (count != 0)
        APPEND(ctx, cohort->tallies, cohort->n_tallies) = (CohortTally){what, count, patients_left_out};
}

static void share_variable(Share *share, CohortVariable *variable, int32_t n)
{
    if (variable->varying) {
        SHARE_ARRAY(share, variable->first, n + 1);
        SHARE_ARRAY(share, variable->time, variable->first[n]);
    }
    SHARE_ARRAY(share, variable->value, cohort_count_values(variable, n));
    SHARE_ARRAY(share, variable->onset, n);
}

void cohort_share(Share *share, Cohort *cohort)
{
    SHARE_ARRAY(share, cohort->cluster, trials_n_patients(&cohort->trials, cohort->n));
    /* Only imputation reads the rest, and person-trials have none. */
    if (cohort->patients)
        return;
    SHARE_ARRAY(share, cohort->treatment, cohort->n);
    SHARE_ARRAY(share, cohort->death, cohort->n);
    SHARE_ARRAY(share, cohort->last_contact, cohort->n);
    SHARE_ARRAY(share, cohort->stated_contact, cohort->n);
    SHARE_ARRAY(share, cohort->entry, cohort->n);
    SHARE_ARRAY(share, cohort->ends_with_study, cohort->n);
    SHARE_STRUCTS(share, cohort->treatments, cohort->n_treatments);
    for (Treatment *own = cohort->treatments; own < cohort->treatments + cohort->n_treatments; own++) {
        SHARE_ARRAY(share, own->first, cohort->n + 1);
        SHARE_ARRAY(share, own->start, own->first[cohort->n]);
        SHARE_ARRAY(share, own->stop, own->first[cohort->n]);
        SHARE_ARRAY(share, own->first_due, cohort->n + 1);
        SHARE_ARRAY(share, own->due, own->first_due ? own->first_due[cohort->n] : 0);
    }
    SHARE_STRUCTS(share, cohort->variables, cohort->n_variables);
    SHARE_STRUCTS(share, cohort->history, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++) {
        share_variable(share, &cohort->variables[v], cohort->n);
        if (cohort->history)
            share_variable(share, &cohort->history[v], cohort->n);
    }
}

int32_t *rare_levels_count(DtrContext *ctx, const CohortVariable *variable, int32_t n_patients)
{
    int32_t *patients = NEW(ctx, int32_t, variable->n_levels);
    int32_t *counted_up_to = NEW(ctx, int32_t, variable->n_levels);
    for (int32_t i = 0; i < n_patients; i++)
        for (int32_t at = cohort_count_values(variable, i); at < cohort_count_values(variable, i + 1); at++) {
            if (isnan(variable->value[at]))
                continue;
            int level = (int)variable->value[at];
            patients[level] += counted_up_to[level] <= i;
            counted_up_to[level] = i + 1;
        }
    context_free(ctx, counted_up_to);
    context_poll(ctx);
    return patients;
}

static const char *unused_name(DtrContext *ctx, const CohortVariable *variable, int *number)
{
    for (;;) {
        const char *name = context_format(ctx, RARE_LEVEL "%d)", ++*number);
        int level = 0;
        while (level < variable->n_levels && strcmp(variable->given_levels[level], name) != 0)
            level++;
        if (level == variable->n_levels)
            return name;
    }
}

void rare_levels_rename(DtrContext *ctx, Cohort *cohort, int least)
{
    cohort = cohort->patients ? cohort->patients : cohort;
    for (int v = 0; v < cohort->n_variables; v++) {
        CohortVariable *variable = &cohort->variables[v];
        if (variable->n_levels == 0 || variable->boolean)
            continue;
        const int32_t *patients = rare_levels_count(ctx, variable, cohort->n);
        variable->given_levels =
            context_copy(ctx, variable->levels, (size_t)variable->n_levels, sizeof *variable->levels);
        for (int level = 0, number = 0; level < variable->n_levels; level++)
            if (patients[level] < least)
                variable->levels[level] = unused_name(ctx, variable, &number);
        if (cohort->history) {
            cohort->history[v].levels = variable->levels;
            cohort->history[v].given_levels = variable->given_levels;
        }
    }
}
