/*
 * Evaluates a condition, and finds in the same pass when it may next change. Between measurements each node
 * is a line a + b t, so a comparison of two turns at t = (a1 - a2) / (b2 - b1). The next change is the
 * earliest such crossing, or the next measurement that was looked at. A new function of history needs a
 * NodeKind, a name in condition_atom.c, a value here that lowers next_measurement to its next jump, and a
 * direction in condition_trend.c.
 */
#include "formula/condition_tree.h"

#include <math.h>

#include "stats/rounding.h"

/* A value until the next measurement: level + slope * time. Truths are 0 and 1, and NULL's level is NaN. */
typedef struct {
    double level, slope;
    double size; /* the level's rounding error is in proportion to this, which no subtraction shrinks */
} Line;

typedef struct {
    const Node *nodes;
    const double *inputs; /* if given, there is no condition and no patient */
    Condition *condition;
    double time;
    double next_measurement, next_crossing;
} Evaluation;

static Line evaluate(Evaluation *now, int index);

static inline Line flat(double level)
{
    return (Line){level, 0, fabs(level)};
}

static inline void lower(double *bound, double time)
{
    *bound = time < *bound ? time : *bound;
}

static Evaluation evaluation_at(Condition *condition, double time)
{
    context_poll_at(condition->ctx, ++condition->steps);
    return (Evaluation){condition->nodes, NULL, condition, time, INFINITY, INFINITY};
}

/* A crossing is found by addition, so a measurement just after it is at the same time. */
static double next_of(const Evaluation *now)
{
    return now->next_measurement <= now->next_crossing + TIME_TOLERANCE ? now->next_measurement
                                                                        : now->next_crossing;
}

