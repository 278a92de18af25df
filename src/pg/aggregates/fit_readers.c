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
    struct varlena *packed; /* a compressed or out-of-line argument, and what it unpacks to */
    HeapTupleHeader unpacked;
    Curve sound; /* the last curve checked, within `unpacked` or copied; no steps if there is none */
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

static void forget_curve(CurveCache *cache)
{
    *cache = (CurveCache){cache->ctx, cache->memory};
    MemoryContextReset(cache->memory);
}

static HeapTupleHeader unpack_curve(CurveCache *cache, Datum argument)
{
    const struct varlena *packed = (struct varlena *)DatumGetPointer(argument);
    if (!VARATT_IS_EXTERNAL_ONDISK(packed) && !VARATT_IS_COMPRESSED(packed)) {
        if (cache->packed)
            forget_curve(cache);
        return DatumGetHeapTupleHeader(argument);
    }
    size_t bytes = VARSIZE_ANY(packed);
    if (!cache->packed || VARSIZE_ANY(cache->packed) != bytes || memcmp(cache->packed, packed, bytes) != 0) {
        forget_curve(cache);
        MemoryContext caller = MemoryContextSwitchTo(cache->memory);
        cache->unpacked = DatumGetHeapTupleHeader(argument);
        cache->packed = memcpy(palloc(bytes), packed, bytes);
        MemoryContextSwitchTo(caller);
    }
    return cache->unpacked;
}

/*
 * An address does not identify a curve, since the next may be built in the same place. Where comparing whole
 * would be quadratic, the answer at least must be that of the sound curve.
 */
static bool known_sound(CurveCache *cache, const Curve *curve, double time)
{
    const Curve *sound = &cache->sound;
    if (sound->n_steps == 0 || sound->n_steps != curve->n_steps)
        return false;
    if (cache->packed)
        return true;
    if (cache->comparisons == WHOLE_COMPARISONS)
        return curve_cumulative_at(curve, time) == curve_cumulative_at(sound, time);
    cache->comparisons += curve->n_steps > SHORT_CURVE;
    size_t bytes = (size_t)curve->n_steps * sizeof(double);
    return memcmp(curve->time, sound->time, bytes) == 0 &&
           memcmp(curve->at_risk, sound->at_risk, bytes) == 0 &&
           memcmp(curve->events, sound->events, bytes) == 0 &&
           memcmp(curve->cumulative, sound->cumulative, bytes) == 0 &&
           (!curve->competing || memcmp(curve->competing, sound->competing, bytes) == 0);
}

static double *keep_steps(CurveCache *cache, const double *values, int32 n)
{
    size_t bytes = (size_t)n * sizeof(double);
    return memcpy(MemoryContextAlloc(cache->memory, bytes), values, bytes);
}

static void check_and_keep(CurveCache *cache, const Curve *curve)
{
    if (!stored_curve_check_steps(cache->ctx, curve))
        host_raise(cache->ctx);
    int32 n = curve->n_steps;
    if (cache->packed) {
        cache->sound = *curve;
        return;
    }
    forget_curve(cache);
    cache->sound = (Curve){n,
                           keep_steps(cache, curve->time, n),
                           keep_steps(cache, curve->at_risk, n),
                           keep_steps(cache, curve->events, n),
                           keep_steps(cache, curve->cumulative, n),
                           curve->competing ? keep_steps(cache, curve->competing, n) : NULL};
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
    HeapTupleHeader record = unpack_curve(cache, PG_GETARG_DATUM(0));
    Curve curve = read_curve(cache->ctx, record, of_risk);
    double time = position_argument(fcinfo, of_risk ? "t of dtr.risk_at" : "t of dtr.survival_at");
    if (!known_sound(cache, &curve, time))
        check_and_keep(cache, &curve);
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
