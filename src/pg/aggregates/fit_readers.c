/* The functions that read curves and fits. */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "pg/host.h"
#include "pg/rows.h"
#include "stats/stored.h"

static double record_version(HeapTupleHeader record)
{
    bool is_null;
    Datum value = GetAttributeByName(record, "format_version", &is_null);
    return is_null ? NAN : (double)DatumGetInt32(value);
}

static double record_flag(HeapTupleHeader record, const char *field)
{
    bool is_null;
    Datum value = GetAttributeByName(record, field, &is_null);
    return is_null ? NAN : (double)DatumGetBool(value);
}

static double record_number(HeapTupleHeader record, const char *field)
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

/* The values may point into the record. */
static StoredArray record_numbers(HeapTupleHeader record, const char *field)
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

/* NULL unless the field is a list of n flags, none of them NULL. */
static const bool *record_flags(HeapTupleHeader record, const char *field, int n)
{
    int32 length;
    ArrayType *array = list_field(record, field, &length);
    return array && length == n && !array_contains_nulls(array) ? (const bool *)ARR_DATA_PTR(array) : NULL;
}

/* Longer curves are compared whole with the last one checked only so many times in a row. */
#define SHORT_CURVE 2048
#define WHOLE_COMPARISONS 16

/* What a reader keeps between calls, so that looking up many times in a long curve is not quadratic. */
typedef struct {
    DtrContext *ctx;
    MemoryContext memory;
    struct varlena *given;  /* a copy of the last argument that passed its check, or NULL */
    HeapTupleHeader record; /* what it unpacks to */
    Curve sound;
    int comparisons;
} CurveCache;

static Curve read_curve(DtrContext *ctx, HeapTupleHeader record, bool of_risk)
{
    StoredCurve stored = {record_version(record),
                          record_numbers(record, "time"),
                          record_numbers(record, "at_risk"),
                          record_numbers(record, "events"),
                          record_numbers(record, of_risk ? "risk" : "cumulative_hazard"),
                          of_risk};
    if (of_risk) {
        stored.competing = record_numbers(record, "competing");
        stored.last_time = record_number(record, "last_time");
    }
    Curve curve;
    if (!stored_curve_read(ctx, &stored, &curve))
        host_raise(ctx);
    return curve;
}

static CurveCache *curve_cache(FunctionCallInfo fcinfo)
{
    FmgrInfo *function = fcinfo->flinfo;
    if (!function->fn_extra) {
        MemoryContext caller = MemoryContextSwitchTo(function->fn_mcxt);
        CurveCache *cache = palloc0(sizeof *cache);
        cache->ctx = host_context();
        cache->memory = AllocSetContextCreate(function->fn_mcxt, "dtr curve", ALLOCSET_SMALL_SIZES);
        function->fn_extra = cache;
        MemoryContextSwitchTo(caller);
    }
    return function->fn_extra;
}

static void check_and_keep(CurveCache *cache, const struct varlena *given, bool of_risk)
{
    *cache = (CurveCache){cache->ctx, cache->memory};
    MemoryContextReset(cache->memory);
    MemoryContext caller = MemoryContextSwitchTo(cache->memory);
    struct varlena *copy = memcpy(palloc(VARSIZE_ANY(given)), given, VARSIZE_ANY(given));
    cache->record = DatumGetHeapTupleHeader(PointerGetDatum(copy));
    cache->sound = read_curve(cache->ctx, cache->record, of_risk);
    MemoryContextSwitchTo(caller);
    if (!stored_curve_check_steps(cache->ctx, &cache->sound))
        host_raise(cache->ctx);
    cache->given = copy;
}

/*
 * An address does not identify a curve, since the next may be built in the same place, so its bytes are
 * compared. Those of a compressed or out-of-line curve are few. Where comparing whole would be quadratic, the
 * answer at least must be that of the sound curve.
 */
static HeapTupleHeader checked_curve(CurveCache *cache, Datum argument, bool of_risk, double time,
                                     Curve *curve)
{
    struct varlena *given = (struct varlena *)DatumGetPointer(argument);
    bool packed = VARATT_IS_EXTERNAL_ONDISK(given) || VARATT_IS_COMPRESSED(given);
    given = packed ? given : pg_detoast_datum(given);
    bool alike = cache->given && VARSIZE_ANY(cache->given) == VARSIZE_ANY(given);
    if (alike && !packed && cache->comparisons == WHOLE_COMPARISONS) {
        *curve = read_curve(cache->ctx, (HeapTupleHeader)given, of_risk);
        if (curve_cumulative_at(curve, time) == curve_cumulative_at(&cache->sound, time))
            return (HeapTupleHeader)given;
    }
    if (alike && memcmp(cache->given, given, VARSIZE_ANY(given)) == 0)
        cache->comparisons += !packed && cache->sound.n_steps > SHORT_CURVE;
    else
        check_and_keep(cache, given, of_risk);
    *curve = cache->sound;
    return cache->record;
}

