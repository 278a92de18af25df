/*
 * Runs one SELECT on each relation of a cohort, with the caller's rights, into columns of records. These are
 * cleaned, and become a cohort for an analysis, or the rows of dtr.problems.
 */
#include "pg/reading/reader.h"

#include <math.h>

#include "executor/spi.h"
#include "executor/tuptable.h"
#include "tcop/dest.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/reading/columns.h"
#include "pg/rows.h"
#include "records/cleaning.h"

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
    records_add_row(receiver->records, receiver->table);
    for (int i = 0; i < receiver->n_readers; i++)
        if (!slot->tts_isnull[i])
            column_reader_put(&receiver->readers[i], receiver->records, slot->tts_values[i]);
    if (!records_check_limits(receiver->records, receiver->table))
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
    StringInfo query = makeStringInfo();
    for (int i = 0; i < table->n_columns; i++)
        if (table->columns[i].name)
            appendStringInfo(query, "%s %s", i == 0 ? "SELECT" : ",",
                             quote_identifier(table->columns[i].name));
    appendStringInfo(query, " FROM %s", table->name);
    return query->data;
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
    RecordTable *tables[] = {&records->patients, &records->visits, &records->treatments, &records->periods};
    SPI_connect();
    for (size_t t = 0; t < lengthof(tables); t++)
        if (tables[t]->name)
            scan(records, tables[t]);
    SPI_finish();
}

/* Raises errors, but none for bad records: those are findings. */
static CleanRecords *scan_and_clean(DtrContext *ctx, Datum description, bool keep_all_findings)
{
    Scans scans = {ctx, description_layout(ctx, description)};
    scans.start = context_mark(ctx);
    host_advise_on_memory(ctx, "reading the records", "Use fewer patients, visits or covariates.");
    snapshot_read(scan_all, &scans);
    return cleaning_run(scans.records, keep_all_findings);
}

struct PatientIds {
    size_t *start;
    char *bytes;
    Trials trials;
};

static PatientIds *copy_ids(DtrContext *ctx, const CleanRecords *clean, Trials trials)
{
    PatientIds *ids = NEW(ctx, PatientIds, 1);
    ids->trials = trials;
    ids->start = NEW(ctx, size_t, clean->n + 1);
    for (int32 i = 0; i < clean->n; i++) {
        context_poll(ctx);
        ids->start[i + 1] =
            ids->start[i] + strlen(records_id_text(clean->records, &clean->records->patients, clean->row[i]));
    }
    ids->bytes = NEW(ctx, char, ids->start[clean->n]);
    for (int32 i = 0; i < clean->n; i++) {
        context_poll(ctx);
        memcpy(ids->bytes + ids->start[i],
               records_id_text(clean->records, &clean->records->patients, clean->row[i]),
               ids->start[i + 1] - ids->start[i]);
    }
    return ids;
}

/* Also lists any person-trials. */
static bool move_time_zero(DtrContext *ctx, Cohort *cohort, CleanRecords *clean, Trials *trials,
                           int32 *n_trials)
{
    double *zero = eligibility_times(ctx, cohort);
    if (!zero)
        return false;
    enrolment_cut(ctx, clean, cohort, zero);
    if (cohort->trials.every > 0 && (*n_trials = eligibility_trials(ctx, cohort, zero, trials)) < 0)
        return false;
    if (!time_zero_move(ctx, cohort, zero, clean->records->layout.lookback, clean->row))
        return false;
    context_free(ctx, zero);
    clean->n = cohort->n;
    return true;
}

