/* The rows that travel from a site to dtr.pool, and their pooling. */
#pragma once

#include "inference/failed_checks.h"

#define MAX_SITE_ROWS 10000000

/* What dtr.pool reads. The first few columns must be there, and the others may be left out. */
extern const TableShape site_rows_shape;
#define SITE_ROWS_REQUIRED 9

/* A run's estimates, with the columns patients, level and fails_on. */
DtrTable *site_rows_of_run(DtrContext *ctx, const Comparison *comparison, const FailedChecks *failed_checks);

typedef struct {
    const DtrTable *table; /* NULL if the sites' rows are refused */
    int n_warnings;
    const DtrError *warnings;
} Pooling;

/* Takes a table of site_rows_shape. */
Pooling pooling_run(DtrContext *ctx, const DtrTable *site_rows);
