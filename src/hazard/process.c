#include "hazard/process.h"

#include <math.h>

#include "stats/sort.h"

/* Treatment is off from time zero, or from the instant after a stop, until the next start. */
static bool spell_off(const Cohort *cohort, Episodes episodes, double zero, int index, Spell *spell)
{
    index += episodes.n > 0 && episodes.start[0] < zero;
    if (index > episodes.n)
        return false;
    *spell = (Spell){index > 0 ? episodes_stop(episodes, index - 1) + cohort->instant : zero,
                     index < episodes.n ? episodes.start[index] : INFINITY, true};
    return true;
}

static bool spell_on(const Cohort *cohort, Episodes episodes, double zero, int index, Spell *spell)
{
    if (index >= episodes.n)
        return false;
    *spell = (Spell){episodes.start[index] < zero ? zero : episodes.start[index] + cohort->instant,
                     episodes_stop(episodes, index), true};
    return true;
}

/* In the days of the episodes. */
static bool spell_of_decision(const Process *process, int32_t patient, double zero, int index, Spell *spell)
{
    Episodes episodes = cohort_episodes(process->cohort, process->treatment, patient);
    while (episodes.n > 0 && episodes_stop(episodes, 0) < zero)
        episodes = (Episodes){episodes.n - 1, episodes.start + 1, episodes.stop + 1};
    return (process->kind == PROCESS_START ? spell_off : spell_on)(process->cohort, episodes, zero, index,
                                                                   spell);
}

/* Until their first trial a patient is at risk of nothing: to be in the cohort, they had to reach it. */
bool process_spell(const Process *process, int32_t patient, int index, Spell *spell)
{
    const Cohort *cohort = process->cohort;
    double last = cohort->last_contact[patient], from = cohort->joined ? cohort->joined[patient] : 0;
    int trial = trials_number(&cohort->trials, patient);
    if (process->kind == PROCESS_DROPOUT) {
        /* Loss comes last at an instant: those whose follow-up ends otherwise cannot be lost then. */
        bool lost = cohort_lost(cohort, patient, INFINITY);
        *spell = (Spell){index > 0 ? INFINITY : from, last - (lost ? 0 : TIME_TOLERANCE), lost};
    } else if (process->kind == PROCESS_OUTCOME) {
        *spell = process->outcome->spells[patient];
        spell->from = index > 0 ? INFINITY : from;
    } else if (!spell_of_decision(process, patient, from + trials_opening(&cohort->trials, trial), index,
                                  spell)) {
        return false;
    } else if (trial > 0) {
        spell->from = fmax(trials_since_opening(&cohort->trials, trial, spell->from), 0);
        spell->to = trials_since_opening(&cohort->trials, trial, spell->to);
    }
    if (spell->to > last || spell->to > process->until)
        *spell = (Spell){spell->from, fmin(last, process->until), false};
    return spell->from <= spell->to;
}

int process_count_events(const Process *process)
{
    int events = 0;
    Spell spell;
    for (int32_t patient = 0; patient < process->cohort->n; patient++)
        for (int s = 0; process_spell(process, patient, s, &spell); s++)
            events += spell.event;
    return events;
}

/* A person-trial's next time of some kind is its patient's. */
static double next_in_trial(const Process *process, int32_t person_trial, double day,
                            double (*next)(const Process *, int32_t, double))
{
    const Trials *trials = &process->cohort->trials;
    Process of_patients = *process;
    of_patients.cohort = process->cohort->patients;
    return trials_day(
        trials, person_trial,
        next(&of_patients, trials->patient[person_trial], trials_record_time(trials, person_trial, day)));
}

double process_next_due(const Process *process, int32_t patient, double time)
{
    if (!process_has_due_moments(process))
        return INFINITY;
    if (process->cohort->patients)
        return next_in_trial(process, patient, time, process_next_due);
    const Treatment *treatment = &process->cohort->treatments[process->treatment];
    const double *due = treatment->due + treatment->first_due[patient];
    int64_t n = treatment->first_due[patient + 1] - treatment->first_due[patient];
    int64_t passed = sort_count_up_to(due, n, time - TIME_TOLERANCE);
    return passed < n ? due[passed] : INFINITY;
}

double process_next_change(const Process *process, int32_t patient, double time)
{
    const Cohort *cohort = process->cohort;
    if (cohort->patients)
        return next_in_trial(process, patient, time, process_next_change);
    /* Once one due moment has passed, the chart shows the next. */
    double next = fmin(cohort_next_measurement(cohort, patient, time),
                       process_next_due(process, patient, time) + 2 * TIME_TOLERANCE);
    for (int treatment = 0; treatment < cohort_n_treatments(cohort); treatment++)
        if (!process_is_decision(process) || treatment != process->treatment)
            cohort_treatment_state(cohort, treatment, patient, time, INFINITY, process_rank(process), &next);
    return next;
}

const char *process_name(DtrContext *ctx, const Process *process)
{
    if (process->kind == PROCESS_OUTCOME)
        return context_format(ctx, OUTCOME_MODEL "%s", process->outcome->name);
    if (process->kind == PROCESS_DROPOUT || process->cohort->n_treatments == 0)
        return process->kind == PROCESS_DROPOUT ? "dropout" : "initiation";
    return context_format(ctx, "%s %s", process->kind == PROCESS_STOP ? "stop" : "start",
                          cohort_treatment_name(process->cohort, process->treatment));
}

const char *process_action(DtrContext *ctx, const Process *process)
{
    if (!process_is_decision(process))
        return process->kind == PROCESS_DROPOUT ? "drop-out" : process->outcome->name;
    return context_format(ctx, "%s %s", process->kind == PROCESS_STOP ? "stopping" : "starting",
                          cohort_treatment_name(process->cohort, process->treatment));
}

const char *process_title(DtrContext *ctx, const Process *process)
{
    return context_format(ctx, "the model of %s", process_action(ctx, process));
}

const char *process_argument(DtrContext *ctx, const Process *process)
{
    if (process->kind == PROCESS_OUTCOME)
        return context_format(ctx, "formula for %s", process->outcome->name);
    const char *argument = formula_argument(process_formula_use(process));
    if (process->kind == PROCESS_DROPOUT || process->cohort->n_treatments == 0)
        return argument;
    return context_format(ctx, "%s for %s", argument, process_action(ctx, process));
}

Formula *process_parse(DtrContext *ctx, const Process *process, const char *text)
{
    Formula *formula = formula_parse_as(ctx, process->cohort, process_formula_use(process),
                                        process_argument(ctx, process), text);
    if (formula)
        formula_set_rank(formula, process_rank(process));
    return formula;
}
