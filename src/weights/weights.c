/* The weights under one set of fits: the whole cohort's, or a resample's. */
#include "weights/weights.h"

#include <math.h>

#include "stats/vector.h"

/* The baseline hazard is fetched so many histories ahead of its use. */
#define FETCH_AHEAD 4

static size_t ones_size(const WeightPlan *plan)
{
    return (size_t)plan->followers.n_histories + (size_t)plan->followers.n_rules;
}

static size_t numerator_size(const WeightPlan *plan)
{
    return (size_t)plan->n_numerator_times * (size_t)plan->followers.n_rules;
}

/* Every row of scales can be read in full, so there is a margin at each end. */
static size_t pack_rows(const HorizonRuns *runs, int n_rules, int32_t *row)
{
    size_t size = (size_t)n_rules;
    for (int32_t run = 0; run < runs->n_runs; run++) {
        row[run] = (int32_t)(size - runs->span[run].first);
        size += span_size(runs->span[run]);
    }
    return size + (size_t)n_rules;
}

static RunWeights new_runs(DtrContext *ctx, const Weigher *weigher, int h)
{
    const WeightPlan *plan = weigher->plan;
    const HorizonRuns *runs = &plan->followers.horizon[h];
    int n_rules = plan->followers.n_rules;
    RunWeights weights = {.n_groups = n_rules,
                          .span = runs->span,
                          .count = NEW(ctx, double, runs->n_runs),
                          .ratio = weigher->ones,
                          .scale = weigher->ones,
                          .floor = NEW(ctx, double, n_rules),
                          .ceiling = NEW(ctx, double, n_rules)};
    if (plan->weighted) {
        weights.ratio = NEW(ctx, double, runs->n_runs);
        weights.scale_row = plan->numerator_row ? plan->numerator_row[h] : NULL;
        weights.scale = weigher->numerator + (plan->numerator_row ? 0 : h * n_rules);
    }
    return weights;
}

/* They share the counts and ratios of the plain runs, and have a scale for each run and rule. */
static RunWeights new_calibrated_runs(DtrContext *ctx, const HorizonRuns *runs, RunWeights plain)
{
    int32_t *row = NEW(ctx, int32_t, runs->n_runs);
    plain.scale = NEW(ctx, double, pack_rows(runs, plain.n_groups, row));
    plain.scale_row = row;
    plain.packed = true;
    plain.floor = NEW(ctx, double, plain.n_groups);
    plain.ceiling = NEW(ctx, double, plain.n_groups);
    return plain;
}

static void make_room_for_weights(DtrContext *ctx, Weigher *weigher)
{
    const WeightPlan *plan = weigher->plan;
    int n_horizons = plan->followers.n_horizons;
    weigher->horizon = NEW(ctx, HorizonWeights, n_horizons);
    weigher->calibrated = NEW(ctx, RunWeights, n_horizons);
    weigher->numerator = NEW(ctx, double, numerator_size(plan));
    weigher->ones = NEW(ctx, double, ones_size(plan));
    for (size_t i = 0; i < ones_size(plan); i++)
        weigher->ones[i] = 1;
    for (int h = 0; h < n_horizons; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        HorizonWeights *weights = &weigher->horizon[h];
        *weights = (HorizonWeights){runs->n_runs, runs->patient, new_runs(ctx, weigher, h)};
        if (plan->ipcw_at) {
            weights->iptw = NEW(ctx, RunWeights, 1);
            *weights->iptw = new_runs(ctx, weigher, h);
            weights->ipcw = NEW(ctx, double, runs->n_runs);
        }
        if (plan->calibration)
            weigher->calibrated[h] = new_calibrated_runs(ctx, runs, weights->runs);
    }
}

