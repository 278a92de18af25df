/* Evaluates a condition, and finds in the same pass when it may next change. */
#include "formula/condition_tree.h"

#include <math.h>

#include "stats/rounding.h"

#define POLL_EVERY 256

/* A value until the next measurement: level + slope * time. Truths are 0 and 1, and NULL's level is NaN. */
typedef struct {
    double level, slope;
    double
        size; /* the level's rounding error is in proportion to this, which a subtraction does not shrink */
} Line;

typedef struct {
    const Node *nodes;
    const double *inputs; /* if given, there is no condition and no patient */
    Condition *condition;
    double time;
    double next_measurement, next_crossing;
} Moment;

static Line evaluate(Moment *moment, int index);

static inline Line flat(double level)
{
    return (Line){level, 0, fabs(level)};
}

static inline void lower(double *bound, double time)
{
    *bound = time < *bound ? time : *bound;
}

static Moment moment_at(Condition *condition, double time)
{
    if (++condition->steps % POLL_EVERY == 0)
        context_poll(condition->ctx);
    return (Moment){condition->nodes, NULL, condition, time, INFINITY, INFINITY};
}

/* A crossing is found by addition, so a measurement just after it is at the same time. */
static double next_of(const Moment *moment)
{
    return moment->next_measurement <= moment->next_crossing + TIME_TOLERANCE ? moment->next_measurement
                                                                              : moment->next_crossing;
}

/* Whether a time found by addition has come. If not, it is a time of change. */
static bool has_come(Moment *moment, double time)
{
    if (moment->time >= time - TIME_TOLERANCE)
        return true;
    lower(&moment->next_crossing, time);
    return false;
}

static double extreme(NodeMemory *memory, const double *value, int32_t first, int32_t latest, bool lowest)
{
    if (!memory->valid || memory->measurement > latest)
        *memory = (NodeMemory){.valid = true, .measurement = first, .value = value[first]};
    while (memory->measurement < latest) {
        double next = value[++memory->measurement];
        if (lowest ? next < memory->value : next > memory->value)
            memory->value = next;
    }
    return memory->value;
}

static Line read_measurements(Moment *moment, int index, const CohortVariable *variable)
{
    Condition *condition = moment->condition;
    NodeKind kind = moment->nodes[index].kind;
    double seen_until = condition->seen_until;
    if (kind == NODE_AT_ENTRY)
        lower(&seen_until, 0);
    int32_t first = variable->first[condition->patient], end = variable->first[condition->patient + 1];
    int32_t latest =
        cohort_latest(variable, condition->patient, moment->time < seen_until ? moment->time : seen_until);
    int32_t following = latest < 0 ? first : latest + 1;
    if (following < end && variable->time[following] <= seen_until)
        lower(&moment->next_measurement, variable->time[following]);
    if (latest < 0)
        return flat(NAN);
    switch (kind) {
    case NODE_PREVIOUS:
        return flat(latest > first ? variable->value[latest - 1] : NAN);
    case NODE_LOWEST:
    case NODE_HIGHEST:
        return flat(extreme(&condition->memory[index], variable->value, first, latest, kind == NODE_LOWEST));
    case NODE_SINCE:
        return (Line){-variable->time[latest], 1, fabs(variable->time[latest])};
    default:
        return flat(variable->value[latest]);
    }
}

/* From time zero on, a value from before the lookback is no longer the latest: it is only history. */
static const CohortVariable *records_for(Moment *moment, const Node *node)
{
    const Cohort *cohort = moment->condition->cohort;
    if (node->kind == NODE_INPUT || node->kind == NODE_AT_ENTRY) {
        if (moment->time >= 0)
            return &cohort->variables[node->input];
        lower(&moment->next_measurement, 0);
    }
    return cohort_history(cohort, node->input);
}

