/* The risk curves, with their bands and the numbers behind them. */
#include "inference/results.h"

/* In each set of estimates, the curves come after the cells. */
static Replicates curve_replicates(const Results *results)
{
    const Study *study = results->rules.study;
    Replicates set = *results->replicates;
    set.n_cells = risk_curve_cells(study->risks);
    set.points += study_cells(study);
    if (set.n_resamples > 0)
        set.resamples += study_cells(study);
    if (set.units)
        set.units += study_cells(study);
    return set;
}

/* Each time takes the effective size at the next horizon, so the band meets that horizon's interval. */
static void add_point(DtrContext *ctx, const Results *results, int population, int time, int rule,
                      Uncertain risk, DtrTable *table)
{
    const RiskPlan *plan = results->rules.study->risks;
    size_t at = risk_time_at(plan, population, time) + (size_t)rule;
    size_t group = risk_horizon_at(plan, risk_horizon_of_time(plan, time), population) + (size_t)rule;
    Finding finding = {.value = risk};
    interval_of_risk(&results->rules, results->rules.effective_n[group], &finding);
    Interval band = finding.value_interval;
    if (rule == 0 && risk_outcome_is_treatment(risk_outcome_of(&plan->question, population)))
        band.upper = band.lower;
    table_add_row(ctx, table);
    results_set_subject(results, population, rule, table);
    table_set(table, "time", plan->times.value[time]);
    table_set(table, "risk", band.estimate);
    table_set(table, "ci_lower", band.lower);
    table_set(table, "ci_upper", band.upper);
    table_set(table, "at_risk", plan->at_risk[at]);
    table_set(table, "events", plan->events[at]);
}

DtrTable *risk_curves_table(DtrContext *ctx, const Results *results)
{
    const RiskPlan *plan = results->rules.study->risks;
    DtrTable *table = table_create(ctx, &curves_shape);
    Replicates set = curve_replicates(results);
    Uncertain *risks = NEW(ctx, Uncertain, risk_time_at(plan, 1, 0));
    for (int population = 0; population < risk_n_populations(&plan->question); population++) {
        for (int t = 0; t < plan->times.n; t++)
            replicates_pool(ctx, &set, risk_time_at(plan, population, t), CONTRAST_NONE, 0,
                            risks + risk_time_at(plan, 0, t));
        for (int k = 0; k < plan->n_rules; k++) {
            for (int t = 0; t < plan->times.n; t++)
                add_point(ctx, results, population, t, k, risks[risk_time_at(plan, 0, t) + (size_t)k], table);
            context_poll(ctx);
        }
    }
    context_free(ctx, risks);
    return table;
}
