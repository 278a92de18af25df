/* When each patient first meets `eligible`, and whether one who never did could have. */
#include "formula/condition_tree.h"

#include <math.h>

#include "records/cleaning.h"

/* Whether a part of the condition keeps the value that it has at entry. */
static bool is_fixed(const Node *nodes, int index, const Cohort *cohort, int32_t patient)
{
    const Node *node = &nodes[index];
    if (node->kind == NODE_INPUT && node->input < cohort->n_variables) {
        const CohortVariable *variable = &cohort->variables[node->input];
        return !variable->varying || (variable->event && variable->onset[patient] <= 0);
    }
    if (node->kind < NODE_ADD || node->kind == NODE_HELD)
        return node->kind == NODE_CONSTANT || node->kind == NODE_AT_ENTRY;
    return is_fixed(nodes, node->left, cohort, patient) &&
           (node->right < 0 || is_fixed(nodes, node->right, cohort, patient));
}

/* Whether later records could give a part of the condition this truth. `inputs` are those at entry. */
static bool can_be(const Node *nodes, int index, bool truth, const Cohort *cohort, int32_t patient,
                   const double *inputs)
{
    const Node *node = &nodes[index];
    if (node->kind == NODE_NOT || (node->kind == NODE_HELD && truth))
        return can_be(nodes, node->left, truth != (node->kind == NODE_NOT), cohort, patient, inputs);
    if (node->kind != NODE_AND && node->kind != NODE_OR)
        return !is_fixed(nodes, index, cohort, patient) ||
               condition_value_of_inputs(nodes, index, inputs) == truth;
    bool left = can_be(nodes, node->left, truth, cohort, patient, inputs);
    bool right = can_be(nodes, node->right, truth, cohort, patient, inputs);
    return (node->kind == NODE_AND) == truth ? left && right : left || right;
}

double *eligibility_times(DtrContext *ctx, const Cohort *cohort)
{
    /* As in any rule, a value from before entry counts as measured at entry. */
    Cohort entered = *cohort;
    entered.history = NULL;
    Condition *condition = condition_parse(ctx, &entered, FORMULA_ELIGIBLE, cohort->eligible);
    if (!condition || !reading_afford(ctx, 2.0 * cohort->n * sizeof(double)))
        return NULL;
    double *zero = NEW(ctx, double, cohort->n);
    double *inputs = NEW(ctx, double, INPUT_COUNT(cohort->n_variables));
    for (int32_t i = 0; i < cohort->n; i++) {
        zero[i] =
            condition_first(condition, &entered, i, 0, fmin(cohort->treatment[i], cohort->last_contact[i]));
        if (isfinite(zero[i]))
            continue;
        cohort_inputs(&entered, i, 0, inputs);
        if (!can_be(condition->nodes, condition->n_nodes - 1, true, &entered, i, inputs))
            zero[i] = TIME_ZERO_RULED_OUT;
    }
    return zero;
}
