/* Each aggregate's arguments and final function. */
#include "pg/aggregates/state.h"

#include <math.h>

#include <gsl/gsl_statistics_double.h>

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "common/shortest_dec.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/memutils.h"

#include "base/text_buffer.h"
#include "pg/host.h"
#include "stats/matrix.h"
#include "stats/pool.h"
#include "stats/quantile/regression.h"
#include "stats/stored.h"

/* pg_dump writes a curve's arrays as one text. Curves that were stored with more steps are still read. */
#define MAX_CURVE_NUMBERS 40000000
_Static_assert((size_t)MAX_CURVE_NUMBERS *DOUBLE_SHORTEST_DECIMAL_LEN < MaxAllocSize,
               "a curve can be dumped");
#define DEFAULT_LEVEL 0.95
#define MAX_FIELDS 12

/* A composite result. Fields go in order into a zeroed writer. NaN is NULL, in arrays too. */
typedef struct {
    Datum values[MAX_FIELDS];
    bool nulls[MAX_FIELDS];
    int filled;
} RecordWriter;

static void record_add(RecordWriter *record, Datum value)
{
    record->values[record->filled++] = value;
}

static void record_add_number(RecordWriter *record, double value)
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

static void record_add_numbers(RecordWriter *record, const double *values, int32 n)
{
    add_array(record, values, 1, n);
}

static void record_add_flags(RecordWriter *record, const bool *flags, int n)
{
    Datum *elements = palloc((size_t)n * sizeof *elements);
    for (int i = 0; i < n; i++)
        elements[i] = BoolGetDatum(flags[i]);
    record_add(record, PointerGetDatum(construct_array(elements, n, BOOLOID, 1, true, TYPALIGN_CHAR)));
}

static Datum record_finish(RecordWriter *record, FunctionCallInfo call)
{
    TupleDesc description;
    if (get_call_result_type(call, NULL, &description) != TYPEFUNC_COMPOSITE ||
        description->natts != record->filled)
        elog(ERROR, "the function is declared with the wrong result type");
    return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(description), record->values, record->nulls));
}

static RecordWriter begin_stored(void)
{
    RecordWriter record = {0};
    record_add(&record, Int32GetDatum(STORED_FORMAT_VERSION));
    return record;
}

/* Every stored value ends with its number of rows. */
static Datum finish_stored(const AggregateRows *rows, RecordWriter *record)
{
    record_add(record, Int64GetDatum(rows->sample.n_rows));
    return record_finish(record, rows->call);
}

/* Such as "x[2], x[5]"; NULL if no column is flagged. */
static const char *list_columns(DtrContext *ctx, const bool *flags, int n)
{
    TextBuffer list = text_buffer(ctx);
    for (int j = 0; j < n; j++)
        if (flags[j])
            text_append_item(&list, ", ", psprintf("x[%d]", j + 1));
    return list.length ? list.text : NULL;
}

static void note_dropped(const AggregateRows *rows, const double *coef, int n)
{
    bool *dropped = NEW(rows->ctx, bool, n);
    for (int j = 0; j < n; j++)
        dropped[j] = isnan(coef[j]);
    const char *list = list_columns(rows->ctx, dropped, n);
    if (list)
        context_note(rows->ctx,
                     "%s has no coefficient for %s: collinear with earlier columns, or without information",
                     rows->name, list);
}

static RecordWriter begin_curve(const AggregateRows *rows, const Curve *curve)
{
    int n_arrays = curve->competing ? 5 : 4, most_steps = MAX_CURVE_NUMBERS / n_arrays;
    if (curve->n_steps > most_steps)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the curve has %d steps, but may have at most %d", curve->n_steps, most_steps),
                errdetail("A longer one might not be dumped and restored."), errhint("Round the times."));
    /* The arrays, and the value that is made of them. */
    if (!context_afford(rows->ctx, 2.0 * n_arrays * sizeof(double) * curve->n_steps, rows->name,
                        AGGREGATE_MEMORY_ADVICE))
        host_raise(rows->ctx);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, curve->time, curve->n_steps);
    record_add_numbers(&record, curve->at_risk, curve->n_steps);
    record_add_numbers(&record, curve->events, curve->n_steps);
    if (curve->competing)
        record_add_numbers(&record, curve->competing, curve->n_steps);
    record_add_numbers(&record, curve->cumulative, curve->n_steps);
    return record;
}

static Datum finish_nelson_aalen(const AggregateRows *rows)
{
    Curve curve = nelson_aalen(rows->ctx, &rows->sample);
    RecordWriter record = begin_curve(rows, &curve);
    return finish_stored(rows, &record);
}

static Datum finish_aalen_johansen(const AggregateRows *rows)
{
    Curve curve;
    if (!aalen_johansen(rows->ctx, &rows->sample, &curve))
        host_raise(rows->ctx);
    RecordWriter record = begin_curve(rows, &curve);
    record_add_number(&record, sample_row(&rows->sample, rows->sample.n_rows - 1)[SAMPLE_KEY]);
    return finish_stored(rows, &record);
}