Cohort *reader_read_cohort(DtrContext *ctx, Datum description, PatientIds **ids)
{
    /* The records get a context of their own, under the same limit, so that they can go at one stroke. */
    DtrContext scratch;
    context_init(&scratch, &ctx->host, ctx->host_state);
    scratch.memory_limit = ctx->memory_limit;
    scratch.bytes_in_use = ctx->bytes_in_use;
    scratch.withholds = ctx->withholds;

    CleanRecords *clean = scan_and_clean(&scratch, description, false);
    size_t held = scratch.bytes_in_use - ctx->bytes_in_use; /* counts too, while the cohort is copied */
    ctx->bytes_in_use += held;
    Cohort *cohort = cleaning_cohort(ctx, clean);
    ctx->bytes_in_use -= held;
    host_advise_on_memory(ctx, NULL, NULL);
    Trials trials = {0};
    int32 n_trials = 0;
    if (!cohort || (cohort->history && !move_time_zero(ctx, cohort, clean, &trials, &n_trials)) ||
        !cleaning_clusters(ctx, clean, cohort))
        host_raise(ctx);
    if (ids)
        *ids = copy_ids(ctx, clean, trials);
    context_destroy(&scratch);
    cohort = cohort_of_trials(ctx, cohort, trials, n_trials);
    cohort_note_trials(ctx, cohort);
    return cohort;
}

Datum reader_patient_id(const PatientIds *ids, int32 member)
{
    const size_t *start = ids->start + trials_patient(&ids->trials, member);
    const char *id = ids->bytes + start[0];
    int length = (int)(start[1] - start[0]);
    if (!ids->trials.patient)
        return PointerGetDatum(cstring_to_text_with_len(id, length));
    return CStringGetTextDatum(
        psprintf("%.*s@%.12g", length, id, ids->trials.number[member] * ids->trials.every));
}

static void write_finding(RowWriter *rows, const Records *records, const Finding *finding)
{
    DtrMark mark = context_mark(records->ctx);
    rows_text(rows, finding_patient(records, finding));
    rows_text(rows, finding_severity(finding));
    rows_text(rows, finding_type(finding->kind)->problem);
    rows_text(rows, finding_detail(records, finding));
    rows_text(rows, finding->place.column ? finding->place.column->name : NULL);
    rows_end_row(rows);
    context_release(records->ctx, mark);
}

/* Eligibility is judged on a cohort, so it has to wait until no error stands in the way of one. */
static void write_ineligible(RowWriter *rows, CleanRecords *clean)
{
    DtrContext *ctx = clean->records->ctx;
    ctx->quiet++;
    Cohort *cohort = cleaning_cohort(ctx, clean);
    ctx->quiet--;
    if (!cohort)
        return;
    const double *zero = eligibility_times(ctx, cohort);
    if (!zero)
        host_raise(ctx);
    const RecordColumn *columns = clean->records->patients.columns;
    for (int32 i = 0; i < cohort->n; i++) {
        if (isfinite(zero[i]))
            continue;
        FindingKind kind = time_zero_reason(cohort, i, zero[i]);
        int column = kind == FINDING_TREATED_BEFORE_ELIGIBLE && cohort->n_treatments == 0 ? PATIENT_TREATMENT
                     : kind == FINDING_DIED_BEFORE_ELIGIBLE                               ? PATIENT_DEATH
                                                                                          : PATIENT_ID;
        write_finding(rows, clean->records, &(Finding){kind, {&columns[column], clean->row[i]}, NOWHERE});
    }
    int64 written = clean->findings.n;
    ctx->quiet++;
    enrolment_cut(ctx, clean, cohort, zero);
    ctx->quiet--;
    for (; written < clean->findings.n; written++)
        write_finding(rows, clean->records, &clean->findings.list[written]);
}

/* Every finding in a cohort's records: first those about whole columns. */
PG_FUNCTION_INFO_V1(dtr_problems);

Datum dtr_problems(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    Datum description = argument_required(&arguments, "cohort");
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    CleanRecords *clean = scan_and_clean(ctx, description, true);
    const Findings *findings = &clean->findings;
    for (int64 i = 0; i < findings->n; i++)
        if (findings->list[i].text)
            write_finding(rows, clean->records, &findings->list[i]);
    for (int64 i = 0; i < findings->n; i++)
        if (!findings->list[i].text)
            write_finding(rows, clean->records, &findings->list[i]);
    if (layout_seeks_time_zero(&clean->records->layout))
        write_ineligible(rows, clean);
    host_finish(ctx);
    return (Datum)0;
}
