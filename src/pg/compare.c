/* dtr.compare and dtr.risks, with their _site forms, and dtr.grid. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "utils/timestamp.h"

#include "analysis/analysis.h"
#include "pg/host.h"
#include "pg/rows.h"
#include "pg/saving/save.h"
#include "sites/site_rows.h"

/* Arguments whose results are only in the saved views would otherwise be ignored in silence. */
static void require_save_to(const char *schema, const char *name, bool given)
{
    if (given && !schema)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s needs save_to", name),
                errhint("Name a schema in save_to; its views will hold these results."));
}

/* 0 if there is none. From here on, notes and errors keep to it. */
static int begin_withholding(DtrContext *ctx, const Arguments *arguments, bool save_patients)
{
    int least = argument_min_count(arguments);
    if (least == 0)
        return 0;
    if (save_patients)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("save_patients cannot be used with min_count"),
                errdetail("It saves rows about single patients."),
                errhint("Leave it out, or save a run without min_count to a schema that stays on site."));
    context_note(
        ctx,
        "counts of patients are rounded to multiples of %d, and NULL below it; estimates are rounded "
        "by as many patients, and the figures in notices are masked",
        least);
    ctx->withholds = true;
    return least;
}

/* dtr.compare_site and dtr.risks_site differ from the others only in their last columns. */
static bool is_for_pooling(const RowWriter *rows)
{
    return SPI_fnumber(rows->description, "fails_on") > 0;
}

static Datum analyse(FunctionCallInfo fcinfo, const OutcomeKind *kind)
{
    TimestampTz started = GetCurrentTimestamp();
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    Arguments arguments = arguments_of(fcinfo);
    Options options;
    arguments_options(ctx, &arguments, kind, &options);
    const char *schema = argument_text(&arguments, "save_to");
    bool save_patients = argument_boolean(&arguments, "save_patients", false);
    require_save_to(schema, "save_patients", save_patients);
    require_save_to(schema, "lost_hazard", options.lost_hazard.n > 0);
    require_save_to(schema, "lost_shift", options.lost_shift.n > 0);
    options.min_count = begin_withholding(ctx, &arguments, save_patients);
    options.sensitivity = options.curves = schema != NULL;
    if (schema)
        save_check_target(schema, save_patients, options.min_count);

    if (kind->needs_marker)
        description_require_marker(argument_required(&arguments, "cohort"));
    context_progress(ctx, "reading the records", 0);
    PatientIds *ids = NULL;
    Cohort *cohort =
        reader_read_cohort(ctx, argument_required(&arguments, "cohort"), save_patients ? &ids : NULL);
    if (options.min_count > 0)
        rare_levels_rename(ctx, cohort, options.min_count);
    host_send_notes(ctx);
    host_advise_on_memory(ctx, "this analysis", kind->memory_advice);
    Comparison *comparison = compare_run(ctx, cohort, &options);
    DiagnosticsDepth depth = save_patients ? DIAGNOSE_PATIENTS : schema ? DIAGNOSE_COHORT : DIAGNOSE_CHECKS;
    Diagnostics *diagnostics = comparison ? diagnostics_run(ctx, comparison, depth) : NULL;
    const Withholding *withholding = diagnostics ? withhold_plan(ctx, comparison, diagnostics) : NULL;
    if (diagnostics) {
        withhold_table(ctx, withholding, diagnostics->tables[0]);
        diagnostics_conclude(ctx, comparison, diagnostics);
        compare_conclude(ctx, comparison, &diagnostics->failed_checks);
    }
    host_send_notes(ctx);
    if (!diagnostics)
        host_raise(ctx);
    for (int i = 0; i < diagnostics->n_warnings; i++)
        host_report(WARNING, ERRCODE_WARNING, &diagnostics->warnings[i]);

    if (schema)
        save_run(ctx, schema, &arguments, comparison, diagnostics, withholding, ids, started);
    withhold_table(ctx, withholding, comparison->estimates);
    rows_from_table(rows, is_for_pooling(rows)
                              ? site_rows_of_run(ctx, comparison, &diagnostics->failed_checks)
                              : comparison->estimates);
    host_finish(ctx);
    return (Datum)0;
}

PG_FUNCTION_INFO_V1(dtr_compare);
Datum dtr_compare(PG_FUNCTION_ARGS)
{
    return analyse(fcinfo, &marker_outcome);
}

PG_FUNCTION_INFO_V1(dtr_risks);
Datum dtr_risks(PG_FUNCTION_ARGS)
{
    return analyse(fcinfo, &risk_outcomes);
}

/* Twelve digits make 6.5 + 3 x 0.1 the 6.8 that a user would type and a record would hold. */
static double tidy(double value, double step)
{
    char text[32];
    snprintf(text, sizeof text, "%.12g", value);
    double rounded = fabs(value) < 1e-9 * step ? 0 : strtod(text, NULL);
    return fabs(rounded - value) < 1e-6 * step ? rounded : value;
}

PG_FUNCTION_INFO_V1(dtr_grid);
Datum dtr_grid(PG_FUNCTION_ARGS)
{
    double first = PG_GETARG_FLOAT8(0), last = PG_GETARG_FLOAT8(1), step = PG_GETARG_FLOAT8(2);
    if (!(isfinite(first) && isfinite(last) && isfinite(step) && first <= last && step > 0))
        ereport(
            ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("there is no grid from %g to %g in steps of %g", first, last, step),
            errhint("Give the lowest value, the highest and a positive step, as in dtr.grid(200, 500, 10)."));
    double count = floor((last - first) / step + 1e-9) + 1;
    if (count > MAX_THRESHOLDS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the grid has %g values, and the limit is %d", count, MAX_THRESHOLDS),
                errhint("Use a larger step."));
    int n = (int)count;
    Datum *values = palloc((size_t)n * sizeof *values);
    for (int i = 0; i < n; i++)
        values[i] = Float8GetDatum(tidy(first + i * step, step));
    PG_RETURN_ARRAYTYPE_P(
        construct_array(values, n, FLOAT8OID, sizeof(double), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}
