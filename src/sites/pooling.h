/* The rows of dtr.pool. */
#pragma once

#include "base/table.h"

typedef struct {
    const DtrTable *table; /* NULL if the sites' rows are refused */
    int n_warnings;
    const DtrError *warnings;
} Pooling;

/* Takes a table of site_rows_shape. */
Pooling pooling_run(DtrContext *ctx, const DtrTable *site_rows);
