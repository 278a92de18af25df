#include "pg/aggregates/state.h"

#include <math.h>

#include "common/shortest_dec.h"
#include "lib/ilist.h"
#include "utils/array.h"
#include "utils/memutils.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "pg/host.h"
#include "stats/spline.h"

#define MAX_SETTINGS 2
#define NAME_BYTES 24

typedef struct {
    int32 n_rows, capacity, width, n_columns;
    int64 n_incomplete;            /* rows that were skipped for a NULL inside their array */
    double settings[MAX_SETTINGS]; /* 0 if not given */
    char name[NAME_BYTES];         /* names are copied, since a state may pass to another process */
    char setting_names[MAX_SETTINGS][NAME_BYTES];
    double *values;
} AggregateState;

/* Lives in the context that it counts. A query has one for each of its plan's aggregating steps, or so. */
typedef struct {
    dlist_node link;
    MemoryContext states;
    MemoryContextCallback on_reset;
} Counted;

static dlist_head all_counted = DLIST_STATIC_INIT(all_counted);

static void stop_counting(void *counted)
{
    dlist_delete(&((Counted *)counted)->link);
}

/* Counts a memory context of states from now until it is reset. */
static void aggregate_memory_count(MemoryContext states)
{
    dlist_iter each;
    dlist_foreach(each, &all_counted)
    {
        if (((Counted *)each.cur)->states == states)
            return;
    }
    Counted *counted = MemoryContextAlloc(states, sizeof *counted);
    *counted = (Counted){.states = states, .on_reset = {.func = stop_counting, .arg = counted}};
    MemoryContextRegisterResetCallback(states, &counted->on_reset);
    dlist_push_head(&all_counted, &counted->link);
}

static size_t bytes_held(void)
{
    size_t bytes = 0;
    dlist_iter each;
    dlist_foreach(each, &all_counted)
    {
        bytes += MemoryContextMemAllocated(((Counted *)each.cur)->states, false);
    }
    return bytes;
}

/* A context that counts the states as in use. */
static DtrContext *context_of(const AggregateState *state)
{
    DtrContext *ctx = host_context();
    ctx->bytes_in_use += bytes_held();
    host_advise_on_memory(ctx, state->name, AGGREGATE_MEMORY_ADVICE);
    return ctx;
}

static void afford(const AggregateState *state, size_t bytes)
{
    /* Every small group comes this way, so a context is made only to refuse. */
    if (bytes_held() + bytes <= memory_limit_bytes())
        return;
    DtrContext *ctx = context_of(state);
    if (!context_afford(ctx, (double)bytes, state->name, AGGREGATE_MEMORY_ADVICE))
        host_raise(ctx);
}

#define MAX_COLUMNS 500
#define MAX_ROWS 1000000000
/* Sums of squares of such numbers are still finite. */
#define MAX_MAGNITUDE 1e100
#define MAX_SCALARS 5
#define FIRST_CAPACITY 8
#define ROOM_WORTH_GIVING_BACK ((size_t)1 << 20)
/* A group's serialised states must fit in one tuple, beside its other columns. */
#define MAX_SERIAL_BYTES ((size_t)1000 * 1000 * 1000)

typedef struct {
    double scalars[MAX_SCALARS], settings[MAX_SETTINGS];
    const double *columns;
    int n_columns;
    bool incomplete;
} InputRow;

__attribute__((noreturn)) static void refuse_value(const AggregateShape *shape, const char *name,
                                                   double value, const char *rule)
{
    ereport(
        ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
        errmsg("%s of %s is %s, but must be %s", name, shape->name, double_to_shortest_decimal(value), rule),
        isnan(value) ? errhint("Use NULL for a missing value; such rows are skipped.") : 0);
    pg_unreachable();
}

/* NULL if the value is allowed. */
static inline const char *broken_rule(InputKind kind, double value)
{
    switch (kind) {
    case INPUT_NUMBER_OR_INFINITY:
        return isnan(value) ? "a number" : NULL;
    case INPUT_EVENT:
        return (uint32)(int32)value <= 1 ? NULL : "0 or 1";
    case INPUT_SHARE:
        return value >= 0 && value <= 1 ? NULL : "from 0 to 1";
    case INPUT_OPEN_SHARE:
        return value > 0 && value < 1 ? NULL : "above 0 and below 1";
    case INPUT_KNOTS:
        return value >= 2 && value <= SPLINE_MAX_KNOTS ? NULL : "from 2 to " CppAsString2(SPLINE_MAX_KNOTS);
    default:
        if (kind == INPUT_NOT_NEGATIVE && value < 0)
            return "0 or more";
        if (fabs(value) <= MAX_MAGNITUDE)
            return NULL;
        return isfinite(value) ? "at most 1e100 in size" : "a finite number";
    }
}

