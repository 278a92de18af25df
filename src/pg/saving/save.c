/* Saves a run: the call that made it, as it was passed and as SQL that repeats it, and then its tables. */
#include "pg/saving/save.h"

#include "access/xact.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "commands/comment.h"
#include "executor/spi.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "pg/reading/cohort_parts.h"
#include "pg/rows.h"
#include "pg/saving/result_schema.h"
#include "report/report.h"

static const char *literal_of(Oid type, Datum value)
{
    Oid output;
    bool is_varlena;
    getTypeOutputInfo(type, &output, &is_varlena);
    return quote_literal_cstr(OidOutputFunctionCall(output, value));
}

const char *saved_call_argument(const Arguments *arguments, int i)
{
    Datum value;
    if (!argument_datum(arguments, arguments->names[i], &value))
        return NULL;
    if (strcmp(arguments->names[i], "cohort") != 0)
        return literal_of(arguments->types[i], value);
    CohortParts parts = cohort_parts_load(value);
    return cohort_parts_sql(&parts);
}

static const char *value_used(const DtrTable *run, const char *name, Oid type)
{
    const char *text = table_text(run, 0, name);
    double number = table_number(run, 0, name);
    if (type == TEXTOID && text)
        return quote_literal_cstr(text);
    if (type == BOOLOID && isfinite(number))
        return literal_of(BOOLOID, BoolGetDatum(number != 0));
    if ((type == FLOAT8OID || type == INT4OID) && isfinite(number))
        return literal_of(FLOAT8OID, Float8GetDatum(number));
    return NULL;
}

static const char *value_to_repeat(const DtrTable *run, const char *name, Oid type, const char *passed)
{
    if (strcmp(name, "save_to") == 0 || strcmp(name, "save_patients") == 0)
        return NULL;
    const char *used = value_used(run, name, type);
    /* A weight_model may have left some processes to the default. */
    return used && (!passed || strcmp(name, "weight_model") == 0) ? used : passed;
}

/* A variable's label is the first line of the comment on its column. */
static const char *column_labels(const CohortParts *parts, const Cohort *cohort)
{
    StringInfo lines = makeStringInfo();
    for (const CohortVariable *each = cohort->variables; each < cohort->variables + cohort->n_variables;
         each++) {
        int part = each->varying && !each->event ? PART_VISITS : PART_PATIENTS;
        if (parts->is_null[part] || strpbrk(each->name, "\t\n"))
            continue;
        Oid relation = DatumGetObjectId(DirectFunctionCall1(text_regclass, parts->value[part]));
        AttrNumber column = get_attnum(relation, each->name);
        const char *comment = column > 0 ? GetComment(relation, RelationRelationId, column) : NULL;
        if (comment)
            appendStringInfo(lines, "%s\t%.*s\n", each->name, (int)strcspn(comment, "\r\n"), comment);
    }
    return lines->len > 0 ? lines->data : NULL;
}

/* What the report must know of the cohort, and its rows do not show. */
static void record_cohort(DtrTable *run, const Arguments *arguments, const Cohort *cohort)
{
    CohortParts parts = cohort_parts_load(argument_required(arguments, "cohort"));
    table_set_text(run, "labels", column_labels(&parts, cohort));
    table_set(run, "deaths_recorded", !parts.is_null[PART_DEATH]);
    if (!parts.is_null[PART_LOOKBACK])
        table_set(run, "lookback", DatumGetFloat8(parts.value[PART_LOOKBACK]));
    if (!parts.is_null[PART_STUDY_END])
        table_set_text(run, "study_end", TextDatumGetCString(parts.value[PART_STUDY_END]));
}

/*
 * Fills arguments and repeat_sql in the row of runs. A column that has the name and
 * kind of an argument holds the value that was used. Where the caller left that choice to dtr, repeat_sql
 * states it, so that a version that would choose otherwise still fits the same models.
 */
