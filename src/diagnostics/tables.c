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

double diagnostic_entry_value(const CohortVariable *variable, int32_t patient)
{
    int32_t at = variable->varying ? cohort_latest(variable, patient, 0) : patient;
    return at < 0 ? NAN : variable->value[at];
}
