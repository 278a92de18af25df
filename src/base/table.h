/* Rows of results, in a form that can be returned, saved and drawn without knowing what they hold. */
#ifndef DTR_TABLE_H
#define DTR_TABLE_H

#include "base/context.h"

/* A CELL_PATIENT is an index into the cohort, which the host turns into the patient's id. */
typedef enum { CELL_NUMBER, CELL_INTEGER, CELL_BOOLEAN, CELL_TEXT, CELL_PATIENT } CellType;

typedef struct {
    const char *name;
    CellType type;
    const char *comment;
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
    int64_t n_rows, capacity;
    TableCell *cells;
} DtrTable;

DtrTable *table_create(DtrContext *ctx, const TableShape *shape);
/* Appends a row of NULLs, which the setters then fill. Texts are not copied. */
void table_add_row(DtrContext *ctx, DtrTable *table);
void table_set(DtrTable *table, const char *column, double number);
void table_set_text(DtrTable *table, const char *column, const char *text);

/* -1 if there is no such column. */
int table_column(const DtrTable *table, const char *column);
double table_number(const DtrTable *table, int64_t row, const char *column);
const char *table_text(const DtrTable *table, int64_t row, const char *column);

#endif
