/* Which way a condition leans as one of its values grows. Truths are ordered: false, NULL, true. */
#include "formula/condition_tree.h"

#define OF_THRESHOLD (-1)

typedef struct {
    Trend trend;
    Trend sign; /* rising for a value that may be positive, and falling for one that may be negative */
} Leaning;

static Trend reversed(Trend trend)
{
    return trend == TREND_RISING ? TREND_FALLING : trend == TREND_FALLING ? TREND_RISING : trend;
}

static Trend either(Trend a, Trend b)
{
    return (Trend)(a | b);
}

static Trend times(Trend trend, Trend sign)
{
    return either(sign & TREND_RISING ? trend : TREND_NONE,
                  sign & TREND_FALLING ? reversed(trend) : TREND_NONE);
}

static Trend sign_of(double number)
{
    return number > 0 ? TREND_RISING : number < 0 ? TREND_FALLING : TREND_NONE;
}

static Trend sign_of_input(const Condition *condition, const Cohort *cohort, const Node *node)
{
    if (node->kind == NODE_SINCE || node->input >= cohort->n_variables)
        return TREND_RISING;
    const CohortVariable *variable = cohort_history(cohort, node->input);
    int32_t n = cohort_count_values(variable, cohort->n);
    Trend sign = TREND_RISING;
    context_poll(condition->ctx);
    for (int64_t i = 0; i < n; i++)
        sign = either(sign, sign_of(variable->value[i]));
    return sign;
}

static Leaning combine(const Node *node, Leaning a, Leaning b)
{
    Trend gap = either(a.trend, reversed(b.trend));
    switch (node->kind) {
    case NODE_ADD:
        return (Leaning){either(a.trend, b.trend), either(a.sign, b.sign)};
    case NODE_SUBTRACT:
    case NODE_HELD:
        return (Leaning){gap, either(a.sign, reversed(b.sign))};
    case NODE_MULTIPLY:
        return (Leaning){either(times(a.trend, b.sign), times(b.trend, a.sign)), times(a.sign, b.sign)};
    case NODE_DIVIDE:
        return (Leaning){b.trend ? TREND_MIXED : times(a.trend, b.sign), times(a.sign, b.sign)};
    case NODE_COMPARE: {
        bool above = node->orders & ORDER_ABOVE, below = node->orders & ORDER_BELOW;
        return (Leaning){.trend = times(gap, above == below ? TREND_MIXED
                                             : above        ? TREND_RISING
                                                            : TREND_FALLING)};
    }
    case NODE_IS_NULL:
        return (Leaning){.trend = times(a.trend, TREND_MIXED)};
    case NODE_NOT:
        return (Leaning){.trend = reversed(a.trend)};
    default:
        return (Leaning){.trend = either(a.trend, b.trend)};
    }
}

static Leaning lean_leaf(const Condition *condition, const Cohort *cohort, const Node *node, int target)
{
    if (node->kind == NODE_CONSTANT)
        return (Leaning){TREND_NONE, sign_of(node->number)};
    if (!node_reads_input(node))
        return (Leaning){node->kind == NODE_THRESHOLD && target == OF_THRESHOLD ? TREND_RISING : TREND_NONE,
                         TREND_MIXED};
    bool follows_latest = node->kind == NODE_INPUT || node->kind == NODE_LOWEST || node->kind == NODE_HIGHEST;
    return (Leaning){follows_latest && node->input == target ? TREND_RISING : TREND_NONE,
                     sign_of_input(condition, cohort, node)};
}

Trend condition_trend_in_variable(const Condition *condition, const Cohort *cohort, int variable)
{
    Leaning leaning[CONDITION_MAX_NODES] = {{TREND_NONE, TREND_NONE}};
    for (int i = 0; i < condition->n_nodes; i++) {
        const Node *node = &condition->nodes[i];
        if (node->kind < NODE_ADD)
            leaning[i] = lean_leaf(condition, cohort_patients(cohort), node, variable);
        else if (node->kind != NODE_IS_NULL || condition->nodes[node->left].kind >= NODE_ADD)
            leaning[i] =
                combine(node, leaning[node->left], node->right < 0 ? (Leaning){0} : leaning[node->right]);
    }
    return leaning[condition->n_nodes - 1].trend;
}

Trend condition_trend_in_threshold(const Condition *condition, const Cohort *cohort)
{
    return condition_trend_in_variable(condition, cohort, OF_THRESHOLD);
}
