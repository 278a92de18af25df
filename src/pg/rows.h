/* The rows that a set-returning function gives back. */
#pragma once

#include "postgres.h"

#include "fmgr.h"
#include "utils/tuplestore.h"

#include "base/table.h"

typedef struct {
    Tuplestorestate *store;
    TupleDesc description;
    MemoryContext row_memory, caller_memory;
    Datum *values;
    bool *nulls;
    int filled;
} RowWriter;

RowWriter *rows_begin(FunctionCallInfo call);
/* For rows that are not a function's result. */
RowWriter *rows_create(Tuplestorestate *store, TupleDesc description);
/* A row is its columns in order, then rows_end_row. Allocations after its first are freed with it. */
void rows_datum(RowWriter *rows, Datum value, bool is_null);
void rows_number(RowWriter *rows, double value);   /* NaN is NULL */
void rows_text(RowWriter *rows, const char *text); /* NULL is NULL */
void rows_cell(RowWriter *rows, TableCell cell);   /* as the type of its column */
void rows_end_row(RowWriter *rows);
/* Frees also what is allocated for the row's first column, if called before it. */
void rows_start_row(RowWriter *rows);
/* Writes the columns of the table that the function declares, matched by name. */
void rows_from_table(RowWriter *rows, const DtrTable *table);
