#include "pg/aggregates/record.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "utils/array.h"

void record_add(RecordWriter *record, Datum value)
{
    record->values[record->filled++] = value;
}

void record_add_number(RecordWriter *record, double value)
{
    record->nulls[record->filled] = isnan(value);
    record_add(record, Float8GetDatum(value));
}

static void add_array(RecordWriter *record, const double *values, int n_dimensions, int32 side)
{
    size_t n = n_dimensions == 1 ? (size_t)side : (size_t)side * (size_t)side;
    Datum *elements = palloc(n * sizeof *elements);
    bool *nulls = palloc(n * sizeof *nulls);
    for (size_t i = 0; i < n; i++) {
        elements[i] = Float8GetDatum(values[i]);
        nulls[i] = isnan(values[i]);
    }
    record_add(record, PointerGetDatum(construct_md_array(elements, nulls, n_dimensions, (int[]){side, side},
                                                          (int[]){1, 1}, FLOAT8OID, sizeof(float8),
                                                          FLOAT8PASSBYVAL, TYPALIGN_DOUBLE)));
    pfree(elements);
    pfree(nulls);
}

void record_add_numbers(RecordWriter *record, const double *values, int32 n)
{
    add_array(record, values, 1, n);
}

void record_add_matrix(RecordWriter *record, const double *values, int n)
{
    add_array(record, values, 2, n);
}

void record_add_flags(RecordWriter *record, const bool *flags, int n)
{
    Datum *elements = palloc((size_t)n * sizeof *elements);
    for (int i = 0; i < n; i++)
        elements[i] = BoolGetDatum(flags[i]);
    record_add(record, PointerGetDatum(construct_array(elements, n, BOOLOID, 1, true, TYPALIGN_CHAR)));
}

Datum record_finish(RecordWriter *record, FunctionCallInfo call)
{
    TupleDesc description;
    if (get_call_result_type(call, NULL, &description) != TYPEFUNC_COMPOSITE ||
        description->natts != record->filled)
        elog(ERROR, "the function is declared with the wrong result type");
    return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(description), record->values, record->nulls));
}

double record_version(HeapTupleHeader record)
{
    bool is_null;
    Datum value = GetAttributeByName(record, "format_version", &is_null);
    return is_null ? NAN : (double)DatumGetInt32(value);
}

double record_flag(HeapTupleHeader record, const char *field)
{
    bool is_null;
    Datum value = GetAttributeByName(record, field, &is_null);
    return is_null ? NAN : (double)DatumGetBool(value);
}

double record_number(HeapTupleHeader record, const char *field)
{
    bool is_null;
    Datum value = GetAttributeByName(record, field, &is_null);
    return is_null ? NAN : DatumGetFloat8(value);
}

/* The length is -1 for NULL or for more than one dimension. */
static ArrayType *list_field(HeapTupleHeader record, const char *field, int32 *length)
{
    bool is_null;
    Datum value = GetAttributeByName(record, field, &is_null);
    ArrayType *array = is_null ? NULL : DatumGetArrayTypeP(value);
    if (!array || ARR_NDIM(array) > 1) {
        *length = -1;
        return NULL;
    }
    *length = ARR_NDIM(array) ? ARR_DIMS(array)[0] : 0;
    return array;
}

StoredArray record_numbers(HeapTupleHeader record, const char *field)
{
    StoredArray list = {0};
    ArrayType *array = list_field(record, field, &list.n);
    if (!array)
        return list;
    list.values = (double *)ARR_DATA_PTR(array);
    if (ARR_HASNULL(array)) {
        const double *present = list.values;
        const bits8 *bitmap = ARR_NULLBITMAP(array);
        list.values = palloc((size_t)list.n * sizeof(double));
        for (int32 i = 0; i < list.n; i++)
            list.values[i] = att_isnull(i, bitmap) ? NAN : *present++;
    }
    return list;
}

const bool *record_flags(HeapTupleHeader record, const char *field, int n)
{
    int32 length;
    ArrayType *array = list_field(record, field, &length);
    return array && length == n && !array_contains_nulls(array) ? (const bool *)ARR_DATA_PTR(array) : NULL;
}
