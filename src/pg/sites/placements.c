#include "pg/sites/placements.h"

#include "access/relation.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"

static const char placements_query[] =
    "SELECT p.shardid, shard_name(p.logicalrelid, p.shardid, false), shard_name(v.logicalrelid, v.shardid, "
    "false),"
    "       nodename, nodeport,"
    "       row_number() OVER (PARTITION BY nodename, nodeport ORDER BY p.shardminvalue::bigint) - 1 "
    "FROM pg_dist_shard p "
    "LEFT JOIN pg_dist_shard v ON v.logicalrelid = $2 AND v.shardminvalue = p.shardminvalue "
    "LEFT JOIN LATERAL ("
    "    SELECT nodename, nodeport FROM pg_dist_placement a JOIN pg_dist_node USING (groupid)"
    "    WHERE a.shardid = p.shardid AND a.shardstate = 1 AND isactive AND noderole = 'primary'"
    "      AND ($2 = 0 OR EXISTS (SELECT FROM pg_dist_placement b"
    "                             WHERE b.shardid = v.shardid AND b.groupid = a.groupid AND b.shardstate = "
    "1))"
    "    ORDER BY a.placementid LIMIT 1) AS node ON true "
    "WHERE p.logicalrelid = $1 ORDER BY p.shardminvalue::bigint";

static void ask(const char *query, Oid first, Oid second)
{
    Oid types[] = {OIDOID, OIDOID};
    Datum values[] = {ObjectIdGetDatum(first), ObjectIdGetDatum(second)};
    if (SPI_execute_with_args(query, 2, types, values, NULL, true, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not read the catalogs of Citus");
}

static char *answer(uint64 row, int column)
{
    return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, column);
}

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
    ask("SELECT column_to_column_name(logicalrelid, partkey), colocationid FROM pg_dist_partition "
        "WHERE logicalrelid = $1 AND partmethod = 'h'",
        relation, InvalidOid);
    if (SPI_processed == 0 || strcmp(answer(0, 1), id) != 0)
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("%s is not a table that is distributed by %s", name, quote_identifier(id)),
            errhint("Distribute the cohort's tables by the patient's id, or use dtr.compare or dtr.risks, "
                    "which read any table or view."));
    /* The shards are read in other sessions, which would overlook this one's changes or wait for its locks.
     */
    if (is_locked_to_write(relation))
        ereport(ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
                errmsg("this transaction has changed or locked %s", name), errhint("Commit it first."));
    return answer(0, 2);
}

Placement *placements_find(const RecordLayout *layout, int *n)
{
    if (!OidIsValid(get_extension_oid("citus", true)))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("this database does not have Citus, so it has no shards"),
                errhint("Use dtr.compare or dtr.risks; for the results of several servers, dtr.pool."));
    const char *group = require_distributed(layout->patients, layout->patient_id);
    if (layout->visits && strcmp(require_distributed(layout->visits, layout->visit_id), group) != 0)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("%s and %s are not co-located", layout->patients, layout->visits),
                errhint("Run alter_distributed_table(%s, colocate_with => %s).",
                        quote_literal_cstr(layout->visits), quote_literal_cstr(layout->patients)));

    ask(placements_query, relation_named(layout->patients), relation_named(layout->visits));
    *n = (int)SPI_processed;
    Placement *placements = palloc((size_t)*n * sizeof *placements);
    for (int i = 0; i < *n; i++) {
        if (!answer(i, 4))
            ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                    errmsg("shard %s of %s is on no active node", answer(i, 1), layout->patients),
                    errhint("Activate its node. No shard is left out of the analysis."));
        placements[i] = (Placement){answer(i, 1),
                                    answer(i, 2),
                                    answer(i, 3),
                                    answer(i, 4),
                                    pg_strtoint32(answer(i, 5)),
                                    pg_strtoint32(answer(i, 6))};
    }
    return placements;
}
