#include "inference/comparison.h"

#include <math.h>
#include <strings.h>

/* A worker may have the library at another address, so a kind is known by its distance from this. */
static const char anchor;

void study_set_kind(Study *study, const OutcomeKind *kind)
{
    study->kind_offset = (uintptr_t)kind - (uintptr_t)&anchor;
}

const OutcomeKind *study_kind(const Study *study)
{
    return (const OutcomeKind *)((uintptr_t)&anchor + study->kind_offset);
}

void study_share(Share *share, void *job)
{
    Study *study = job;
    cohort_share(share, &study->cohort);
    weights_plan_share(share, &study->weights);
    SHARE_ARRAY(share, study->measures.measures, study->measures.n_measures);
    curve_basis_share(share, &study->measures.basis);
    study_kind(study)->share(share, study);
    SHARE_ARRAY(share, study->completions, (size_t)study->n_imputations * study->completion_size);
    SHARE_ARRAY(share, study->resamples, (size_t)study->n_resamples * study_record_doubles(study));
    SHARE_ARRAY(share, study->scenarios, study->n_scenarios);
}

void study_begin_measures(DtrContext *ctx, const Options *options, const Regimes *regimes, int most_each,
                          Study *study)
{
    MeasurePlan *plan = &study->measures;
    *plan = (MeasurePlan){.n_rules = regimes->n,
                          .n_populations = question_n_populations(study->question),
                          .smoothed = options->rules.thresholds.n >= MIN_SMOOTHED_THRESHOLDS};
    plan->measures = NEW(ctx, Measure, most_each * plan->n_populations);
    plan->first_threshold = regimes->first_threshold;
    if (plan->smoothed)
        curve_basis_init(ctx, &plan->basis, regimes->threshold + plan->first_threshold, regimes->n_thresholds,
                         options->knots);
}

int comparison_find_reference(DtrContext *ctx, const Regimes *regimes, const Options *options)
{
    /* With names or clauses, the default of dtr.compare is among the rules only if it was written. */
    bool lacks_default = strcasecmp(options->reference, options->kind->reference) == 0;
    for (int rule = 0; rule < regimes->n; rule++)
        lacks_default &= strcasecmp(options->reference, regimes->label[rule]) != 0;
    if (!lacks_default)
        return regimes_find(ctx, regimes, options->reference);
    context_note(ctx, "there is no rule \"%s\", so the reference is the first rule, \"%s\"",
                 options->reference, regimes->label[0]);
    return 0;
}

int question_find_outcome(const OutcomeQuestion *question, const char *name)
{
    for (int o = 0; o < question->n_outcomes; o++)
        if (!name || strcmp(question->outcomes[o].name, name) == 0)
            return o;
    return -1;
}

/* A run's weight with another factor for drop-out. The censored have only their weight of starting. */
static double weight_with_factor(const HorizonWeights *weights, int32_t run, int rule, double ipcw)
{
    const RunWeights *runs = &weights->runs, *starting = weights->iptw;
    double weight =
        ipcw * (runs->count[run] > 0 ? runs->ratio[run] * run_scale(runs, run, rule) / weights->ipcw[run]
                                     : starting->ratio[run] * run_scale(starting, run, rule));
    return runs->clamped && runs->ceiling[rule] > 0 ? fmin(weight, runs->ceiling[rule]) : weight;
}

/*
 * Adds a run's weight under each rule to `sums`. Whoever has had the outcome
 * counts with their weight for drop-out at that time, even if lost since.
 */
static void add_run(const HorizonWeights *weights, int32_t run, double horizon,
                    const PopulationAtRisk *population, double *sums)
{
    const RunWeights *runs = &weights->runs;
    int32_t patient = weights->patient[run];
    bool had_outcome = population->outcome_time && population->outcome_time[patient] <= horizon;
    if ((runs->count[run] == 0 && !had_outcome) || (population->members && !population->members[patient]))
        return;
    for (int k = runs->span[run].first; k <= runs->span[run].last; k++)
        sums[k] += had_outcome ? weight_with_factor(weights, run, k, population->ipcw[patient])
                               : run_weight(runs, run, k);
}

void effective_sizes(DtrContext *ctx, Study *study, size_t first, const HorizonWeights *weights,
                     double horizon, const PopulationAtRisk *population)
{
    const Cohort *cohort = &study->cohort;
    size_t n_rules = (size_t)weights->runs.n_groups;
    double *sums = NEW(ctx, double, (3 + (size_t)cohort->n_clusters) * n_rules), *squares = sums + n_rules;
    double *of_patient = squares + n_rules, *of_clusters = of_patient + n_rules; /* clusters x rules */
    for (int32_t run = 0; run < weights->n_runs;) {
        int32_t patient = trials_patient(&cohort->trials, weights->patient[run]);
        context_poll_at(ctx, patient);
        for (; run < weights->n_runs && trials_patient(&cohort->trials, weights->patient[run]) == patient;
             run++)
            add_run(weights, run, horizon, population, of_patient);
        for (size_t k = 0; cohort->cluster && k < n_rules; k++)
            of_clusters[(size_t)cohort->cluster[patient] * n_rules + k] += of_patient[k];
        for (size_t k = 0; k < n_rules; k++) {
            sums[k] += of_patient[k];
            squares[k] += of_patient[k] * of_patient[k];
            of_patient[k] = 0;
        }
    }
    for (size_t k = 0; k < n_rules; k++) {
        if (!(squares[k] > 0))
            continue;
        study->counts.effective_n[first + k] = sums[k] * sums[k] / squares[k];
        double cluster_squares = 0;
        for (size_t at = k; at < (size_t)cohort->n_clusters * n_rules; at += n_rules)
            cluster_squares += of_clusters[at] * of_clusters[at];
        if (cohort->cluster)
            study->counts.clusters[first + k] = round(sums[k] * sums[k] / cluster_squares);
    }
    context_free(ctx, sums);
}
