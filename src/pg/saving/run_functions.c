/* dtr.report and its figures and tables, which read a saved run under one snapshot; and dtr.remove_runs. */
#include "pg/arguments.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "base/selection.h"
#include "diagnostics/tables.h"
#include "pg/host.h"
#include "pg/rows.h"
#include "pg/saving/result_schema.h"
#include "report/report.h"

typedef struct {
    DtrContext *ctx;
    const ResultSchema *schema;
    int64 run_id;
    bool is_latest;            /* if so, the views will do */
    const TableShape *results; /* estimates or risks, by the kind of run */
} RunReader;

/* SQL_ASCII text is in no known encoding; the report replaces what is not UTF-8. */
static const char *as_utf8(DtrContext *ctx, const char *text)
{
    if (GetDatabaseEncoding() == PG_SQL_ASCII)
        return text;
    const char *converted = pg_server_to_any(text, (int)strlen(text), PG_UTF8);
    return converted == text ? text : context_copy(ctx, converted, strlen(converted) + 1, 1);
}

/* Only for text that is ASCII or came from the database, which can therefore hold it. */
static const char *from_utf8(const char *text)
{
    return GetDatabaseEncoding() == PG_SQL_ASCII ? text : pg_any_to_server(text, (int)strlen(text), PG_UTF8);
}

static const char *relation_of(const RunReader *reader, const TableShape *shape)
{
    return reader->is_latest || shape == &runs_shape ? shape->name : result_table_name(shape);
}

/* Patients' ids stay out of the report. A schema of an earlier version lacks the later columns. */
static const char *select_list(Oid relation, const TableShape *shape)
{
    StringInfo list = makeStringInfo();
    for (int c = 0; c < shape->n_columns; c++) {
        const TableColumn *column = &shape->columns[c];
        const char *name = quote_identifier(column->name);
        appendStringInfoString(list, c > 0 ? ", " : "");
        if (column->type == CELL_PATIENT || get_attnum(relation, column->name) == InvalidAttrNumber)
            appendStringInfoString(list, "NULL");
        else if (strcmp(column->name, "started_at") == 0)
            appendStringInfoString(list,
                                   "to_char(started_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI \"UTC\"')");
        else if (column->type == CELL_TEXT)
            appendStringInfo(list, "%s::text", name);
        else
            appendStringInfo(list, "%s%s::float8", name, column->type == CELL_BOOLEAN ? "::int" : "");
    }
    return list->data;
}

/* The report takes UTF-8, and no infinite number. */
static void fit_for_report(DtrContext *ctx, DtrTable *table)
{
    for (int64 row = 0; row < table->n_rows; row++) {
        context_poll(ctx);
        TableCell *cells = table_row(table, row);
        for (int c = 0; c < table->shape->n_columns; c++)
            if (table->shape->columns[c].type == CELL_TEXT)
                cells[c].text = cells[c].text ? as_utf8(ctx, cells[c].text) : NULL;
            else if (!isfinite(cells[c].number))
                cells[c].number = NAN;
    }
}

static const DtrTable *read_table(const RunReader *reader, const TableShape *shape)
{
    const char *relation = relation_of(reader, shape);
    CallerRights caller = result_rights_to_read(reader->schema, relation);
    const char *sql = psprintf("SELECT %s FROM %s WHERE run_id = %lld%s",
                               select_list(result_relation(reader->schema, relation), shape),
                               result_qualified(reader->schema, relation), (long long)reader->run_id,
                               relation == shape->name ? "" : " ORDER BY line");
    DtrTable *table = table_create(reader->ctx, shape);
    query_into_table(reader->ctx, table, sql, NULL, PG_INT64_MAX);
    fit_for_report(reader->ctx, table);
    result_rights_end(caller);
    return table;
}

/* Estimates are never shown without their checks. The page does without any other table, and says so. */
static bool is_wanted(const RunReader *reader, const TableShape *shape)
{
    if (shape == &runs_shape || shape == reader->results || shape == &checks_shape)
        return true;
    Oid relation = result_relation(reader->schema, relation_of(reader, shape));
    return shape != &patient_weights_shape && OidIsValid(relation) && result_may_read(relation);
}

