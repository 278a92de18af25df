/* A saved run as one HTML page, with inline SVG, no scripts and no outside requests. */
#pragma once

#include "base/table.h"

#define REPORT_TABLE_COLUMNS 26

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
/* The page's tables, in UTF-8: for each row the table's name and title, and then its cells, a to z. */
DtrTable *report_tables(DtrContext *ctx, const SavedRun *saved);
