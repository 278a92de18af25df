#include "records/rare_levels.h"

#include <math.h>
#include <string.h>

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

static const char *unused_name(DtrContext *ctx, const CohortVariable *variable, int *number)
{
    for (;;) {
        const char *name = context_format(ctx, RARE_LEVEL "%d)", ++*number);
        int level = 0;
        while (level < variable->n_levels && strcmp(variable->given_levels[level], name) != 0)
            level++;
        if (level == variable->n_levels)
            return name;
    }
}

void rare_levels_rename(DtrContext *ctx, Cohort *cohort, int least)
{
    for (int v = 0; v < cohort->n_variables; v++) {
        CohortVariable *variable = &cohort->variables[v];
        if (variable->n_levels == 0 || variable->boolean)
            continue;
        const int32_t *patients = rare_levels_count(ctx, variable, cohort->n);
        variable->given_levels =
            context_copy(ctx, variable->levels, (size_t)variable->n_levels, sizeof *variable->levels);
        for (int level = 0, number = 0; level < variable->n_levels; level++)
            if (patients[level] < least)
                variable->levels[level] = unused_name(ctx, variable, &number);
        if (cohort->history) {
            cohort->history[v].levels = variable->levels;
            cohort->history[v].given_levels = variable->given_levels;
        }
    }
}
