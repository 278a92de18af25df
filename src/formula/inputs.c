/* What a formula sees of a patient at one time, and when that may next change. */
#include "formula/formula.h"

#include <math.h>

#include "stats/sort.h"

int formula_n_inputs(const Formula *formula)
{
    return INPUT_COUNT(formula->n_variables) + formula->n_derived;
}

void formula_step_time(Formula *formula, const double *event_times, int32_t n_times)
{
    int n = n_times < FORMULA_TIME_STEPS ? n_times : FORMULA_TIME_STEPS;
    formula->n_steps = formula->has_clock ? n : 0;
    for (int s = 0; s < formula->n_steps; s++) {
        int64_t first = (int64_t)s * n_times / n, end = (int64_t)(s + 1) * n_times / n;
        formula->step_start[s] = event_times[first];
        formula->step_value[s] = event_times[(first + end - 1) / 2];
    }
}

static int step_of(const Formula *formula, double time)
{
    return (int)sort_count_up_to(formula->step_start + 1, formula->n_steps - 1, time + TIME_TOLERANCE);
}

void formula_inputs(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                    double seen_until, double *inputs)
{
    int n = formula->n_variables;
    cohort_inputs(cohort, patient, seen_until < time ? seen_until : time, inputs);
    for (int v = 0; seen_until < time && v < n; v++)
        inputs[INPUT_SINCE(n, v)] += time - seen_until;
    inputs[INPUT_TIME(n)] = formula->n_steps > 0 ? formula->step_value[step_of(formula, time)] : time;
    for (int d = 0; d < formula->n_derived; d++) {
        Condition *derived = formula->derived[d];
        double next = INFINITY, value = condition_value(derived, cohort, patient, time, seen_until, &next);
        inputs[INPUT_COUNT(n) + d] = derived->nodes->kind == NODE_CALENDAR && derived->n_nodes == 1
                                         ? value + inputs[INPUT_TIME(n)]
                                         : value;
    }
}

double formula_next_change(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                           double seen_until)
{
    double next = INFINITY;
    for (int v = 0; v < cohort->n_variables; v++) {
        const CohortVariable *variable = &cohort->variables[v];
        if (!variable->varying)
            continue;
        const double *cuts;
        int n_cuts = formula_since_cuts(formula, v, &cuts);
        if (n_cuts == 0 && !formula_uses_input(formula, v))
            continue;
        int32_t latest = cohort_latest(variable, patient, seen_until < time ? seen_until : time);
        int32_t following = latest < 0 ? variable->first[patient] : latest + 1;
        if (following < variable->first[patient + 1] && variable->time[following] <= seen_until)
            next = fmin(next, variable->time[following]);
        for (int c = 0; latest >= 0 && c < n_cuts; c++) {
            double crossing = cohort_measured_at(cohort, v, patient, latest) + cuts[c];
            if (crossing > time)
                next = fmin(next, crossing);
        }
    }
    if (formula->use == FORMULA_DROPOUT && cohort->treatment[patient] > time &&
        formula_uses_input(formula, INPUT_TREATED(cohort->n_variables)))
        next = fmin(next, cohort->treatment[patient]);
    for (int d = 0; d < formula->n_derived; d++)
        condition_value(formula->derived[d], cohort, patient, time, seen_until, &next);
    int step = formula->n_steps > 0 ? step_of(formula, time) + 1 : 0;
    return step < formula->n_steps ? fmin(next, formula->step_start[step]) : next;
}
