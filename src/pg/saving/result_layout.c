/* Brings a result schema to this version's layout: makes the tables, views and columns that it lacks. */
#include "pg/saving/result_schema.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_namespace.h"
#include "commands/comment.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "diagnostics/tables.h"

static bool is_incomplete(Oid relation, const TableShape *shape)
{
    return !OidIsValid(relation) || result_lacks_columns(relation, shape);
}

static bool is_needed(const ResultShape *shape, bool with_patients)
{
    return with_patients || !shape->about_patients;
}

static bool lacks_anything(const ResultSchema *schema, bool with_patients)
{
    bool lacking = !OidIsValid(result_find_format_view(schema));
    for (const ResultShape *each = result_shapes; each->shape && !lacking; each++)
        lacking = is_needed(each, with_patients) &&
                  (is_incomplete(result_find_table(schema, each->shape), each->shape) ||
                   is_incomplete(result_find_view(schema, each->shape), each->shape));
    return lacking;
}

static void require_privilege(const ResultSchema *schema, PGFunction has_privilege, Oid object,
                              const char *privilege, const char *object_name)
{
    if (!DatumGetBool(
            DirectFunctionCall2(has_privilege, ObjectIdGetDatum(object), CStringGetTextDatum(privilege))))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to save results in schema \"%s\"", schema->name),
                errdetail("Saving needs %s on %s.", privilege, object_name),
                errhint("Save to a schema that you own."));
}

/* A view is given its new columns by defining it again, which cannot keep columns that a user has added. */
static bool has_only_columns_of(Relation view, const TableShape *shape)
{
    TupleDesc columns = RelationGetDescr(view);
    bool same = columns->natts <= shape->n_columns;
    for (int c = 1; same && c < columns->natts; c++)
        same = strcmp(NameStr(TupleDescAttr(columns, c)->attname), shape->columns[c - 1].name) == 0;
    return same;
}

static void require_extensible(const ResultSchema *schema, Oid object, const TableShape *shape)
{
    if (!OidIsValid(object) || !result_lacks_columns(object, shape))
        return;
    Relation relation = relation_open(object, AccessShareLock);
    const char *name = result_qualified(schema, RelationGetRelationName(relation));
    if (relation->rd_refcnt > 1)
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("%s needs this version's new columns, and a query of this session is reading it", name),
            errhint("Save one run in a statement of its own, outside any loop or cursor over the results."));
    if (relation->rd_rel->relkind == RELKIND_VIEW && !has_only_columns_of(relation, shape))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("%s needs this version's new columns, and its columns have been changed", name),
                errhint("Rename the view, and dtr will make its own again."));
    relation_close(relation, AccessShareLock);
}

void result_require_writable(const ResultSchema *schema, bool with_patients)
{
    Oid namespace = get_namespace_oid(schema->name, true);
    if (!OidIsValid(namespace)) {
        require_privilege(schema, has_database_privilege_id, MyDatabaseId, "CREATE",
                          "the database, as the schema does not exist");
        return;
    }
    require_privilege(schema, has_schema_privilege_id, namespace, "USAGE", "the schema");
    if (lacks_anything(schema, with_patients))
        require_privilege(schema, has_schema_privilege_id, namespace, "CREATE", "the schema");
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        const char *name = result_table_name(each->shape);
        Oid table = result_relation(schema, name);
        if (!OidIsValid(table) || !is_needed(each, with_patients))
            continue;
        require_extensible(schema, table, each->shape);
        require_extensible(schema, result_find_view(schema, each->shape), each->shape);
        require_privilege(schema, has_table_privilege_id, table, "INSERT", result_qualified(schema, name));
        if (each->shape == &runs_shape)
            require_privilege(schema, has_table_privilege_id, table, "SELECT",
                              result_qualified(schema, name));
    }
}

/* The schema may have no OID yet, so the lock is on a hash of its name, with a sub-object number that no real
 * schema's lock has. */
void result_await_turn(const ResultSchema *schema, bool with_patients)
{
    if (lacks_anything(schema, with_patients))
        LockDatabaseObject(NamespaceRelationId,
                           hash_bytes((const unsigned char *)schema->name, (int)strlen(schema->name)), 1,
                           ExclusiveLock);
}

