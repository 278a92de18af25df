/* Measures a set of weights, in the same way whichever processes they are for. */
#include "diagnostics/evidence.h"

static WeightEvidence *measure(DtrContext *ctx, Weighting weighting, const RatioPlan *ratios,
                               DtrTable **balance)
{
    WeightEvidence *evidence = NEW(ctx, WeightEvidence, 1);
    *evidence = (WeightEvidence){weighting, ratios, weight_summaries(ctx, &weighting)};
    evidence->balance = balance_measure(ctx, &weighting, evidence->summaries, balance);
    if (!evidence->balance)
        return NULL;
    evidence->n_processes = weights_are_likelihood_ratios(weighting.plan) ? ratio_n_models(ratios) : 0;
    evidence->follow_up = NEW(ctx, FollowUp *, evidence->n_processes);
    for (int process = 0; process < evidence->n_processes; process++) {
        evidence->follow_up[process] =
            follow_up_measure(ctx, &weighting, evidence->summaries, ratios, process);
        if (!evidence->follow_up[process])
            return NULL;
    }
    return evidence;
}

WeightEvidence *evidence_of_iptw(DtrContext *ctx, Weighting weighting, DtrTable **balance)
{
    const RatioPlan *ratios = &weighting.plan->treatment;
    WeightEvidence *evidence = measure(ctx, weighting, ratios, balance);
    for (int process = 0; evidence && process < ratios->clones.n_processes; process++)
        positivity_measure(ctx, &weighting, process, evidence->summaries);
    return evidence;
}

/* For each patient: 1 / K at the horizon, or where the spell at risk of loss ended first; 0 if lost. */
static HorizonWeights ipcw_at(DtrContext *ctx, const DropoutPlan *plan, double horizon)
{
    int32_t n = plan->n_patients, *patient = NEW(ctx, int32_t, n);
    RunWeights runs = {.n_groups = 1,
                       .span = NEW(ctx, GroupSpan, n),
                       .count = NEW(ctx, double, n),
                       .ratio = NEW(ctx, double, n),
                       .scale = context_copy(ctx, &(double){1}, 1, sizeof(double))};
    DtrMark mark = context_mark(ctx);
    const Ratios *ratios = ratios_of_cohort(ctx, &plan->ratios);
    for (int32_t i = 0; i < n; i++) {
        context_poll_at(ctx, i);
        patient[i] = i;
        runs.count[i] = !cohort_lost(plan->at_risk, i, horizon);
        runs.ratio[i] =
            runs.count[i] > 0 ? ratio_of_dropout(ratios, i, dropout_times_before(plan, i, horizon)) : 0;
    }
    context_release(ctx, mark);
    return (HorizonWeights){.n_runs = n, .patient = patient, .runs = runs};
}

WeightEvidence *evidence_of_ipcw(DtrContext *ctx, const DropoutPlan *plan, const NumberList *horizons)
{
    static const Regimes stay_in_care = {.n = 1};
    static const WeightPlan likelihood_ratios = {.weighted = true};
    if (!context_afford(ctx, (24.0 * horizons->n + 64) * plan->n_patients, "checking drop-out",
                        "Use fewer horizons or patients, or raise dtr.max_memory."))
        return NULL;
    HorizonWeights *weights = NEW(ctx, HorizonWeights, horizons->n);
    for (int h = 0; h < horizons->n; h++)
        weights[h] = ipcw_at(ctx, plan, horizons->value[h]);
    return measure(ctx, (Weighting){plan->at_risk, &stay_in_care, horizons, &likelihood_ratios, weights},
                   &plan->ratios, NULL);
}
