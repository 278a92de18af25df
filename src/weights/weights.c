#include "weights/weights.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"
#include "weights/calibrated_runs.h"
#include "weights/calibrator.h"
#include "weights/completion.h"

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
        if (cohort->last_contact[patient] < number_list_last(horizons))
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
    double longest = cohort_longest_follow_up(cohort);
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

/* If the only followers left are the dead, no weight can make them stand for the censored. */
static void require_completers(DtrContext *ctx, const KnownOutcomes *known, int h, Followers *followers)
{
    HorizonRuns *runs = &followers->horizon[h];
    const uint8_t *vital = known->vital + (size_t)h * (size_t)known->n;
    int32_t *alive = NEW(ctx, int32_t, followers->n_rules + 1),
            *censored = NEW(ctx, int32_t, followers->n_rules + 1);
    for (int32_t run = 0; run < runs->n_runs; run++) {
        if (vital[runs->patient[run]] == VITAL_DEAD)
            continue;
        int32_t *changes = vital[runs->patient[run]] == VITAL_ALIVE ? alive : censored;
        changes[runs->span[run].first]++;
        changes[runs->span[run].last + 1]--;
    }
    for (int k = 0; k < followers->n_rules; k++) {
        if (alive[k] == 0 && censored[k] > 0 && runs->support[k] == RULE_FOLLOWED)
            runs->support[k] = RULE_NEVER_COMPLETED;
        alive[k + 1] += alive[k];
        censored[k + 1] += censored[k];
    }
}

bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, const KnownOutcomes *known, WeightPlan *plan)
{
    if (!check_grace(ctx, cohort, regimes->grace) || !afford_other_rules(ctx, cohort, regimes, horizons->n))
        return false;
    *plan = (WeightPlan){.n_patients = cohort->n, .weighted = options->weighted};
    followers_build(ctx, cohort, regimes, horizons, known, &plan->followers);
    for (int h = 0; known && known->censored_set_aside && h < horizons->n; h++)
        require_completers(ctx, known, h, &plan->followers);
    adherence_build(ctx, cohort, regimes, number_list_last(horizons), &plan->adherence);
    if (!options->weighted)
        return true;
    if (!initiation_fit(ctx, cohort, FORMULA_WEIGHT, options, number_list_last(horizons) + regimes->grace,
                        &plan->initiation) ||
        !ratio_plan_build(ctx, cohort, &plan->initiation, &plan->followers, options->as_printed,
                          regimes->grace, &plan->ratios))
        return false;
    if (options->for_dropout &&
        !(plan->dropout = dropout_plan(ctx, cohort, options, number_list_last(horizons))))
        return false;
    if (plan->dropout && (!known || known->censored_set_aside))
        plan->completed_at = horizons->value;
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
    SHARE_STRUCTS(share, plan->dropout, 1);
    if (plan->dropout)
        dropout_share(share, plan->dropout);
    SHARE_ARRAY(share, plan->completed_at, plan->followers.n_horizons);
    ratio_plan_share(share, &plan->ratios);
    adherence_share(share, &plan->adherence);
    SHARE_ARRAY(share, plan->numerator_time, plan->n_numerator_times);
    SHARE_STRUCTS(share, plan->calibration, 1);
    if (plan->calibration)
        calibration_share(share, plan->calibration);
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

double weights_weigher_bytes(const WeightPlan *plan, bool fits_only)
{
    double for_fits = (double)ratio_workspace_size(&plan->ratios, &plan->initiation) * sizeof(double) +
                      (plan->dropout ? staying_bytes(plan->dropout) : 0) +
                      (plan->calibration ? calibrator_bytes(plan) : 0);
    if (fits_only)
        return for_fits;
    size_t doubles = 2 * ones_size(plan) + numerator_size(plan);
    for (int h = 0; h < plan->followers.n_horizons; h++)
        doubles += (plan->completed_at ? 5 : 2) * (size_t)plan->followers.horizon[h].n_runs +
                   (plan->completed_at ? (size_t)plan->n_patients : 0);
    return for_fits + (double)doubles * sizeof(double) +
           (plan->calibration ? calibrated_runs_bytes(plan) : 0);
}

static void make_room_for_dropout(DtrContext *ctx, HorizonWeights *weights)
{
    RunWeights *alone = weights->of_starting = context_copy(ctx, &weights->runs, 1, sizeof weights->runs);
    alone->count = NEW(ctx, double, weights->n_runs);
    alone->ratio = NEW(ctx, double, weights->n_runs);
    alone->floor = NEW(ctx, double, alone->n_groups);
    alone->ceiling = NEW(ctx, double, alone->n_groups);
    weights->of_staying = NEW(ctx, double, weights->n_runs);
}

static void weigh_for_dropout(HorizonWeights *weights, const double *completion)
{
    RunWeights *runs = &weights->runs;
    for (int32_t run = 0; run < weights->n_runs; run++) {
        double factor = weights->of_staying[run] = completion[weights->patient[run]];
        weights->of_starting->count[run] = runs->count[run];
        weights->of_starting->ratio[run] = runs->ratio[run];
        runs->count[run] *= factor > 0;
        runs->ratio[run] *= factor;
    }
}

static Weigher *weigher_of_fits(DtrContext *ctx, const WeightPlan *plan)
{
    Weigher *weigher = NEW(ctx, Weigher, 1);
    *weigher =
        (Weigher){.plan = plan,
                  .workspace = NEW(ctx, double, ratio_workspace_size(&plan->ratios, &plan->initiation)),
                  .staying = plan->dropout ? staying_create(ctx, plan->dropout) : NULL,
                  .calibrator = plan->calibration ? calibrator_create(ctx, plan) : NULL,
                  .fits_only = true};
    return weigher;
}

Weigher *weights_weigher(DtrContext *ctx, const WeightPlan *plan)
{
    const Followers *followers = &plan->followers;
    Weigher *weigher = weigher_of_fits(ctx, plan);
    weigher->fits_only = false;
    weigher->horizon = NEW(ctx, HorizonWeights, followers->n_horizons);
    weigher->ones = NEW(ctx, double, ones_size(plan));
    weigher->ratio = NEW(ctx, double, followers->n_histories);
    weigher->numerator = NEW(ctx, double, numerator_size(plan));
    if (plan->calibration)
        weigher->calibrated = calibrated_runs_create(ctx, plan);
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
        weigher->horizon[h] = (HorizonWeights){runs->n_runs, runs->patient, weights, NULL, NULL};
        if (plan->completed_at)
            make_room_for_dropout(ctx, &weigher->horizon[h]);
    }
    if (plan->completed_at)
        weigher->completion = NEW(ctx, double, (size_t)followers->n_horizons *(size_t)plan->n_patients);
    return weigher;
}

