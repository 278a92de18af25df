#include "estimate/sizes.h"

/* Among the members or, if that is NULL, among all. */
static void fill_effective_sizes(DtrContext *ctx, const HorizonWeights *weights, const bool *members,
                                 double *sum)
{
    const RunWeights *runs = &weights->runs;
    double *squares = NEW(ctx, double, runs->n_groups);
    for (int32_t run = 0; run < weights->n_runs; run++) {
        if (runs->count[run] == 0 || (members && !members[weights->patient[run]]))
            continue;
        for (int k = runs->span[run].first; k <= runs->span[run].last; k++) {
            double weight = run_weight(runs, run, k);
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
    bool *members = study->risks ? NEW(ctx, bool, study->cohort.n) : NULL;
    for (int population = 0; population < study->measures.n_populations; population++) {
        if (study->risks)
            risk_population_members(&study->risks->question, &study->cohort, population, members);
        for (int h = 0; h < study->n_horizons; h++) {
            size_t first = h * per_horizon + population * n_rules;
            fill_effective_sizes(ctx, &weights[h], members, rules->effective_n + first);
            for (size_t k = 0; k < n_rules; k++)
                rules->followers[first + k] = study->risks ? study->risks->followers[first + k]
                                                           : study->weights.followers.horizon[h].followers[k];
        }
    }
    context_free(ctx, members);
}
