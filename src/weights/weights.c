#include "weights/weights.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

/* Leaves room in 32 bits for the runs of the continuum, and for arrays that grow by half. */
#define MOST_OTHER_RUNS 500000000

/* The paper's numerator is taken at each patient's own end of follow-up. */
static void plan_own_numerators(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                                WeightPlan *plan)
{
    double *time = NEW_SHARED(ctx, double, cohort->n + horizons->n);
    memcpy(time, horizons->value, (size_t)horizons->n * sizeof *time);
    int64_t n = horizons->n;
    for (int32_t patient = 0; patient < cohort->n; patient++)
        if (cohort->last_contact[patient] < horizons->value[horizons->n - 1])
            time[n++] = cohort->last_contact[patient];
    sort_values(ctx, time, n);
    plan->numerator_time = time;
    plan->n_numerator_times = (int32_t)sort_unique(time, n);

    plan->numerator_row = NEW(ctx, int32_t *, horizons->n);
    for (int h = 0; h < horizons->n; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        plan->numerator_row[h] = NEW_SHARED(ctx, int32_t, runs->n_runs);
        for (int32_t run = 0; run < runs->n_runs; run++)
            plan->numerator_row[h][run] =
                (int32_t)sort_count_below(time, plan->n_numerator_times,
                                          fmin(cohort->last_contact[runs->patient[run]], horizons->value[h]));
        context_poll(ctx);
    }
}

/* Nobody could then be seen to start too late, and everyone would follow "immediate". */
static bool check_grace(DtrContext *ctx, const Cohort *cohort, double grace)
{
    double longest = 0;
    for (int32_t patient = 0; patient < cohort->n; patient++)
        longest = fmax(longest, cohort->last_contact[patient]);
    if (grace <= longest + TIME_TOLERANCE)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "a grace period of %g days outlasts all follow-up", grace);
    context_detail(ctx, "The longest follow-up is %g days.", longest);
    return context_hint(ctx,
                        "Give a shorter grace. If the times are not days, state time_unit in dtr.cohort.");
}

/* A rule off the continuum has runs of its own: at most one for each patient and horizon. */
static bool afford_other_rules(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, int n_horizons)
{
    static const char advice[] = "Use fewer rules, horizons or patients, or raise dtr.max_memory.";
    double spans = (double)cohort->n * (regimes->n - 1 - regimes->immediate);
    if (spans * n_horizons > MOST_OTHER_RUNS) {
        context_fail(ctx, DTR_PAST_LIMIT, "patients times rules times horizons is more than %d",
                     MOST_OTHER_RUNS);
        return context_hint(ctx, "Compare fewer rules or horizons in each call.");
    }
    double each = 3 * sizeof(Departure) + 2.0 * n_horizons * sizeof(History);
    return spans == 0 || context_afford(ctx, spans * each, "following the rules", advice);
}

bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, const KnownOutcomes *known, WeightPlan *plan)
{
    if (!check_grace(ctx, cohort, regimes->grace) || !afford_other_rules(ctx, cohort, regimes, horizons->n))
        return false;
    *plan = (WeightPlan){.n_patients = cohort->n, .weighted = options->weighted};
    followers_build(ctx, cohort, regimes, horizons, known, &plan->followers);
    adherence_build(ctx, cohort, regimes, horizons->value[horizons->n - 1], &plan->adherence);
    if (!options->weighted)
        return true;
    if (!initiation_fit(ctx, cohort, options, number_list_last(horizons) + regimes->grace,
                        &plan->initiation) ||
        !ratio_plan_build(ctx, cohort, &plan->initiation, &plan->followers, options->as_printed,
                          regimes->grace, &plan->ratios))
        return false;
    plan->n_numerator_times = horizons->n;
    plan->numerator_time = horizons->value;
    if (options->as_printed)
        plan_own_numerators(ctx, cohort, horizons, plan);
    return true;
}

void weights_plan_share(Share *share, WeightPlan *plan)
{
    followers_share(share, &plan->followers);
    if (!plan->weighted)
        return;
    initiation_share(share, &plan->initiation, plan->n_patients);
    ratio_plan_share(share, &plan->ratios);
    adherence_share(share, &plan->adherence);
    SHARE_ARRAY(share, plan->numerator_time, plan->n_numerator_times);
    SHARE_STRUCTS(share, plan->numerator_row, plan->followers.n_horizons);
    for (int h = 0; plan->numerator_row && h < plan->followers.n_horizons; h++)
        SHARE_ARRAY(share, plan->numerator_row[h], plan->followers.horizon[h].n_runs);
}

