/*
 * Which losses are drop-out. Loss after an outcome, or after an event that competes with it, cannot bear on
 * its risk. All outcomes share one model of drop-out, so a patient is at risk of loss until every one is
 * settled.
 *
 * Where follow-up ends at one outcome's event, the spell ends there whatever else was asked for. Nobody stays
 * to stand for those patients, so modelling their loss could not help the other outcomes, and would spoil
 * this one. They are counted as hidden from the others.
 */
#include <math.h>

#include "outcomes/risk/plan.h"

/* Follow-up ends at an event if this share of those who survive it, and so many, are lost soon after. */
#define ENDING_SHARE 0.9
#define LEAST_ENDINGS 5
/* Soon is within so many days, and within this share of the last horizon. */
#define SOON_DAYS 30
#define SOON_SHARE 0.1

double risk_nonfatal_time(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient)
{
    return fmin(
        fmin(risk_outcome_onset(outcome, cohort, patient), risk_competing_onset(outcome, cohort, patient)),
        outcome->treatment ? cohort->treatment[patient] : INFINITY);
}

/* The dead say nothing of it: a death on record extends follow-up that had ended. */
static bool ends_follow_up(const Cohort *cohort, const double *onset, double horizon, const Trials *trials)
{
    double soon = fmin(SOON_DAYS, SOON_SHARE * horizon), until = trials_reach(trials, horizon);
    int32_t survivors = 0, lost = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        if (onset[i] >= 0 && onset[i] + soon < until && isinf(cohort->death[i])) {
            survivors++;
            lost += cohort_lost(cohort, i, onset[i] + soon + TIME_TOLERANCE);
        }
    return lost >= LEAST_ENDINGS && lost >= ENDING_SHARE * survivors;
}

void risk_plan_end_spells(DtrContext *ctx, const Cohort *members, RiskPlan *plan)
{
    const Cohort *cohort = cohort_patients(members);
    const OutcomeQuestion *question = &plan->question;
    double *end = NEW(ctx, double, cohort->n);
    for (int o = 0; o < question->n_outcomes; o++) {
        /* Treatment settles nothing for the later trials of one who stops. */
        bool recurs = question->outcomes[o].treatment && members->patients && cohort->users != USERS_NEW;
        for (int32_t i = 0; i < cohort->n; i++)
            end[i] = recurs ? INFINITY : fmax(end[i], risk_nonfatal_time(&question->outcomes[o], cohort, i));
        context_poll(ctx);
    }
    for (int v = 0; v < cohort->n_variables; v++) {
        const double *onset = cohort->variables[v].onset;
        if (!question_has_event(question, v) ||
            !ends_follow_up(cohort, onset, number_list_last(&plan->horizons), &members->trials))
            continue;
        for (int32_t i = 0; i < cohort->n; i++)
            if (onset[i] >= 0)
                end[i] = fmin(end[i], onset[i]);
        context_poll(ctx);
    }
    for (int32_t i = 0; i < cohort->n && !plan->loss_spell_end; i++)
        if (isfinite(end[i]))
            plan->loss_spell_end = end;
    if (!plan->loss_spell_end)
        context_free(ctx, end);
}

int32_t risk_count_hidden(const RiskPlan *plan, const Cohort *cohort, int population, const bool *members,
                          double horizon)
{
    const NamedOutcome *outcome = question_outcome(&plan->question, population);
    int32_t hidden = 0;
    for (int32_t i = 0; plan->loss_spell_end && i < cohort->n; i++)
        hidden += members[i] && isfinite(plan->loss_spell_end[trials_patient(&cohort->trials, i)]) &&
                  cohort_lost(cohort, i, horizon) && isinf(risk_nonfatal_time(outcome, cohort, i));
    return hidden;
}
