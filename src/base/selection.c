#include "base/selection.h"

#include <math.h>
#include <string.h>

static Selection with_room(Selection from, int room)
{
    context_poll(from.ctx);
    return (Selection){from.ctx, from.table, 0, NEW(from.ctx, int, (size_t)room)};
}

static TableCell cell_at(Selection from, int i, int column)
{
    return from.table->cells[(size_t)from.row[i] * (size_t)from.table->shape->n_columns + (size_t)column];
}

static bool cells_agree(const DtrTable *table, int column, TableCell a, TableCell b)
{
    if (table->shape->columns[column].type == CELL_TEXT)
        return strcmp(a.text ? a.text : "", b.text ? b.text : "") == 0;
    return a.number == b.number || (isnan(a.number) && isnan(b.number));
}

static Selection with_cell(Selection from, const char *name, TableCell wanted, bool agreeing)
{
    if (from.n == 0)
        return from;
    Selection chosen = with_room(from, from.n);
    int column = table_column(from.table, name);
    for (int i = 0; i < from.n; i++)
        if (cells_agree(from.table, column, cell_at(from, i, column), wanted) == agreeing)
            chosen.row[chosen.n++] = from.row[i];
    TRIM(from.ctx, chosen.row, chosen.n);
    return chosen;
}

static bool holds_text(Selection from, const char *column)
{
    return from.n > 0 && from.table->shape->columns[table_column(from.table, column)].type == CELL_TEXT;
}

Selection selection_all(DtrContext *ctx, const DtrTable *table)
{
    int n = table ? (int)table->n_rows : 0;
    Selection all = with_room((Selection){.ctx = ctx, .table = table}, n);
    for (; all.n < n; all.n++)
        all.row[all.n] = all.n;
    return all;
}

Selection selection_with_text(Selection from, const char *column, const char *text)
{
    return with_cell(from, column, (TableCell){.text = text}, true);
}

Selection selection_with_number(Selection from, const char *column, double number)
{
    return with_cell(from, column, (TableCell){.number = number}, true);
}

Selection selection_like(Selection from, const char *column, Selection like, int i)
{
    if (holds_text(from, column))
        return selection_with_text(from, column, selection_text(like, i, column));
    return selection_with_number(from, column, selection_number(like, i, column));
}

Selection selection_not_null(Selection from, const char *column)
{
    TableCell null = holds_text(from, column) ? (TableCell){.text = NULL} : (TableCell){.number = NAN};
    return with_cell(from, column, null, false);
}

Selection selection_distinct(Selection from, const char *column, int limit)
{
    if (from.n == 0)
        return from;
    Selection firsts = with_room(from, limit < from.n ? limit : from.n);
    int at = table_column(from.table, column);
    for (int i = 0; i < from.n && firsts.n < limit; i++) {
        int seen = firsts.n - 1;
        while (seen >= 0 && !cells_agree(from.table, at, cell_at(firsts, seen, at), cell_at(from, i, at)))
            seen--;
        if (seen < 0)
            firsts.row[firsts.n++] = from.row[i];
        context_poll_at(from.ctx, i);
    }
    return firsts;
}

Selection selection_spread(Selection from, int limit)
{
    if (from.n <= limit)
        return from;
    Selection spread = with_room(from, limit);
    for (; spread.n < limit; spread.n++) {
        double share = limit == 1 ? 1 : (double)spread.n / (limit - 1);
        spread.row[spread.n] = from.row[lround(share * (from.n - 1))];
    }
    return spread;
}

double selection_number(Selection from, int i, const char *column)
{
    return i >= 0 && i < from.n ? table_number(from.table, from.row[i], column) : NAN;
}

const char *selection_text(Selection from, int i, const char *column)
{
    const char *text = i >= 0 && i < from.n ? table_text(from.table, from.row[i], column) : NULL;
    return text ? text : "";
}
