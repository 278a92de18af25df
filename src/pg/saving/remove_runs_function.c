/* dtr.remove_runs */
#include "pg/arguments.h"

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "diagnostics/tables.h"
#include "pg/saving/result_schema.h"

static int64 remove_from_runs(const char *runs, int64 keep, Datum older_than)
{
    const char *sql = psprintf("DELETE FROM %s WHERE started_at <= clock_timestamp() - $1 AND run_id IN "
                               "(SELECT run_id FROM %s ORDER BY run_id DESC OFFSET %lld)",
                               runs, runs, (long long)keep);
    int status = SPI_execute_with_args(sql, 1, (Oid[]){INTERVALOID}, &older_than, NULL, false, 0);
    if (status != SPI_OK_DELETE)
        elog(ERROR, "could not remove runs: %s", SPI_result_code_string(status));
    return (int64)SPI_processed;
}

PG_FUNCTION_INFO_V1(dtr_remove_runs);

Datum dtr_remove_runs(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    int32 keep = DatumGetInt32(argument_required(&arguments, "keep"));
    Datum older_than = argument_required(&arguments, "older_than");
    if (keep < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("keep is %d, and cannot be negative", keep),
                errhint("It is the number of latest runs that stay."));
    if (DatumGetBool(DirectFunctionCall2(interval_lt, older_than, IntervalPGetDatum(&(Interval){0}))))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("older_than cannot be negative"),
                errhint("Give an age, such as '90 days'."));

    ResultSchema schema = result_schema_open(TextDatumGetCString(argument_required(&arguments, "schema")));
    result_require_runs(&schema);
    result_require_known_format(&schema);
    CallerRights caller = result_rights_to_remove(&schema);
    const char *runs = result_table_to_write(&schema, &runs_shape);
    int64 removed = 0;
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        if (!OidIsValid(result_find_table(&schema, each->shape)))
            continue;
        if (each->shape == &runs_shape)
            removed = remove_from_runs(runs, keep, older_than);
        else /* This also sweeps up after a run that was deleted by hand. */
            result_execute(psprintf("DELETE FROM %s AS saved WHERE NOT EXISTS "
                                    "(SELECT FROM %s AS run WHERE run.run_id = saved.run_id)",
                                    result_table_to_write(&schema, each->shape), runs),
                           false);
    }
    result_rights_end(caller);
    result_schema_close(&schema);
    PG_RETURN_INT64(removed);
}
