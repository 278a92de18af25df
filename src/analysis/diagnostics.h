/* What a reviewer needs beside the estimates. */
#ifndef DTR_DIAGNOSTICS_H
#define DTR_DIAGNOSTICS_H

#include "analysis/compare.h"

typedef enum { DIAGNOSE_CHECKS, DIAGNOSE_COHORT, DIAGNOSE_PATIENTS } DiagnosticsDepth;

typedef struct {
    int n_warnings; /* the failed checks, gathered into few messages */
    DtrError *warnings;
    int n_tables;
    DtrTable **tables;
} Diagnostics;

Diagnostics *diagnostics_run(DtrContext *ctx, const Comparison *comparison, DiagnosticsDepth depth);

#endif
