/*
 * Where events are plenty, a random subsample takes the place of each bootstrap resample, and spares most of
 * the work (the delete-d jackknife; Shao and Wu 1989). Each patient has a count of k with the chance 1 / k,
 * and otherwise of 0. Such counts have the bootstrap's mean of 1, and the variance k - 1 in place of 1. So
 *
 *     replicate = Q + (the subsample's estimate - Q) / sqrt(k - 1),
 *
 * where Q is the whole cohort's estimate. Nothing else need know which kind of resample it reads.
 *
 * That holds while the estimates and the fits are nearly linear in the counts, which bounds k. A patient with
 * the share s of a rule's weight moves its estimate in proportion to s / (1 + (k - 1) s), and in a bootstrap
 * to about s / (1 + 2 s). So thirds match the bootstrap. And since s is at most 1 / sqrt(n) at an effective
 * sample size of n, k = 3 + sqrt(n) / 5 loses at most a sixth of any one patient's part in a standard error.
 */
#include "inference/results.h"

/* The bootstrap of a smaller cohort takes no time worth saving. */
#define LEAST_PATIENTS 3000
#define LEAST_EFFECTIVE_SIZE 20
#define LEAST_ONE_IN 3
#define MOST_ONE_IN 20
/* What a subsample must expect to hold: of each rule's events, and of a model's for each coefficient. */
#define EVENTS_PER_RULE 15
#define EVENTS_PER_COLUMN 5
/* An outcome model's chances are averaged and not inverted, which is nearer to linear. */
#define OUTCOMES_PER_COLUMN 2

/*
 * Quantiles, truncation and calibration are not smooth enough, and the counts below do not tell how few
 * clusters hold the events. With sequential trials they are of patients, and so are the subsamples.
 */
static bool can_subsample(const Study *study)
{
    return study_kind(study)->over_time && study->main.truncation[1] >= 1 && !study->main.calibrated &&
           !study->cohort.cluster && study_n_patients(study) >= LEAST_PATIENTS && study->n_resamples > 0;
}

void subsamples_choose(Study *study)
{
    const RuleCounts *counts = &study->counts;
    double k = can_subsample(study) ? MOST_ONE_IN : 0;
    for (size_t g = 0; g < study_groups(study); g++) {
        double size = counts->effective_n[g];
        if (counts->support[g] != RULE_FOLLOWED)
            continue;
        k = fmin(k, size < LEAST_EFFECTIVE_SIZE ? 0 : LEAST_ONE_IN + sqrt(size) / 5);
        if (counts->events[g] > 0)
            k = fmin(k, counts->events[g] / EVENTS_PER_RULE);
    }
    for (int m = 0; weights_model(&study->weights, m); m++)
        for (const HazardModel *model = weights_model(&study->weights, m); model; model = model->at_zero) {
            double least = model->process.kind == PROCESS_OUTCOME ? OUTCOMES_PER_COLUMN : EVENTS_PER_COLUMN;
            k = fmin(k, model->data.ridge ? 0 : hazard_model_events_per_column(model) / least);
        }
    study->one_in = k < LEAST_ONE_IN ? 0 : (int)k;
}

void subsamples_rescale(const Study *study, const double *whole, size_t n, double *estimates)
{
    for (size_t i = 0; study->one_in > 0 && i < n; i++)
        estimates[i] = whole[i] + (estimates[i] - whole[i]) / sqrt(study->one_in - 1);
}
