#include "pg/saving/saved_call.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "pg/reading/cohort_parts.h"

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
    return passed ? passed : value_used(run, name, type);
}

/* What the report must know of the cohort, and its rows do not show. */
static void record_cohort(DtrTable *run, const Arguments *arguments)
{
    CohortParts parts = cohort_parts_load(argument_required(arguments, "cohort"));
    table_set(run, "deaths_recorded", !parts.is_null[PART_DEATH]);
    if (!parts.is_null[PART_LOOKBACK])
        table_set(run, "lookback", DatumGetFloat8(parts.value[PART_LOOKBACK]));
    if (!parts.is_null[PART_STUDY_END])
        table_set_text(run, "study_end", TextDatumGetCString(parts.value[PART_STUDY_END]));
}

void saved_call_record(DtrTable *run, const Arguments *arguments)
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
    record_cohort(run, arguments);
    table_set_text(run, "arguments", all->data);
    table_set_text(run, "repeat_sql", psprintf("SELECT * FROM dtr.%s(%s)", function, repeated->data));
}
