#include "formula/eligibility.h"

#include <math.h>

#include "formula/condition.h"
#include "records/labels.h"

double *eligibility_times(DtrContext *ctx, const Cohort *cohort)
{
    /* As in any rule, a value from before entry counts as measured at entry. */
    Cohort entered = *cohort;
    entered.history = NULL;
    Condition *condition = condition_parse(ctx, &entered, FORMULA_ELIGIBLE, cohort->eligible);
    if (!condition || !reading_afford(ctx, 2.0 * cohort->n * sizeof(double)))
        return NULL;
    double *zero = NEW(ctx, double, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++)
        zero[i] =
            condition_first(condition, &entered, i, 0, fmin(cohort->treatment[i], cohort->last_contact[i]));
    return zero;
}