static size_t ones_size(const WeightPlan *plan)
{
    return (size_t)plan->followers.n_histories + (size_t)plan->followers.n_rules;
}

static size_t numerator_size(const WeightPlan *plan)
{
    return (size_t)plan->n_numerator_times * (size_t)plan->followers.n_rules;
}

double weights_weigher_bytes(const WeightPlan *plan)
{
    size_t doubles =
        2 * ones_size(plan) + numerator_size(plan) + ratio_workspace_size(&plan->ratios, &plan->initiation);
    for (int h = 0; h < plan->followers.n_horizons; h++)
        doubles += 2 * (size_t)plan->followers.horizon[h].n_runs;
    return (double)doubles * sizeof(double);
}

Weigher *weights_weigher(DtrContext *ctx, const WeightPlan *plan)
{
    const Followers *followers = &plan->followers;
    Weigher *weigher = NEW(ctx, Weigher, 1);
    *weigher =
        (Weigher){.plan = plan,
                  .horizon = NEW(ctx, HorizonWeights, followers->n_horizons),
                  .ones = NEW(ctx, double, ones_size(plan)),
                  .ratio = NEW(ctx, double, followers->n_histories),
                  .numerator = NEW(ctx, double, numerator_size(plan)),
                  .workspace = NEW(ctx, double, ratio_workspace_size(&plan->ratios, &plan->initiation))};
    for (size_t i = 0; i < ones_size(plan); i++)
        weigher->ones[i] = 1;
    for (int h = 0; h < followers->n_horizons; h++) {
        const HorizonRuns *runs = &followers->horizon[h];
        RunWeights weights = {.n_groups = followers->n_rules,
                              .span = runs->span,
                              .count = NEW(ctx, double, runs->n_runs),
                              .ratio = weigher->ones,
                              .scale = weigher->ones,
                              .floor = NEW(ctx, double, followers->n_rules),
                              .ceiling = NEW(ctx, double, followers->n_rules)};
        if (plan->weighted) {
            weights.ratio = NEW(ctx, double, runs->n_runs);
            weights.scale_row = plan->numerator_row ? plan->numerator_row[h] : NULL;
            weights.scale = weigher->numerator + (plan->numerator_row ? 0 : h * followers->n_rules);
        }
        weigher->horizon[h] = (HorizonWeights){runs->n_runs, runs->patient, weights};
    }
    return weigher;
}

bool weights_compute(DtrContext *ctx, Weigher *weigher, const CoxFit *fit, const int32_t *count)
{
    const WeightPlan *plan = weigher->plan;
    if (plan->weighted) {
        if (!ratio_compute(ctx, &plan->ratios, &plan->initiation, &plan->followers, fit, count,
                           weigher->workspace, weigher->ratio))
            return false;
        adherence_survival(ctx, &plan->adherence, count, plan->n_numerator_times, plan->numerator_time,
                           weigher->numerator);
    }
    for (int h = 0; h < plan->followers.n_horizons; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        RunWeights *weights = &weigher->horizon[h].runs;
        weights->clamped = false;
        for (int32_t run = 0; run < runs->n_runs; run++)
            weights->count[run] = count ? count[runs->patient[run]] : 1;
        for (int32_t run = 0; plan->weighted && run < runs->n_runs; run++)
            weights->ratio[run] = weigher->ratio[runs->history[run]];
        context_poll(ctx);
    }
    return true;
}

RunWeights weights_none(const Weigher *weigher, int horizon)
{
    RunWeights weights = weigher->horizon[horizon].runs;
    weights.ratio = weights.scale = weigher->ones;
    weights.scale_row = NULL;
    weights.clamped = false;
    return weights;
}

HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2])
{
    if (!context_afford(ctx, weights_weigher_bytes(plan), "weighting",
                        "Use fewer horizons or thresholds, or raise dtr.max_memory."))
        return NULL;
    Weigher *weigher = weights_weigher(ctx, plan);
    if (!weights_compute(ctx, weigher, plan->initiation.fit, NULL)) {
        context_fail(ctx, DTR_NOT_CONVERGED, "some weights are infinite");
        context_detail(ctx, "The model of starting treatment gives no chance to what some patients did.");
        context_hint(ctx, "Give a weight_model with fewer terms, and look for extreme covariate values.");
        return NULL;
    }
    for (int h = 0; h < plan->followers.n_horizons; h++)
        runs_truncate(ctx, &weigher->horizon[h].runs, weigher->horizon[h].n_runs, truncation);
    context_free(ctx, weigher->workspace);
    context_free(ctx, weigher->ratio);
    return weigher->horizon;
}