static Line read_input(Moment *moment, int index)
{
    int input = moment->nodes[index].input;
    if (moment->inputs)
        return flat(moment->inputs[input]);
    const Cohort *cohort = moment->condition->cohort;
    if (input == INPUT_TIME(cohort->n_variables))
        return (Line){0, 1};
    if (input == INPUT_TREATED(cohort->n_variables)) {
        double start = cohort->treatment[moment->condition->patient];
        if (start > moment->time)
            lower(&moment->next_measurement, start);
        return flat(start <= moment->time);
    }
    const CohortVariable *variable = &cohort->variables[input];
    return variable->varying ? read_measurements(moment, index, records_for(moment, &moment->nodes[index]))
                             : flat(variable->value[moment->condition->patient]);
}

/* The parser lets no clock multiply a clock or divide anything. Dividing by zero gives NULL. */
static Line calculate(NodeKind kind, Line a, Line b)
{
    Line result;
    double sizes = a.size + b.size;
    if (kind == NODE_ADD)
        result = (Line){rounding_difference(a.level, -b.level, sizes), a.slope + b.slope, sizes};
    else if (kind == NODE_SUBTRACT)
        result = (Line){rounding_difference(a.level, b.level, sizes), a.slope - b.slope, sizes};
    else if (kind == NODE_MULTIPLY)
        result = (Line){a.level * b.level, a.level * b.slope + a.slope * b.level,
                        a.size * fabs(b.level) + fabs(a.level) * b.size};
    else
        result = (Line){a.level / b.level, a.slope / b.level,
                        (a.size + fabs(a.level / b.level) * b.size) / fabs(b.level)};
    return isfinite(result.level) && isfinite(result.slope) ? result : flat(NAN);
}

static double compare(Moment *moment, const Node *node, Line a, Line b)
{
    if (isnan(a.level) || isnan(b.level))
        return NAN;
    double gap = rounding_difference(a.level, b.level, a.size + b.size);
    if (a.slope == b.slope) {
        int order = gap < 0 ? ORDER_BELOW : gap > 0 ? ORDER_ABOVE : ORDER_EQUAL;
        return (node->orders & order) != 0;
    }
    double meeting = gap / (b.slope - a.slope);
    bool before = node->orders & (a.slope > b.slope ? ORDER_BELOW : ORDER_ABOVE);
    bool during = node->orders & ORDER_EQUAL;
    bool after = node->orders & (a.slope > b.slope ? ORDER_ABOVE : ORDER_BELOW);
    if (before != during && !has_come(moment, meeting))
        return before;
    return during != after && !has_come(moment, meeting + node->number) ? during : after;
}

/* `deciding` settles the result alone: false for AND, true for OR. */
static double connect(Moment *moment, const Node *node, double deciding)
{
    double left = evaluate(moment, node->left).level;
    if (left == deciding)
        return deciding;
    double right = evaluate(moment, node->right).level;
    return right == deciding || !isnan(left) ? right : NAN;
}

/* Time zero, or the earliest measurement before it that a subtree reads. */
static double start_of_history(const Condition *condition, int index)
{
    const Node *node = &condition->nodes[index];
    if (node->kind >= NODE_ADD)
        return fmin(start_of_history(condition, node->left),
                    node->right < 0 ? 0 : start_of_history(condition, node->right));
    if (!node_reads_input(node) || node->input >= condition->cohort->n_variables)
        return 0;
    const CohortVariable *variable = cohort_history(condition->cohort, node->input);
    if (!variable->varying || variable->first[condition->patient] == variable->first[condition->patient + 1])
        return 0;
    return fmin(0, variable->time[variable->first[condition->patient]]);
}

