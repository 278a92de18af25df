#include "pg/reading/columns.h"

#include <math.h>

#include "access/relation.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "common/shortest_dec.h"
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"
#include "utils/uuid.h"
#include "utils/varlena.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "base/suggest.h"
#include "pg/host.h"
#include "pg/reading/cohort_parts.h"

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
static const char *type_advice(TypeFamily family, ColumnRole role, int part)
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
        return part == PART_MARKER ? "The marker is a number." : "A supply is a number of days.";
    case ROLE_CATEGORY:
        if (family == FAMILY_CATEGORY || family == FAMILY_UUID)
            return NULL;
        return part == PART_CLUSTER ? "A cluster is a name or a code." : "A drug is a name or a code.";
    default:
        return family == FAMILY_CATEGORY || family == FAMILY_UUID
                   ? NULL
                   : "A covariate is a number, text, an enum or a boolean. Derive one in a view, such as an "
                     "age from a date of birth.";
    }
}

void column_reader_init(ColumnReader *reader, RecordColumn *column, Oid type)
{
    reader->column = column;
    reader->base_type = getBaseType(type);
    Oid output;
    bool is_varlena;
    getTypeOutputInfo(reader->base_type, &output, &is_varlena);
    fmgr_info(output, &reader->output);
    /* The code of a drug or a cluster is read as it prints. */
    if (column->role == ROLE_CATEGORY && column_type_family(type) == FAMILY_NUMBER)
        reader->base_type = InvalidOid;
    if (column->role == ROLE_COVARIATE && column_type_family(type) != FAMILY_TEXT)
        column->role = column_type_family(type) == FAMILY_NUMBER ? ROLE_NUMBER : ROLE_CATEGORY;
}

static void put_integer(Records *records, RecordColumn *column, int64 integer)
{
    if (column->role == ROLE_ID)
        records_put_integer_id(records, column, integer);
    else
        records_put(records, column, field_of_number((double)integer));
}

static void put_double(Records *records, RecordColumn *column, double number)
{
    if (column->role != ROLE_ID)
        records_put(records, column, field_of_number(number));
    else if (fabs(number) <= LARGEST_EXACT_INTEGER && number == rint(number))
        put_integer(records, column, (int64)number);
    else if (!isnan(number))
        records_put_text(records, column, span_of(double_to_shortest_decimal(number)));
}

/* A real is read as it prints: 6.1 must not fall below a threshold of 6.1. */
static void put_real(Records *records, RecordColumn *column, float real)
{
    char digits[FLOAT_SHORTEST_DECIMAL_LEN];
    double number = real;
    if (isfinite(real) && real != rintf(real))
        field_parse_number((Span){digits, (size_t)float_to_shortest_decimal_bufn(real, digits)}, &number);
    put_double(records, column, number);
}

static void put_moment(Records *records, RecordColumn *column, FieldKind kind, int64 moment)
{
    if (TIMESTAMP_NOT_FINITE(moment))
        put_double(records, column, TIMESTAMP_IS_NOEND(moment) ? INFINITY : -INFINITY);
    else
        records_put(records, column, (Field){kind, {.moment = moment}});
}

static void put_date(Records *records, RecordColumn *column, DateADT date)
{
    if (DATE_NOT_FINITE(date))
        put_double(records, column, DATE_IS_NOEND(date) ? INFINITY : -INFINITY);
    else
        put_moment(records, column, FIELD_DATE, Min(date, FURTHEST_DAY) * MICROSECONDS_PER_DAY);
}

static void put_string(Records *records, RecordColumn *column, Datum value, bool blank_padded)
{
    const text *string = DatumGetTextPP(value);
    Span span = {VARDATA_ANY(string), VARSIZE_ANY_EXHDR(string)};
    while (blank_padded && span.length > 0 && span.bytes[span.length - 1] == ' ')
        span.length--;
    records_put_text(records, column, span);
}

/* As uuid_out prints it, at a fraction of the cost. */
static void put_uuid(Records *records, RecordColumn *column, const pg_uuid_t *uuid)
{
    static const char digits[] = "0123456789abcdef";
    char text[2 * UUID_LEN + 4], *next = text;
    for (int i = 0; i < UUID_LEN; i++) {
        if (i == 4 || i == 6 || i == 8 || i == 10)
            *next++ = '-';
        *next++ = digits[uuid->data[i] >> 4];
        *next++ = digits[uuid->data[i] & 0xF];
    }
    records_put_text(records, column, (Span){text, sizeof text});
}