bool weights_compute(DtrContext *ctx, Weigher *weigher, const CoxFit *const fits[2], const int32_t *count)
{
    const WeightPlan *plan = weigher->plan;
    const CoxFit *fit = weigher->starting = fits[0];
    weigher->is_calibrated = false;
    if (plan->dropout && !staying_compute(ctx, weigher->staying, fits[1], count))
        return false;
    if (weigher->fits_only)
        return true;
    if (plan->completed_at)
        completion_weigh(ctx, weigher->staying, count, plan->followers.n_horizons, plan->completed_at,
                         weigher->completion);
    if (plan->weighted) {
        if (!ratio_compute(ctx, &plan->ratios, &plan->initiation, &plan->followers, fit, count,
                           weigher->workspace, weigher->ratio))
            return false;
        adherence_survival(ctx, &plan->adherence, ADHERENCE_NELSON_AALEN, count, plan->n_numerator_times,
                           plan->numerator_time, weigher->numerator);
    }
    for (int h = 0; h < plan->followers.n_horizons; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        RunWeights *weights = &weigher->horizon[h].runs;
        weights->clamped = false;
        for (int32_t run = 0; run < runs->n_runs; run++)
            weights->count[run] = count ? count[runs->patient[run]] : 1;
        for (int32_t run = 0; plan->weighted && run < runs->n_runs; run++)
            weights->ratio[run] = weigher->ratio[runs->history[run]];
        if (plan->completed_at)
            weigh_for_dropout(&weigher->horizon[h],
                              weigher->completion + (size_t)h * (size_t)plan->n_patients);
        context_poll(ctx);
    }
    return true;
}

bool weights_calibrate(DtrContext *ctx, Weigher *weigher, const int32_t *count)
{
    if (weigher->is_calibrated)
        return true;
    weigher->is_calibrated = calibrator_run(ctx, weigher->calibrator, weigher, count);
    if (weigher->is_calibrated && !weigher->fits_only)
        calibrated_runs_fill(ctx, weigher);
    return weigher->is_calibrated;
}