static void read_columns(const AggregateShape *shape, const char *name, ArrayType *array, InputRow *row)
{
    if (ARR_NDIM(array) > 1)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("%s of %s has %d dimensions, but must have one", name, shape->name, ARR_NDIM(array)));
    row->n_columns = ARR_NDIM(array) ? ARR_DIMS(array)[0] : 0;
    if (row->n_columns > MAX_COLUMNS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("%s of %s has %d elements, but may have at most %d", name, shape->name, row->n_columns,
                       MAX_COLUMNS));
    row->incomplete = ARR_HASNULL(array) && array_contains_nulls(array);
    row->columns = (const double *)ARR_DATA_PTR(array);
    for (int j = 0; !row->incomplete && j < row->n_columns; j++)
        if (!(fabs(row->columns[j]) <= MAX_MAGNITUDE))
            refuse_value(shape, psprintf("%s[%d]", name, ARR_LBOUND(array)[0] + j), row->columns[j],
                         broken_rule(INPUT_NUMBER, row->columns[j]));
}

static void read_row(FunctionCallInfo fcinfo, const AggregateShape *shape, InputRow *row)
{
    double start = -INFINITY;
    for (int i = 1; i < PG_NARGS(); i++) {
        const AggregateInput *input = &shape->inputs[i - 1];
        if (input->kind == INPUT_COLUMNS) {
            read_columns(shape, input->name, PG_GETARG_ARRAYTYPE_P(i), row);
            continue;
        }
        bool whole = input->kind == INPUT_EVENT || input->kind == INPUT_KNOTS;
        double value = (whole ? PG_GETARG_INT32(i) : PG_GETARG_FLOAT8(i)) + 0.0; /* no negative zero */
        const char *rule = broken_rule(input->kind, value);
        if (rule)
            refuse_value(shape, input->name, value, rule);
        (input->kind >= INPUT_SHARE ? row->settings : row->scalars)[input->place] = value;
        start = input->kind == INPUT_START ? value : start;
    }
    if (start > -INFINITY && row->scalars[SAMPLE_KEY] <= start)
        refuse_value(shape, "stop", row->scalars[SAMPLE_KEY],
                     psprintf("later than start, which is %s", double_to_shortest_decimal(start)));
}

static MemoryContext state_memory(FunctionCallInfo fcinfo)
{
    MemoryContext memory;
    if (!AggCheckCallContext(fcinfo, &memory))
        elog(ERROR, "an aggregate's support function was called on its own");
    return memory;
}

static size_t value_bytes(const AggregateState *state, int64 n_rows)
{
    return (size_t)n_rows * (size_t)state->width * sizeof(double);
}

static void make_room(MemoryContext memory, AggregateState *state, int32 more_rows)
{
    int64 needed = (int64)state->n_rows + more_rows;
    if (needed > MAX_ROWS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("%s takes at most %d rows in a group", state->name, MAX_ROWS));
    int64 capacity =
        Max(needed, Min(state->capacity + (int64)state->capacity / 2 + FIRST_CAPACITY, MAX_ROWS));
    size_t bytes = value_bytes(state, capacity);
    afford(state, value_bytes(state, capacity - state->capacity));
    state->values =
        state->values ? repalloc_huge(state->values, bytes) : MemoryContextAllocHuge(memory, bytes);
    large_pages_advise(state->values, bytes);
    state->capacity = (int32)capacity;
}

/* Room that was never used counts against the limit all the same. The rows are as they were. */
static void give_back_room(AggregateState *state)
{
    if (value_bytes(state, state->capacity - state->n_rows) < ROOM_WORTH_GIVING_BACK)
        return;
    state->values = repalloc_huge(state->values, value_bytes(state, state->n_rows));
    state->capacity = state->n_rows;
}

