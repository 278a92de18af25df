/* Some rows of a table. Reading never fails, since saved tables come back as users left them. */
#pragma once

#include "base/table.h"

typedef struct {
    DtrContext *ctx;
    const DtrTable *table;
    int n;
    int *row;
} Selection;

/* A NULL table has no rows. */
Selection selection_all(DtrContext *ctx, const DtrTable *table);
/* "" matches NULL text, and NaN a NULL number. */
Selection selection_with_text(Selection from, const char *column, const char *text);
Selection selection_with_number(Selection from, const char *column, double number);
/* The rows that agree in `column` with row i of `like`. */
Selection selection_like(Selection from, const char *column, Selection like, int i);
Selection selection_not_null(Selection from, const char *column);
/* The first row with each value, for up to `limit` values. */
Selection selection_distinct(Selection from, const char *column, int limit);
/* At most `limit` rows, evenly spaced, with the last and, if there is room, the first. */
Selection selection_spread(Selection from, int limit);

/* NaN or "" for NULL, and for a row that is not there. */
double selection_number(Selection from, int i, const char *column);
const char *selection_text(Selection from, int i, const char *column);
