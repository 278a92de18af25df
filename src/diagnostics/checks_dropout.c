/* Whether the weights of drop-out let those who stay stand for all. They are judged as a rule's weights are.
 */
#include <math.h>

#include "diagnostics/checks.h"

/* Of the cohort, those whom a spread pile censors before the last horizon. */
#define FAIL_SPREAD_SHARE 0.1
/* Of the lost, those last seen on the day of a measurement; and of all follow-up, what they may hide. */
#define LOST_AT_VISITS 0.5
#define FAIL_HIDDEN_TIME 0.1
#define CAUTION_HIDDEN_TIME 0.01

/* A run for each patient: 1 / K at the horizon, or where the spell at risk of loss ended first; 0 if lost. */
static HorizonWeights weights_of_staying(DtrContext *ctx, const Ratios *ratios, double horizon)
{
    const Cohort *cohort = ratios->plan->clones.processes->cohort;
    int32_t *patient = NEW(ctx, int32_t, cohort->n),
            before = hazard_times_before(ratios->plan->models, horizon);
    RunWeights runs = {.n_groups = 1,
                       .span = NEW(ctx, GroupSpan, cohort->n),
                       .count = NEW(ctx, double, cohort->n),
                       .ratio = NEW(ctx, double, cohort->n),
                       .scale = context_copy(ctx, &(double){1}, 1, sizeof(double))};
    for (int32_t i = 0; i < cohort->n; i++) {
        patient[i] = i;
        runs.count[i] = !cohort_lost(cohort, i, horizon);
        runs.ratio[i] = runs.count[i] > 0 ? ratio_of_dropout(ratios, i, before) : 0;
    }
    context_poll(ctx);
    return (HorizonWeights){.n_runs = cohort->n, .patient = patient, .runs = runs};
}

static void check_study_end(const Checklist *list, const DropoutPlan *plan)
{
    const StudyEnd *end = &plan->study_end;
    if (end->n_spread == 0)
        return;
    double share = (double)end->n_spread / plan->n_patients;
    checks_add(list, CHECK_STUDY_END, checks_verdict(share > FAIL_SPREAD_SHARE, true), share,
               context_format(
                   list->ctx,
                   "From %s on, deaths are recorded but survival is not: %d patients still in care are "
                   "censored at a last visit. Risks are overstated, unless %s.",
                   end->spread_from, end->n_spread,
                   end->spread_on_calendar ? "study_end is that date" : "the horizons are before that day"));
}

/*
 * A patient who leaves between visits is censored at the one before, though a death in between would have
 * been recorded. About half a gap of each one's survival is then missing, and no weight can know of it.
 */
static void check_last_visits(const Checklist *list, const Cohort *cohort, double until)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double lost = 0, at_visits = 0, deaths = 0, followed = 0, gaps = 0, squares = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        deaths += list->comparison->cohort->death[i] <= until;
        followed += fmin(cohort->last_contact[i], until);
        for (int32_t at = marker->first[i] + 1; at < marker->first[i + 1]; at++) {
            double gap = marker->time[at] - marker->time[at - 1];
            gaps += gap;
            squares += gap * gap;
        }
        if (!cohort_lost(cohort, i, until))
            continue;
        lost++;
        at_visits += cohort_last_seen_at_visit(cohort, i);
    }
    if (deaths == 0 || gaps == 0 || at_visits <= LOST_AT_VISITS * lost)
        return;
    double hidden = lost * squares / (2 * gaps) / followed;
    Verdict verdict = checks_verdict(hidden > FAIL_HIDDEN_TIME, hidden > CAUTION_HIDDEN_TIME);
    const char *words = context_format(list->ctx,
                                       "if they left later, and a death until then would have been recorded, "
                                       "its risk is overstated by roughly %.0f%% of itself",
                                       100 * hidden);
    checks_add(list, CHECK_LAST_VISIT, verdict, hidden,
               context_format(list->ctx, "Most of the lost are last seen at a visit: %s.", words));
    if (verdict == VERDICT_CAUTION)
        context_note(list->ctx, "most of the lost are last seen at a visit: %s", words);
}

bool checks_of_dropout(const Checklist *list)
{
    DtrContext *ctx = list->ctx;
    const DropoutPlan *plan = list->comparison->plan->dropout;
    if (!plan) {
        checks_of_imputed_losses(list);
        return true;
    }
    const NumberList *horizons = &list->comparison->options.horizons;
    if (!context_afford(ctx, ratios_bytes(&plan->ratios) + (24.0 * horizons->n + 64) * plan->n_patients,
                        "checking drop-out", "Use fewer horizons or patients, or raise dtr.max_memory."))
        return false;
    const Ratios *ratios = ratios_of_cohort(ctx, &plan->ratios);
    HorizonWeights *weights = NEW(ctx, HorizonWeights, horizons->n);
    WeightSummary *summaries = NEW(ctx, WeightSummary, horizons->n);
    double *scratch = NEW(ctx, double, plan->n_patients);
    const Weighting everyone = {plan->at_risk, &(Regimes){.n = 1}, horizons, &(WeightPlan){.weighted = true},
                                weights};
    for (int h = 0; h < horizons->n; h++) {
        weights[h] = weights_of_staying(ctx, ratios, horizons->value[h]);
        summaries[h] = weight_summary_of(&everyone, &weights[h], 0, scratch);
    }
    const WorstBalance *balance = balance_measure(ctx, &everyone, NULL);
    const FollowUp *follow_up = balance ? follow_up_of_staying(ctx, &everyone, ratios) : NULL;
    if (!follow_up)
        return false;
    checks_of_staying(list, &everyone, &(WeightEvidence){summaries, balance, follow_up});
    check_study_end(list, plan);
    check_last_visits(list, plan->at_risk, number_list_last(horizons));
    return true;
}
