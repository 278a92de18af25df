/*
 * The table in a file that a spreadsheet or a person wrote. csv_decode finds what its bytes are, and leaves
 * code pages for the host to convert. csv_open reads all of the text and settles every doubt, so that taking
 * the rows cannot fail. Whatever it leaves out or changes, but for blanks, it notes.
 */
#pragma once

#include "csv/notation.h"

typedef enum {
    CSV_UNSTATED,
    CSV_UTF8,
    CSV_UTF16, /* in whichever byte order */
    CSV_UTF16_LE,
    CSV_UTF16_BE,
    CSV_CODE_PAGE /* the one that was stated, or else Windows-1252 */
} CsvEncoding;

typedef struct {
    Span text; /* with no byte-order mark and no NUL; valid UTF-8 unless the encoding is CSV_CODE_PAGE */
    CsvEncoding encoding;
    int guessed_at; /* where no code page was stated: the first line that depends on it; otherwise 0 */
} CsvText;

/* A byte-order mark overrules what was stated. Refuses what is not text. */
bool csv_decode(DtrContext *ctx, Span file, CsvEncoding stated, CsvText *decoded);

#define CSV_MAX_NAME_BYTES 63

/* How many of a text's bytes, up to a limit, are whole characters. */
typedef int (*CsvClip)(const char *text, int length, int limit);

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
