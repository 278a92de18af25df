/* Decimal commas and separators of thousands. Only a whole column shows what 1,234 means. */
#pragma once

#include "csv/scanner.h"

typedef enum {
    FORM_TEXT,
    FORM_INTEGER,        /* 1234 */
    FORM_SPACED,         /* 1 234, 1'234 */
    FORM_POINT,          /* 12.5 */
    FORM_POINT_GROUPED,  /* 1,234.5, 1,234,567 */
    FORM_POINT_SPACED,   /* 1 234.5 */
    FORM_POINT_OR_GROUP, /* 1.234 */
    FORM_COMMA,
    FORM_COMMA_GROUPED,
    FORM_COMMA_SPACED,
    FORM_COMMA_OR_GROUP,
    N_FORMS
} NumberForm;

typedef struct {
    Span text;
    int line; /* 0 if there is none */
} CsvExample;

typedef struct {
    CsvExample first[N_FORMS];
    int n_numbers, n_words, n_hundreds;
    char mark; /* once settled: the decimal mark by which to rewrite numbers, or 0 to keep them as written */
} Notation;

/* These take trimmed text. */
NumberForm notation_form(Span text);
void notation_observe(Notation *notation, Span text, int line);
/* Writes a number as dtr.cohort reads it, in at most text.length bytes. Returns 0 if it needs no change. */
size_t notation_rewrite(const Notation *notation, Span text, char *plain);

/* Whether a header's cell says that its column holds ids, as "Patient ID" does. */
bool names_mean_id(Span name);
/* Sets each column's mark and notes what will change, or refuses what is ambiguous. `stated` may be 0. */
bool notation_settle(DtrContext *ctx, Notation *columns, const char *const *names, int n, char delimiter,
                     char stated);
