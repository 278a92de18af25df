#include "pg/query.h"

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/guc.h"

#include "pg/host.h"
#include "records/field.h"

#define BATCH_ROWS 1000

int query_begin(void)
{
    int settings_level = NewGUCNestLevel();
    host_fix_setting("search_path", "pg_catalog, pg_temp");
    host_fix_setting("DateStyle", "ISO");
    host_fix_setting("extra_float_digits", "1");
    SPI_connect();
    return settings_level;
}

void query_end(int settings_level)
{
    SPI_finish();
    AtEOXact_GUC(true, settings_level);
}

void query_run(const char *sql, bool read_only)
{
    int status = SPI_execute(sql, read_only, 0);
    if (status < 0)
        elog(ERROR, "could not run \"%s\": %s", sql, SPI_result_code_string(status));
}

char *query_value(uint64 row, int column)
{
    if (row >= SPI_processed)
        elog(ERROR, "a query gave fewer rows than it should");
    return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, column);
}

int64 query_first_integer(void)
{
    const char *value = SPI_tuptable && SPI_processed > 0 ? query_value(0, 1) : NULL;
    return value ? strtoll(value, NULL, 10) : 0;
}

static void read_number(const char *written, const char *column, double *number)
{
    Span trimmed = span_trim(span_of(written));
    if (!field_is_missing(trimmed) && !field_parse_number(trimmed, number))
        ereport(ERROR, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
                errmsg("column \"%s\" has \"%s\", which is not a number", column, written),
                errhint("Write numbers as in 1234.5, and a missing one as NA or a blank."));
}

static void add_row(DtrContext *ctx, DtrTable *table, HeapTuple row, TupleDesc description)
{
    table_add_row(ctx, table);
    TableCell *cells = table_row(table, table->n_rows - 1);
    for (int c = 0; c < table->shape->n_columns; c++) {
        bool is_null;
        Datum value = SPI_getbinval(row, description, c + 1, &is_null);
        if (is_null)
            continue;
        if (table->shape->columns[c].type == CELL_TEXT) {
            char *cell = TextDatumGetCString(value);
            cells[c].text = context_copy(ctx, cell, strlen(cell) + 1, 1);
            pfree(cell);
        } else if (SPI_gettypeid(description, c + 1) == TEXTOID) {
            read_number(TextDatumGetCString(value), table->shape->columns[c].name, &cells[c].number);
        } else {
            cells[c].number = DatumGetFloat8(value);
        }
    }
}

bool query_into_table(DtrContext *ctx, DtrTable *table, const char *sql, const char *argument,
                      int64 most_rows)
{
    Oid type = TEXTOID;
    Datum value = argument ? CStringGetTextDatum(argument) : (Datum)0;
    Portal cursor = SPI_cursor_open_with_args(NULL, sql, argument ? 1 : 0, &type, &value, NULL, true,
                                              CURSOR_OPT_NO_SCROLL);
    bool fits = true;
    for (int64 fetched = BATCH_ROWS; fits && fetched == BATCH_ROWS;) {
        SPI_cursor_fetch(cursor, true, BATCH_ROWS);
        fetched = (int64)SPI_processed;
        fits = table->n_rows + fetched <= most_rows;
        for (int64 i = 0; fits && i < fetched; i++)
            add_row(ctx, table, SPI_tuptable->vals[i], SPI_tuptable->tupdesc);
        SPI_freetuptable(SPI_tuptable);
    }
    SPI_cursor_close(cursor);
    return fits;
}