static RunReader find_run(DtrContext *ctx, const ResultSchema *schema, const Arguments *arguments)
{
    result_require_runs(schema);
    result_require_known_format(schema);
    const char *runs = result_qualified(schema, runs_shape.name);
    CallerRights caller = result_rights_to_read(schema, runs_shape.name);
    query_run(psprintf("SELECT max(run_id)::bigint FROM %s", runs), true);
    int64 latest = query_first_integer(), run_id = argument_integer(arguments, "run_id", latest);
    if (latest == 0)
        ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND), errmsg("schema \"%s\" holds no runs", schema->name),
                errhint("Run dtr.compare or dtr.risks with save_to first."));
    query_run(psprintf("SELECT format_version::bigint FROM %s WHERE run_id = %lld", runs, (long long)run_id),
              true);
    if (SPI_processed == 0)
        ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
                errmsg("schema \"%s\" has no run %lld", schema->name, (long long)run_id),
                errhint("The view %s lists its runs.", runs));
    result_rights_end(caller);
    result_require_version(schema, query_first_integer());
    RunReader reader = {ctx, schema, run_id, run_id == latest};
    Selection run = selection_all(ctx, read_table(&reader, &runs_shape));
    reader.results = report_results_shape(selection_text(run, 0, "analysis"));
    return reader;
}

static SavedRun read_run(DtrContext *ctx, const Arguments *arguments)
{
    ResultSchema schema = result_schema_open(TextDatumGetCString(argument_required(arguments, "schema")));
    RunReader reader = find_run(ctx, &schema, arguments);
    SavedRun saved = {as_utf8(ctx, schema.name), reader.run_id, 0, NULL};
    for (const ResultShape *each = result_shapes; each->shape; each++)
        if (is_wanted(&reader, each->shape))
            APPEND(ctx, saved.tables, saved.n_tables) = read_table(&reader, each->shape);
    query_end(schema.settings_level);
    return saved;
}

PG_FUNCTION_INFO_V1(dtr_report);

Datum dtr_report(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    DtrContext *ctx = host_context();
    SavedRun saved = read_run(ctx, &arguments);
    text *page = cstring_to_text(report_page(ctx, &saved));
    host_finish(ctx);
    PG_RETURN_TEXT_P(page);
}

typedef DtrTable *Exhibition(DtrContext *ctx, const SavedRun *saved);

static Datum list_exhibits(FunctionCallInfo call, Exhibition *exhibition)
{
    Arguments arguments = arguments_of(call);
    RowWriter *rows = rows_begin(call);
    DtrContext *ctx = host_context();
    SavedRun saved = read_run(ctx, &arguments);
    Selection exhibits = selection_all(ctx, exhibition(ctx, &saved));
    for (int i = 0; i < exhibits.n; i++) {
        if (strcmp(selection_text(exhibits, i, "name"), selection_text(exhibits, i - 1, "name")) == 0)
            continue;
        rows_text(rows, selection_text(exhibits, i, "name"));
        rows_text(rows, from_utf8(selection_text(exhibits, i, "title")));
        rows_end_row(rows);
    }
    host_finish(ctx);
    return (Datum)0;
}

/* The rows of the figure or table that the call names; `kind` is one of those two words. */
static Selection find_exhibit(DtrContext *ctx, FunctionCallInfo call, Exhibition *exhibition,
                              const char *kind)
{
    Arguments arguments = arguments_of(call);
    const char *name = TextDatumGetCString(argument_required(&arguments, "name"));
    SavedRun saved = read_run(ctx, &arguments);
    Selection all = selection_all(ctx, exhibition(ctx, &saved)),
              found = selection_with_text(all, "name", name);
    if (found.n > 0)
        return found;
    StringInfo list = makeStringInfo();
    all = selection_distinct(all, "name", all.n);
    for (int i = 0; i < all.n; i++)
        appendStringInfo(list, "%s%s", i > 0 ? ", " : "", selection_text(all, i, "name"));
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
            errmsg("run %lld of schema \"%s\" has no %s \"%s\"", (long long)saved.run_id,
                   from_utf8(saved.schema), kind, name),
            all.n > 0 ? errhint("Its %ss, from the views that you may read, are: %s.", kind, list->data)
                      : errhint("The views that you may read give no %s.", kind));
}

