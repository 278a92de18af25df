/*
 * The table in a file that a spreadsheet or a person wrote. csv_open reads all of the text and settles every
 * doubt, so that taking the rows cannot fail. Whatever it leaves out or changes, but for blanks, it notes.
 */
#ifndef DTR_CSV_H
#define DTR_CSV_H

#include "csv/names.h"
#include "csv/notation.h"

typedef struct {
    char delimiter, decimal_mark; /* 0 to detect */
    CsvClip clip;
} CsvOptions;

typedef struct {
    int n_rows, n_columns, header_line;
    const char **names;
    int *source; /* each column's place in the file */
    Notation *notations;
    CsvScanner scanner;
    char *scratch;
} CsvTable;

/* The text has no NUL, is under 2 GB, and outlives the table. NULL on failure. */
CsvTable *csv_open(DtrContext *ctx, Span text, const CsvOptions *options);
/* Fills n_columns values, which last until the next call; a blank one has no bytes. False at the end. */
bool csv_next_row(CsvTable *table, Span *values);
const char *csv_delimiter_name(DtrContext *ctx, char delimiter);

#endif
