#include "pg/rows.h"

#include <math.h>

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

RowWriter *rows_begin(FunctionCallInfo call)
{
    InitMaterializedSRF(call, 0);
    const ReturnSetInfo *result = (ReturnSetInfo *)call->resultinfo;
    return rows_create(result->setResult, result->setDesc);
}

RowWriter *rows_create(Tuplestorestate *store, TupleDesc description)
{
    RowWriter *rows = palloc0(sizeof *rows);
    rows->store = store;
    rows->description = description;
    rows->row_memory = AllocSetContextCreate(CurrentMemoryContext, "dtr row", ALLOCSET_SMALL_SIZES);
    rows->values = palloc0((size_t)rows->description->natts * sizeof *rows->values);
    rows->nulls = palloc0((size_t)rows->description->natts * sizeof *rows->nulls);
    return rows;
}

void rows_start_row(RowWriter *rows)
{
    if (!rows->caller_memory)
        rows->caller_memory = MemoryContextSwitchTo(rows->row_memory);
}

void rows_datum(RowWriter *rows, Datum value, bool is_null)
{
    rows_start_row(rows);
    if (rows->filled == rows->description->natts)
        elog(ERROR, "the function is declared with too few result columns");
    rows->values[rows->filled] = value;
    rows->nulls[rows->filled++] = is_null;
}

void rows_number(RowWriter *rows, double value)
{
    rows_datum(rows, Float8GetDatum(value), isnan(value));
}

void rows_text(RowWriter *rows, const char *text)
{
    rows_start_row(rows);
    rows_datum(rows, text ? CStringGetTextDatum(text) : (Datum)0, !text);
}

void rows_end_row(RowWriter *rows)
{
    if (rows->filled != rows->description->natts)
        elog(ERROR, "the function is declared with too many result columns");
    tuplestore_putvalues(rows->store, rows->description, rows->values, rows->nulls);
    MemoryContextSwitchTo(rows->caller_memory);
    MemoryContextReset(rows->row_memory);
    rows->caller_memory = NULL;
    rows->filled = 0;
    CHECK_FOR_INTERRUPTS();
}

void rows_cell(RowWriter *rows, TableCell cell)
{
    Oid type = TupleDescAttr(rows->description, rows->filled)->atttypid;
    if (type == TEXTOID)
        rows_text(rows, cell.text);
    else if (type == FLOAT8OID || isnan(cell.number))
        rows_number(rows, cell.number);
    else if (type == BOOLOID)
        rows_datum(rows, BoolGetDatum(cell.number != 0), false);
    else if (type == INT4OID)
        rows_datum(rows, Int32GetDatum((int32)cell.number), false);
    else
        rows_datum(rows, Int64GetDatum((int64)cell.number), false);
}

void rows_from_table(RowWriter *rows, const DtrTable *table)
{
    int n = rows->description->natts;
    int *source = palloc((size_t)n * sizeof *source);
    for (int c = 0; c < n; c++) {
        Form_pg_attribute attribute = TupleDescAttr(rows->description, c);
        source[c] = table_column(table, NameStr(attribute->attname));
        if (source[c] < 0 ||
            (table->shape->columns[source[c]].type == CELL_TEXT) != (attribute->atttypid == TEXTOID))
            elog(ERROR, "result column \"%s\" is not in %s", NameStr(attribute->attname), table->shape->name);
    }
    for (int64 row = 0; row < table->n_rows; row++) {
        const TableCell *cells = table_row(table, row);
        for (int c = 0; c < n; c++)
            rows_cell(rows, cells[source[c]]);
        rows_end_row(rows);
    }
}
