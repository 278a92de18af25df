#include "records/rare_levels.h"

#include <math.h>

int32_t *rare_levels_count(DtrContext *ctx, const CohortVariable *variable, int32_t n_patients)
{
    int32_t *patients = NEW(ctx, int32_t, variable->n_levels);
    int32_t *counted_up_to = NEW(ctx, int32_t, variable->n_levels);
    for (int32_t i = 0; i < n_patients; i++)
        for (int32_t at = variable_first_value(variable, i); at < variable_first_value(variable, i + 1);
             at++) {
            if (isnan(variable->value[at]))
                continue;
            int level = (int)variable->value[at];
            patients[level] += counted_up_to[level] <= i;
            counted_up_to[level] = i + 1;
        }
    context_free(ctx, counted_up_to);
    context_poll(ctx);
    return patients;
}
