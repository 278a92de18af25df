/* What a reviewer needs beside the estimates. */
#ifndef DTR_DIAGNOSTICS_H
#define DTR_DIAGNOSTICS_H

#include "diagnostics/withhold.h"
#include "inference/failed_checks.h"

/* The checks alone; all tables of aggregates too; tables about single patients too. */
typedef enum { DIAGNOSE_CHECKS, DIAGNOSE_COHORT, DIAGNOSE_PATIENTS } DiagnosticsDepth;

typedef struct {
    int n_warnings; /* the failed checks, gathered into few messages */
    DtrError *warnings;
    Objections objections;
    const Withholding *withholding; /* NULL without min_count; the checks alone have been through it */
    int n_tables;
    DtrTable **tables; /* the checks come first */
} Diagnostics;

/* NULL if a table would pass the memory limit. */
Diagnostics *diagnostics_run(DtrContext *ctx, const Comparison *comparison, DiagnosticsDepth depth);

#endif
