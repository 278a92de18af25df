/* dtr.problems: every finding in a cohort's records. */
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/rows.h"
#include "pg/scan.h"

static void write_finding(RowWriter *rows, const Records *records, const Finding *finding)
{
    DtrMark mark = context_mark(records->ctx);
    rows_text(rows, finding_patient(records, finding));
    rows_text(rows, finding_severity(finding));
    rows_text(rows, finding_type(finding->kind)->problem);
    rows_text(rows, finding_detail(records, finding));
    rows_text(rows, finding->place.column ? finding->place.column->name : NULL);
    rows_end_row(rows);
    context_release(records->ctx, mark);
}

PG_FUNCTION_INFO_V1(dtr_problems);

Datum dtr_problems(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    Datum description = argument_required(&arguments, "cohort");
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    const CleanRecords *clean = scan_and_clean(ctx, description, true);
    const Findings *findings = &clean->findings;
    for (int64 i = 0; i < findings->n; i++)
        if (findings->list[i].text)
            write_finding(rows, clean->records, &findings->list[i]);
    for (int64 i = 0; i < findings->n; i++)
        if (!findings->list[i].text)
            write_finding(rows, clean->records, &findings->list[i]);
    host_finish(ctx);
    return (Datum)0;
}
