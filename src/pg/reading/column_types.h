/* The SQL types that the records' columns may have, and how their values are read. */
#ifndef DTR_COLUMN_TYPES_H
#define DTR_COLUMN_TYPES_H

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
/* Raises an error if a column of this type cannot have this role. */
void column_type_require(Oid type, ColumnRole role, const char *column, const char *relation);

typedef struct {
    RecordColumn *column;
    Oid base_type;
    FmgrInfo output;
} ColumnReader;

void column_reader_init(ColumnReader *reader, RecordColumn *column, Oid type);
/* Puts a value that is not NULL in the last row. It may allocate; false if dtr.max_memory forbids. */
bool column_reader_put(ColumnReader *reader, Records *records, Datum value);

#endif
