#include "pg/reading/reader.h"

#include "utils/builtins.h"

#include "formula/eligibility.h"
#include "pg/host.h"
#include "pg/reading/scan.h"
#include "records/time_zero.h"

struct PatientIds {
    size_t *start;
    char *bytes;
};

static PatientIds *copy_ids(DtrContext *ctx, const CleanRecords *clean)
{
    PatientIds *ids = NEW(ctx, PatientIds, 1);
    ids->start = NEW(ctx, size_t, clean->n + 1);
    for (int32 i = 0; i < clean->n; i++) {
        context_poll(ctx);
        ids->start[i + 1] = ids->start[i] + strlen(records_id_text(clean->records, false, clean->row[i]));
    }
    ids->bytes = NEW(ctx, char, ids->start[clean->n]);
    for (int32 i = 0; i < clean->n; i++) {
        context_poll(ctx);
        memcpy(ids->bytes + ids->start[i], records_id_text(clean->records, false, clean->row[i]),
               ids->start[i + 1] - ids->start[i]);
    }
    return ids;
}

static bool move_time_zero(DtrContext *ctx, Cohort *cohort, CleanRecords *clean)
{
    const double *zero = eligibility_times(ctx, cohort);
    if (!zero || !time_zero_move(ctx, cohort, zero, clean->records->layout.lookback, clean->row))
        return false;
    context_free(ctx, zero);
    clean->n = cohort->n;
    return true;
}

Cohort *reader_read_cohort(DtrContext *ctx, Datum description, PatientIds **ids)
{
    /* The records get a context of their own, under the same limit, so that they can go at one stroke. */
    DtrContext scratch;
    context_init(&scratch, &ctx->host, ctx->host_state);
    scratch.memory_limit = ctx->memory_limit;
    scratch.bytes_in_use = ctx->bytes_in_use;
    scratch.withholds = ctx->withholds;

    CleanRecords *clean = scan_and_clean(&scratch, description, false);
    Cohort *cohort = cleaning_cohort(ctx, clean);
    if (!cohort || (cohort->eligible && !move_time_zero(ctx, cohort, clean)))
        host_raise(ctx);
    if (ids)
        *ids = copy_ids(ctx, clean);
    context_destroy(&scratch);
    return cohort;
}

Datum reader_patient_id(const PatientIds *ids, int32 patient)
{
    size_t start = ids->start[patient];
    return PointerGetDatum(
        cstring_to_text_with_len(ids->bytes + start, (int)(ids->start[patient + 1] - start)));
}