static void make_room_for_scratch(DtrContext *ctx, Weigher *weigher)
{
    const WeightPlan *plan = weigher->plan;
    weigher->treatment = ratios_create(ctx, &plan->treatment);
    weigher->dropout = plan->dropout ? ratios_create(ctx, &plan->dropout->ratios) : NULL;
    weigher->outcome_fits = NEW(ctx, const CoxFit *, plan->n_outcome_models);
    weigher->calibrator = plan->calibration ? calibrator_create(ctx, plan->calibration) : NULL;
    if (!weigher->horizon)
        return;
    weigher->ratio = NEW(ctx, double, plan->followers.n_histories);
    if (plan->ipcw_at)
        weigher->of_patient = NEW(ctx, double, (size_t)plan->n_patients *(size_t)plan->followers.n_horizons);
}

Weigher *weigher_create(DtrContext *ctx, const WeightPlan *plan, bool for_subsamples)
{
    Weigher *weigher = NEW(ctx, Weigher, 1);
    int most_models = ratio_n_models(&plan->treatment) + 1 + plan->n_outcome_models;
    *weigher = (Weigher){plan, .refitters = NEW(ctx, HazardRefitter *, most_models)};
    if (!plan->over_time)
        make_room_for_weights(ctx, weigher);
    make_room_for_scratch(ctx, weigher);
    if (plan->treatment.clones.trials.patient)
        weigher->trial_count = NEW(ctx, int32_t, plan->n_patients);
    for (int m = 0; weights_model(plan, m); m++)
        weigher->refitters[m] = hazard_refitter(ctx, weights_model(plan, m), for_subsamples);
    return weigher;
}

static void use_fit(Weigher *weigher, int model, const CoxFit *fit)
{
    const HazardModel *fitted = weights_model(weigher->plan, model);
    if (fitted->process.kind == PROCESS_OUTCOME) {
        weigher->outcome_fits[fitted - weigher->plan->outcome_models] = fit;
        return;
    }
    bool of_dropout = model == ratio_n_models(&weigher->plan->treatment);
    ratios_use_fit(of_dropout ? weigher->dropout : weigher->treatment, of_dropout ? 0 : model, fit);
    weigher->factors = NULL;
}

static const int32_t *passed_at(const WeightPlan *plan, int32_t patient, int horizon)
{
    const Clones *clones = &plan->treatment.clones;
    ptrdiff_t trial = trials_number(&clones->trials, patient);
    return plan->passed + (trial * plan->followers.n_horizons + horizon) * clones->n_processes;
}

/* Squares of weights must be finite too. */
static bool are_finite(const double *weights, int64_t n)
{
    double total = vector_sum(weights, n);
    return isfinite(total * total);
}

static void compute_ratios(DtrContext *ctx, Weigher *weigher, const int32_t *count)
{
    const WeightPlan *plan = weigher->plan;
    const Followers *followers = &plan->followers;
    for (int32_t i = 0; i < followers->n_histories; i++) {
        const History *history = &followers->histories[i];
        if (i + FETCH_AHEAD < followers->n_histories)
            ratios_fetch(weigher->treatment, history[FETCH_AHEAD].patient);
        weigher->ratio[i] = count && count[history->patient] == 0
                                ? 0
                                : ratio_of_clone(weigher->treatment, history->patient,
                                                 &plan->treatment.clones.clones[history->clone],
                                                 passed_at(plan, history->patient, history->horizon));
        context_poll_at(ctx, i);
    }
}

static void weigh_for_dropout(HorizonWeights *weights, const double *of_patient)
{
    RunWeights *runs = &weights->runs;
    for (int32_t run = 0; run < weights->n_runs; run++) {
        double factor = weights->ipcw[run] = of_patient[weights->patient[run]];
        weights->iptw->count[run] = runs->count[run];
        weights->iptw->ratio[run] = runs->ratio[run];
        runs->count[run] *= factor > 0;
        runs->ratio[run] *= factor;
    }
}

