#include "inference/sizes.h"

#include <math.h>

/* One population of dtr.risks. The last two are NULL with no weights for drop-out. */
typedef struct {
    bool *members;
    double *outcome_time; /* for each patient, other than by dying; infinite if there is none */
    double *ipcw;         /* their weight for drop-out at that time */
} Population;

static void describe_population(DtrContext *ctx, const Study *study, const DropoutPlan *dropout, int index,
                                Population *population)
{
    const RiskQuestion *question = &study->risks->question;
    risk_population_members(question, &study->cohort, index, population->members);
    if (!dropout)
        return;
    for (int32_t i = 0; i < study->cohort.n; i++)
        population->outcome_time[i] =
            population->members[i] ? risk_nonfatal_time(risk_outcome_of(question, index), &study->cohort, i)
                                   : INFINITY;
    dropout_weigh_at(ctx, dropout, population->outcome_time, population->ipcw);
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

/* Whoever has had the outcome counts with their weight for drop-out at that time, even if lost since. */
static void fill_effective_sizes(DtrContext *ctx, const HorizonWeights *weights, double horizon,
                                 const Population *population, double *sum)
{
    const RunWeights *runs = &weights->runs;
    double *squares = NEW(ctx, double, runs->n_groups);
    for (int32_t run = 0; run < weights->n_runs; run++) {
        int32_t patient = weights->patient[run];
        bool had_outcome = population->outcome_time && population->outcome_time[patient] <= horizon;
        if ((runs->count[run] == 0 && !had_outcome) || (population->members && !population->members[patient]))
            continue;
        for (int k = runs->span[run].first; k <= runs->span[run].last; k++) {
            double weight = had_outcome ? weight_with_factor(weights, run, k, population->ipcw[patient])
                                        : run_weight(runs, run, k);
            sum[k] += weight;
            squares[k] += weight * weight;
        }
        context_poll(ctx);
    }
    for (int k = 0; k < runs->n_groups; k++)
        sum[k] = squares[k] > 0 ? sum[k] * sum[k] / squares[k] : 0;
    context_free(ctx, squares);
}

void sizes_of_rules(DtrContext *ctx, const HorizonWeights *weights, IntervalRules *rules)
{
    const Study *study = rules->study;
    size_t n_rules = (size_t)study->measures.n_rules,
           per_horizon = n_rules * (size_t)study->measures.n_populations;
    rules->effective_n = NEW(ctx, double, (size_t)study->n_horizons *per_horizon);
    rules->followers = NEW(ctx, double, (size_t)study->n_horizons *per_horizon);
    DtrMark mark = context_mark(ctx);
    Population patients = {.members = study->risks ? NEW(ctx, bool, study->cohort.n) : NULL};
    const DropoutPlan *dropout = study->weights.dropout;
    if (study->risks && dropout) {
        patients.outcome_time = NEW(ctx, double, study->cohort.n);
        patients.ipcw = NEW(ctx, double, study->cohort.n);
    }
    for (int population = 0; population < study->measures.n_populations; population++) {
        if (study->risks)
            describe_population(ctx, study, dropout, population, &patients);
        for (int h = 0; h < study->n_horizons; h++) {
            size_t first = h * per_horizon + population * n_rules;
            fill_effective_sizes(ctx, &weights[h], rules->options->horizons.value[h], &patients,
                                 rules->effective_n + first);
            for (size_t k = 0; k < n_rules; k++)
                rules->followers[first + k] = study->risks ? study->risks->followers[first + k]
                                                           : study->weights.followers.horizon[h].followers[k];
        }
    }
    context_release(ctx, mark);
}
