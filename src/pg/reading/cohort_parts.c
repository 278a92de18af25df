#include "pg/reading/cohort_parts.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"

#define LAST_FIELD PART_DATE_ORDER
#define N_FIELDS (LAST_FIELD + 1)
#define PART_ROW(part, ...) {__VA_ARGS__},

static const struct {
    const char *name;
    Oid type;
    bool null_is_a_choice; /* it may be NULL, and its default is not */
    const char *function;  /* on the first part of each function */
} known[N_PARTS] = {COHORT_PARTS(PART_ROW)};

const char *cohort_part_name(int part)
{
    return known[part].name;
}

const char *cohort_part_function(int part)
{
    while (!known[part].function)
        part--;
    return known[part].function;
}

/* The part after the last of the function that has `part`. */
static int end_of_function(int part)
{
    do
        part++;
    while (part < N_PARTS && !known[part].function);
    return part;
}

/* Two functions may have arguments of one name. */
static const char *packed_name(int part)
{
    if (part < end_of_function(PART_PATIENTS))
        return known[part].name;
    return psprintf("%s.%s", cohort_part_function(part), known[part].name);
}

static const char *part_as_text(const CohortParts *parts, int part)
{
    Oid output;
    bool is_varlena;
    getTypeOutputInfo(known[part].type, &output, &is_varlena);
    return OidOutputFunctionCall(output, parts->value[part]);
}

static void set_part_from_text(CohortParts *parts, int part, char *text)
{
    Oid input, parameter;
    getTypeInputInfo(known[part].type, &input, &parameter);
    parts->value[part] = OidInputFunctionCall(input, text, parameter, -1);
    parts->is_null[part] = false;
}

CohortParts cohort_parts_of_call(FunctionCallInfo call)
{
    if (call->nargs < N_FIELDS || call->nargs > end_of_function(PART_PATIENTS))
        elog(ERROR, "dtr.cohort is not declared as this library expects");
    CohortParts parts = {0};
    for (int part = 0; part < N_PARTS; part++) {
        parts.is_null[part] = part >= call->nargs || call->args[part].isnull;
        if (!parts.is_null[part])
            parts.value[part] = call->args[part].value;
    }
    return parts;
}

CohortParts cohort_parts_extended(FunctionCallInfo call, int first)
{
    const char *function = known[first].function;
    if (call->nargs != 1 + end_of_function(first) - first)
        elog(ERROR, "dtr.%s is not declared as this library expects", function);
    if (call->args[0].isnull)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("cohort cannot be NULL"));
    CohortParts parts = cohort_parts_load(call->args[0].value);
    if (!parts.is_null[first])
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the cohort has been through dtr.%s already", function),
                errhint("Call it once. Several tables can be joined in a view, with UNION ALL."));
    for (int i = 1; i < call->nargs; i++) {
        parts.value[first + i - 1] = call->args[i].value;
        parts.is_null[first + i - 1] = call->args[i].isnull;
    }
    if (parts.is_null[first])
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("%s cannot be NULL in a cohort", known[first].name));
    return parts;
}

static bool has_later_parts(const CohortParts *parts)
{
    for (int part = N_FIELDS; part < N_PARTS; part++)
        if (!parts->is_null[part])
            return true;
    return false;
}

static Datum pack_last_field(const CohortParts *parts)
{
    StringInfo object = makeStringInfo();
    for (int part = LAST_FIELD; part < N_PARTS; part++)
        if (!parts->is_null[part]) {
            appendStringInfo(object, "%s\"%s\": ", object->len > 0 ? ", " : "{", packed_name(part));
            escape_json(object, part_as_text(parts, part));
        }
    appendStringInfoChar(object, '}');
    return CStringGetTextDatum(object->data);
}

Datum cohort_parts_store(FunctionCallInfo call, const CohortParts *parts)
{
    TupleDesc result;
    if (get_call_result_type(call, NULL, &result) != TYPEFUNC_COMPOSITE || result->natts != N_FIELDS)
        elog(ERROR, "dtr.cohort is not declared as this library expects");
    CohortParts fields = *parts;
    if (has_later_parts(parts)) {
        fields.value[LAST_FIELD] = pack_last_field(parts);
        fields.is_null[LAST_FIELD] = false;
    }
    return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(result), fields.value, fields.is_null));
}

static int packed_part_named(const char *name)
{
    for (int part = LAST_FIELD; part < N_PARTS; part++)
        if (strcmp(name, packed_name(part)) == 0)
            return part;
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("the cohort has a setting \"%s\", which this version of dtr does not know", name),
            errhint("Make the cohort again with dtr.cohort, or install the version that made it."));
}

static char *string_of(const JsonbValue *value)
{
    return pnstrdup(value->val.string.val, (Size)value->val.string.len);
}

static void unpack_last_field(CohortParts *parts, const char *packed)
{
    Jsonb *object = DatumGetJsonbP(DirectFunctionCall1(jsonb_in, CStringGetDatum(packed)));
    JsonbIterator *members = JsonbIteratorInit(&object->root);
    JsonbValue key, value;
    parts->is_null[LAST_FIELD] = true;
    JsonbIteratorNext(&members, &key, true);
    while (JsonbIteratorNext(&members, &key, true) == WJB_KEY) {
        int part = packed_part_named(string_of(&key));
        JsonbIteratorNext(&members, &value, true);
        if (value.type != jbvString)
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("the setting %s of the cohort is not a string", known[part].name),
                    errhint("Make the cohort again with dtr.cohort."));
        set_part_from_text(parts, part, string_of(&value));
    }
}

CohortParts cohort_parts_load(Datum stored)
{
    CohortParts parts = {0};
    HeapTupleHeader tuple = DatumGetHeapTupleHeader(stored);
    for (int part = 0; part < N_PARTS; part++) {
        parts.is_null[part] = true;
        if (part < N_FIELDS)
            parts.value[part] = GetAttributeByName(tuple, known[part].name, &parts.is_null[part]);
    }
    const char *last = parts.is_null[LAST_FIELD] ? "" : TextDatumGetCString(parts.value[LAST_FIELD]);
    if (last[0] == '{')
        unpack_last_field(&parts, last);
    return parts;
}

const char *cohort_parts_sql(const CohortParts *parts)
{
    const char *sql = "";
    for (int first = 0; first < N_PARTS; first = end_of_function(first)) {
        if (first > 0 && parts->is_null[first])
            continue;
        StringInfo list = makeStringInfo();
        appendStringInfoString(list, sql);
        for (int part = first; part < end_of_function(first); part++)
            if (!parts->is_null[part] || known[part].null_is_a_choice)
                appendStringInfo(list, "%s%s => %s", list->len > 0 ? ", " : "", known[part].name,
                                 parts->is_null[part] ? "NULL"
                                                      : quote_literal_cstr(part_as_text(parts, part)));
        sql = psprintf("dtr.%s(%s)", known[first].function, list->data);
    }
    return sql;
}
