#include "hazard/process.h"

#include <math.h>

#include "stats/sort.h"

/* Treatment is off from time zero, or from the instant after a stop, until the next start. */
static bool spell_off(const Cohort *cohort, Episodes episodes, int index, Spell *spell)
{
    index += episodes.n > 0 && episodes.start[0] < 0;
    if (index > episodes.n)
        return false;
    *spell = (Spell){index > 0 ? episodes_stop(episodes, index - 1) + cohort->instant : 0,
                     index < episodes.n ? episodes.start[index] : INFINITY, true};
    return true;
}

static bool spell_on(const Cohort *cohort, Episodes episodes, int index, Spell *spell)
{
    if (index >= episodes.n)
        return false;
    *spell = (Spell){episodes.start[index] < 0 ? 0 : episodes.start[index] + cohort->instant,
                     episodes_stop(episodes, index), true};
    return true;
}

static Episodes episodes_from_time_zero(const Process *process, int32_t patient)
{
    Episodes episodes = cohort_episodes(process->cohort, process->treatment, patient);
    while (episodes.n > 0 && episodes_stop(episodes, 0) < 0)
        episodes = (Episodes){episodes.n - 1, episodes.start + 1, episodes.stop + 1};
    return episodes;
}

bool process_spell(const Process *process, int32_t patient, int index, Spell *spell)
{
    const Cohort *cohort = process->cohort;
    double last = cohort->last_contact[patient];
    if (process->kind == PROCESS_DROPOUT) {
        /* Loss comes last at an instant: those whose follow-up ends otherwise cannot be lost then. */
        bool lost = cohort_lost(cohort, patient, INFINITY);
        *spell = (Spell){index > 0 ? INFINITY : 0, last - (lost ? 0 : TIME_TOLERANCE), lost};
    } else if (process->kind == PROCESS_OUTCOME) {
        *spell = process->outcome->spells[patient];
        if (index > 0)
            return false;
    } else if (!(process->kind == PROCESS_START ? spell_off : spell_on)(
                   cohort, episodes_from_time_zero(process, patient), index, spell)) {
        return false;
    }
    if (spell->to > last || spell->to > process->until)
        *spell = (Spell){spell->from, fmin(last, process->until), false};
    return spell->from <= spell->to;
}

double process_next_due(const Process *process, int32_t patient, double time)
{
    if (!process_has_due_moments(process))
        return INFINITY;
    const Treatment *treatment = &process->cohort->treatments[process->treatment];
    const double *due = treatment->due + treatment->first_due[patient];
    int64_t n = treatment->first_due[patient + 1] - treatment->first_due[patient];
    int64_t passed = sort_count_up_to(due, n, time - TIME_TOLERANCE);
    return passed < n ? due[passed] : INFINITY;
}

double process_next_change(const Process *process, int32_t patient, double time)
{
    const Cohort *cohort = process->cohort;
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
