/* A saved run as one HTML page, with inline SVG, no scripts and no outside requests. */
#pragma once

#include "base/table.h"

/* Texts are UTF-8. Any table may be absent, and any cell may hold anything. */
typedef struct {
    const char *schema;
    int64_t run_id;
    int n_tables;
    const DtrTable **tables;
} SavedRun;

/* Where a run's estimates are, by the column `analysis` of its row in runs. */
const TableShape *report_results_shape(const char *analysis);
/* The page, in ASCII. */
const char *report_page(DtrContext *ctx, const SavedRun *saved);
/* The page's figures, each as an SVG document in ASCII: a table of name, title and svg. */
DtrTable *report_figures(DtrContext *ctx, const SavedRun *saved);
