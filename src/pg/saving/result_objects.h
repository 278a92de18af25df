/*
 * Recognises the objects of a result schema. Each function raises an error for a name that another object has
 * taken.
 *
 * All that decides what to do is read from the catalogs, or from a view's definition, and not from rows: a
 * REPEATABLE READ transaction sees the objects of a run that committed after it began, but not its rows.
 */
#ifndef DTR_RESULT_OBJECTS_H
#define DTR_RESULT_OBJECTS_H

#include "pg/saving/result_schema.h"

#include "nodes/pg_list.h"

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

#endif