PG_FUNCTION_INFO_V1(dtr_figures);

Datum dtr_figures(PG_FUNCTION_ARGS)
{
    return list_exhibits(fcinfo, report_figures);
}

PG_FUNCTION_INFO_V1(dtr_figure);

Datum dtr_figure(PG_FUNCTION_ARGS)
{
    DtrContext *ctx = host_context();
    text *svg =
        cstring_to_text(selection_text(find_exhibit(ctx, fcinfo, report_figures, "figure"), 0, "svg"));
    host_finish(ctx);
    PG_RETURN_TEXT_P(svg);
}

PG_FUNCTION_INFO_V1(dtr_tables);

Datum dtr_tables(PG_FUNCTION_ARGS)
{
    return list_exhibits(fcinfo, report_tables);
}

PG_FUNCTION_INFO_V1(dtr_table_rows);

Datum dtr_table_rows(PG_FUNCTION_ARGS)
{
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    Selection table = find_exhibit(ctx, fcinfo, report_tables, "table");
    for (int i = 0; i < table.n; i++) {
        rows_start_row(rows);
        for (int c = 0; c < REPORT_TABLE_COLUMNS; c++) {
            const char *cell = selection_text(table, i, (char[]){(char)('a' + c), '\0'});
            rows_text(rows, *cell ? from_utf8(cell) : NULL);
        }
        rows_end_row(rows);
    }
    host_finish(ctx);
    return (Datum)0;
}

static int64 remove_from_runs(const char *runs, int64 keep, Datum older_than)
{
    const char *sql = psprintf("DELETE FROM %s WHERE started_at <= clock_timestamp() - $1 AND run_id IN "
                               "(SELECT run_id FROM %s ORDER BY run_id DESC OFFSET %lld)",
                               runs, runs, (long long)keep);
    int status = SPI_execute_with_args(sql, 1, (Oid[]){INTERVALOID}, &older_than, NULL, false, 0);
    if (status != SPI_OK_DELETE)
        elog(ERROR, "could not remove runs: %s", SPI_result_code_string(status));
    return (int64)SPI_processed;
}

PG_FUNCTION_INFO_V1(dtr_remove_runs);

Datum dtr_remove_runs(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    int32 keep = DatumGetInt32(argument_required(&arguments, "keep"));
    Datum older_than = argument_required(&arguments, "older_than");
    if (keep < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("keep is %d, and cannot be negative", keep),
                errhint("It is the number of latest runs that stay."));
    if (DatumGetBool(DirectFunctionCall2(interval_lt, older_than, IntervalPGetDatum(&(Interval){0}))))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("older_than cannot be negative"),
                errhint("Give an age, such as '90 days'."));

    ResultSchema schema = result_schema_open(TextDatumGetCString(argument_required(&arguments, "schema")));
    result_require_runs(&schema);
    result_require_known_format(&schema);
    CallerRights caller = result_rights_to_remove(&schema);
    const char *runs = result_table_to_write(&schema, &runs_shape);
    int64 removed = 0;
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        if (!OidIsValid(result_find_table(&schema, each->shape)))
            continue;
        if (each->shape == &runs_shape)
            removed = remove_from_runs(runs, keep, older_than);
        else /* This also sweeps up after a run that was deleted by hand. */
            query_run(psprintf("DELETE FROM %s AS saved WHERE NOT EXISTS "
                               "(SELECT FROM %s AS run WHERE run.run_id = saved.run_id)",
                               result_table_to_write(&schema, each->shape), runs),
                      false);
    }
    result_rights_end(caller);
    query_end(schema.settings_level);
    PG_RETURN_INT64(removed);
}
