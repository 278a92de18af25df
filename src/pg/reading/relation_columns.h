/* A table or view of records, and its columns by the names that users give them. */
#ifndef DTR_RELATION_COLUMNS_H
#define DTR_RELATION_COLUMNS_H

#include "pg/reading/column_types.h"

typedef struct {
    const char *name; /* quoted and with its schema, as SQL needs it */
    int n_columns;
    const char **column_names;
    Oid *column_types;
} RelationColumns;

/* Both lock the relation against changes of its definition, and read no rows. */
RelationColumns relation_by_oid(Oid relation);
RelationColumns relation_by_name(const char *qualified_name);

/* The column with this name, or the one that differs from it in case or quotes alone; -1 if there is none. */
int relation_find_column(const RelationColumns *relation, const char *name);
/*
 * The same, and takes a space, hyphen or dot for an underscore. Raises an error if the column is absent, or
 * has a type that does not suit the role.
 */
int relation_require_column(DtrContext *ctx, const RelationColumns *relation, const char *name,
                            ColumnRole role, const char *argument);

#endif
