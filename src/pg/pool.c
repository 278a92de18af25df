/* dtr.pool; and dtr.compare_shards and dtr.risks_shards, which pool an analysis of each shard of Citus. */
#include "pg/rows.h"

#include "access/relation.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"

#include "pg/host.h"
#include "pg/query.h"
#include "pg/reading/cohort_parts.h"
#include "pg/reading/columns.h"
#include "pg/saving/save.h"
#include "sites/site_rows.h"

/* The SQL type in which a column of site_rows_shape is read. */
static const char *pool_column_type(int column)
{
    return site_rows_shape.columns[column].type == CELL_TEXT ? "pg_catalog.text" : "pg_catalog.float8";
}

/* Appends the rows of a query that has the columns of site_rows_shape. `argument` is its $1, or NULL. */
static void pool_read(DtrContext *ctx, DtrTable *table, const char *query, const char *argument)
{
    SPI_connect();
    if (!query_into_table(ctx, table, query, argument, MAX_SITE_ROWS))
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("there are over %d rows to pool", MAX_SITE_ROWS),
                errhint("Pool one horizon at a time."));
    SPI_finish();
}

/* Pools the table into a function's result, with its warnings, and frees the context. */
static void pool_finish(DtrContext *ctx, const DtrTable *table, RowWriter *rows)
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

/* Where Citus keeps a shard of a cohort. */
typedef struct {
    const char *id;
    const char *host;
    int port;
    int turn; /* how many shards before it are on its node */
} Placement;

/* It takes the other tables, and then the patients. A node must have the shard of each. */
#define PLACEMENTS_QUERY                                                                                     \
    "SELECT p.shardid, nodename, nodeport,"                                                                  \
    "       row_number() OVER (PARTITION BY nodename, nodeport ORDER BY p.shardminvalue::bigint) - 1 "       \
    "FROM pg_dist_shard p LEFT JOIN LATERAL ("                                                               \
    "    SELECT nodename, nodeport FROM pg_dist_placement a JOIN pg_dist_node USING (groupid)"               \
    "    WHERE a.shardid = p.shardid AND a.shardstate = 1 AND isactive AND noderole = 'primary'"             \
    "      AND NOT EXISTS (SELECT FROM pg_dist_shard s"                                                      \
    "          WHERE s.logicalrelid = ANY ('{%u,%u,%u}'::oid[]) AND s.shardminvalue = p.shardminvalue"       \
    "            AND s.shardid NOT IN (SELECT shardid FROM pg_dist_placement b"                              \
    "                                  WHERE b.shardstate = 1 AND b.groupid = a.groupid))"                   \
    "    ORDER BY a.placementid LIMIT 1) AS node ON true "                                                   \
    "WHERE p.logicalrelid = %u::oid ORDER BY p.shardminvalue::bigint"

static Oid relation_named(const char *name)
{
    return name ? DatumGetObjectId(DirectFunctionCall1(regclassin, CStringGetDatum(name))) : InvalidOid;
}

static bool is_locked_to_write(Oid relation)
{
    Relation open = relation_open(relation, AccessShareLock);
    bool locked = CheckRelationLockedByMe(open, RowExclusiveLock, true);
    relation_close(open, NoLock);
    return locked;
}

/* Returns the table's group of co-located tables. */
static const char *require_distributed(const char *name, const char *id)
{
    Oid relation = relation_named(name);
    query_run(
        psprintf("SELECT column_to_column_name(logicalrelid, partkey), colocationid FROM pg_dist_partition "
                 "WHERE logicalrelid = %u::oid AND partmethod = 'h'",
                 relation),
        true);
    if (SPI_processed == 0 || strcmp(query_value(0, 1), id) != 0)
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("%s is not a table that is distributed by %s", name, quote_identifier(id)),
            errhint("Distribute the cohort's tables by the patient's id, or use dtr.compare or dtr.risks, "
                    "which read any table or view."));
    /* Shards are read in other sessions, which would miss this one's changes or wait for its locks. */
    if (is_locked_to_write(relation))
        ereport(ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
                errmsg("this transaction has changed or locked %s", name), errhint("Commit it first."));
    return query_value(0, 2);
}

static void require_colocated(const char *name, const char *id, const char *patients, const char *group)
{
    if (name && strcmp(require_distributed(name, id), group) != 0)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("%s and %s are not co-located", patients, name),
                errhint("Run alter_distributed_table(%s, colocate_with => %s).", quote_literal_cstr(name),
                        quote_literal_cstr(patients)));
}