static void saved_call_record(DtrTable *run, const Arguments *arguments)
{
    StringInfo all = makeStringInfo(), repeated = makeStringInfo();
    for (int i = 0; i < arguments->n; i++) {
        const char *name = arguments->names[i], *passed = saved_call_argument(arguments, i);
        const char *again = value_to_repeat(run, name, arguments->types[i], passed);
        if (passed)
            appendStringInfo(all, "%s%s => %s", all->len > 0 ? "\n" : "", quote_identifier(name), passed);
        if (again)
            appendStringInfo(repeated, "%s\n    %s => %s", repeated->len > 0 ? "," : "",
                             quote_identifier(name), again);
    }
    const char *function = quote_identifier(get_func_name(arguments->call->flinfo->fn_oid));
    table_set_text(run, "arguments", all->data);
    table_set_text(run, "repeat_sql", psprintf("SELECT * FROM dtr.%s(%s)", function, repeated->data));
}

#define NEW_ROWS "dtr_new_rows"

void save_check_target(const char *schema, bool with_patients, int min_count)
{
    if (XactReadOnly)
        ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
                errmsg("cannot save results in a read-only transaction"),
                errhint("Leave out save_to, or run where writing is allowed."));
    ResultSchema target = result_schema_open(schema);
    result_require_known_format(&target);
    CallerRights caller = result_rights_to_save(&target);
    result_require_writable(&target, with_patients);
    result_require_min_count(&target, min_count);
    result_rights_end(caller);
    query_end(target.settings_level);
}

/* The line number, then the shape's columns. */
static TupleDesc describe_rows(const TableShape *shape)
{
    TupleDesc description = CreateTemplateTupleDesc(shape->n_columns + 1);
    TupleDescInitEntry(description, 1, "line", INT8OID, -1, 0);
    for (int c = 0; c < shape->n_columns; c++)
        TupleDescInitEntry(description, (AttrNumber)(c + 2), shape->columns[c].name,
                           result_cell_type(shape->columns[c].type), -1, 0);
    return description;
}

static void write_saved_cell(RowWriter *rows, CellType type, TableCell cell, const PatientIds *ids)
{
    if (type != CELL_TEXT && !isfinite(cell.number))
        rows_datum(rows, 0, true);
    else if (type == CELL_PATIENT)
        rows_datum(rows, reader_patient_id(ids, (int32)cell.number), false);
    else
        rows_cell(rows, cell);
}

/* Runs a statement that reads the table's rows as NEW_ROWS. Unlike arrays, they may be of any size. */
static void execute_with_rows(const char *sql, const DtrTable *table, const PatientIds *ids)
{
    const TableShape *shape = table->shape;
    RowWriter *rows = rows_create(tuplestore_begin_heap(false, false, work_mem), describe_rows(shape));
    const TableCell *cell = table->cells;
    for (int64 row = 0; row < table->n_rows; row++) {
        rows_datum(rows, Int64GetDatum(row + 1), false);
        for (int c = 0; c < shape->n_columns; c++)
            write_saved_cell(rows, shape->columns[c].type, *cell++, ids);
        rows_end_row(rows);
    }
    EphemeralNamedRelationData relation = {.md = {.name = NEW_ROWS,
                                                  .tupdesc = rows->description,
                                                  .enrtype = ENR_NAMED_TUPLESTORE,
                                                  .enrtuples = (double)table->n_rows},
                                           .reldata = rows->store};
    if (SPI_register_relation(&relation) != SPI_OK_REL_REGISTER)
        elog(ERROR, "could not register the rows of %s", shape->name);
    query_run(sql, false);
    SPI_unregister_relation(NEW_ROWS);
    tuplestore_end(rows->store);
}

typedef struct {
    DtrContext *ctx;
    const ResultSchema *schema;
    int64 run_id;
    const Withholding *withholding;
    const PatientIds *ids;
} Saving;

/* A table that this kind of run does not have is NULL. */
static void insert_table(const Saving *saving, DtrTable *table)
{
    if (!table)
        return;
    withhold_table(saving->ctx, saving->withholding, table);
    execute_with_rows(psprintf("INSERT INTO %s (run_id, line, %s) SELECT %lld, * FROM " NEW_ROWS,
                               result_table_to_write(saving->schema, table->shape),
                               result_column_list(table->shape), (long long)saving->run_id),
                      table, saving->ids);
}