static AggregateState *new_state(MemoryContext memory)
{
    aggregate_memory_count(memory);
    return MemoryContextAllocZero(memory, sizeof(AggregateState));
}

static AggregateState *first_state(MemoryContext memory, const AggregateShape *shape, const InputRow *row)
{
    AggregateState *state = new_state(memory);
    state->width = shape->width + row->n_columns;
    memcpy(state->settings, row->settings, sizeof state->settings);
    strlcpy(state->name, shape->name, NAME_BYTES);
    for (const AggregateInput *input = shape->inputs; input < shape->inputs + AGGREGATE_MAX_ARGUMENTS;
         input++)
        if (input->kind >= INPUT_SHARE)
            strlcpy(state->setting_names[input->place], input->name, NAME_BYTES);
    state->n_columns = row->n_columns;
    return state;
}

static inline void require_alike(const AggregateState *state, int n_columns, const double *settings)
{
    if (n_columns != state->n_columns)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("x of %s has length %d in one row and %d in another", state->name, state->n_columns,
                       n_columns),
                errhint("Give every row the same columns."));
    for (int i = 0; i < MAX_SETTINGS; i++)
        if (settings[i] != state->settings[i])
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("%s of %s is %s in one row and %s in another", state->setting_names[i],
                           state->name, double_to_shortest_decimal(state->settings[i]),
                           double_to_shortest_decimal(settings[i])),
                    errhint("Give a constant, or GROUP BY it."));
}

static Datum state_or_null(FunctionCallInfo fcinfo, const AggregateState *state)
{
    fcinfo->isnull = !state;
    return PointerGetDatum(state);
}

static AggregateState *state_argument(FunctionCallInfo fcinfo, int index)
{
    return PG_ARGISNULL(index) ? NULL : (AggregateState *)PG_GETARG_POINTER(index);
}

Datum aggregate_add(FunctionCallInfo fcinfo, const AggregateShape *shape)
{
    AggregateState *state = state_argument(fcinfo, 0);
    for (int i = 1; i < PG_NARGS(); i++)
        if (PG_ARGISNULL(i))
            return state_or_null(fcinfo, state);
    InputRow row = {.scalars[SAMPLE_WEIGHT] = 1};
    read_row(fcinfo, shape, &row);
    if (!state)
        state = first_state(state_memory(fcinfo), shape, &row);
    require_alike(state, row.n_columns, row.settings);
    if (row.incomplete) {
        state->n_incomplete++;
        PG_RETURN_POINTER(state);
    }
    if (state->n_rows == state->capacity)
        make_room(state_memory(fcinfo), state, 1);
    double *values = state->values + (size_t)state->n_rows++ * (size_t)state->width;
    for (int j = 0; j < shape->width; j++)
        values[j] = row.scalars[j];
    for (int j = 0; j < row.n_columns; j++)
        values[shape->width + j] = row.columns[j] + 0.0;
    PG_RETURN_POINTER(state);
}

PG_FUNCTION_INFO_V1(dtr_aggregate_combine);
Datum dtr_aggregate_combine(PG_FUNCTION_ARGS)
{
    MemoryContext memory = state_memory(fcinfo);
    AggregateState *state = state_argument(fcinfo, 0);
    const AggregateState *other = state_argument(fcinfo, 1);
    if (!other)
        return state_or_null(fcinfo, state);
    if (!state) {
        state = new_state(memory);
        *state = *other;
        state->values = NULL;
        state->n_rows = state->capacity = 0;
        state->n_incomplete = 0;
    }
    require_alike(state, other->n_columns, other->settings);
    if (other->n_rows > state->capacity - state->n_rows)
        make_room(memory, state, other->n_rows);
    if (other->n_rows > 0 && state->values)
        memcpy(state->values + (size_t)state->n_rows * (size_t)state->width, other->values,
               value_bytes(other, other->n_rows));
    state->n_rows += other->n_rows;
    state->n_incomplete += other->n_incomplete;
    PG_RETURN_POINTER(state);
}

