/* Queries through SPI, and their rows as tables. */
#pragma once

#include "postgres.h"

#include "base/table.h"

/* Connects to SPI, under settings that make SQL mean the same for everyone, until query_end. */
int query_begin(void);
void query_end(int settings_level);
void query_run(const char *sql, bool read_only);
/* Of the last query's result, as text, or NULL. Columns count from 1. */
char *query_value(uint64 row, int column);
/* The first value of the last query's result, which is a bigint; 0 for NULL or no row. */
int64 query_first_integer(void);

/*
 * Appends the rows of a read-only query that has the table's columns, each as text or float8. Text in a
 * column of numbers is read as dtr.cohort reads it. `argument` is its $1, or NULL. False if the table would
 * have over `most_rows`. The caller is connected.
 */
bool query_into_table(DtrContext *ctx, DtrTable *table, const char *sql, const char *argument,
                      int64 most_rows);
