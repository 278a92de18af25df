/*
 * The one state that all the aggregates share: their rows, checked and packed as doubles. Nothing is summed
 * before the final function has sorted them, so that a parallel plan gives the same bits as a serial one.
 */
#pragma once

#include "postgres.h"

#include "fmgr.h"

#include "stats/sample.h"

#define AGGREGATE_MAX_ARGUMENTS 5
#define AGGREGATE_MAX_SETTINGS 2
#define AGGREGATE_NAME_BYTES 24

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

typedef struct {
    const char *name;
    int width; /* of a row, without any array */
    AggregateInput inputs[AGGREGATE_MAX_ARGUMENTS];
} AggregateShape;

typedef struct {
    int32 n_rows, capacity, width, n_columns;
    int64 n_incomplete;                      /* rows that were skipped for a NULL inside their array */
    double settings[AGGREGATE_MAX_SETTINGS]; /* 0 if not given */
    char name[AGGREGATE_NAME_BYTES];         /* names are copied, since a state may pass to another process */
    char setting_names[AGGREGATE_MAX_SETTINGS][AGGREGATE_NAME_BYTES];
    double *values;
} AggregateState;

/* A transition function. The weight is 1 if the aggregate has no such argument. */
Datum aggregate_add(FunctionCallInfo fcinfo, const AggregateShape *shape);

typedef struct {
    const char *name;
    DtrContext *ctx;
    Sample sample;
    const double *settings;
} AggregateRows;

/*
 * Begins a final function: makes a context, and sorts the rows if `doubles_per_row` more can be afforded for
 * each, beside a copy of them. A fit whose need depends on the sorted rows must then afford it. False, with
 * the context gone, if no row has weight.
 */
bool aggregate_rows(FunctionCallInfo fcinfo, double doubles_per_row, bool keep_weightless,
                    AggregateRows *rows);

/* Raises an error unless `bytes` fit in dtr.max_memory beside all this process's rows. `ctx` may be NULL. */
void aggregate_memory_afford(DtrContext *ctx, const char *aggregate, double bytes);

/*
 * Whether a final function should send this message: not if it has done so for another of the query's groups,
 * or has sent many at that level. The first time that it should not, a notice says so.
 */
bool aggregate_message_is_new(FunctionCallInfo fcinfo, const char *aggregate, int level, const char *text);
/* Ends a final function as host_finish does, but sends only the new notes. */
void aggregate_messages_finish(FunctionCallInfo fcinfo, const char *aggregate, DtrContext *ctx);
