/* From the cells of a header to the names of a table's columns. */
#ifndef DTR_CSV_NAMES_H
#define DTR_CSV_NAMES_H

#include "csv/scanner.h"

#define CSV_MAX_NAME_BYTES 63

/* How many of a text's bytes, up to a limit, are whole characters. */
typedef int (*CsvClip)(const char *text, int length, int limit);

/* With single spaces. What SQL could write without quotes is put in lower case, as SQL would. */
const char *names_from_cell(DtrContext *ctx, CsvCell cell);
/* Whether a header's cell says that its column holds ids, as "Patient ID" does. */
bool names_mean_id(Span name);
/* Makes the names distinct, short enough and not empty, and notes each change. Skips those that are NULL. */
bool names_settle(DtrContext *ctx, const char **names, int n, CsvClip clip);

#endif