/* Whether a time found by addition has come. If not, it is a time of change. */
static bool has_come(Evaluation *now, double time)
{
    if (now->time >= time - TIME_TOLERANCE)
        return true;
    lower(&now->next_crossing, time);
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

static Line read_measurements(Evaluation *now, int index, const CohortVariable *variable)
{
    Condition *condition = now->condition;
    NodeKind kind = now->nodes[index].kind;
    double seen_until = condition->seen_until;
    if (kind == NODE_AT_ENTRY)
        lower(&seen_until, condition->zero > 0 ? condition->zero + TRIALS_ROUNDING : 0);
    int32_t first = variable->first[condition->patient], end = variable->first[condition->patient + 1];
    int32_t latest =
        cohort_latest(variable, condition->patient, now->time < seen_until ? now->time : seen_until);
    int32_t following = latest < 0 ? first : latest + 1;
    if (following < end && variable->time[following] <= seen_until)
        lower(&now->next_measurement, variable->time[following]);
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
static const CohortVariable *records_for(Evaluation *now, const Node *node)
{
    const Cohort *cohort = now->condition->cohort;
    if (node->kind == NODE_INPUT || node->kind == NODE_AT_ENTRY) {
        if (now->time >= 0)
            return &cohort->variables[node->input];
        lower(&now->next_measurement, 0);
    }
    return cohort_history(cohort, node->input);
}

static Line read_input(Evaluation *now, int index)
{
    int input = now->nodes[index].input;
    if (now->inputs)
        return flat(now->inputs[input]);
    const Cohort *cohort = now->condition->cohort;
    if (input == INPUT_TIME(cohort->n_variables))
        return (Line){-now->condition->zero, 1, now->condition->zero};
    if (input == INPUT_TREATED(cohort->n_variables)) {
        double start = cohort->treatment[now->condition->patient];
        if (start > now->time)
            lower(&now->next_measurement, start);
        return flat(start <= now->time);
    }
    const CohortVariable *variable = &cohort->variables[input];
    return variable->varying ? read_measurements(now, index, records_for(now, &now->nodes[index]))
                             : flat(variable->value[now->condition->patient]);
}

/* As a number in a formula, a clock would need a row for each event time. It moves in steps that double. */
static Line in_steps(Evaluation *now, double since)
{
    double end = 1;
    while (has_come(now, since + end))
        end *= 2;
    return flat(end > 1 ? 0.75 * end : 0.5);
}

static Line read_treatment(Evaluation *now, const Node *node)
{
    const Condition *condition = now->condition;
    if (!condition)
        return flat(NAN);
    TreatmentState state =
        cohort_treatment_state(condition->cohort, node->input, condition->patient, now->time,
                               condition->seen_until, condition->rank, &now->next_measurement);
    if (node->kind == NODE_ON || node->kind == NODE_STARTS)
        return flat(node->kind == NODE_ON ? state.on : state.starts);
    if (state.on != (node->kind == NODE_TIME_ON))
        return flat(0);
    if (isnan(state.since))
        return flat(NAN);
    return node->in_steps ? in_steps(now, state.since) : (Line){-state.since, 1, fabs(state.since)};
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

static double compare(Evaluation *now, const Node *node, Line a, Line b)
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
    if (before != during && !has_come(now, meeting))
        return before;
    return during != after && !has_come(now, meeting + node->number) ? during : after;
}

/* `deciding` settles the result alone: false for AND, true for OR. */
static double connect(Evaluation *now, const Node *node, double deciding)
{
    double left = evaluate(now, node->left).level;
    if (left == deciding)
        return deciding;
    double right = evaluate(now, node->right).level;
    return right == deciding || !isnan(left) ? right : NAN;
}

/* Time zero, or the earliest measurement before it that a subtree reads. */
static double start_of_history(const Condition *condition, int index)
{
    const Node *node = &condition->nodes[index];
    if (node->kind >= NODE_ADD)
        return fmin(start_of_history(condition, node->left),
                    node->right < 0 ? 0 : start_of_history(condition, node->right));
    if (node_reads_treatment(node)) {
        Episodes episodes = cohort_episodes(condition->cohort, node->input, condition->patient);
        return episodes.n > 0 ? fmin(0, episodes.start[0]) : 0;
    }
    if (!node_reads_input(node) || node->input >= condition->cohort->n_variables)
        return 0;
    const CohortVariable *variable = cohort_history(condition->cohort, node->input);
    if (!variable->varying || variable->first[condition->patient] == variable->first[condition->patient + 1])
        return 0;
    return fmin(0, variable->time[variable->first[condition->patient]]);
}

static double held(Evaluation *now, int index)
{
    const Node *node = &now->nodes[index];
    NodeMemory *memory = &now->condition->memory[index];
    if (!memory->valid || memory->at > now->time + TIME_TOLERANCE)
        *memory = (NodeMemory){.valid = true,
                               .value = INFINITY,
                               .at = -INFINITY,
                               .next = start_of_history(now->condition, node->left)};
    while (memory->next <= now->time + TIME_TOLERANCE) {
        Evaluation earlier = evaluation_at(now->condition, memory->next);
        bool holds = evaluate(&earlier, node->left).level == 1;
        memory->at = earlier.time;
        memory->value = holds ? fmin(memory->value, earlier.time) : INFINITY;
        memory->next = next_of(&earlier);
    }
    lower(&now->next_measurement, memory->next);
    return isfinite(memory->value) && has_come(now, memory->value + evaluate(now, node->right).level);
}

static Line evaluate(Evaluation *now, int index)
{
    const Node *node = &now->nodes[index];
    if (node_reads_input(node))
        return read_input(now, index);
    if (node_reads_treatment(node))
        return read_treatment(now, node);
    switch (node->kind) {
    case NODE_CONSTANT:
        return flat(node->number);
    case NODE_THRESHOLD:
        return flat(now->condition ? now->condition->threshold : NAN);
    case NODE_CALENDAR:
        return now->condition ? (Line){now->condition->cohort->entry[now->condition->patient], 1} : flat(NAN);
    case NODE_IS_NULL:
        return flat(isnan(evaluate(now, node->left).level) ? 1 : 0);
    case NODE_IS_TRUE:
        return flat(evaluate(now, node->left).level == 1);
    case NODE_NOT:
        return flat(1 - evaluate(now, node->left).level);
    case NODE_AND:
    case NODE_OR:
        return flat(connect(now, node, node->kind == NODE_OR));
    case NODE_HELD:
        return flat(now->condition ? held(now, index) : NAN);
    default: {
        Line left = evaluate(now, node->left), right = evaluate(now, node->right);
        return node->kind == NODE_COMPARE ? flat(compare(now, node, left, right))
                                          : calculate(node->kind, left, right);
    }
    }
}

static void start_afresh(Condition *condition, const Cohort *cohort, int32_t patient, double seen_until)
{
    for (int i = 0; i < condition->n_nodes; i++)
        condition->memory[i].valid = false;
    condition->root.valid = false;
    condition->cohort = cohort_patients(cohort);
    condition->patient = trials_patient(&cohort->trials, patient);
    condition->seen_until = trials_record_time(&cohort->trials, patient, seen_until);
    condition->zero = trials_number(&cohort->trials, patient) * cohort->trials.every;
}

double condition_value(Condition *condition, const Cohort *cohort, int32_t patient, double time,
                       double seen_until, double *next)
{
    if (condition->cohort != cohort || condition->patient != patient || condition->seen_until != seen_until)
        start_afresh(condition, cohort, patient, seen_until);
    NodeMemory *root = &condition->root;
    /* A crossing may lie one tolerance before `next`, and has come one tolerance before that. */
    if (!root->valid || time < root->at || time >= root->next - 2 * TIME_TOLERANCE) {
        Evaluation now = evaluation_at(condition, time);
        double value = evaluate(&now, condition->n_nodes - 1).level;
        *root = (NodeMemory){.valid = true, .value = value, .at = time, .next = next_of(&now)};
    }
    lower(next, root->next);
    return root->value;
}

double condition_value_of_inputs(const Node *nodes, int root, const double *inputs)
{
    Evaluation now = {.nodes = nodes, .inputs = inputs};
    return evaluate(&now, root).level;
}

/* As condition_value, for the patient or person-trial of start_afresh, and in days since their time zero. */
static double value_on_day(Condition *condition, const Trials *trials, int32_t patient, double day,
                           double *next)
{
    Evaluation now = evaluation_at(condition, trials_record_time(trials, patient, day));
    double value = evaluate(&now, condition->n_nodes - 1).level;
    *next = trials_day(trials, patient, next_of(&now));
    return value;
}

double condition_truth(Condition *condition, const Cohort *cohort, int32_t patient, double time)
{
    start_afresh(condition, cohort, patient, INFINITY);
    return value_on_day(condition, &cohort->trials, patient, time, &(double){0});
}

bool condition_holds(Condition *condition, const Cohort *cohort, int32_t patient, double time)
{
    return condition_truth(condition, cohort, patient, time) == 1;
}

static double first_with_truth(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                               double until, double seen_until, bool truth)
{
    start_afresh(condition, cohort, patient, seen_until);
    for (double time = from; isfinite(time) && time <= until + TIME_TOLERANCE;) {
        double next;
        if ((value_on_day(condition, &cohort->trials, patient, time, &next) == 1) == truth)
            return fmin(time, until);
        time = next;
    }
    return INFINITY;
}

double condition_first(Condition *condition, const Cohort *cohort, int32_t patient, double from, double until)
{
    return first_with_truth(condition, cohort, patient, from, until, INFINITY, true);
}

double condition_first_failing(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                               double until)
{
    return first_with_truth(condition, cohort, patient, from, until, INFINITY, false);
}

double condition_first_unchanged(Condition *condition, const Cohort *cohort, int32_t patient, double from)
{
    return first_with_truth(condition, cohort, patient, from, cohort->last_contact[patient], from, true);
}

double condition_next_news(const Condition *condition, const Cohort *cohort, int32_t patient, double time)
{
    const Trials *trials = &cohort->trials;
    const CohortVariable *variables = cohort_patients(cohort)->variables;
    double next = NAN;
    bool has_clock = false;
    for (const Node *node = condition->nodes; node < condition->nodes + condition->n_nodes; node++) {
        has_clock |= node->kind == NODE_TIME_ON || node->kind == NODE_TIME_OFF;
        if (node_reads_input(node) && node->input < cohort->n_variables && variables[node->input].varying)
            next = fmin(next, cohort_next_of(&variables[node->input], trials_patient(trials, patient),
                                             trials_record_time(trials, patient, time)));
    }
    return !isnan(next) ? trials_day(trials, patient, next)
           : has_clock  ? time
                        : cohort_next_measurement(cohort, patient, time);
}

void condition_set_rank(Condition *condition, int rank)
{
    condition->rank = rank;
    condition->root.valid = false;
}

void condition_set_threshold(Condition *condition, double threshold)
{
    condition->threshold = threshold;
    condition->root.valid = false;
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

const char *condition_spelled(const Condition *condition)
{
    return condition->spelled;
}

const char *condition_words(const Condition *condition)
{
    return condition->words;
}
