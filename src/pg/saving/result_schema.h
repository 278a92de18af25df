/*
 * A result schema: its layout, the names in it, and running SQL there.
 *
 * Each shape has a table, saved_NAME, with the rows of all runs, and a view, NAME, of the latest run. Runs
 * only add rows, so they block neither readers nor each other. The objects use built-in types alone, so they
 * do not depend on the extension. A shape may gain columns at its end, and new shapes may join result_shapes:
 * the next run that is saved adds them to an older schema. Only a change of another kind raises
 * RESULT_FORMAT_VERSION.
 */
#pragma once

#include "postgres.h"

#include "nodes/pg_list.h"

#include "pg/query.h"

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

/* Calls query_begin. `typed` is the user's text. */
ResultSchema result_schema_open(const char *typed);

const char *result_table_name(const TableShape *shape);
const char *result_qualified(const ResultSchema *schema, const char *relation);
/* InvalidOid if the schema has no such relation. */
Oid result_relation(const ResultSchema *schema, const char *relation);
Oid result_cell_type(CellType type);
const char *result_column_type(const TableShape *shape, int column);
/* The quoted names, with commas between. */
const char *result_column_list(const TableShape *shape);

/* For a view of local tables, which Citus would try to copy to its workers, and warn that it cannot. */
void result_execute_on_this_node(const char *sql);

/* Each raises an error if its condition does not hold. */
void result_require_runs(const ResultSchema *schema);
void result_require_version(const ResultSchema *schema, int64 version);

/* A constraint marks dtr's tables: unlike a comment, it is in every dump and nobody edits it. */
#define RESULT_MARK "made_by_dtr"
#define RESULT_FORMAT_VIEW "format_version"
#define RESULT_FORMAT_COLUMN "dtr_format_version"

/* InvalidOid if the schema lacks it. */
Oid result_find_table(const ResultSchema *schema, const TableShape *shape);
Oid result_find_view(const ResultSchema *schema, const TableShape *shape);
Oid result_find_format_view(const ResultSchema *schema);
/* The OIDs of all of these, with the table of runs first. */
List *result_find_all(const ResultSchema *schema);

/* Whether a shape's table or view was made before the shape had all of its columns. */
bool result_lacks_columns(Oid relation, const TableShape *shape);

/* result_rights.c */
/* What result_rights_end puts back. An error does so too. */
typedef struct {
    Oid user;
    int security_context, settings_level;
} CallerRights;

/* These two take the rights of the one owner of dtr's objects in the schema, or raise an error. */
CallerRights result_rights_to_save(const ResultSchema *schema);
CallerRights result_rights_to_remove(const ResultSchema *schema);
/* Raises an error unless the caller may read the relation. */
CallerRights result_rights_to_read(const ResultSchema *schema, const char *relation);
void result_rights_end(CallerRights caller);

bool result_may_read(Oid relation);
/* The qualified name of a shape's table, locked so that no other role's table can take its place. */
const char *result_table_to_write(const ResultSchema *schema, const TableShape *shape);
/* Raises an error if the schema's own record of its version, where the caller may read it, is too new. */
void result_require_known_format(const ResultSchema *schema);

/* result_layout.c */
/* Raises the error that completing the layout, or adding a run to it, would meet. */
void result_require_writable(const ResultSchema *schema, bool with_patients);
/* Runs that must change the layout queue here until the one ahead commits. */
void result_await_turn(const ResultSchema *schema, bool with_patients);
void result_complete_layout(const ResultSchema *schema, bool with_patients);

/* Raises an error unless the schema can take a run with this min_count, which is 0 for none. */
void result_require_min_count(const ResultSchema *schema, int min_count);
/* The same, once the layout is complete; then holds the schema to any min_count. */
void result_fix_min_count(const ResultSchema *schema, int min_count);
