/* Runs one SELECT on each relation of a cohort, with the caller's rights, into columns of records. */
#ifndef DTR_SCAN_H
#define DTR_SCAN_H

#include "postgres.h"

#include "records/cleaning.h"

/* Raises errors, but none for bad records: those are findings. */
CleanRecords *scan_and_clean(DtrContext *ctx, Datum description, bool keep_all_findings);

#endif
