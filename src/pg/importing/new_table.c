#include "pg/importing/new_table.h"

#include "catalog/namespace.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/varlena.h"

#include "pg/query.h"

#define BATCH_CELLS 50000
#define BATCH_BYTES 1000000

static RangeVar *parse_name(text *name)
{
    List *parts = NIL;
    if (!SplitIdentifierString(text_to_cstring(name), '.', &parts) || list_length(parts) < 1 ||
        list_length(parts) > 2 || *(char *)linitial(parts) == '\0' || *(char *)llast(parts) == '\0')
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
                errmsg("\"%s\" is not a name for a table", text_to_cstring(name)),
                errhint("Write it as in SQL: 'patients', 'study.patients' or '\"My patients\"'."));
    return makeRangeVarFromNameList(textToQualifiedNameList(name));
}

static void refuse_if_taken(Oid schema, const char *name)
{
    if (OidIsValid(schema) && OidIsValid(get_relname_relid(name, schema)))
        ereport(
            ERROR, errcode(ERRCODE_DUPLICATE_TABLE),
            errmsg("%s already exists", quote_qualified_identifier(get_namespace_name_or_temp(schema), name)),
            errhint("An import never replaces a table. Drop it first, or choose another name."));
}

const char *new_table_name(text *name)
{
    PreventCommandIfReadOnly("dtr.import_csv");
    RangeVar *table = parse_name(name);
    Oid schema = RangeVarGetCreationNamespace(table);
    if (!isTempNamespace(schema) &&
        !DatumGetBool(DirectFunctionCall2(has_schema_privilege_id, ObjectIdGetDatum(schema),
                                          CStringGetTextDatum("CREATE"))))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to create a table in schema %s", get_namespace_name(schema)),
                errhint("Run CREATE SCHEMA AUTHORIZATION CURRENT_USER first, or name a schema of yours. "
                        "'pg_temp.%s' makes a table that lasts for this session.",
                        quote_identifier(table->relname)));
    refuse_if_taken(schema, table->relname);
    /* The bare name would go on meaning these, and an analysis would read the old rows. */
    if (!table->schemaname) {
        Oid temporary, temporary_toast;
        GetTempNamespaceState(&temporary, &temporary_toast);
        refuse_if_taken(temporary, table->relname);
        refuse_if_taken(PG_CATALOG_NAMESPACE, table->relname);
    }
    return quote_qualified_identifier(get_namespace_name_or_temp(schema), table->relname);
}

static void create(const char *qualified_name, const CsvTable *table)
{
    StringInfoData sql;
    initStringInfo(&sql);
    appendStringInfo(&sql, "CREATE TABLE %s (", qualified_name);
    for (int i = 0; i < table->n_columns; i++)
        appendStringInfo(&sql, "%s%s pg_catalog.text", i ? ", " : "", quote_identifier(table->names[i]));
    appendStringInfoChar(&sql, ')');
    int status = SPI_execute(sql.data, false, 0);
    if (status != SPI_OK_UTILITY)
        elog(ERROR, "could not create %s: %s", qualified_name, SPI_result_code_string(status));
}

/* It takes an array for each column. Values are never part of a statement, which the server may log. */
static SPIPlanPtr prepare_insert(const char *qualified_name, int n_columns)
{
    StringInfoData sql;
    initStringInfo(&sql);
    Oid *types = palloc((size_t)n_columns * sizeof(Oid));
    appendStringInfo(&sql, "INSERT INTO %s SELECT", qualified_name);
    for (int i = 0; i < n_columns; i++) {
        appendStringInfo(&sql, "%s pg_catalog.unnest($%d)", i ? "," : "", i + 1);
        types[i] = TEXTARRAYOID;
    }
    SPIPlanPtr plan = SPI_prepare_cursor(sql.data, n_columns, types, CURSOR_OPT_GENERIC_PLAN);
    if (!plan)
        elog(ERROR, "could not fill %s: %s", qualified_name, SPI_result_code_string(SPI_result));
    return plan;
}

/* The next rows as an array for each column, or NULL at the end. */
static Datum *next_batch(CsvTable *table)
{
    size_t n_columns = (size_t)table->n_columns, capacity = BATCH_CELLS / n_columns, bytes = 0;
    Span *values = palloc(n_columns * sizeof(Span));
    Datum *cells = palloc0(n_columns * capacity * sizeof(Datum));
    bool *nulls = palloc(n_columns * capacity * sizeof(bool));
    int n_rows = 0;
    for (; (size_t)n_rows < capacity && bytes < BATCH_BYTES && csv_next_row(table, values); n_rows++) {
        for (size_t i = 0, at = (size_t)n_rows; i < n_columns; i++, at += capacity) {
            nulls[at] = values[i].bytes == NULL;
            if (!nulls[at])
                cells[at] = PointerGetDatum(cstring_to_text_with_len(values[i].bytes, (int)values[i].length));
            bytes += values[i].length;
        }
    }
    if (n_rows == 0)
        return NULL;
    Datum *arrays = palloc(n_columns * sizeof(Datum));
    for (size_t i = 0; i < n_columns; i++)
        arrays[i] = PointerGetDatum(construct_md_array(cells + i * capacity, nulls + i * capacity, 1, &n_rows,
                                                       (int[]){1}, TEXTOID, -1, false, TYPALIGN_INT));
    return arrays;
}

void new_table_fill(const char *qualified_name, CsvTable *table)
{
    query_connect();
    create(qualified_name, table);
    SPIPlanPtr insert = prepare_insert(qualified_name, table->n_columns);
    MemoryContext caller_memory = CurrentMemoryContext;
    MemoryContext batch_memory = AllocSetContextCreate(caller_memory, "dtr import", ALLOCSET_DEFAULT_SIZES);
    for (;; MemoryContextReset(batch_memory)) {
        MemoryContextSwitchTo(batch_memory);
        Datum *arrays = next_batch(table);
        MemoryContextSwitchTo(caller_memory);
        if (!arrays)
            break;
        int status = SPI_execute_plan(insert, arrays, NULL, false, 0);
        if (status != SPI_OK_INSERT)
            elog(ERROR, "could not fill %s: %s", qualified_name, SPI_result_code_string(status));
    }
    SPI_finish();
}
