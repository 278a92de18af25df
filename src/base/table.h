/* Rows of results, in a form that can be returned, saved and drawn without knowing what they hold. */
#pragma once

#include "base/context.h"

/* A CELL_PATIENT is an index into the cohort, which the host turns into the patient's id. */
typedef enum { CELL_NUMBER, CELL_INTEGER, CELL_BOOLEAN, CELL_TEXT, CELL_PATIENT } CellType;

/*
 * What a saved column can give away about patients, and so what min_count does to it. A row's group is the
 * followers of its rule at its horizon or, if it has none, the cohort.
 */
typedef enum {
    HOLDS_UNDECLARED,   /* withheld, with a notice that fails a test */
    HOLDS_PLAIN,        /* a setting, a label or a verdict, with no figure from patients: kept */
    HOLDS_ESTIMATE,     /* made from a Finding, which is rounded as it is pooled: kept */
    HOLDS_COUNT,        /* rounded to a multiple of min_count, and withheld below it */
    HOLDS_SIZE,         /* a count, of those whom the row's summaries describe in place of its group */
    HOLDS_BIN_SIZE,     /* the same, and the row is dropped if it is small */
    HOLDS_SHARE,        /* of the row's group: rounded as its count would be */
    HOLDS_BIN_SHARE,    /* the same, of the row's size */
    HOLDS_SUMMARY,      /* a quartile, a coefficient or the like: three digits, and withheld if of few */
    HOLDS_MEAN,         /* a summary of the named variable, rounded so that its sum gives no count */
    HOLDS_SPREAD,       /* its standard deviation, likewise */
    HOLDS_STANDARDISED, /* a difference in its standard deviations, likewise */
    HOLDS_NAME,         /* a variable, category or term: if it is rare, the row has no summaries */
    HOLDS_WORDS,        /* free text: its numbers are masked */
    HOLDS_FINDING,      /* of a check, which decides */
    HOLDS_PRIVATE       /* an extreme, a patient's own value, or what cannot be made safe: withheld */
} Content;

typedef struct {
    const char *name;
    CellType type;
    const char *comment;
    Content content;
} TableColumn;

typedef struct {
    const char *name, *comment;
    int n_columns;
    const TableColumn *columns;
} TableShape;

#define TABLE_SHAPE(name, comment, columns)                                                                  \
    {                                                                                                        \
        name, comment, (int)(sizeof(columns) / sizeof *(columns)), columns                                   \
    }

/* NULL is a NULL text, or a NaN number in every other type. */
typedef union {
    double number;
    const char *text;
} TableCell;

typedef struct {
    const TableShape *shape;
    int64_t n_rows;
    TableCell *cells;
    bool is_withheld; /* min_count has been applied to it */
} DtrTable;

DtrTable *table_create(DtrContext *ctx, const TableShape *shape);
/* Appends a row of NULLs, which the setters then fill. Texts are not copied. */
void table_add_row(DtrContext *ctx, DtrTable *table);
void table_set(DtrTable *table, const char *column, double number);
void table_set_text(DtrTable *table, const char *column, const char *text);

TableCell *table_row(const DtrTable *table, int64_t row);
/* -1 if there is no such column. */
int table_column(const DtrTable *table, const char *column);
double table_number(const DtrTable *table, int64_t row, const char *column);
const char *table_text(const DtrTable *table, int64_t row, const char *column);
