/* Queries through SPI, and their rows as tables. */
#pragma once

#include "postgres.h"

#include "base/table.h"

/* SPI_connect, or an error. */
void query_connect(void);
/*
 * Appends the rows of a read-only query that has the table's columns, each as text or float8. Text in a
 * column of numbers is read as dtr.cohort reads it. `argument` is its $1, or NULL. False if the table would
 * have over `most_rows`. The caller is connected.
 */
bool query_into_table(DtrContext *ctx, DtrTable *table, const char *sql, const char *argument,
                      int64 most_rows);