static int64 insert_run(const ResultSchema *schema, const DtrTable *run)
{
    StringInfo sql = makeStringInfo();
    appendStringInfo(sql, "INSERT INTO %s (%s) SELECT ", result_table_to_write(schema, &runs_shape),
                     result_column_list(&runs_shape));
    for (int c = 0; c < runs_shape.n_columns; c++)
        appendStringInfo(sql, "%s%s::%s", c > 0 ? ", " : "", quote_identifier(runs_shape.columns[c].name),
                         result_column_type(&runs_shape, c));
    appendStringInfoString(sql, " FROM " NEW_ROWS " RETURNING run_id::bigint");
    execute_with_rows(sql->data, run, NULL);
    return query_first_integer();
}

static void set_circumstances(DtrTable *run, TimestampTz started)
{
    table_set_text(run, "started_at", pstrdup(timestamptz_to_str(started)));
    table_set(run, "seconds", (double)(GetCurrentTimestamp() - started) / USECS_PER_SEC);
    table_set_text(run, "run_by", GetUserNameFromId(GetUserId(), false));
    table_set_text(run, "server_version", pstrdup(GetConfigOption("server_version", false, false)));
    table_set(run, "format_version", RESULT_FORMAT_VERSION);
    query_run("SELECT extversion FROM pg_extension WHERE extname = 'dtr'", true);
    if (SPI_processed > 0)
        table_set_text(run, "dtr_version", query_value(0, 1));
}

/* The views show the latest run, so a dashboard on those of the other kind would go blank unexplained. */
static void note_change_of_kind(const ResultSchema *schema, const TableShape *results)
{
    /* A serializable transaction that read the runs would conflict with another that is saving. */
    if (IsolationIsSerializable())
        return;
    query_run(psprintf("SELECT coalesce(analysis::text, 'compare') FROM %s ORDER BY run_id DESC LIMIT 1",
                       result_table_to_write(schema, &runs_shape)),
              false);
    if (SPI_processed == 0)
        return;
    const char *analysis = query_value(0, 1);
    const TableShape *before = report_results_shape(analysis);
    if (before != results)
        ereport(NOTICE,
                errmsg("the view %s is now empty, as it shows only the latest run",
                       result_qualified(schema, before->name)),
                errhint("The runs of dtr.%s are still in saved_%s. To have both in view, save each kind to "
                        "its own schema.",
                        analysis, before->name));
}

void save_run(DtrContext *ctx, const char *schema, const Arguments *arguments, const Comparison *comparison,
              const Diagnostics *diagnostics, const Withholding *withholding, const PatientIds *ids,
              TimestampTz started)
{
    context_progress(ctx, "saving", 0.99);
    ResultSchema target = result_schema_open(schema);
    for (const ResultShape *each = result_shapes; withholding && each->shape; each++)
        withhold_note_undeclared(ctx, each->shape);
    DtrTable *run = run_record_table(ctx, comparison, diagnostics->tables[0]);
    record_cohort(run, arguments, comparison->cohort);
    saved_call_record(run, arguments);
    set_circumstances(run, started);
    withhold_table(ctx, withholding, run);

    result_await_turn(&target, ids != NULL);
    result_require_known_format(&target);
    CallerRights caller = result_rights_to_save(&target);
    result_complete_layout(&target, ids != NULL);
    result_fix_min_count(&target, comparison->options.min_count);
    note_change_of_kind(&target, comparison->estimates->shape);
    Saving saving = {ctx, &target, insert_run(&target, run), withholding, ids};
    insert_table(&saving, comparison->estimates);
    insert_table(&saving, comparison->best);
    insert_table(&saving, comparison->sensitivity);
    insert_table(&saving, comparison->curves);
    insert_table(&saving, comparison->subgroup_tests);
    for (int i = 0; i < diagnostics->n_tables; i++)
        insert_table(&saving, diagnostics->tables[i]);
    result_rights_end(caller);
    query_end(target.settings_level);
}