static double position_argument(FunctionCallInfo fcinfo, const char *name)
{
    if (isnan(PG_GETARG_FLOAT8(1)))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s is NaN, but must be a number", name));
    return PG_GETARG_FLOAT8(1);
}

/* NaN past the follow-up of a curve of risk, unless all who were left had an event. */
static double cumulative_at(FunctionCallInfo fcinfo, bool of_risk)
{
    CurveCache *cache = curve_cache(fcinfo);
    double time = position_argument(fcinfo, of_risk ? "t of dtr.risk_at" : "t of dtr.survival_at");
    Curve curve;
    HeapTupleHeader record = checked_curve(cache, PG_GETARG_DATUM(0), of_risk, time, &curve);
    int32 last = curve.n_steps - 1;
    if (of_risk && time > record_number(record, "last_time") &&
        (last < 0 || curve.events[last] + curve.competing[last] < curve.at_risk[last]))
        return NAN;
    return curve_cumulative_at(&curve, time);
}

PG_FUNCTION_INFO_V1(dtr_survival_at);
Datum dtr_survival_at(PG_FUNCTION_ARGS)
{
    PG_RETURN_FLOAT8(exp(-cumulative_at(fcinfo, false)));
}

PG_FUNCTION_INFO_V1(dtr_risk_at);
Datum dtr_risk_at(PG_FUNCTION_ARGS)
{
    double risk = cumulative_at(fcinfo, true);
    if (isnan(risk))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(risk);
}

static Datum write_steps(FunctionCallInfo fcinfo, bool of_risk)
{
    DtrContext *ctx = host_context();
    Curve curve = read_curve(ctx, PG_GETARG_HEAPTUPLEHEADER(0), of_risk);
    if (!stored_curve_check_steps(ctx, &curve))
        host_raise(ctx);
    RowWriter *rows = rows_begin(fcinfo);
    Incidence incidence = INCIDENCE_START;
    for (int32 i = 0; i < curve.n_steps; i++) {
        rows_number(rows, curve.time[i]);
        rows_number(rows, curve.at_risk[i]);
        rows_number(rows, curve.events[i]);
        if (of_risk) {
            rows_number(rows, curve.competing[i]);
            aalen_johansen_step(&incidence, curve.at_risk[i], curve.events[i], curve.competing[i]);
        }
        rows_number(rows, curve.cumulative[i]);
        rows_number(rows, of_risk ? incidence.event_free : exp(-curve.cumulative[i]));
        rows_end_row(rows);
    }
    host_finish(ctx);
    return (Datum)0;
}

PG_FUNCTION_INFO_V1(dtr_steps);
Datum dtr_steps(PG_FUNCTION_ARGS)
{
    return write_steps(fcinfo, false);
}

PG_FUNCTION_INFO_V1(dtr_risk_steps);
Datum dtr_risk_steps(PG_FUNCTION_ARGS)
{
    return write_steps(fcinfo, true);
}

static StructuralFit read_structural(FunctionCallInfo fcinfo)
{
    HeapTupleHeader record = PG_GETARG_HEAPTUPLEHEADER(0);
    StoredStructural stored = {record_version(record),
                               record_numbers(record, "knots"),
                               record_numbers(record, "coef"),
                               record_number(record, "at_minus_infinity"),
                               record_number(record, "at_plus_infinity"),
                               record_flag(record, "logit")};
    DtrContext *ctx = host_context();
    StructuralFit fit;
    if (!stored_structural_read(ctx, &stored, &fit))
        host_raise(ctx);
    host_finish(ctx);
    return fit;
}

PG_FUNCTION_INFO_V1(dtr_predict);
Datum dtr_predict(PG_FUNCTION_ARGS)
{
    StructuralFit fit = read_structural(fcinfo);
    double value = structural_predict(&fit, position_argument(fcinfo, "threshold of dtr.predict"));
    if (!isfinite(value))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(value);
}

static void write_threshold(RowWriter *rows, const StructuralFit *fit, const char *term, double threshold)
{
    double estimate = structural_predict(fit, threshold);
    if (isnan(estimate))
        return;
    rows_text(rows, term);
    rows_number(rows, threshold);
    rows_number(rows, estimate);
    rows_end_row(rows);
}