PG_FUNCTION_INFO_V1(dtr_aggregate_serialize);
Datum dtr_aggregate_serialize(PG_FUNCTION_ARGS)
{
    AggregateState *state = (AggregateState *)PG_GETARG_POINTER(0);
    give_back_room(state);
    size_t bytes = value_bytes(state, state->n_rows);
    /* The executor empties this context for each group, so it holds the group's other serialised states. */
    size_t group_bytes = MemoryContextMemAllocated(CurrentMemoryContext, false) + bytes;
    if (group_bytes > MAX_SERIAL_BYTES)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("%s has too many rows for a parallel plan", state->name),
                errdetail("One process holds %zu MB of a group, and can hand on %zu MB.", group_bytes >> 20,
                          MAX_SERIAL_BYTES >> 20),
                errhint("SET max_parallel_workers_per_gather = 0."));
    afford(state, group_bytes);
    bytea *packed = palloc(VARHDRSZ + sizeof *state + bytes);
    SET_VARSIZE(packed, VARHDRSZ + sizeof *state + bytes);
    memcpy(VARDATA(packed), state, sizeof *state);
    if (bytes > 0)
        memcpy(VARDATA(packed) + sizeof *state, state->values, bytes);
    PG_RETURN_BYTEA_P(packed);
}

/* The values stay in the argument, unaligned: the combine function is next, and only copies them. */
PG_FUNCTION_INFO_V1(dtr_aggregate_deserialize);
Datum dtr_aggregate_deserialize(PG_FUNCTION_ARGS)
{
    bytea *packed = PG_GETARG_BYTEA_PP(0);
    AggregateState *state = palloc0(sizeof *state);
    size_t bytes = VARSIZE_ANY_EXHDR(packed);
    memcpy(state, VARDATA_ANY(packed), Min(bytes, sizeof *state));
    if (bytes != sizeof *state + value_bytes(state, state->n_rows))
        elog(ERROR, "an aggregate's state has the wrong length");
    state->values = (double *)(VARDATA_ANY(packed) + sizeof *state);
    PG_RETURN_POINTER(state);
}

static bool any_weight(const AggregateState *state)
{
    for (size_t i = 0; i < (size_t)state->n_rows; i++)
        if (state->values[i * (size_t)state->width + SAMPLE_WEIGHT] > 0)
            return true;
    return false;
}

#define MOST_MESSAGES 10

typedef struct {
    int n;
    const char *text[MOST_MESSAGES];
} Sent;

/* Warnings are counted apart, so that notices cannot crowd them out. */
typedef struct {
    Sent warnings, notices;
    bool held_back;
} Messages;

bool aggregate_message_is_new(const AggregateRows *rows, int level, const char *text)
{
    FmgrInfo *function = rows->call->flinfo;
    if (!function->fn_extra)
        function->fn_extra = MemoryContextAllocZero(function->fn_mcxt, sizeof(Messages));
    Messages *messages = function->fn_extra;
    Sent *sent = level == WARNING ? &messages->warnings : &messages->notices;
    bool is_new = sent->n < MOST_MESSAGES;
    for (int i = 0; is_new && i < sent->n; i++)
        is_new = strcmp(sent->text[i], text) != 0;
    if (is_new) {
        const char *copy = MemoryContextStrdup(function->fn_mcxt, text);
        sent->text[sent->n++] = copy;
    } else if (!messages->held_back) {
        messages->held_back = true;
        ereport(NOTICE, errmsg("%s has such messages for more groups, which are not shown", rows->name));
    }
    return is_new;
}

Datum aggregate_final(FunctionCallInfo fcinfo, const AggregateShape *shape)
{
    AggregateState *state = (AggregateState *)PG_GETARG_POINTER(0);
    give_back_room(state);
    DtrContext *ctx = context_of(state);
    AggregateRows rows = {
        fcinfo, shape->name, ctx, {state->n_rows, state->width, state->values}, state->settings};
    if (state->n_incomplete > 0)
        context_note(ctx, "%s skipped %lld %s with a NULL in x", shape->name, (long long)state->n_incomplete,
                     state->n_incomplete == 1 ? "row" : "rows");
    Datum result = 0;
    fcinfo->isnull = !any_weight(state);
    if (!fcinfo->isnull) {
        sample_sort(ctx, &rows.sample, shape->keeps_weightless);
        result = shape->finish(&rows);
    }
    for (; ctx->notes; ctx->notes = ctx->notes->next)
        if (aggregate_message_is_new(&rows, NOTICE, ctx->notes->text))
            ereport(NOTICE, errmsg_internal("%s", ctx->notes->text));
    host_finish(ctx);
    return result;
}
