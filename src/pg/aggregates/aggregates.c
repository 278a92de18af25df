/* Each aggregate's arguments and final function. */
#include "pg/aggregates/state.h"

#include <math.h>

#include "common/shortest_dec.h"
#include "lib/stringinfo.h"
#include "utils/memutils.h"

#include "pg/aggregates/record.h"
#include "pg/host.h"
#include "stats/cox/sample.h"
#include "stats/matrix.h"
#include "stats/pool.h"
#include "stats/quantile/regression.h"
#include "stats/vector.h"

/* pg_dump writes a curve's arrays as one text. Curves that were stored with more steps are still read. */
#define MAX_CURVE_NUMBERS 40000000
_Static_assert((size_t)MAX_CURVE_NUMBERS *DOUBLE_SHORTEST_DECIMAL_LEN < MaxAllocSize,
               "a curve can be dumped");
#define DEFAULT_LEVEL 0.95

#define WEIGHT_INPUT                                                                                         \
    {                                                                                                        \
        "weight", INPUT_NOT_NEGATIVE, SAMPLE_WEIGHT                                                          \
    }

#define TRANSITION(aggregate, row_width, ...)                                                                \
    PG_FUNCTION_INFO_V1(dtr_##aggregate##_add);                                                              \
    Datum dtr_##aggregate##_add(PG_FUNCTION_ARGS)                                                            \
    {                                                                                                        \
        static const AggregateShape shape = {#aggregate, row_width, {__VA_ARGS__}};                          \
        return aggregate_add(fcinfo, &shape);                                                                \
    }

TRANSITION(nelson_aalen, CURVE_WIDTH, {"time", INPUT_NUMBER, SAMPLE_KEY}, {"event", INPUT_EVENT, CURVE_EVENT},
           WEIGHT_INPUT)

TRANSITION(aalen_johansen, RISK_ROW_WIDTH, {"start", INPUT_START, COX_ROW_START},
           {"stop", INPUT_NUMBER, SAMPLE_KEY}, {"event", INPUT_EVENT, COX_ROW_EVENT},
           {"competing", INPUT_EVENT, RISK_ROW_COMPETING}, WEIGHT_INPUT)

TRANSITION(cox, COX_ROW_X, {"start", INPUT_START, COX_ROW_START}, {"stop", INPUT_NUMBER, SAMPLE_KEY},
           {"event", INPUT_EVENT, COX_ROW_EVENT}, {"x", INPUT_COLUMNS, COX_ROW_X}, WEIGHT_INPUT)

TRANSITION(weighted_quantile, SAMPLE_REST, {"x", INPUT_NUMBER_OR_INFINITY, SAMPLE_KEY}, WEIGHT_INPUT,
           {"tau", INPUT_SHARE, 0})

TRANSITION(quantile_regression, SAMPLE_REST, {"y", INPUT_NUMBER, SAMPLE_KEY},
           {"x", INPUT_COLUMNS, SAMPLE_REST}, WEIGHT_INPUT, {"tau", INPUT_OPEN_SHARE, 0})

TRANSITION(quantile_msm, SAMPLE_REST + 1, {"y", INPUT_NUMBER, SAMPLE_KEY},
           {"threshold", INPUT_NUMBER_OR_INFINITY, SAMPLE_REST}, WEIGHT_INPUT, {"tau", INPUT_OPEN_SHARE, 0},
           {"knots", INPUT_KNOTS, 1})

TRANSITION(mortality_msm, SAMPLE_REST + 1, {"dead", INPUT_EVENT, SAMPLE_KEY},
           {"threshold", INPUT_NUMBER_OR_INFINITY, SAMPLE_REST}, WEIGHT_INPUT, {"knots", INPUT_KNOTS, 1})

TRANSITION(rubin, SAMPLE_REST + 1, {"estimate", INPUT_NUMBER, SAMPLE_KEY},
           {"variance", INPUT_NOT_NEGATIVE, SAMPLE_REST}, {"level", INPUT_OPEN_SHARE, 0})

static RecordWriter begin_stored(void)
{
    RecordWriter record = {0};
    record_add(&record, Int32GetDatum(STORED_FORMAT_VERSION));
    return record;
}

/* Every stored value ends with its number of rows. */
static Datum finish_stored(FunctionCallInfo fcinfo, const AggregateRows *rows, RecordWriter *record)
{
    record_add(record, Int64GetDatum(rows->sample.n_rows));
    aggregate_messages_finish(fcinfo, rows->name, rows->ctx);
    return record_finish(record, fcinfo);
}

/* Such as "x[2], x[5]"; NULL if no column is flagged. */
static const char *list_columns(const bool *flags, int n)
{
    StringInfoData list;
    initStringInfo(&list);
    for (int j = 0; j < n; j++)
        if (flags[j])
            appendStringInfo(&list, "%sx[%d]", list.len ? ", " : "", j + 1);
    return list.len ? list.data : NULL;
}

static void note_dropped(DtrContext *ctx, const char *aggregate, const double *coef, int n)
{
    bool *dropped = NEW(ctx, bool, n);
    for (int j = 0; j < n; j++)
        dropped[j] = isnan(coef[j]);
    const char *list = list_columns(dropped, n);
    if (list)
        context_note(
            ctx, "dtr.%s has no coefficient for %s: collinear with earlier columns, or without information",
            aggregate, list);
}

static RecordWriter begin_curve(const AggregateRows *rows, const Curve *curve)
{
    int n_arrays = curve->competing ? 5 : 4, most_steps = MAX_CURVE_NUMBERS / n_arrays;
    if (curve->n_steps > most_steps)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the curve has %d steps, but may have at most %d", curve->n_steps, most_steps),
                errdetail("A longer one might not be dumped and restored."), errhint("Round the times."));
    /* The arrays, and the value that is made of them. */
    aggregate_memory_afford(rows->ctx, rows->name, 2.0 * n_arrays * sizeof(double) * curve->n_steps);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, curve->time, curve->n_steps);
    record_add_numbers(&record, curve->at_risk, curve->n_steps);
    record_add_numbers(&record, curve->events, curve->n_steps);
    if (curve->competing)
        record_add_numbers(&record, curve->competing, curve->n_steps);
    record_add_numbers(&record, curve->cumulative, curve->n_steps);
    return record;
}

