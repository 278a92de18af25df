/*
 * A table or view of records: its columns by the names that users give them, the SQL types that they may
 * have, and how their values are read.
 */
#pragma once

#include "postgres.h"

#include "fmgr.h"

#include "records/records.h"

typedef enum {
    FAMILY_NUMBER,
    FAMILY_MOMENT,
    FAMILY_TEXT,
    FAMILY_CATEGORY, /* enums, boolean and "char" */
    FAMILY_UUID,
    FAMILY_OTHER
} TypeFamily;

/* Looks through domains. */
TypeFamily column_type_family(Oid type);

typedef struct {
    RecordColumn *column;
    Oid base_type;
    FmgrInfo output;
} ColumnReader;

void column_reader_init(ColumnReader *reader, RecordColumn *column, Oid type);
/* Puts a value that is not NULL in the last row. It may allocate. */
void column_reader_put(ColumnReader *reader, Records *records, Datum value);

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
/* The same, and takes a space, hyphen or dot for an underscore. */
int relation_find_words(const RelationColumns *relation, const char *name);
/* The same, but raises an error if the column is absent, or has a type that does not suit the role. `part` is
 * that of cohort_parts.h which names it. */
int relation_require_column(DtrContext *ctx, const RelationColumns *relation, const char *name,
                            ColumnRole role, int part);