/* Under the latest fits, of these counts or with NULL of the cohort. False if a weight is not finite. */
static bool weigh_horizons(DtrContext *ctx, Weigher *weigher, const int32_t *count)
{
    const WeightPlan *plan = weigher->plan;
    int n_horizons = plan->followers.n_horizons;
    if (!weigher->horizon)
        return true;
    if (plan->ipcw_at) {
        dropout_weigh(ctx, plan->dropout, weigher->dropout, count, n_horizons, plan->ipcw_at,
                      weigher->of_patient);
        if (!are_finite(weigher->of_patient, (int64_t)n_horizons * plan->n_patients))
            return false;
    }
    if (plan->weighted) {
        compute_ratios(ctx, weigher, count);
        if (!are_finite(weigher->ratio, plan->followers.n_histories))
            return false;
        adherence_survival(ctx, &plan->adherence, ADHERENCE_NELSON_AALEN, count, plan->n_numerator_times,
                           plan->numerator_time, weigher->numerator);
    }
    for (int h = 0; h < n_horizons; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        RunWeights *weights = &weigher->horizon[h].runs;
        weights->clamped = false;
        for (int32_t run = 0; run < runs->n_runs; run++)
            weights->count[run] = count ? count[runs->patient[run]] : 1;
        for (int32_t run = 0; plan->weighted && run < runs->n_runs; run++)
            weights->ratio[run] = weigher->ratio[runs->history[run]];
        if (plan->ipcw_at)
            weigh_for_dropout(&weigher->horizon[h],
                              weigher->of_patient + (size_t)h * (size_t)plan->n_patients);
        context_poll(ctx);
    }
    return true;
}

/* A patient who is drawn comes with all of their trials. */
static bool weigh_resample(DtrContext *ctx, Weigher *weigher, const int32_t *count)
{
    const int32_t *patient = weigher->plan->treatment.clones.trials.patient;
    for (int32_t i = 0; patient && i < weigher->plan->n_patients; i++)
        weigher->trial_count[i] = count[patient[i]];
    weigher->count = patient ? weigher->trial_count : count;
    return weigh_horizons(ctx, weigher, weigher->count);
}

bool weights_refit(DtrContext *ctx, Weigher *weigher, const int32_t *count, double *coef)
{
    for (int m = 0; weights_model(weigher->plan, m); m++) {
        const CoxFit *fit = hazard_refit(ctx, weigher->refitters[m], count, coef);
        if (!fit && weights_model(weigher->plan, m)->process.kind != PROCESS_OUTCOME)
            return false;
        use_fit(weigher, m, fit);
        int n = hazard_model_n_coefficients(weights_model(weigher->plan, m));
        if (!fit && n > 0)
            coef[0] = NAN;
        coef += n;
    }
    return weigh_resample(ctx, weigher, count);
}

bool weights_refit_at(DtrContext *ctx, Weigher *weigher, const int32_t *count, const double *coef)
{
    for (int m = 0, first = 0; weights_model(weigher->plan, m); m++) {
        int n = hazard_model_n_coefficients(weights_model(weigher->plan, m));
        bool failed = coef && n > 0 && isnan(coef[first]);
        use_fit(weigher, m,
                failed ? NULL
                       : hazard_refit_at(ctx, weigher->refitters[m], count, coef ? coef + first : NULL));
        first += n;
    }
    return weigh_resample(ctx, weigher, count);
}

