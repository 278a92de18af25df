/* Splits text, in any encoding that a server can have, into rows and cells. */
#pragma once

#include "records/field.h"

#define CSV_MAX_COLUMNS 1600 /* of a PostgreSQL table */
#define CSV_MAX_ROW_BYTES 1000000

typedef struct {
    Span text; /* between the quotes, with inner quotes still doubled; or else trimmed */
    bool quoted, trimmed;
} CsvCell;

typedef enum { ROW_SOUND, ROW_TEXT_AFTER_QUOTE, ROW_OPEN_QUOTE, ROW_TOO_LONG } RowFault;

typedef struct {
    size_t offset;
    int line;
} CsvPosition;

typedef struct {
    CsvPosition start;
    Span text;
    int n_cells, n_filled;
    int extent; /* up to the last cell that is not blank */
    int n_lines;
    RowFault fault;
    CsvCell *cells; /* the first CSV_MAX_COLUMNS; the next row overwrites them */
} CsvRow;

typedef struct {
    DtrContext *ctx;
    Span text;
    char delimiter;
    CsvPosition next;
    CsvRow row;
    bool aligned; /* the delimiter is any run of spaces, so only quotes can make a cell blank */
} CsvScanner;

CsvScanner csv_scanner(DtrContext *ctx, Span text);
/* Fills scanner->row; false at the end. A row that is too long ends the text. */
bool csv_scan_row(CsvScanner *scanner);
/* Sets the error and returns false if the current row has a fault. */
bool csv_require_sound(const CsvScanner *scanner);
/* Trimmed even if quoted; empty past the end of the row. */
Span csv_cell(const CsvRow *row, int column);
/* Writes at most cell.text.length bytes, and returns their number. */
size_t csv_unquote(CsvCell cell, char *value);

/* The line, from 1, that holds a byte. */
int csv_line_at(DtrContext *ctx, Span text, size_t offset);
/* The start of a text, fit for one line of a message. */
const char *csv_excerpt(DtrContext *ctx, Span text);

static inline bool csv_is_line_end(char c)
{
    return c == '\n' || c == '\r';
}

/* Polls once in a while as a position advances. */
static inline void csv_poll(DtrContext *ctx, size_t from, size_t to)
{
    if (from >> 16 != to >> 16)
        context_poll(ctx);
}

/* layout.c: where the table lies in a file: its delimiter, its header, and the end of its rows. */

/* Takes the delimiter as stated, or from Excel's line "sep=;", or else detects it. Steps over that line. */
bool layout_find_delimiter(CsvScanner *scanner, char stated);
/* Makes the header the scanner's current row, and notes the titles above it. */
bool layout_find_header(CsvScanner *scanner);
/* Steps over a row of units below the header, and notes it. */
void layout_skip_units(CsvScanner *scanner);
/* Ends the scanner's text before any totals and footnotes, and notes them. Its position stays. */
void layout_cut_footer(CsvScanner *scanner, int n_named);
