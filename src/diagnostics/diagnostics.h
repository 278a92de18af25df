/* What a reviewer needs beside the estimates. */
#pragma once

#include "diagnostics/tables.h"
#include "inference/failed_checks.h"

/* The checks alone; all tables of aggregates too; tables about single patients too. */
typedef enum { DIAGNOSE_CHECKS, DIAGNOSE_COHORT, DIAGNOSE_PATIENTS } DiagnosticsDepth;

typedef struct {
    int n_tables;
    DtrTable **tables;            /* the checks come first */
    const WeightSummary *weights; /* horizons x rules */
    /* From diagnostics_conclude. */
    int n_warnings; /* the failed checks, gathered into few messages */
    DtrError *warnings;
    FailedChecks failed_checks;
} Diagnostics;

/* NULL if a table would pass the memory limit. */
Diagnostics *diagnostics_run(DtrContext *ctx, const Comparison *comparison, DiagnosticsDepth depth);
/* Gathers the failed checks. min_count can change their verdicts and words, so it is applied to them first.
 */
void diagnostics_conclude(DtrContext *ctx, const Comparison *comparison, Diagnostics *diagnostics);
