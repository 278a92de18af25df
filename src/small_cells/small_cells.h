/*
 * The suppression of small cells, which min_count asks for. It has three steps.
 *
 * 1. rounding_units.c: a risk times its uncensored clones would be a count, and so would the gap between two
 *    risks. So each estimate gets a rounding unit, of about min_count patients' worth, and is rounded as it
 * is pooled. Limits, contrasts, rankings and sentences are all made later, and know only the rounded values.
 * 2. find.c: finds the variables, categories and terms of models that describe fewer than min_count patients.
 * 3. withhold.c: rounds or withholds a table, column by column, as each declares what it holds.
 *
 * Every count is rounded, not only the small ones. So sums and differences, within a view or across views,
 * are multiples of min_count too, and no cell needs to know of any other.
 */
#pragma once

#include "diagnostics/diagnostics.h"
#include "inference/replicates.h"

/* One for each estimate of a set, or NULL without min_count. Rounds the sizes in the results' rules. */
const RoundingUnit *rounding_units_plan(DtrContext *ctx, struct Results *results);

/* What a name in a saved row refers to. */
typedef struct {
    const char *name;
    bool is_rare;
    double unit;    /* about what one patient adds to a sum of it; NaN if a few patients stand far apart */
    double std_dev; /* in the cohort at entry */
} Subject;

typedef struct SmallCells SmallCells;

SmallCells *small_cells_find(DtrContext *ctx, const Cohort *members, int least);
/* A name that is not a variable's or a category's is rare if it mentions what is, and has a unit of 1. */
Subject small_cells_subject(const SmallCells *cells, const char *name);

typedef struct Withholding Withholding;

/* NULL without min_count. */
const Withholding *withhold_plan(DtrContext *ctx, const Comparison *comparison,
                                 const Diagnostics *diagnostics);
/* Does nothing without a plan, or a second time. */
void withhold_table(DtrContext *ctx, const Withholding *plan, DtrTable *table);
/* Notes each column of the shape that is withheld for not declaring what it holds. */
void withhold_note_undeclared(DtrContext *ctx, const TableShape *shape);