/* Readers take these locks in any order, so waiting for one while holding another could deadlock. */
static void lock_together(const List *relations)
{
    int n = list_length(relations);
    for (int awaited = 0, held = 0; held < n;) {
        CHECK_FOR_INTERRUPTS();
        LockRelationOid(list_nth_oid(relations, awaited), AccessExclusiveLock);
        held = 1;
        while (held < n &&
               ConditionalLockRelationOid(list_nth_oid(relations, (awaited + held) % n), AccessExclusiveLock))
            held++;
        for (int i = 0; held < n && i < held; i++)
            UnlockRelationOid(list_nth_oid(relations, (awaited + i) % n), AccessExclusiveLock);
        awaited = (awaited + held) % n;
    }
}

static void lock_those_to_extend(const ResultSchema *schema, bool with_patients)
{
    List *relations = NIL;
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        Oid pair[] = {result_find_table(schema, each->shape), result_find_view(schema, each->shape)};
        for (int i = 0; i < 2; i++)
            if (is_needed(each, with_patients) && OidIsValid(pair[i]) &&
                result_lacks_columns(pair[i], each->shape))
                relations = lappend_oid(relations, pair[i]);
    }
    lock_together(relations);
}

/* A comment that is there may be a user's. */
static void comment_if_none(Oid relation, AttrNumber column, const char *comment)
{
    if (!GetComment(relation, RelationRelationId, column))
        CreateComments(relation, RelationRelationId, column, comment);
}

static void comment_column(Oid relation, const char *column, const char *comment)
{
    AttrNumber number = get_attnum(relation, column);
    if (number != InvalidAttrNumber)
        comment_if_none(relation, number, comment);
}

static void comment_relation(Oid relation, const TableShape *shape, const char *scope)
{
    comment_if_none(relation, 0,
                    shape == &runs_shape ? shape->comment : psprintf("%s %s", shape->comment, scope));
    comment_column(relation, "run_id", "The run, as in runs. Later runs have greater numbers.");
    comment_column(relation, "line", "The row's place in its run.");
    for (int c = 0; c < shape->n_columns; c++)
        comment_column(relation, shape->columns[c].name, shape->columns[c].comment);
}

static void create_table(const ResultSchema *schema, const TableShape *shape)
{
    StringInfo sql = makeStringInfo();
    appendStringInfo(sql, "CREATE TABLE %s (%s", result_qualified(schema, result_table_name(shape)),
                     shape == &runs_shape ? "run_id bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY"
                                          : "run_id bigint, line bigint, PRIMARY KEY (run_id, line)");
    for (int c = 0; c < shape->n_columns; c++)
        appendStringInfo(sql, ", %s %s", quote_identifier(shape->columns[c].name),
                         result_column_type(shape, c));
    appendStringInfoString(sql, ", CONSTRAINT " RESULT_MARK " CHECK (run_id > 0))");
    query_run(sql->data, false);
}

static void add_columns(const ResultSchema *schema, Oid table, const TableShape *shape)
{
    for (int c = 0; c < shape->n_columns; c++)
        if (get_attnum(table, shape->columns[c].name) == InvalidAttrNumber)
            query_run(psprintf("ALTER TABLE %s ADD COLUMN %s %s",
                               result_qualified(schema, result_table_name(shape)),
                               quote_identifier(shape->columns[c].name), result_column_type(shape, c)),
                      false);
}

static void complete_table(const ResultSchema *schema, const TableShape *shape)
{
    Oid table = result_find_table(schema, shape);
    if (!is_incomplete(table, shape))
        return;
    if (OidIsValid(table))
        add_columns(schema, table, shape);
    else
        create_table(schema, shape);
    comment_relation(result_find_table(schema, shape), shape, "All saved runs.");
}

/* Defining a view again resets its options. */
static const char *options_of(Oid view)
{
    if (!OidIsValid(view))
        return "";
    Relation opened = relation_open(view, NoLock);
    bool barrier = RelationIsSecurityView(opened), invoker = RelationHasSecurityInvoker(opened);
    relation_close(opened, NoLock);
    return barrier || invoker
               ? psprintf("WITH (security_barrier = %d, security_invoker = %d)", barrier, invoker)
               : "";
}

static void complete_view(const ResultSchema *schema, const TableShape *shape)
{
    Oid view = result_find_view(schema, shape);
    if (!is_incomplete(view, shape))
        return;
    const char *rows = shape == &runs_shape
                           ? "ORDER BY run_id"
                           : psprintf("WHERE run_id = (SELECT max(run_id) FROM %s) ORDER BY line",
                                      result_qualified(schema, result_table_name(&runs_shape)));
    result_execute_on_this_node(psprintf("CREATE OR REPLACE VIEW %s %s AS SELECT run_id, %s FROM %s %s",
                                         result_qualified(schema, shape->name), options_of(view),
                                         result_column_list(shape),
                                         result_qualified(schema, result_table_name(shape)), rows));
    comment_relation(result_relation(schema, shape->name), shape, "The latest run.");
}