/* Model 0 is of starting, and 1 of drop-out. NULL if the plan has none. */
static const InitiationModel *model_of(const WeightPlan *plan, int m)
{
    if (m == 0)
        return plan->weighted ? &plan->initiation : NULL;
    return plan->dropout ? &plan->dropout->model : NULL;
}

Weigher *weights_refitting_weigher(DtrContext *ctx, const WeightPlan *plan, bool fits_only)
{
    Weigher *weigher = (fits_only ? weigher_of_fits : weights_weigher)(ctx, plan);
    for (int m = 0; m < 2 && model_of(plan, m); m++)
        weigher->refitter[m] = cox_refitter(ctx, &model_of(plan, m)->data, model_of(plan, m)->fit);
    return weigher;
}

double weights_refit_bytes(const WeightPlan *plan)
{
    double bytes = 0;
    for (int m = 0; m < 2 && model_of(plan, m); m++) {
        const CoxData *rows = &model_of(plan, m)->data;
        bytes += cox_fit_bytes(rows->n_rows, rows->n_columns, rows->n_times);
    }
    return bytes;
}

bool weights_refit(DtrContext *ctx, Weigher *weigher, const int32_t *count, double *coef)
{
    const CoxFit *fits[2] = {NULL, NULL};
    for (int m = 0; m < 2 && weigher->refitter[m]; m++) {
        fits[m] = cox_refit(ctx, weigher->refitter[m], count);
        if (!fits[m]->converged)
            return false;
        memcpy(coef, fits[m]->coef, (size_t)fits[m]->n_columns * sizeof *coef);
        coef += fits[m]->n_columns;
    }
    return weights_compute(ctx, weigher, fits, count);
}

bool weights_refit_at(DtrContext *ctx, Weigher *weigher, const int32_t *count, const double *coef)
{
    const CoxFit *fits[2] = {NULL, NULL};
    for (int m = 0, first = 0; m < 2 && weigher->refitter[m]; first += fits[m++]->n_columns)
        fits[m] = cox_refit_at(ctx, weigher->refitter[m], count,
                               coef ? coef + first : model_of(weigher->plan, m)->fit->coef);
    return weights_compute(ctx, weigher, fits, count);
}

RunWeights weights_none(const Weigher *weigher, int horizon)
{
    RunWeights weights = weigher->horizon[horizon].runs;
    weights.ratio = weights.scale = weigher->ones;
    if (weigher->horizon[horizon].of_staying)
        weights.ratio = weigher->horizon[horizon].of_staying;
    weights.scale_row = NULL;
    weights.clamped = false;
    return weights;
}

HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2])
{
    if (!context_afford(ctx, weights_weigher_bytes(plan, false), "weighting",
                        "Use fewer horizons or thresholds, or raise dtr.max_memory."))
        return NULL;
    Weigher *weigher = weights_weigher(ctx, plan);
    const CoxFit *fits[2] = {plan->initiation.fit, plan->dropout ? plan->dropout->model.fit : NULL};
    if (!weights_compute(ctx, weigher, fits, NULL) ||
        (plan->calibration && !weights_calibrate(ctx, weigher, NULL))) {
        context_fail(ctx, DTR_NOT_CONVERGED, "some weights are infinite");
        context_detail(ctx, "The model of starting treatment%s gives no chance to what some patients did.",
                       plan->dropout ? ", or that of drop-out," : "");
        context_hint(ctx, "Give a weight_model%s with fewer terms, and look for extreme covariate values.",
                     plan->dropout ? " or a dropout_model" : "");
        return NULL;
    }
    for (HorizonWeights *at = weigher->horizon; at < weigher->horizon + plan->followers.n_horizons; at++) {
        if (plan->calibration) {
            if (!at->of_starting)
                at->of_starting = context_copy(ctx, &at->runs, 1, sizeof at->runs);
            at->runs = weigher->calibrated[at - weigher->horizon];
        }
        runs_truncate(ctx, &at->runs, at->n_runs, truncation);
        if (at->of_starting)
            runs_truncate(ctx, at->of_starting, at->n_runs, truncation);
    }
    if (plan->calibration)
        calibrator_free(ctx, weigher->calibrator);
    context_free(ctx, weigher->workspace);
    context_free(ctx, weigher->ratio);
    context_free(ctx, weigher->completion);
    if (plan->dropout)
        context_free(ctx, weigher->staying->before_row);
    return weigher->horizon;
}
