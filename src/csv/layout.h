/* Where the table lies in a file: its delimiter, its header, and the end of its rows. */
#ifndef DTR_CSV_LAYOUT_H
#define DTR_CSV_LAYOUT_H

#include "csv/scanner.h"

/* Takes the delimiter as stated, or from Excel's line "sep=;", or else detects it. Steps over that line. */
bool layout_find_delimiter(CsvScanner *scanner, char stated);
/* Makes the header the scanner's current row, and notes the titles above it. */
bool layout_find_header(CsvScanner *scanner);
/* Steps over a row of units below the header, and notes it. */
void layout_skip_units(CsvScanner *scanner);
/* Ends the scanner's text before any totals and footnotes, and notes them. Its position stays. */
void layout_cut_footer(CsvScanner *scanner, int n_named);

#endif