void column_reader_put(ColumnReader *reader, Records *records, Datum value)
{
    RecordColumn *column = reader->column;
    Oid type = reader->base_type;
    if (type == INT4OID)
        put_integer(records, column, DatumGetInt32(value));
    else if (type == INT2OID || type == INT8OID)
        put_integer(records, column, type == INT2OID ? DatumGetInt16(value) : DatumGetInt64(value));
    else if (type == FLOAT8OID)
        put_double(records, column, DatumGetFloat8(value));
    else if (type == FLOAT4OID)
        put_real(records, column, DatumGetFloat4(value));
    else if (type == DATEOID)
        put_date(records, column, DatumGetDateADT(value));
    else if (type == TIMESTAMPOID || type == TIMESTAMPTZOID)
        put_moment(records, column, type == TIMESTAMPOID ? FIELD_TIMESTAMP : FIELD_ZONED,
                   DatumGetTimestamp(value));
    else if (type == TEXTOID || type == VARCHAROID || type == BPCHAROID)
        put_string(records, column, value, type == BPCHAROID);
    else if (type == UUIDOID)
        put_uuid(records, column, DatumGetUUIDP(value));
    else if (type == BOOLOID)
        records_put_text(records, column, span_of(DatumGetBool(value) ? "true" : "false"));
    else
        records_put_text(records, column, span_of(OutputFunctionCall(&reader->output, value)));
}

static bool holds_rows(char kind)
{
    return kind == RELKIND_RELATION || kind == RELKIND_VIEW || kind == RELKIND_MATVIEW ||
           kind == RELKIND_PARTITIONED_TABLE || kind == RELKIND_FOREIGN_TABLE;
}

RelationColumns relation_by_oid(Oid relation)
{
    Relation open = try_relation_open(relation, AccessShareLock);
    if (!open)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("relation %u does not exist", relation));
    RelationColumns columns = {
        .name = quote_qualified_identifier(get_namespace_name_or_temp(RelationGetNamespace(open)),
                                           RelationGetRelationName(open))};
    if (!holds_rows(open->rd_rel->relkind))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s is not a table or a view", columns.name));

    TupleDesc description = RelationGetDescr(open);
    columns.column_names = palloc((size_t)description->natts * sizeof(char *));
    columns.column_types = palloc((size_t)description->natts * sizeof(Oid));
    for (int i = 0; i < description->natts; i++) {
        Form_pg_attribute attribute = TupleDescAttr(description, i);
        if (attribute->attisdropped)
            continue;
        columns.column_names[columns.n_columns] = pstrdup(NameStr(attribute->attname));
        columns.column_types[columns.n_columns++] = attribute->atttypid;
    }
    relation_close(open, NoLock);
    return columns;
}

RelationColumns relation_by_name(const char *qualified_name)
{
    List *parts = NIL;
    if (!SplitIdentifierString(pstrdup(qualified_name), '.', &parts) || list_length(parts) != 2)
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
                errmsg("\"%s\" is not the name of a relation with its schema", qualified_name),
                errhint("Describe the cohort with dtr.cohort()."));
    RangeVar *name =
        makeRangeVarFromNameList(list_make2(makeString(linitial(parts)), makeString(lsecond(parts))));
    return relation_by_oid(RangeVarGetRelid(name, AccessShareLock, false));
}

/* -1 unless just one matches. */
static int find_only(const RelationColumns *relation, const char *name,
                     int (*compare)(const char *, const char *))
{
    int found = -1;
    for (int i = 0; i < relation->n_columns; i++) {
        if (compare(relation->column_names[i], name) != 0)
            continue;
        if (found >= 0)
            return -1;
        found = i;
    }
    return found;
}

int relation_find_column(const RelationColumns *relation, const char *name)
{
    int found = find_only(relation, name, strcmp);
    if (found >= 0)
        return found;
    List *parts = NIL;
    if (name[0] == '"' && SplitIdentifierString(pstrdup(name), '.', &parts) && list_length(parts) == 1)
        return find_only(relation, linitial(parts), strcmp);
    return find_only(relation, name, pg_strcasecmp);
}

static int fold_separator(char c)
{
    return c == ' ' || c == '-' || c == '.' ? '_' : ascii_lower(c);
}

/* A spreadsheet's "Patient ID" is patient_id. */
static int compare_as_words(const char *a, const char *b)
{
    for (; *a && fold_separator(*a) == fold_separator(*b); a++)
        b++;
    return fold_separator(*a) - fold_separator(*b);
}

int relation_find_words(const RelationColumns *relation, const char *name)
{
    int found = relation_find_column(relation, name);
    return found >= 0 ? found : find_only(relation, name, compare_as_words);
}

int relation_require_column(DtrContext *ctx, const RelationColumns *relation, const char *name,
                            ColumnRole role, int part)
{
    int found = relation_find_words(relation, name);
    if (found < 0) {
        context_fail(ctx, DTR_UNKNOWN_NAME, "column \"%s\" does not exist in %s", name, relation->name);
        context_detail(ctx, "The argument \"%s\" of dtr.%s names this column.", cohort_part_name(part),
                       cohort_part_function(part));
        suggest_hint(ctx, name, relation->column_names, relation->n_columns);
        host_raise(ctx);
    }
    Oid type = relation->column_types[found];
    const char *advice = type_advice(column_type_family(type), role, part);
    if (advice)
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" of %s cannot have type %s", relation->column_names[found],
                       relation->name, format_type_be(type)),
                errhint("%s", advice));
    return found;
}
