/* The table that an import creates, with the caller's rights. */
#ifndef DTR_NEW_TABLE_H
#define DTR_NEW_TABLE_H

#include "postgres.h"

#include "csv/csv.h"

/* Reads a name as SQL does, and returns it quoted, with its schema. Refuses one that is taken. */
const char *new_table_name(text *name);
void new_table_fill(const char *qualified_name, CsvTable *table);

#endif
