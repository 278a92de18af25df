#include "pg/reading/column_types.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "common/shortest_dec.h"
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"
#include "utils/uuid.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#define LARGEST_EXACT_INTEGER 9007199254740992.0
/* Any date further than this from 2000 is a placeholder, and might overflow as microseconds. */
#define FURTHEST_DAY 10000000

TypeFamily column_type_family(Oid type)
{
    Oid base = getBaseType(type);
    switch (base) {
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case FLOAT4OID:
    case FLOAT8OID:
    case NUMERICOID:
        return FAMILY_NUMBER;
    case DATEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
        return FAMILY_MOMENT;
    case BOOLOID:
    case CHAROID:
        return FAMILY_CATEGORY;
    case UUIDOID:
        return FAMILY_UUID;
    default:
        break;
    }
    char category;
    bool preferred;
    get_type_category_preferred(base, &category, &preferred);
    if (category == TYPCATEGORY_ENUM)
        return FAMILY_CATEGORY;
    return category == TYPCATEGORY_STRING ? FAMILY_TEXT : FAMILY_OTHER;
}

/* NULL if the type will do. */
static const char *type_advice(TypeFamily family, ColumnRole role)
{
    if (family == FAMILY_NUMBER || family == FAMILY_TEXT)
        return NULL;
    switch (role) {
    case ROLE_ID:
        return family == FAMILY_UUID ? NULL : "An id is a number, text or a uuid.";
    case ROLE_TIME:
        return family == FAMILY_MOMENT ? NULL
                                       : "Give the time of the event, not a flag: a date, a timestamp or a "
                                         "number of days, with NULL where it did not happen.";
    case ROLE_NUMBER:
        return "The marker is a number.";
    default:
        return family == FAMILY_CATEGORY || family == FAMILY_UUID
                   ? NULL
                   : "A covariate is a number, text, an enum or a boolean. Derive one in a view, such as an "
                     "age from a date of birth.";
    }
}

void column_type_require(Oid type, ColumnRole role, const char *column, const char *relation)
{
    const char *advice = type_advice(column_type_family(type), role);
    if (advice)
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" of %s cannot have type %s", column, relation, format_type_be(type)),
                errhint("%s", advice));
}

void column_reader_init(ColumnReader *reader, RecordColumn *column, Oid type)
{
    reader->column = column;
    reader->base_type = getBaseType(type);
    Oid output;
    bool is_varlena;
    getTypeOutputInfo(reader->base_type, &output, &is_varlena);
    fmgr_info(output, &reader->output);
    if (column->role == ROLE_COVARIATE && column_type_family(type) != FAMILY_TEXT)
        column->role = column_type_family(type) == FAMILY_NUMBER ? ROLE_NUMBER : ROLE_CATEGORY;
}

static bool put_integer(Records *records, RecordColumn *column, int64 integer)
{
    if (column->role == ROLE_ID)
        return records_put_integer_id(records, column, integer);
    records_put(records, column, field_of_number((double)integer));
    return true;
}

static bool put_double(Records *records, RecordColumn *column, double number)
{
    if (column->role != ROLE_ID) {
        records_put(records, column, field_of_number(number));
        return true;
    }
    if (fabs(number) <= LARGEST_EXACT_INTEGER && number == rint(number))
        return put_integer(records, column, (int64)number);
    return isnan(number) || records_put_text(records, column, span_of(double_to_shortest_decimal(number)));
}

/* A real is read as it prints: 6.1 must not fall below a threshold of 6.1. */
static bool put_real(Records *records, RecordColumn *column, float real)
{
    char digits[FLOAT_SHORTEST_DECIMAL_LEN];
    double number = real;
    if (isfinite(real) && real != rintf(real))
        field_parse_number((Span){digits, (size_t)float_to_shortest_decimal_bufn(real, digits)}, &number);
    return put_double(records, column, number);
}

static bool put_moment(Records *records, RecordColumn *column, FieldKind kind, int64 moment)
{
    if (TIMESTAMP_NOT_FINITE(moment))
        return put_double(records, column, TIMESTAMP_IS_NOEND(moment) ? INFINITY : -INFINITY);
    records_put(records, column, (Field){kind, {.moment = moment}});
    return true;
}

static bool put_date(Records *records, RecordColumn *column, DateADT date)
{
    if (DATE_NOT_FINITE(date))
        return put_double(records, column, DATE_IS_NOEND(date) ? INFINITY : -INFINITY);
    return put_moment(records, column, FIELD_DATE, Min(date, FURTHEST_DAY) * MICROSECONDS_PER_DAY);
}

static bool put_string(Records *records, RecordColumn *column, Datum value, bool blank_padded)
{
    const text *string = DatumGetTextPP(value);
    Span span = {VARDATA_ANY(string), VARSIZE_ANY_EXHDR(string)};
    while (blank_padded && span.length > 0 && span.bytes[span.length - 1] == ' ')
        span.length--;
    return records_put_text(records, column, span);
}

/* As uuid_out prints it, at a fraction of the cost. */
static bool put_uuid(Records *records, RecordColumn *column, const pg_uuid_t *uuid)
{
    static const char digits[] = "0123456789abcdef";
    char text[2 * UUID_LEN + 4], *next = text;
    for (int i = 0; i < UUID_LEN; i++) {
        if (i == 4 || i == 6 || i == 8 || i == 10)
            *next++ = '-';
        *next++ = digits[uuid->data[i] >> 4];
        *next++ = digits[uuid->data[i] & 0xF];
    }
    return records_put_text(records, column, (Span){text, sizeof text});
}

bool column_reader_put(ColumnReader *reader, Records *records, Datum value)
{
    RecordColumn *column = reader->column;
    switch (reader->base_type) {
    case INT2OID:
        return put_integer(records, column, DatumGetInt16(value));
    case INT4OID:
        return put_integer(records, column, DatumGetInt32(value));
    case INT8OID:
        return put_integer(records, column, DatumGetInt64(value));
    case FLOAT4OID:
        return put_real(records, column, DatumGetFloat4(value));
    case FLOAT8OID:
        return put_double(records, column, DatumGetFloat8(value));
    case DATEOID:
        return put_date(records, column, DatumGetDateADT(value));
    case TIMESTAMPOID:
        return put_moment(records, column, FIELD_TIMESTAMP, DatumGetTimestamp(value));
    case TIMESTAMPTZOID:
        return put_moment(records, column, FIELD_ZONED, DatumGetTimestampTz(value));
    case UUIDOID:
        return put_uuid(records, column, DatumGetUUIDP(value));
    case BOOLOID:
        return records_put_text(records, column, span_of(DatumGetBool(value) ? "true" : "false"));
    case TEXTOID:
    case VARCHAROID:
    case BPCHAROID:
        return put_string(records, column, value, reader->base_type == BPCHAROID);
    default:
        return records_put_text(records, column, span_of(OutputFunctionCall(&reader->output, value)));
    }
}
