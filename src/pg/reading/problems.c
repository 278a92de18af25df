/* dtr.problems: every finding in a cohort's records. */
#include "postgres.h"

#include <math.h>

#include "formula/eligibility.h"
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/reading/scan.h"
#include "pg/rows.h"
#include "records/time_zero.h"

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

/* Eligibility is judged on a cohort, so it has to wait until no error stands in the way of one. */
static void write_ineligible(RowWriter *rows, const CleanRecords *clean)
{
    DtrContext *ctx = clean->records->ctx;
    ctx->quiet++;
    const Cohort *cohort = cleaning_cohort(ctx, clean);
    ctx->quiet--;
    if (!cohort && ctx->error.kind != DTR_PAST_MEMORY)
        return;
    const double *zero = cohort ? eligibility_times(ctx, cohort) : NULL;
    if (!zero)
        host_raise(ctx);
    const RecordColumn *columns = clean->records->patients.columns;
    for (int32 i = 0; i < cohort->n; i++) {
        if (isfinite(zero[i]))
            continue;
        FindingKind kind = time_zero_reason(cohort, i, zero[i]);
        int column = kind == FINDING_TREATED_BEFORE_ELIGIBLE ? PATIENT_TREATMENT
                     : kind == FINDING_DIED_BEFORE_ELIGIBLE  ? PATIENT_DEATH
                                                             : PATIENT_ID;
        write_finding(rows, clean->records, &(Finding){kind, {&columns[column], clean->row[i]}, NOWHERE});
    }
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
    if (clean->records->layout.eligible)
        write_ineligible(rows, clean);
    host_finish(ctx);
    return (Datum)0;
}