PG_FUNCTION_INFO_V1(dtr_nelson_aalen_final);
Datum dtr_nelson_aalen_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 2, false, &rows))
        PG_RETURN_NULL();
    Curve curve = nelson_aalen(rows.ctx, &rows.sample);
    RecordWriter record = begin_curve(&rows, &curve);
    return finish_stored(fcinfo, &rows, &record);
}

PG_FUNCTION_INFO_V1(dtr_aalen_johansen_final);
Datum dtr_aalen_johansen_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 8, false, &rows))
        PG_RETURN_NULL();
    Curve curve;
    if (!aalen_johansen(rows.ctx, &rows.sample, &curve))
        host_raise(rows.ctx);
    RecordWriter record = begin_curve(&rows, &curve);
    record_add_number(&record, sample_row(&rows.sample, rows.sample.n_rows - 1)[SAMPLE_KEY]);
    return finish_stored(fcinfo, &rows, &record);
}

static void warn_of_cox_fit(FunctionCallInfo fcinfo, const CoxFit *fit, const bool *infinite)
{
    const char *list = list_columns(infinite, fit->n_columns);
    if (fit->converged && !list)
        return;
    const char *text = fit->converged ? psprintf("in dtr.cox, the coefficient of %s may be infinite", list)
                                      : "dtr.cox did not converge";
    if (!aggregate_message_is_new(fcinfo, "cox", WARNING, text))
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

PG_FUNCTION_INFO_V1(dtr_cox_final);
Datum dtr_cox_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 0, false, &rows))
        PG_RETURN_NULL();
    DtrContext *ctx = rows.ctx;
    aggregate_memory_afford(ctx, rows.name, cox_sample_bytes(ctx, &rows.sample));
    CoxData data;
    if (!cox_data_from_sample(ctx, &rows.sample, &data))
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
        note_dropped(ctx, "cox", fit->coef, p);
    warn_of_cox_fit(fcinfo, fit, infinite);

    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit->coef, p);
    record_add_numbers(&record, std_error, p);
    record_add_matrix(&record, fit->variance, p);
    record_add_flags(&record, infinite, p);
    record_add_number(&record, fit->loglik);
    record_add_number(&record, fit->null_loglik);
    record_add(&record, BoolGetDatum(fit->converged));
    record_add(&record, Int32GetDatum(fit->iterations));
    record_add(&record, Int64GetDatum(n_events));
    return finish_stored(fcinfo, &rows, &record);
}

PG_FUNCTION_INFO_V1(dtr_weighted_quantile_final);
Datum dtr_weighted_quantile_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 0, false, &rows))
        PG_RETURN_NULL();
    double quantile = sample_quantile(&rows.sample, rows.settings[0]);
    aggregate_messages_finish(fcinfo, rows.name, rows.ctx);
    PG_RETURN_FLOAT8(quantile);
}

