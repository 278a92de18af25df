#include "base/table.h"

#include <math.h>
#include <string.h>

DtrTable *table_create(DtrContext *ctx, const TableShape *shape)
{
    DtrTable *table = NEW(ctx, DtrTable, 1);
    table->shape = shape;
    RESERVE(ctx, table->cells, shape->n_columns);
    return table;
}

TableCell *table_row(const DtrTable *table, int64_t row)
{
    return table->cells + row * table->shape->n_columns;
}

void table_add_row(DtrContext *ctx, DtrTable *table)
{
    const TableShape *shape = table->shape;
    RESERVE(ctx, table->cells, (table->n_rows + 1) * shape->n_columns);
    TableCell *cells = table_row(table, table->n_rows++);
    for (int c = 0; c < shape->n_columns; c++)
        cells[c] = shape->columns[c].type == CELL_TEXT ? (TableCell){.text = NULL} : (TableCell){NAN};
}

int table_column(const DtrTable *table, const char *column)
{
    for (int c = 0; c < table->shape->n_columns; c++) {
        const char *name = table->shape->columns[c].name;
        if (name[0] == column[0] && strcmp(name, column) == 0)
            return c;
    }
    return -1;
}

/* NULL if the table has no such column of that kind. */
static TableCell *find_cell(const DtrTable *table, int64_t row, const char *column, bool text)
{
    int c = table_column(table, column);
    if (c < 0 || (table->shape->columns[c].type == CELL_TEXT) != text)
        return NULL;
    return table_row(table, row) + c;
}

void table_set(DtrTable *table, const char *column, double number)
{
    TableCell *cell = find_cell(table, table->n_rows - 1, column, false);
    if (cell)
        cell->number = number;
}

void table_set_text(DtrTable *table, const char *column, const char *text)
{
    TableCell *cell = find_cell(table, table->n_rows - 1, column, true);
    if (cell)
        cell->text = text;
}

double table_number(const DtrTable *table, int64_t row, const char *column)
{
    const TableCell *cell = find_cell(table, row, column, false);
    return cell ? cell->number : NAN;
}

const char *table_text(const DtrTable *table, int64_t row, const char *column)
{
    const TableCell *cell = find_cell(table, row, column, true);
    return cell ? cell->text : NULL;
}
