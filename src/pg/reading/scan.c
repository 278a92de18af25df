#include "pg/reading/scan.h"

#include "executor/spi.h"
#include "executor/tuptable.h"
#include "tcop/dest.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "pg/host.h"
#include "pg/query.h"
#include "pg/reading/column_types.h"
#include "pg/reading/description.h"
#include "pg/reading/snapshot.h"

typedef struct {
    DestReceiver callbacks;
    Records *records;
    RecordTable *table;
    int n_readers;
    ColumnReader *readers;
    MemoryContext row_memory;
} Receiver;

static void start_receiving(DestReceiver *self, int operation, TupleDesc description)
{
    Receiver *receiver = (Receiver *)self;
    const RecordTable *table = receiver->table;
    receiver->readers = palloc((size_t)description->natts * sizeof(ColumnReader));
    for (int i = 0; i < table->n_columns; i++) {
        if (table->columns[i].name == NULL)
            continue;
        int position = receiver->n_readers++;
        column_reader_init(&receiver->readers[position], &table->columns[i],
                           TupleDescAttr(description, position)->atttypid);
    }
}

static bool receive_row(TupleTableSlot *slot, DestReceiver *self)
{
    Receiver *receiver = (Receiver *)self;
    slot_getallattrs(slot);
    MemoryContext caller_memory = MemoryContextSwitchTo(receiver->row_memory);
    bool fits = records_add_row(receiver->records, receiver->table);
    for (int i = 0; fits && i < receiver->n_readers; i++)
        if (!slot->tts_isnull[i])
            fits = column_reader_put(&receiver->readers[i], receiver->records, slot->tts_values[i]);
    if (!fits)
        host_raise(receiver->records->ctx);
    MemoryContextSwitchTo(caller_memory);
    MemoryContextReset(receiver->row_memory);
    return true;
}

static void do_nothing(DestReceiver *self)
{
}

/* Bare columns of a qualified name: nothing here depends on search_path. */
static char *query_for(const RecordTable *table)
{
    StringInfoData query;
    initStringInfo(&query);
    for (int i = 0; i < table->n_columns; i++)
        if (table->columns[i].name)
            appendStringInfo(&query, "%s %s", i == 0 ? "SELECT" : ",",
                             quote_identifier(table->columns[i].name));
    appendStringInfo(&query, " FROM %s", table->name);
    return query.data;
}

/* A read-only query takes no snapshot of its own, so all relations are seen as of one moment. */
static void scan(Records *records, RecordTable *table)
{
    Receiver receiver = {
        .callbacks = {receive_row, start_receiving, do_nothing, do_nothing, DestTuplestore},
        .records = records,
        .table = table,
        .row_memory = AllocSetContextCreate(CurrentMemoryContext, "dtr record", ALLOCSET_DEFAULT_SIZES)};
    SPIExecuteOptions options = {.read_only = true, .dest = &receiver.callbacks};
    int status = SPI_execute_extended(query_for(table), &options);
    if (status < 0)
        elog(ERROR, "could not read %s: %s", table->name, SPI_result_code_string(status));
}

typedef struct {
    DtrContext *ctx;
    RecordLayout layout;
    DtrMark start;
    Records *records;
} Scans;

/* May be called again, and then drops what it read before. */
static void scan_all(void *argument)
{
    Scans *scans = argument;
    context_release(scans->ctx, scans->start);
    Records *records = scans->records = records_create(scans->ctx, &scans->layout);
    query_connect();
    scan(records, &records->patients);
    if (records->visits.name)
        scan(records, &records->visits);
    SPI_finish();
}

CleanRecords *scan_and_clean(DtrContext *ctx, Datum description, bool keep_all_findings)
{
    Scans scans = {ctx, description_layout(ctx, description)};
    scans.start = context_mark(ctx);
    snapshot_read(scan_all, &scans);
    CleanRecords *clean = cleaning_run(scans.records, keep_all_findings);
    if (!clean)
        host_raise(ctx);
    return clean;
}
