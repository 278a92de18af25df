#include "inference/study.h"

#include <math.h>
#include <string.h>

void study_share(Share *share, void *job)
{
    Study *study = job;
    cohort_share(share, &study->cohort);
    outcome_share(share, &study->known);
    if (study->joint)
        joint_share(share, &study->joint, &study->cohort);
    weights_plan_share(share, &study->weights);
    measures_share(share, &study->measures);
    SHARE_STRUCTS(share, study->risks, 1);
    if (study->risks)
        risk_plan_share(share, study->risks);
    SHARE_STRUCTS(share, study->frames, study->n_horizons);
    for (int h = 0; study->frames && h < study->n_horizons; h++)
        ranking_frame_share(share, &study->frames[h]);
    SHARE_ARRAY(share, study->completions, (size_t)study->n_imputations * study_completion_bytes(study));
    SHARE_ARRAY(share, study->resamples, (size_t)study->n_resamples * study_record_doubles(study));
    SHARE_ARRAY(share, study->scenarios, study->n_scenarios);
}

void study_frame_outcomes(DtrContext *ctx, Study *study)
{
    study->frames = NEW(ctx, RankFrame, study->n_horizons);
    for (int h = 0; h < study->n_horizons; h++) {
        const HorizonRuns *runs = &study->weights.followers.horizon[h];
        double *value = NEW_SHARED(ctx, double, runs->n_known);
        for (int32_t run = 0; run < runs->n_known; run++) {
            size_t at = (size_t)h * (size_t)study->known.n + (size_t)runs->patient[run];
            value[run] =
                study->known.vital[at] == VITAL_DEAD ? study->measures.death : study->known.value[at];
        }
        ranking_frame_init(ctx, &study->frames[h], runs->n_runs, runs->n_known, value);
    }
}

size_t study_completion_bytes(const Study *study)
{
    size_t bytes = 0;
    for (int h = 0; study->frames && h < study->n_horizons; h++)
        bytes += ranking_bytes(&study->frames[h]);
    return bytes;
}

OutcomeDraw study_draw(DtrContext *ctx, const Study *study, const JointFit *fit, const int32_t *count,
                       RandomPurpose purpose, uint64_t index)
{
    if (!study->joint)
        return (OutcomeDraw){NULL, NULL};
    size_t n = (size_t)study->n_horizons * (size_t)study->known.n;
    OutcomeDraw draw = {NEW(ctx, double, n), NEW(ctx, double, n)};
    Random random;
    random_init(&random, study->seed, purpose, index);
    outcome_draw(ctx, study->joint, fit, &study->known, count, &random, &draw);
    return draw;
}

OutcomeDraw study_imputation(DtrContext *ctx, const Study *study, int imputation)
{
    return study_draw(ctx, study, joint_whole_fit(study->joint), NULL, RANDOM_IMPUTATION,
                      (uint64_t)imputation);
}

static double drawn_outcome(const Study *study, const OutcomeDraw *draw, const Scenario *scenario, int h,
                            int32_t patient)
{
    const KnownOutcomes *known = &study->known;
    size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
    bool lost = cohort_lost(&study->cohort, patient, known->horizon[h]);
    if (draw->fatal_factor[at] <= (lost ? scenario->lost_hazard : 1))
        return study->measures.death;
    if (scenario->lost_shift == 0 || !isnan(known->value[at]) || !lost)
        return draw->value[at];
    return fmin(fmax(draw->value[at] + scenario->lost_shift, known->lowest), known->highest);
}

void study_complete(DtrContext *ctx, const Study *study, const OutcomeDraw *draw, const Scenario *scenario,
                    const int32_t *count, char *completion)
{
    for (int h = 0; h < study->n_horizons; h++) {
        const HorizonRuns *runs = &study->weights.followers.horizon[h];
        Ranking ranking = ranking_at(&study->frames[h], completion);
        for (int32_t run = runs->n_known; run < runs->n_runs; run++) {
            int32_t patient = runs->patient[run];
            /* A patient who is not in the resample has no draw, and no weight. */
            ranking.drawn_value[run - runs->n_known] = count && count[patient] == 0
                                                           ? study->measures.death
                                                           : drawn_outcome(study, draw, scenario, h, patient);
        }
        ranking_sort(ctx, &study->frames[h], &ranking);
        completion += ranking_bytes(&study->frames[h]);
    }
}

double study_estimators_bytes(const Study *study)
{
    if (study->risks)
        return risk_estimator_bytes(study->risks, &study->weights);
    /* A draw; and at each horizon, weights, the scratch of sorting, and the sums by bin and rule. */
    double bytes = (double)study->cohort.n * (16.0 * study->n_horizons + 32);
    for (int h = 0; h < study->n_horizons; h++)
        bytes += 16.0 * study->frames[h].n + 16.0 * study->frames[h].n_bins * study->measures.n_rules;
    return bytes;
}

Estimators study_estimators(DtrContext *ctx, const Study *study)
{
    if (study->risks)
        return (Estimators){NULL,
                            risk_estimator_create(ctx, study->risks, &study->measures, &study->weights)};
    Estimator **estimators = NEW(ctx, Estimator *, study->n_horizons);
    for (int h = 0; h < study->n_horizons; h++)
        estimators[h] =
            estimator_create(ctx, &study->measures, &study->weights.followers.horizon[h], &study->frames[h]);
    return (Estimators){estimators, NULL};
}

bool study_weigh(DtrContext *ctx, const Study *study, Estimators estimators, Weigher *weigher,
                 const int32_t *count, const Scenario *scenario)
{
    if (scenario->calibrated && !weights_calibrate(ctx, weigher, count))
        return false;
    if (estimators.of_risks) {
        risk_estimator_weigh(ctx, estimators.of_risks,
                             &(RiskWeighting){scenario->weighted ? weigher : NULL, scenario->calibrated,
                                              count, scenario->truncation[1]});
        return true;
    }
    for (int h = 0; h < study->n_horizons; h++) {
        RunWeights weights = scenario->weighted ? weigher->horizon[h].runs : weights_none(weigher, h);
        if (scenario->calibrated)
            weights = weigher->calibrated[h];
        if (scenario->weighted)
            runs_truncate(ctx, &weights, weigher->horizon[h].n_runs, scenario->truncation);
        estimator_weigh(ctx, estimators.of_horizon[h], &weights);
    }
    return true;
}

void study_estimate(DtrContext *ctx, const Study *study, Estimators estimators, char *completion,
                    double *estimates)
{
    if (estimators.of_risks) {
        risk_estimator_run(ctx, estimators.of_risks, estimates);
        return;
    }
    for (int h = 0; h < study->n_horizons; h++) {
        Ranking ranking = ranking_at(&study->frames[h], completion);
        estimator_run(ctx, estimators.of_horizon[h], &ranking,
                      estimates + (size_t)h * study_horizon_cells(study));
        completion += ranking_bytes(&study->frames[h]);
    }
}

void study_estimate_set(DtrContext *ctx, const Study *study, Estimators estimators, char *completion,
                        double *estimates)
{
    study_estimate(ctx, study, estimators, completion, estimates);
    if (estimators.of_risks)
        memcpy(estimates + study_cells(study), risk_estimator_curves(estimators.of_risks),
               (study_set_doubles(study) - study_cells(study)) * sizeof *estimates);
}
