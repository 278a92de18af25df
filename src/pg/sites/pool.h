/* From queries that give sites' rows to the result of dtr.pool. */
#ifndef DTR_PG_POOL_H
#define DTR_PG_POOL_H

#include "pg/rows.h"

/* The SQL type in which a column of site_rows_shape is read. */
const char *pool_column_type(int column);
/* Appends the rows of a query that has the columns of site_rows_shape. `argument` is its $1, or NULL. */
void pool_read(DtrContext *ctx, DtrTable *table, const char *query, const char *argument);
/* Pools the table into a function's result, with its warnings, and frees the context. */
void pool_finish(DtrContext *ctx, const DtrTable *table, RowWriter *rows);

#endif
