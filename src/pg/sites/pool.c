/* dtr.pool, and the steps that it shares with the functions for shards. */
#include "pg/sites/pool.h"

#include "executor/spi.h"
#include "utils/builtins.h"

#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/query.h"
#include "pg/reading/column_types.h"
#include "pg/reading/relation_columns.h"
#include "pg/reading/snapshot.h"
#include "sites/pooling.h"
#include "sites/site_rows.h"

const char *pool_column_type(int column)
{
    return site_rows_shape.columns[column].type == CELL_TEXT ? "pg_catalog.text" : "pg_catalog.float8";
}

void pool_read(DtrContext *ctx, DtrTable *table, const char *query, const char *argument)
{
    query_connect();
    if (!query_into_table(ctx, table, query, argument, MAX_SITE_ROWS))
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("there are over %d rows to pool", MAX_SITE_ROWS),
                errhint("Pool one horizon at a time."));
    SPI_finish();
}

void pool_finish(DtrContext *ctx, const DtrTable *table, RowWriter *rows)
{
    Pooling pooling = pooling_run(ctx, table);
    if (!pooling.table)
        host_raise(ctx);
    for (int i = 0; i < pooling.n_warnings; i++)
        host_report(WARNING, ERRCODE_WARNING, &pooling.warnings[i]);
    rows_from_table(rows, pooling.table);
    host_finish(ctx);
}

/* An imported file is all text, and R spells NULL as NA there. But a site may well be called NA. */
static const char *value_for(const RelationColumns *relation, int found, int column)
{
    const char *name = found < 0 ? "NULL" : quote_identifier(relation->column_names[found]);
    int estimate = relation_find_column(relation, "estimate");
    if (estimate < 0 || column_type_family(relation->column_types[estimate]) != FAMILY_TEXT)
        return psprintf("%s::%s", name, pool_column_type(column));
    const char *text = psprintf("%s::pg_catalog.text", name);
    if (column < SITE_ROWS_REQUIRED)
        return text;
    return psprintf("CASE WHEN %s OPERATOR(pg_catalog.<>) ALL ('{NA,\"NULL\"}') THEN %s END", text, text);
}

/* One query with no ORDER BY, so that the foreign tables in it can be read at the same time. */
static const char *query_for(const RelationColumns *relation)
{
    StringInfo query = makeStringInfo();
    for (int c = 0; c < site_rows_shape.n_columns; c++) {
        const char *name = site_rows_shape.columns[c].name;
        int found = relation_find_column(relation, name);
        if (found < 0 && c < SITE_ROWS_REQUIRED)
            ereport(
                ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
                errmsg("column \"%s\" does not exist in %s", name, relation->name),
                errhint("Give the rows of dtr.compare or dtr.risks, with the columns site and patients."));
        appendStringInfo(query, "%s %s", c == 0 ? "SELECT" : ",", value_for(relation, found, c));
    }
    appendStringInfo(query, " FROM %s", relation->name);
    return query->data;
}

typedef struct {
    DtrContext *ctx;
    const char *query;
    DtrTable *table;
} Reading;

static void read_all(void *argument)
{
    Reading *reading = argument;
    reading->table = table_create(reading->ctx, &site_rows_shape);
    pool_read(reading->ctx, reading->table, reading->query, NULL);
}

PG_FUNCTION_INFO_V1(dtr_pool);
Datum dtr_pool(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    RelationColumns relation = relation_by_oid(DatumGetObjectId(argument_required(&arguments, "results")));
    RowWriter *rows = rows_begin(fcinfo);
    Reading reading = {host_context(), query_for(&relation)};
    snapshot_read(read_all, &reading);
    if (relation_find_column(&relation, "fails_on") < 0)
        ereport(NOTICE,
                errmsg("with no column fails_on, only the failed checks that notes name can be flagged"),
                errhint("dtr.compare_site and dtr.risks_site give that column."));
    pool_finish(reading.ctx, reading.table, rows);
    return (Datum)0;
}
