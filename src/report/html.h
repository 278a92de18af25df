/* Markup in which data can only ever be text. */
#ifndef DTR_HTML_H
#define DTR_HTML_H

#include "base/text_buffer.h"

/*
 * Appends markup, with %s, %d, %.1f and %% as in printf. Every %s is UTF-8 text: it is escaped for content
 * and for quoted attributes, and comes out as ASCII, which reads the same in any client encoding.
 */
void html(TextBuffer *page, const char *markup, ...) DTR_PRINTF(2, 3);

/* Which column holds words, besides the first. The others are set right, as numbers. */
typedef enum { WORDS_NONE, WORDS_SECOND } TableWords;

/* The headings end with NULL. */
void html_table_open(TextBuffer *page, TableWords words, const char *const *headings);
/* A row of plain cells, the first its heading; they end with NULL. */
void html_table_row(TextBuffer *page, const char *const *cells);
/* A cell with a smaller second line, which may be empty. */
void html_table_cell(TextBuffer *page, const char *text, const char *below);
void html_table_close(TextBuffer *page);

#define TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* How many bytes the first n characters of UTF-8 text take. */
size_t html_prefix_bytes(const char *text, int n_characters);

#endif
