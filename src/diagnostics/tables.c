/* What the diagnostic tables have in common. */
#include "diagnostics/tables.h"

#include <math.h>

void diagnostic_set_rule(DtrTable *table, const Regimes *regimes, int rule)
{
    table_set_text(table, "regime", regimes->label[rule]);
    table_set(table, "threshold", regimes->threshold[rule]);
    table_set(table, "sort_key", rule);
}

void diagnostic_add_rule_row(DtrContext *ctx, DtrTable *table, const Weighting *weighting, int horizon,
                             int rule)
{
    table_add_row(ctx, table);
    table_set(table, "horizon", weighting->horizons->value[horizon]);
    diagnostic_set_rule(table, weighting->regimes, rule);
}

double diagnostic_entry_value(const Cohort *cohort, const CohortVariable *variable, int32_t patient)
{
    int32_t at = trials_patient(&cohort->trials, patient);
    at =
        variable->varying ? cohort_latest(variable, at, trials_record_time(&cohort->trials, patient, 0)) : at;
    return at < 0 ? NAN : variable->value[at];
}

int32_t diagnostic_entry_values(const Cohort *cohort, const CohortVariable *variable, double *values)
{
    int32_t known = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        values[known] = diagnostic_entry_value(cohort, variable, i);
        known += !isnan(values[known]);
    }
    return known;
}

double diagnostic_mean_gap(const Cohort *cohort)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double gaps = 0, squares = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        for (int32_t at = marker->first[i] + 1; at < marker->first[i + 1]; at++) {
            double gap = marker->time[at] - marker->time[at - 1];
            gaps += gap;
            squares += gap * gap;
        }
    return gaps > 0 ? squares / gaps : 0;
}

const HazardModel *diagnostic_model_of(const WeightPlan *plan, ProcessKind kind)
{
    int m = 0;
    while (weights_model(plan, m) && weights_model(plan, m)->process.kind != kind)
        m++;
    return weights_model(plan, m);
}