PG_FUNCTION_INFO_V1(dtr_quantile_regression_final);
Datum dtr_quantile_regression_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 6, false, &rows))
        PG_RETURN_NULL();
    aggregate_memory_afford(rows.ctx, rows.name, quantile_regression_bytes(&rows.sample));
    QuantileFit fit;
    if (!quantile_regression(rows.ctx, &rows.sample, rows.settings[0], &fit))
        host_raise(rows.ctx);
    note_dropped(rows.ctx, "quantile_regression", fit.coef, fit.n_columns);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit.coef, fit.n_columns);
    record_add_numbers(&record, fit.std_error, fit.n_columns);
    record_add_number(&record, rows.settings[0]);
    record_add_number(&record, fit.objective);
    return finish_stored(fcinfo, &rows, &record);
}

/* Rows of no weight are kept, since their thresholds help to place the knots, as in dtr.compare. */
static Datum finish_structural(FunctionCallInfo fcinfo, bool mortality)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 6, true, &rows))
        PG_RETURN_NULL();
    int32 n = rows.sample.n_rows;
    const double *y = sample_columns(rows.ctx, &rows.sample);
    const double *threshold = y + (size_t)n * SAMPLE_REST, *weight = y + (size_t)n * SAMPLE_WEIGHT;
    int n_knots = rows.settings[1] > 0 ? (int)rows.settings[1] : STRUCTURAL_DEFAULT_KNOTS;
    double tau = mortality ? NAN : rows.settings[0];
    StructuralFit fit;
    if (mortality ? !structural_fit_mortality(rows.ctx, n, y, threshold, weight, n_knots, &fit)
                  : !structural_fit(rows.ctx, n, y, threshold, weight, tau, n_knots, &fit))
        host_raise(rows.ctx);
    RecordWriter record = begin_stored();
    record_add_numbers(&record, fit.knot, fit.n_knots);
    record_add_numbers(&record, fit.coef, fit.n_knots);
    record_add(&record, BoolGetDatum(fit.logit));
    record_add_number(&record, fit.at_minus_infinity);
    record_add_number(&record, fit.at_plus_infinity);
    record_add_number(&record, tau);
    record_add_number(&record, fit.objective);
    return finish_stored(fcinfo, &rows, &record);
}

PG_FUNCTION_INFO_V1(dtr_quantile_msm_final);
Datum dtr_quantile_msm_final(PG_FUNCTION_ARGS)
{
    return finish_structural(fcinfo, false);
}

PG_FUNCTION_INFO_V1(dtr_mortality_msm_final);
Datum dtr_mortality_msm_final(PG_FUNCTION_ARGS)
{
    return finish_structural(fcinfo, true);
}

static Pooled pool_rows(DtrContext *ctx, const Sample *sorted)
{
    int32 m = sorted->n_rows;
    const double *estimate = sample_columns(ctx, sorted), *variance = estimate + (size_t)m * SAMPLE_REST;
    /* From the least, so that equal estimates have no variance at all. */
    double above_least = 0, squares = 0;
    for (int32 i = 0; i < m; i++)
        above_least += estimate[i] - estimate[0];
    double mean = estimate[0] + above_least / m;
    for (int32 i = 0; i < m; i++)
        squares += (estimate[i] - mean) * (estimate[i] - mean);
    if (m == 1)
        context_note(ctx, "dtr.rubin had one estimate, so its interval does not allow for imputation");
    return pool_rubin(m, mean, m > 1 ? squares / (m - 1) : 0, vector_sum(variance, m) / m);
}

PG_FUNCTION_INFO_V1(dtr_rubin_final);
Datum dtr_rubin_final(PG_FUNCTION_ARGS)
{
    AggregateRows rows;
    if (!aggregate_rows(fcinfo, 1, true, &rows))
        PG_RETURN_NULL();
    Pooled pooled = pool_rows(rows.ctx, &rows.sample);
    double level = rows.settings[0] > 0 ? rows.settings[0] : DEFAULT_LEVEL;
    double std_error = sqrt(pooled.variance), half_width = pool_critical_value(level, pooled.df) * std_error;
    RecordWriter record = {0};
    record_add_number(&record, pooled.estimate);
    record_add_number(&record, std_error);
    record_add_number(&record, pooled.df);
    record_add_number(&record, pooled.estimate - half_width);
    record_add_number(&record, pooled.estimate + half_width);
    record_add_number(&record, pooled.missing_information);
    aggregate_messages_finish(fcinfo, rows.name, rows.ctx);
    return record_finish(&record, fcinfo);
}