static void calibrate_run(const Weigher *weigher, int h, int32_t run)
{
    const WeightPlan *plan = weigher->plan;
    const RunWeights *plain = &weigher->horizon[h].runs;
    int32_t i = plan->followers.horizon[h].history[run], patient = plan->followers.histories[i].patient;
    const Clone *clone = &plan->treatment.clones.clones[plan->followers.histories[i].clone];
    double *scale = weigher->calibrated[h].scale + weigher->calibrated[h].scale_row[run], for_dropout = 1;
    if (plan->ipcw_at) {
        int32_t losses = dropout_times_before(plan->dropout, patient, plan->ipcw_at[h]);
        for_dropout = calibration_factor_of_dropout(weigher->factors, patient, losses,
                                                    ratio_of_dropout(weigher->dropout, patient, losses));
    }
    for (int rule = plain->span[run].first; rule <= plain->span[run].last; rule++)
        scale[rule] = plain->scale[rule] * for_dropout;
    for (int p = 0, n = plan->treatment.clones.n_processes; p < n; p++) {
        int32_t passed = passed_at(plan, patient, h)[p];
        double ratio =
            n == 1 ? weigher->ratio[i] : ratio_of_process(weigher->treatment, patient, clone, p, passed);
        calibration_apply(&weigher->factors[CHAIN_TREATMENT + p], patient, plain->span[run], passed, ratio,
                          scale);
    }
}

bool weights_calibrate(DtrContext *ctx, Weigher *weigher, const int32_t *count)
{
    const WeightPlan *plan = weigher->plan;
    if (weigher->factors)
        return true;
    weigher->factors = calibrator_run(ctx, weigher->calibrator, weigher->treatment, weigher->dropout, count);
    for (int h = 0; weigher->factors && weigher->horizon && h < plan->followers.n_horizons; h++)
        for (int32_t run = 0; run < weigher->horizon[h].n_runs; run++) {
            if (weigher->horizon[h].runs.count[run] > 0)
                calibrate_run(weigher, h, run);
            context_poll_at(ctx, run);
        }
    return weigher->factors != NULL;
}

RunWeights weights_none(const Weigher *weigher, int horizon)
{
    RunWeights weights = weigher->horizon[horizon].runs;
    weights.ratio = weigher->horizon[horizon].ipcw ? weigher->horizon[horizon].ipcw : weigher->ones;
    weights.scale = weigher->ones;
    weights.scale_row = NULL;
    weights.clamped = false;
    return weights;
}

HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2])
{
    Weigher weigher = {plan};
    make_room_for_weights(ctx, &weigher);
    DtrMark mark = context_mark(ctx);
    make_room_for_scratch(ctx, &weigher);
    for (int m = 0; weights_model(plan, m); m++)
        use_fit(&weigher, m, weights_model(plan, m)->fit);
    if (!weigh_horizons(ctx, &weigher, NULL) ||
        (plan->calibration && !weights_calibrate(ctx, &weigher, NULL))) {
        context_fail(ctx, DTR_NOT_CONVERGED, "some weights are infinite");
        context_detail(ctx, "The model of starting treatment%s gives no chance to what some patients did.",
                       plan->dropout ? ", or that of drop-out," : "");
        context_hint(ctx, "Give a weight_model%s with fewer terms, and look for extreme covariate values.",
                     plan->dropout ? " or a dropout_model" : "");
        return NULL;
    }
    context_release(ctx, mark);
    if (plan->weighted)
        context_free(ctx, weigher.ones);
    for (int h = 0; h < plan->followers.n_horizons; h++) {
        HorizonWeights *at = &weigher.horizon[h];
        if (plan->calibration) {
            at->iptw = at->iptw ? at->iptw : context_copy(ctx, &at->runs, 1, sizeof at->runs);
            at->runs = weigher.calibrated[h];
        }
        runs_truncate(ctx, &at->runs, at->n_runs, truncation);
        if (at->iptw)
            runs_truncate(ctx, at->iptw, at->n_runs, truncation);
    }
    return weigher.horizon;
}

void weights_free(DtrContext *ctx, const HorizonWeights *weights, int n_horizons)
{
    for (const HorizonWeights *at = weights; at < weights + n_horizons; at++) {
        const double *held[] = {at->runs.count, at->runs.ratio, at->iptw->count, at->iptw->ratio, at->ipcw};
        for (size_t i = 0; i < sizeof held / sizeof *held; i++)
            context_free(ctx, held[i]);
    }
}
