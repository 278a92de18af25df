/*
 * The one state that all the aggregates share: their rows, checked and packed as doubles. Nothing is summed
 * before the final function has sorted them, so that a parallel plan gives the same bits as a serial one.
 */
#pragma once

#include "postgres.h"

#include "fmgr.h"

#include "stats/sample.h"

#define AGGREGATE_MAX_ARGUMENTS 5
#define AGGREGATE_MEMORY_ADVICE "Aggregate fewer rows or columns, or have dtr.max_memory raised."

typedef enum {
    INPUT_NUMBER,
    INPUT_NUMBER_OR_INFINITY,
    INPUT_NOT_NEGATIVE,
    INPUT_EVENT,   /* boolean or integer */
    INPUT_START,   /* a number below the key, which is given next */
    INPUT_COLUMNS, /* an array, which fills the row from its place on */
    /* These are settings: the same in every row, and kept once. */
    INPUT_SHARE,
    INPUT_OPEN_SHARE,
    INPUT_KNOTS
} InputKind;

typedef struct {
    const char *name;
    InputKind kind;
    int place; /* in the row, or among the settings */
} AggregateInput;

/* The sorted rows of one group, as a final function gets them. */
typedef struct {
    FunctionCallInfo call;
    const char *name;
    DtrContext *ctx; /* it counts all this process's rows against dtr.max_memory */
    Sample sample;
    const double *settings; /* 0 if not given */
} AggregateRows;

typedef struct {
    const char *name;
    Datum (*finish)(const AggregateRows *rows);
    int width; /* of a row, without any array */
    AggregateInput inputs[AGGREGATE_MAX_ARGUMENTS];
    bool keeps_weightless;
} AggregateShape;

/* A transition function. The weight is 1 if the aggregate has no such argument. */
Datum aggregate_add(FunctionCallInfo fcinfo, const AggregateShape *shape);
/* A final function. It gives NULL if no row has weight. */
Datum aggregate_final(FunctionCallInfo fcinfo, const AggregateShape *shape);

/*
 * Whether a final function should send this message: not if it has done so for another of the query's groups,
 * or has sent many at that level. The first time that it should not, a notice says so.
 */
bool aggregate_message_is_new(const AggregateRows *rows, int level, const char *text);