static void create_format_view(const ResultSchema *schema)
{
    result_execute_on_this_node(psprintf("CREATE VIEW %s AS SELECT %d AS " RESULT_FORMAT_COLUMN,
                                         result_qualified(schema, RESULT_FORMAT_VIEW),
                                         RESULT_FORMAT_VERSION));
    Oid view = result_relation(schema, RESULT_FORMAT_VIEW);
    CreateComments(view, RelationRelationId, 0, "The version of the layout of dtr's objects in this schema.");
    comment_column(view, RESULT_FORMAT_COLUMN, "dtr refuses a schema whose version is newer than it knows.");
}

static List *with_grantees(List *roles, Oid relation)
{
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
    if (!HeapTupleIsValid(row))
        return roles;
    bool is_null;
    Datum stored = SysCacheGetAttr(RELOID, row, Anum_pg_class_relacl, &is_null);
    const Acl *grants = is_null ? NULL : DatumGetAclP(stored);
    for (int i = 0; grants && i < ACL_NUM(grants); i++)
        roles = list_append_unique_oid(roles, ACL_DAT(grants)[i].ai_grantee);
    ReleaseSysCache(row);
    return roles;
}

typedef Oid (*Finder)(const ResultSchema *schema, const TableShape *shape);

/* The roles that may read all of the tables, or all of the views, but for those about patients. NULL if none.
 */
static const char *readers_of_all(const ResultSchema *schema, Finder find)
{
    List *relations = NIL, *roles = NIL;
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        Oid relation = find(schema, each->shape);
        if (OidIsValid(relation) && !each->about_patients) {
            relations = lappend_oid(relations, relation);
            roles = with_grantees(roles, relation);
        }
    }
    StringInfo names = makeStringInfo();
    for (int r = 0; r < list_length(roles); r++) {
        Oid role = list_nth_oid(roles, r);
        bool reads_all = role != GetUserId();
        for (int i = 0; reads_all && i < list_length(relations); i++)
            reads_all = pg_class_aclcheck(list_nth_oid(relations, i), role, ACL_SELECT) == ACLCHECK_OK;
        if (reads_all)
            appendStringInfo(names, "%s%s", names->len > 0 ? ", " : "",
                             role == ACL_ID_PUBLIC ? "PUBLIC"
                                                   : quote_identifier(GetUserNameFromId(role, false)));
    }
    return names->len > 0 ? names->data : NULL;
}

static void grant_reading(const ResultSchema *schema, const char *relation, const char *readers)
{
    if (readers)
        query_run(psprintf("GRANT SELECT ON %s TO %s", result_qualified(schema, relation), readers), false);
}

void result_complete_layout(const ResultSchema *schema, bool with_patients)
{
    if (!lacks_anything(schema, with_patients))
        return;
    lock_those_to_extend(schema, with_patients);
    if (!OidIsValid(get_namespace_oid(schema->name, true)))
        query_run(psprintf("CREATE SCHEMA %s", quote_identifier(schema->name)), false);
    if (!OidIsValid(result_find_format_view(schema)))
        create_format_view(schema);
    const char *table_readers = readers_of_all(schema, result_find_table);
    const char *view_readers = readers_of_all(schema, result_find_view);
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        if (!is_needed(each, with_patients))
            continue;
        bool is_new = !OidIsValid(result_find_table(schema, each->shape));
        complete_table(schema, each->shape);
        complete_view(schema, each->shape);
        if (is_new && !each->about_patients) {
            grant_reading(schema, result_table_name(each->shape), table_readers);
            grant_reading(schema, each->shape->name, view_readers);
        }
    }
    CommandCounterIncrement();
}

/*
 * All runs of a schema have the same min_count, or none: the tables and the view of runs show every run, and
 * one set against another would undo the rounding. A constraint on the runs holds a schema to it.
 */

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
    query_run(psprintf("SELECT 1::bigint FROM %s LIMIT 1", runs_of(schema)), false);
    if (query_first_integer() > 0)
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
        query_run(psprintf("ALTER TABLE %s ADD CONSTRAINT " CONSTRAINT_PREFIX
                           "%d CHECK (min_count IS NOT DISTINCT FROM %d)",
                           runs_of(schema), min_count, min_count),
                  false);
}