static void warn_of_cox_fit(const AggregateRows *rows, const CoxFit *fit, const bool *infinite)
{
    const char *list = list_columns(rows->ctx, infinite, fit->n_columns);
    if (fit->converged && !list)
        return;
    const char *text = fit->converged ? psprintf("in dtr.cox, the coefficient of %s may be infinite", list)
                                      : "dtr.cox did not converge";
    if (!aggregate_message_is_new(rows, WARNING, text))
        return;
    if (fit->converged)
        ereport(WARNING, errmsg_internal("%s", text),
                errdetail("The log-likelihood converged before the coefficient did."),
                errhint("Look for a category with no events, and merge it with another."));
    else
        ereport(WARNING, errmsg_internal("%s", text),
                errhint("Look for extreme values in x, and for columns that foretell the events exactly."));
}

static int64 note_cox_data(DtrContext *ctx, const CoxData *data)
{
    int64 n_events = 0;
    bool fractional = false;
    for (int64 i = 0; i < data->n_rows; i++) {
        n_events += data->event[i];
        fractional |= data->weight[i] != 1 && data->weight[i] != floor(data->weight[i]);
    }
    if (n_events == 0)
        context_note(ctx, "dtr.cox found no events");
    else if (fractional)
        context_note(
            ctx, "the standard errors of dtr.cox take weights as numbers of cases; they are not robust ones");
    return n_events;
}

static Datum finish_cox(const AggregateRows *rows)
{
    DtrContext *ctx = rows->ctx;
    CoxData data;
    if (!cox_data_from_sample(ctx, &rows->sample, &data))
        host_raise(ctx);
    CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    int p = data.n_columns;
    double *std_error = NEW(ctx, double, p);
    bool *infinite = NEW(ctx, bool, p);
    for (int j = 0; j < p; j++) {
        double variance = fit->variance[matrix_at(p, j, j)];
        fit->coef[j] = fit->state[j] == COX_DROPPED ? NAN : fit->coef[j];
        std_error[j] = variance > 0 && isfinite(variance) ? sqrt(variance) : NAN;
        infinite[j] = fit->state[j] == COX_INFINITE;
    }
    int64 n_events = note_cox_data(ctx, &data);
    if (n_events > 0)
        note_dropped(rows, fit->coef, p);
    warn_of_cox_fit(rows, fit, infinite);

    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit->coef, p);
    record_add_numbers(&record, std_error, p);
    add_array(&record, fit->variance, 2, p);
    record_add_flags(&record, infinite, p);
    record_add_number(&record, fit->loglik);
    record_add_number(&record, fit->null_loglik);
    record_add(&record, BoolGetDatum(fit->converged));
    record_add(&record, Int32GetDatum(fit->iterations));
    record_add(&record, Int64GetDatum(n_events));
    return finish_stored(rows, &record);
}

static Datum finish_weighted_quantile(const AggregateRows *rows)
{
    return Float8GetDatum(sample_quantile(&rows->sample, rows->settings[0]));
}

static Datum finish_quantile_regression(const AggregateRows *rows)
{
    QuantileFit fit;
    if (!quantile_regression(rows->ctx, &rows->sample, rows->settings[0], &fit))
        host_raise(rows->ctx);
    note_dropped(rows, fit.coef, fit.n_columns);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit.coef, fit.n_columns);
    record_add_numbers(&record, fit.std_error, fit.n_columns);
    record_add_number(&record, rows->settings[0]);
    record_add_number(&record, fit.objective);
    return finish_stored(rows, &record);
}

/* That of mortality has no tau. */
static Datum finish_structural(const AggregateRows *rows)
{
    bool mortality = rows->settings[0] == 0;
    int32 n = rows->sample.n_rows;
    const double *y = sample_columns(rows->ctx, &rows->sample);
    const double *threshold = y + (size_t)n * SAMPLE_REST, *weight = y + (size_t)n * SAMPLE_WEIGHT;
    int n_knots = rows->settings[1] > 0 ? (int)rows->settings[1] : STRUCTURAL_DEFAULT_KNOTS;
    double tau = mortality ? NAN : rows->settings[0];
    StructuralFit fit;
    if (mortality ? !structural_fit_mortality(rows->ctx, n, y, threshold, weight, n_knots, &fit)
                  : !structural_fit(rows->ctx, n, y, threshold, weight, tau, n_knots, &fit))
        host_raise(rows->ctx);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit.knot, fit.n_knots);
    record_add_numbers(&record, fit.coef, fit.n_knots);
    record_add(&record, BoolGetDatum(fit.logit));
    record_add_number(&record, fit.at_minus_infinity);
    record_add_number(&record, fit.at_plus_infinity);
    record_add_number(&record, tau);
    record_add_number(&record, fit.objective);
    return finish_stored(rows, &record);
}