static double held(Moment *moment, int index)
{
    const Node *node = &moment->nodes[index];
    NodeMemory *memory = &moment->condition->memory[index];
    if (!memory->valid || memory->at > moment->time + TIME_TOLERANCE)
        *memory = (NodeMemory){.valid = true,
                               .value = INFINITY,
                               .at = -INFINITY,
                               .next = start_of_history(moment->condition, node->left)};
    while (memory->next <= moment->time + TIME_TOLERANCE) {
        Moment earlier = moment_at(moment->condition, memory->next);
        bool holds = evaluate(&earlier, node->left).level == 1;
        memory->at = earlier.time;
        memory->value = holds ? fmin(memory->value, earlier.time) : INFINITY;
        memory->next = next_of(&earlier);
    }
    lower(&moment->next_measurement, memory->next);
    return isfinite(memory->value) && has_come(moment, memory->value + evaluate(moment, node->right).level);
}

static Line evaluate(Moment *moment, int index)
{
    const Node *node = &moment->nodes[index];
    if (node_reads_input(node))
        return read_input(moment, index);
    switch (node->kind) {
    case NODE_CONSTANT:
        return flat(node->number);
    case NODE_THRESHOLD:
        return flat(moment->condition ? moment->condition->threshold : NAN);
    case NODE_CALENDAR:
        return moment->condition ? (Line){moment->condition->cohort->entry[moment->condition->patient], 1}
                                 : flat(NAN);
    case NODE_IS_NULL:
        return flat(isnan(evaluate(moment, node->left).level) ? 1 : 0);
    case NODE_IS_TRUE:
        return flat(evaluate(moment, node->left).level == 1);
    case NODE_NOT:
        return flat(1 - evaluate(moment, node->left).level);
    case NODE_AND:
    case NODE_OR:
        return flat(connect(moment, node, node->kind == NODE_OR));
    case NODE_HELD:
        return flat(moment->condition ? held(moment, index) : NAN);
    default: {
        Line left = evaluate(moment, node->left), right = evaluate(moment, node->right);
        return node->kind == NODE_COMPARE ? flat(compare(moment, node, left, right))
                                          : calculate(node->kind, left, right);
    }
    }
}

static void start_afresh(Condition *condition, const Cohort *cohort, int32_t patient, double seen_until)
{
    for (int i = 0; i < condition->n_nodes; i++)
        condition->memory[i].valid = false;
    condition->cohort = cohort;
    condition->patient = patient;
    condition->seen_until = seen_until;
}

double condition_value(Condition *condition, const Cohort *cohort, int32_t patient, double time,
                       double seen_until, double *next)
{
    if (condition->cohort != cohort || condition->patient != patient || condition->seen_until != seen_until)
        start_afresh(condition, cohort, patient, seen_until);
    Moment moment = moment_at(condition, time);
    double value = evaluate(&moment, condition->n_nodes - 1).level;
    lower(next, next_of(&moment));
    return value;
}

double condition_value_of_inputs(const Node *nodes, int root, const double *inputs)
{
    Moment moment = {.nodes = nodes, .inputs = inputs};
    return evaluate(&moment, root).level;
}

bool condition_holds(Condition *condition, const Cohort *cohort, int32_t patient, double time)
{
    start_afresh(condition, cohort, patient, INFINITY);
    return condition_value(condition, cohort, patient, time, INFINITY, &(double){INFINITY}) == 1;
}

double condition_first(Condition *condition, const Cohort *cohort, int32_t patient, double from, double until)
{
    start_afresh(condition, cohort, patient, INFINITY);
    for (double time = from; isfinite(time) && time <= until + TIME_TOLERANCE;) {
        double next = INFINITY;
        if (condition_value(condition, cohort, patient, time, INFINITY, &next) == 1)
            return fmin(time, until);
        time = next;
    }
    return INFINITY;
}

void condition_set_threshold(Condition *condition, double threshold)
{
    condition->threshold = threshold;
}

bool condition_has_threshold(const Condition *condition)
{
    return condition->n_threshold_places > 0;
}

bool condition_uses_variable(const Condition *condition, int variable)
{
    for (int i = 0; i < condition->n_nodes; i++)
        if (node_reads_input(&condition->nodes[i]) && condition->nodes[i].input == variable)
            return true;
    return false;
}

const char *condition_words(const Condition *condition)
{
    return condition->words;
}
