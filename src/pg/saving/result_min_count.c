#include "pg/saving/result_min_count.h"

#include "access/relation.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "diagnostics/tables.h"
#include "pg/saving/result_objects.h"

#define CONSTRAINT_PREFIX "dtr_min_count_"

/* From the catalog, since a serializable transaction that read the runs would conflict with another. */
static int fixed_min_count(Oid runs)
{
    Relation relation = relation_open(runs, AccessShareLock);
    const TupleConstr *constraints = RelationGetDescr(relation)->constr;
    int fixed = 0;
    for (int i = 0; constraints && i < constraints->num_check; i++)
        if (strncmp(constraints->check[i].ccname, CONSTRAINT_PREFIX, strlen(CONSTRAINT_PREFIX)) == 0)
            fixed = (int)strtol(constraints->check[i].ccname + strlen(CONSTRAINT_PREFIX), NULL, 10);
    relation_close(relation, AccessShareLock);
    return fixed;
}

static const char *runs_of(const ResultSchema *schema)
{
    return result_qualified(schema, result_table_name(&runs_shape));
}

void result_require_min_count(const ResultSchema *schema, int min_count)
{
    Oid runs = result_find_table(schema, &runs_shape);
    int fixed = OidIsValid(runs) ? fixed_min_count(runs) : min_count;
    if (fixed == min_count)
        return;
    if (fixed > 0)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("schema \"%s\" takes only runs with min_count => %d", schema->name, fixed),
                errdetail("Its readers could set this run against the others, and find small counts."),
                errhint("Give that min_count, or save to another schema."));
    result_execute(psprintf("SELECT 1::bigint FROM %s LIMIT 1", runs_of(schema)), false);
    if (result_first_integer() > 0)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("schema \"%s\" holds runs without min_count", schema->name),
                errdetail("Its readers would still find small counts in them."),
                errhint("Save to another schema, or first remove them with dtr.remove_runs and keep => 0."));
}

void result_fix_min_count(const ResultSchema *schema, int min_count)
{
    Oid runs = result_find_table(schema, &runs_shape);
    bool is_first = min_count > 0 && fixed_min_count(runs) == 0;
    /* The lock waits for a run that is doing the same, or adding one without min_count. */
    if (is_first)
        LockRelationOid(runs, AccessExclusiveLock);
    result_require_min_count(schema, min_count);
    if (is_first && fixed_min_count(runs) == 0)
        result_execute(psprintf("ALTER TABLE %s ADD CONSTRAINT " CONSTRAINT_PREFIX
                                "%d CHECK (min_count IS NOT DISTINCT FROM %d)",
                                runs_of(schema), min_count, min_count),
                       false);
}
