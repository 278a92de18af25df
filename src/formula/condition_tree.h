/* A parsed condition, for the files that make and evaluate one. Others use condition.h. */
#pragma once

#include "formula/condition.h"

/* The leaves come before NODE_ADD, and those from NODE_INPUT to NODE_SINCE read an input. */
typedef enum {
    NODE_CONSTANT,
    NODE_THRESHOLD,
    NODE_CALENDAR,
    NODE_INPUT, /* a variable's latest value, or a clock */
    NODE_PREVIOUS,
    NODE_AT_ENTRY,
    NODE_LOWEST,
    NODE_HIGHEST,
    NODE_SINCE,
    NODE_ON, /* these four are of the treatment `input` */
    NODE_TIME_ON,
    NODE_TIME_OFF,
    NODE_STARTS,
    NODE_ADD,
    NODE_SUBTRACT,
    NODE_MULTIPLY,
    NODE_DIVIDE,
    NODE_COMPARE,
    NODE_IS_NULL,
    NODE_IS_TRUE,
    NODE_NOT,
    NODE_AND,
    NODE_OR,
    NODE_HELD /* `left` for `right` days */
} NodeKind;

#define THRESHOLD_WORDS "the threshold"

/* A comparison is the set of orders in which it is true. */
enum { ORDER_BELOW = 1, ORDER_EQUAL = 2, ORDER_ABOVE = 4 };

/* Plain data. `left` and `right` index earlier nodes, and the last node is the root. */
typedef struct {
    NodeKind kind;
    int left, right;
    int input;
    int orders;
    double number; /* a constant, or the days for which a clock stays equal in a comparison */
    bool in_steps; /* time_on() or time_off() as a number in a formula */
} Node;

static inline bool node_reads_input(const Node *node)
{
    return node->kind >= NODE_INPUT && node->kind <= NODE_SINCE;
}

static inline bool node_reads_treatment(const Node *node)
{
    return node->kind >= NODE_ON && node->kind <= NODE_STARTS;
}

/* How far lowest(), highest() or held() has read, so that going on in time does not start again. */
typedef struct {
    bool valid;
    int32_t measurement;
    double value;    /* the extreme so far, or since when the condition has held */
    double at, next; /* of held() and the root: the last time looked at, and the next to look at */
} NodeMemory;

/* One of the parts that AND joins, outside all parentheses. */
typedef struct {
    const char *spelled;
    int root; /* of the AND of this and all earlier parts */
} Criterion;

struct Condition {
    DtrContext *ctx;
    int n_nodes;
    Node *nodes;
    const char *written, *spelled, *words;
    int n_criteria; /* 0 unless the whole is an AND */
    Criterion *criteria;
    int n_threshold_places;
    size_t *threshold_place; /* in `written` */
    double threshold;
    int rank; /* it sees the decisions before this one at its instant */

    /* Whom the memories are of. */
    const Cohort *cohort;
    int32_t patient;
    double seen_until;
    double zero; /* of the person-trial, on the patient's clock; `time` and at_entry() go by it */
    NodeMemory *memory;
    NodeMemory root; /* as condition_value last found it */
    uint32_t steps;
};

/*
 * The root's value, NaN for NULL, if nothing is measured after `seen_until`. Lowers `next` to the time at
 * which that may change. Remembers from call to call, so the cohort must not change.
 */
double condition_value(Condition *condition, const Cohort *cohort, int32_t patient, double time,
                       double seen_until, double *next);
/* The value of a tree that needs no history, from inputs as cohort_inputs fills them. */
double condition_value_of_inputs(const Node *nodes, int root, const double *inputs);