PG_FUNCTION_INFO_V1(dtr_msm_summary);
Datum dtr_msm_summary(PG_FUNCTION_ARGS)
{
    StructuralFit fit = read_structural(fcinfo);
    RowWriter *rows = rows_begin(fcinfo);
    write_threshold(rows, &fit, "-Infinity", -INFINITY);
    for (int k = 0; k < fit.n_knots; k++)
        write_threshold(rows, &fit, psprintf("knot %d", k + 1), fit.knot[k]);
    write_threshold(rows, &fit, "Infinity", INFINITY);
    return (Datum)0;
}

/* The arguments of both summaries of coefficients: (fit, terms, level). */
typedef struct {
    HeapTupleHeader record;
    StoredCoefficients stored;
    const char **terms;
    double level;
} Coefficients;

static const char **read_terms(ArrayType *array, int n_columns)
{
    Datum *names;
    bool *nulls;
    int n;
    deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &names, &nulls, &n);
    if (n > 0 && n != n_columns)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("terms of dtr.summary has length %d, but the fit's coef has length %d", n, n_columns));
    const char **terms = (const char **)palloc((size_t)n_columns * sizeof *terms);
    for (int j = 0; j < n_columns; j++)
        terms[j] = n > 0 && !nulls[j] ? TextDatumGetCString(names[j]) : NULL;
    return terms;
}

static Coefficients read_coefficients(DtrContext *ctx, FunctionCallInfo fcinfo)
{
    HeapTupleHeader record = PG_GETARG_HEAPTUPLEHEADER(0);
    StoredCoefficients stored = {record_version(record), record_numbers(record, "coef"),
                                 record_numbers(record, "std_error")};
    if (!stored_coefficients_check(ctx, &stored))
        host_raise(ctx);
    double level = PG_GETARG_FLOAT8(2);
    if (!(level > 0 && level < 1))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("level of dtr.summary is %g, but must be above 0 and below 1", level));
    return (Coefficients){record, stored, read_terms(PG_GETARG_ARRAYTYPE_P(1), stored.coef.n), level};
}

static void write_coefficient(RowWriter *rows, const Coefficients *fit, int column, bool as_ratio,
                              const char *note)
{
    WaldSummary wald = stored_coefficient_summary(&fit->stored, column, fit->level);
    char position[16];
    snprintf(position, sizeof position, "x[%d]", column + 1);
    rows_text(rows, fit->terms[column] ? fit->terms[column] : position);
    rows_number(rows, wald.estimate);
    rows_number(rows, wald.std_error);
    if (as_ratio)
        rows_number(rows, exp(wald.estimate));
    rows_number(rows, as_ratio ? exp(wald.lower) : wald.lower);
    rows_number(rows, as_ratio ? exp(wald.upper) : wald.upper);
    rows_number(rows, wald.z);
    rows_number(rows, wald.p);
    rows_text(rows, isnan(wald.estimate) ? "dropped" : note);
    rows_end_row(rows);
}

PG_FUNCTION_INFO_V1(dtr_cox_summary);
Datum dtr_cox_summary(PG_FUNCTION_ARGS)
{
    DtrContext *ctx = host_context();
    Coefficients fit = read_coefficients(ctx, fcinfo);
    const bool *infinite = record_flags(fit.record, "infinite", fit.stored.coef.n);
    double converged = record_flag(fit.record, "converged");
    if (!infinite || isnan(converged)) {
        stored_refuse(ctx, "fit",
                      infinite ? "converged is NULL" : "infinite must have a flag for each coefficient");
        host_raise(ctx);
    }
    RowWriter *rows = rows_begin(fcinfo);
    for (int j = 0; j < fit.stored.coef.n; j++) {
        const char *note = infinite[j] ? "may be infinite" : NULL;
        write_coefficient(rows, &fit, j, true, converged != 0 ? note : "not converged");
    }
    host_finish(ctx);
    return (Datum)0;
}

PG_FUNCTION_INFO_V1(dtr_quantile_summary);
Datum dtr_quantile_summary(PG_FUNCTION_ARGS)
{
    DtrContext *ctx = host_context();
    Coefficients fit = read_coefficients(ctx, fcinfo);
    RowWriter *rows = rows_begin(fcinfo);
    for (int j = 0; j < fit.stored.coef.n; j++)
        write_coefficient(rows, &fit, j, false, NULL);
    host_finish(ctx);
    return (Datum)0;
}
