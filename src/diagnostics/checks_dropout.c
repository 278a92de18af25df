/* Whether the weights of drop-out let those who stay stand for all. They are judged as a rule's weights are.
 */
#include <math.h>

#include "diagnostics/checks.h"

/* Of the cohort, those whom a spread pile censors before the last horizon. */
#define FAIL_SPREAD_SHARE 0.1

/* A run for each patient: 1 / K at the horizon, or where death or the study's end came first; 0 if lost. */
static HorizonWeights weights_of_staying(DtrContext *ctx, const Staying *staying, double horizon)
{
    const Cohort *cohort = staying->plan->cohort;
    int32_t *patient = NEW(ctx, int32_t, cohort->n), before = dropout_times_before(staying->plan, horizon);
    RunWeights runs = {.n_groups = 1,
                       .span = NEW(ctx, GroupSpan, cohort->n),
                       .count = NEW(ctx, double, cohort->n),
                       .ratio = NEW(ctx, double, cohort->n),
                       .scale = context_copy(ctx, &(double){1}, 1, sizeof(double))};
    for (int32_t i = 0; i < cohort->n; i++) {
        patient[i] = i;
        runs.count[i] = !cohort_lost(cohort, i, horizon);
        runs.ratio[i] = runs.count[i] > 0 ? exp(staying_hazard(staying, i, before)) : 0;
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

bool checks_of_dropout(const Checklist *list)
{
    DtrContext *ctx = list->ctx;
    const DropoutPlan *plan = list->comparison->plan->dropout;
    if (!plan) {
        checks_of_imputed_losses(list);
        return true;
    }
    const NumberList *horizons = &list->comparison->options.horizons;
    if (!context_afford(ctx, staying_bytes(plan) + (24.0 * horizons->n + 64) * plan->n_patients,
                        "checking drop-out", "Use fewer horizons or patients, or raise dtr.max_memory."))
        return false;
    Staying *staying = staying_create(ctx, plan);
    staying_compute(ctx, staying, plan->model.fit, NULL);
    HorizonWeights *weights = NEW(ctx, HorizonWeights, horizons->n);
    WeightSummary *summaries = NEW(ctx, WeightSummary, horizons->n);
    double *scratch = NEW(ctx, double, plan->n_patients);
    const Weighting everyone = {plan->cohort, &(Regimes){.n = 1}, horizons, &(WeightPlan){.weighted = true},
                                weights};
    for (int h = 0; h < horizons->n; h++) {
        weights[h] = weights_of_staying(ctx, staying, horizons->value[h]);
        summaries[h] = weight_summary_of(&everyone, &weights[h], 0, scratch);
    }
    const WorstBalance *balance = balance_measure(ctx, &everyone, NULL);
    const FollowUp *follow_up = balance ? follow_up_of_staying(ctx, &everyone, staying) : NULL;
    if (!follow_up)
        return false;
    checks_of_staying(list, &everyone, &(WeightEvidence){summaries, balance, follow_up});
    check_study_end(list, plan);
    return true;
}