/*
 * One placement of each shard, in the order of their hash ranges. Raises an error unless each shard has all
 * the records of its patients. The caller is connected to SPI, with only pg_catalog in its search path.
 */
static Placement *placements_find(const RecordLayout *layout, int *n)
{
    if (!OidIsValid(get_extension_oid("citus", true)))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("this database does not have Citus, so it has no shards"),
                errhint("Use dtr.compare or dtr.risks; for the results of several servers, dtr.pool."));
    const char *group = require_distributed(layout->patients, layout->patient_id);
    require_colocated(layout->visits, layout->visit_id, layout->patients, group);
    require_colocated(layout->treatments.name, layout->treatments.id, layout->patients, group);
    require_colocated(layout->enrolment.name, layout->enrolment.id, layout->patients, group);

    query_run(psprintf(PLACEMENTS_QUERY, relation_named(layout->visits),
                       relation_named(layout->treatments.name), relation_named(layout->enrolment.name),
                       relation_named(layout->patients)),
              true);
    *n = (int)SPI_processed;
    Placement *placements = palloc((size_t)*n * sizeof *placements);
    for (int i = 0; i < *n; i++) {
        if (!query_value(i, 2))
            ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                    errmsg("shard %s of %s is on no active node", query_value(i, 1), layout->patients),
                    errhint("Activate its node. No shard is left out of the analysis."));
        placements[i] = (Placement){query_value(i, 1), query_value(i, 2), pg_strtoint32(query_value(i, 3)),
                                    pg_strtoint32(query_value(i, 4))};
    }
    return placements;
}

typedef struct {
    DtrContext *ctx;
    const Arguments *arguments;
    const char *function;
    int min_count; /* 0 for none */
    DtrTable *results;
} ShardJob;

/* Puts the name of a table's shard, quoted and with its schema, in place of the table's. */
static void name_shard(CohortParts *parts, int part, const Placement *shard)
{
    if (parts->is_null[part])
        return;
    query_run(
        psprintf(
            "SELECT shard_name(s.logicalrelid, s.shardid, false) FROM pg_dist_shard s "
            "JOIN pg_dist_shard p USING (shardminvalue) WHERE p.shardid = %s AND s.logicalrelid = %u::oid",
            shard->id, relation_named(TextDatumGetCString(parts->value[part]))),
        true);
    parts->value[part] = CStringGetTextDatum(query_value(0, 1));
}

/* With one seed, all shards would draw the same errors for their imputations, which would not average out. */
static const char *command_for(const ShardJob *job, const Placement *shard, int index)
{
    const Arguments *arguments = job->arguments;
    CohortParts parts = cohort_parts_load(argument_required(arguments, "cohort"));
    static const int tables[] = {PART_PATIENTS, PART_VISITS, PART_TREATMENTS, PART_PERIODS};
    for (size_t t = 0; t < lengthof(tables); t++)
        name_shard(&parts, tables[t], shard);
    uint64 seed = (uint64)argument_integer(arguments, "seed", 1) + (uint64)index;
    StringInfo call = makeStringInfo();
    appendStringInfo(call, "dtr.%s(%s, seed => '%lld'", job->function, cohort_parts_sql(&parts),
                     (long long)seed);
    for (int i = 0; i < arguments->n; i++) {
        const char *name = arguments->names[i], *value = saved_call_argument(arguments, i);
        if (value && strcmp(name, "cohort") != 0 && strcmp(name, "seed") != 0)
            appendStringInfo(call, ", %s => %s", quote_identifier(name), value);
    }
    if (job->min_count > 0)
        appendStringInfo(call, ", min_count => %d", job->min_count);
    return psprintf("SELECT pg_catalog.json_agg(found) FROM (SELECT 'shard %s' AS site, analysis.* "
                    "FROM pg_catalog.set_config('extra_float_digits', '1', true), %s) AS analysis) AS found",
                    shard->id, call->data);
}

static const char *json_query(void)
{
    StringInfo query = makeStringInfo();
    for (int c = 0; c < site_rows_shape.n_columns; c++)
        appendStringInfo(query, "%s (found ->> '%s')::%s", c == 0 ? "SELECT" : ",",
                         site_rows_shape.columns[c].name, pool_column_type(c));
    appendStringInfoString(query, " FROM json_array_elements($1::json) AS found");
    return query->data;
}

