/* Composite values: those that the aggregates return, and the same when they are read back. */
#pragma once

#include "postgres.h"

#include "fmgr.h"
#include "access/htup.h"
#include "access/tupdesc.h"

#include "stats/stored.h"

#define RECORD_MAX_FIELDS 12

typedef struct {
    Datum values[RECORD_MAX_FIELDS];
    bool nulls[RECORD_MAX_FIELDS];
    int filled;
} RecordWriter;

/* Fields go in order into a zeroed writer. NaN is NULL, in arrays too. */
void record_add(RecordWriter *record, Datum value);
void record_add_number(RecordWriter *record, double value);
void record_add_numbers(RecordWriter *record, const double *values, int32 n);
void record_add_matrix(RecordWriter *record, const double *values, int n);
void record_add_flags(RecordWriter *record, const bool *flags, int n);
/* A value of the function's result type. */
Datum record_finish(RecordWriter *record, FunctionCallInfo call);

double record_version(HeapTupleHeader record);
double record_flag(HeapTupleHeader record, const char *field);
double record_number(HeapTupleHeader record, const char *field);
/* The values may point into the record. */
StoredArray record_numbers(HeapTupleHeader record, const char *field);
/* NULL unless the field is a list of n flags, none of them NULL. */
const bool *record_flags(HeapTupleHeader record, const char *field, int n);