static Datum finish_rubin(const AggregateRows *rows)
{
    size_t m = (size_t)rows->sample.n_rows;
    const double *estimate = sample_columns(rows->ctx, &rows->sample), *variance = estimate + m * SAMPLE_REST;
    if (m == 1)
        context_note(rows->ctx, "dtr.rubin had one estimate, so its interval does not allow for imputation");
    /* GSL keeps a running mean, so equal estimates have no variance at all. */
    Pooled pooled = pool_rubin((int)m, gsl_stats_mean(estimate, 1, m), gsl_stats_variance(estimate, 1, m),
                               gsl_stats_mean(variance, 1, m));
    double level = rows->settings[0] > 0 ? rows->settings[0] : DEFAULT_LEVEL;
    double std_error = sqrt(pooled.variance), half_width = pool_critical_value(level, pooled.df) * std_error;
    RecordWriter record = {0};
    record_add_number(&record, pooled.estimate);
    record_add_number(&record, std_error);
    record_add_number(&record, pooled.df);
    record_add_number(&record, pooled.estimate - half_width);
    record_add_number(&record, pooled.estimate + half_width);
    record_add_number(&record, pooled.missing_information);
    return record_finish(&record, rows->call);
}

/* Defines the transition and final functions, from the rest of an AggregateShape. */
#define AGGREGATE(name, ...)                                                                                 \
    static const AggregateShape name##_shape = {"dtr." #name, __VA_ARGS__};                                  \
    PG_FUNCTION_INFO_V1(dtr_##name##_add);                                                                   \
    Datum dtr_##name##_add(PG_FUNCTION_ARGS)                                                                 \
    {                                                                                                        \
        return aggregate_add(fcinfo, &name##_shape);                                                         \
    }                                                                                                        \
    PG_FUNCTION_INFO_V1(dtr_##name##_final);                                                                 \
    Datum dtr_##name##_final(PG_FUNCTION_ARGS)                                                               \
    {                                                                                                        \
        return aggregate_final(fcinfo, &name##_shape);                                                       \
    }

/* clang-format off */
#define WEIGHT {"weight", INPUT_NOT_NEGATIVE, SAMPLE_WEIGHT}
#define SPAN {"start", INPUT_START, COX_ROW_START}, {"stop", INPUT_NUMBER, SAMPLE_KEY}
#define THRESHOLD {"threshold", INPUT_NUMBER_OR_INFINITY, SAMPLE_REST}
#define TAU {"tau", INPUT_OPEN_SHARE, 0}
#define KNOTS {"knots", INPUT_KNOTS, 1}

AGGREGATE(nelson_aalen, finish_nelson_aalen, CURVE_WIDTH,
          {{"time", INPUT_NUMBER, SAMPLE_KEY}, {"event", INPUT_EVENT, CURVE_EVENT}, WEIGHT})

AGGREGATE(aalen_johansen, finish_aalen_johansen, RISK_ROW_WIDTH,
          {SPAN, {"event", INPUT_EVENT, COX_ROW_EVENT}, {"competing", INPUT_EVENT, RISK_ROW_COMPETING}, WEIGHT})

AGGREGATE(cox, finish_cox, COX_ROW_X,
          {SPAN, {"event", INPUT_EVENT, COX_ROW_EVENT}, {"x", INPUT_COLUMNS, COX_ROW_X}, WEIGHT})

AGGREGATE(weighted_quantile, finish_weighted_quantile, SAMPLE_REST,
          {{"x", INPUT_NUMBER_OR_INFINITY, SAMPLE_KEY}, WEIGHT, {"tau", INPUT_SHARE, 0}})

AGGREGATE(quantile_regression, finish_quantile_regression, SAMPLE_REST,
          {{"y", INPUT_NUMBER, SAMPLE_KEY}, {"x", INPUT_COLUMNS, SAMPLE_REST}, WEIGHT, TAU})

/* The thresholds of rows of no weight help to place the knots, as in dtr.compare. */
AGGREGATE(quantile_msm, finish_structural, SAMPLE_REST + 1,
          {{"y", INPUT_NUMBER, SAMPLE_KEY}, THRESHOLD, WEIGHT, TAU, KNOTS}, .keeps_weightless = true)

AGGREGATE(mortality_msm, finish_structural, SAMPLE_REST + 1,
          {{"dead", INPUT_EVENT, SAMPLE_KEY}, THRESHOLD, WEIGHT, KNOTS}, .keeps_weightless = true)

AGGREGATE(rubin, finish_rubin, SAMPLE_REST + 1,
          {{"estimate", INPUT_NUMBER, SAMPLE_KEY}, {"variance", INPUT_NOT_NEGATIVE, SAMPLE_REST},
           {"level", INPUT_OPEN_SHARE, 0}})
/* clang-format on */
