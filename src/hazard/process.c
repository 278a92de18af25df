#include "hazard/process.h"

#include <math.h>

static Spell spell_of_starting(const Cohort *cohort, int32_t patient)
{
    double start = cohort->treatment[patient], last = cohort->last_contact[patient];
    return (Spell){0, fmin(start, last), start <= last};
}

/* Loss comes last at an instant: those whose follow-up ends otherwise cannot be lost then. */
static Spell spell_of_dropout(const Cohort *cohort, int32_t patient)
{
    bool lost = cohort_lost(cohort, patient, INFINITY);
    return (Spell){0, cohort->last_contact[patient] - (lost ? 0 : TIME_TOLERANCE), lost};
}

bool process_spell(const Process *process, int32_t patient, int index, Spell *spell)
{
    if (index > 0)
        return false;
    *spell = process->kind == PROCESS_DROPOUT ? spell_of_dropout(process->cohort, patient)
                                              : spell_of_starting(process->cohort, patient);
    if (spell->to > process->until)
        *spell = (Spell){spell->from, process->until, false};
    return spell->from <= spell->to;
}

double process_next_change(const Process *process, int32_t patient, double time)
{
    double start = process->cohort->treatment[patient];
    return fmin(cohort_next_measurement(process->cohort, patient, time),
                process->kind == PROCESS_DROPOUT && start > time ? start : INFINITY);
}

const char *process_name(const Process *process)
{
    return process->kind == PROCESS_DROPOUT ? "dropout" : "initiation";
}

const char *process_title(const Process *process)
{
    return process->kind == PROCESS_DROPOUT ? "the model of drop-out" : "the model of starting treatment";
}
