/*
 * Applies min_count to a table, column by column, as each declares what it holds.
 *
 * Every count is rounded, not only the small ones. So sums and differences, within a view or across views,
 * are multiples of min_count too, and no cell needs to know of any other.
 */
#ifndef DTR_WITHHOLD_H
#define DTR_WITHHOLD_H

#include "inference/comparison.h"

typedef struct Withholding Withholding;

/* NULL without min_count. */
const Withholding *withhold_plan(DtrContext *ctx, const Comparison *comparison);
/* Does nothing without a plan, or a second time. */
void withhold_table(DtrContext *ctx, const Withholding *plan, DtrTable *table);
/* Notes each column of the shape that is withheld for not declaring what it holds. */
void withhold_note_undeclared(DtrContext *ctx, const TableShape *shape);

#endif