static void take_answer(const ShardJob *job, const Placement *shard, HeapTuple row, TupleDesc description)
{
    const char *answer = SPI_getvalue(row, description, 2);
    if (strcmp(SPI_getvalue(row, description, 1), "t") != 0)
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("the analysis of shard %s failed on %s:%d", shard->id, shard->host, shard->port),
                errdetail_internal("%s", answer),
                errhint("No shard is left out. If shards have too few patients, use fewer, or dtr.compare or "
                        "dtr.risks on the whole tables."));
    pool_read(job->ctx, job->results, json_query(), answer);
}

/* run_command_on_colocated_placements would run on every replica, and with one command for all. */
static void run_together(const ShardJob *job, const Placement *shards, const int *chosen, int n)
{
    StringInfo hosts = makeStringInfo(), ports = makeStringInfo(), commands = makeStringInfo();
    for (int i = 0; i < n; i++) {
        const Placement *shard = &shards[chosen[i]];
        const char *comma = i > 0 ? ", " : "";
        appendStringInfo(hosts, "%s%s", comma, quote_literal_cstr(shard->host));
        appendStringInfo(ports, "%s%d", comma, shard->port);
        appendStringInfo(commands, "%s%s", comma, quote_literal_cstr(command_for(job, shard, chosen[i])));
    }
    const char *query = psprintf("SELECT success, coalesce(result, '') FROM master_run_on_worker(ARRAY[%s], "
                                 "ARRAY[%s], ARRAY[%s], true) WITH ORDINALITY ORDER BY ordinality",
                                 hosts->data, ports->data, commands->data);
    if (SPI_execute(query, true, 0) != SPI_OK_SELECT || SPI_processed != (uint64)n)
        elog(ERROR, "Citus did not answer for every shard");
    SPITupleTable *answers = SPI_tuptable;
    for (int i = 0; i < n; i++)
        take_answer(job, &shards[chosen[i]], answers->vals[i], answers->tupdesc);
    SPI_freetuptable(answers);
}

/* Each analysis takes a connection and memory, so a node runs no more at once than Citus would. */
static void run_all(const ShardJob *job, const Placement *shards, int n)
{
    int at_once =
        Max(pg_strtoint32(GetConfigOption("citus.max_adaptive_executor_pool_size", false, false)), 1);
    int *chosen = palloc((size_t)n * sizeof *chosen);
    for (int round = 0, done = 0; done < n; round++) {
        int n_chosen = 0;
        for (int i = 0; i < n; i++)
            if (shards[i].turn / at_once == round)
                chosen[n_chosen++] = i;
        run_together(job, shards, chosen, n_chosen);
        done += n_chosen;
    }
}

static Datum analyse_shards(FunctionCallInfo fcinfo, const char *function, const OutcomeKind *kind)
{
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    Arguments arguments = arguments_of(fcinfo);
    /* Bad arguments are refused here, with their own SQLSTATE, which a shard's error does not keep. */
    Options options;
    arguments_options(ctx, &arguments, kind, &options);
    Datum cohort = argument_required(&arguments, "cohort");
    if (kind->needs_marker)
        description_require_marker(cohort);
    RecordLayout layout = description_layout(ctx, cohort);
    if (layout.cluster)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("a cohort with clusters cannot be analysed shard by shard"),
                errdetail("The patients of one cluster lie in several shards."),
                errhint("Use dtr.compare or dtr.risks on the whole tables."));

    ShardJob job = {ctx, &arguments, function, argument_min_count(&arguments),
                    table_create(ctx, &site_rows_shape)};
    if (job.min_count > 0)
        ereport(NOTICE, errmsg("each shard's rows are rounded for min_count %d, then pooled", job.min_count));
    int settings_level = query_begin(), n;
    const Placement *shards = placements_find(&layout, &n);
    run_all(&job, shards, n);
    query_end(settings_level);
    pool_finish(ctx, job.results, rows);
    return (Datum)0;
}

PG_FUNCTION_INFO_V1(dtr_compare_shards);
Datum dtr_compare_shards(PG_FUNCTION_ARGS)
{
    return analyse_shards(fcinfo, "compare_site", &marker_outcome);
}

PG_FUNCTION_INFO_V1(dtr_risks_shards);
Datum dtr_risks_shards(PG_FUNCTION_ARGS)
{
    return analyse_shards(fcinfo, "risks_site", &risk_outcomes);
}
