/*
 * A result schema: its layout, the names in it, and running SQL there.
 *
 * Each shape has a table, saved_NAME, with the rows of all runs, and a view, NAME, of the latest run. Runs
 * only add rows, so they block neither readers nor each other. The objects use built-in types alone, so they
 * do not depend on the extension. A shape may gain columns at its end, and new shapes may join result_shapes:
 * the next run that is saved adds them to an older schema. Only a change of another kind raises
 * RESULT_FORMAT_VERSION.
 */
#ifndef DTR_RESULT_SCHEMA_H
#define DTR_RESULT_SCHEMA_H

#include "postgres.h"

#include "base/table.h"

#define RESULT_FORMAT_VERSION 1

typedef struct {
    const TableShape *shape;
    bool about_patients;
} ResultShape;

/* Ends with a NULL shape; the runs come first. */
extern const ResultShape result_shapes[];

typedef struct {
    const char *name;
    int settings_level;
} ResultSchema;

/* Connects to SPI, under settings that make SQL mean the same for everyone. `typed` is the user's text. */
ResultSchema result_schema_open(const char *typed);
void result_schema_close(const ResultSchema *schema);

const char *result_table_name(const TableShape *shape);
const char *result_qualified(const ResultSchema *schema, const char *relation);
/* InvalidOid if the schema has no such relation. */
Oid result_relation(const ResultSchema *schema, const char *relation);
const char *result_column_type(const TableShape *shape, int column);
/* The quoted names, with commas between. */
const char *result_column_list(const TableShape *shape);

void result_execute(const char *sql, bool read_only);
/* For a view of local tables, which Citus would try to copy to its workers, and warn that it cannot. */
void result_execute_on_this_node(const char *sql);
/* The first value of the last query's result, which is a bigint; 0 for NULL or no row. */
int64 result_first_integer(void);

/* Each raises an error if its condition does not hold. */
void result_require_runs(const ResultSchema *schema);
void result_require_version(const ResultSchema *schema, int64 version);

#endif
