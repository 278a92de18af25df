/*
 * Recognises and creates the objects of a result schema.
 *
 * All that decides what to do is read from the catalogs, or from a view's definition, and not from rows: a
 * REPEATABLE READ transaction sees the objects of a run that committed after it began, but not its rows.
 */
#include "pg/result_schema.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_database.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_type.h"
#include "commands/comment.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "rewrite/rewriteSupport.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "diagnostics/tables.h"

/* A constraint marks dtr's tables: unlike a comment, it is in every dump and nobody edits it. */
#define MARK "made_by_dtr"
#define FORMAT_VIEW "format_version"
#define FORMAT_COLUMN "dtr_format_version"

static __attribute__((noreturn)) void refuse_foreign(const ResultSchema *schema, const char *name)
{
    ereport(ERROR, errcode(ERRCODE_DUPLICATE_OBJECT),
            errmsg("%s exists, and was not made by dtr", result_qualified(schema, name)),
            errhint("Save to another schema, or rename that object."));
}

static bool type_exists(const ResultSchema *schema, const char *name)
{
    Oid namespace = get_namespace_oid(schema->name, true);
    return SearchSysCacheExists2(TYPENAMENSP, CStringGetDatum(name), ObjectIdGetDatum(namespace));
}

/* A relation needs its name among types too. The type is looked for first, as a run may commit between. */
static Oid find_relation(const ResultSchema *schema, const char *name, char kind)
{
    bool has_type = type_exists(schema, name);
    Oid relation = result_relation(schema, name);
    if (OidIsValid(relation) ? get_rel_relkind(relation) != kind : has_type)
        refuse_foreign(schema, name);
    return relation;
}

bool result_table_exists(const ResultSchema *schema, const TableShape *shape)
{
    Oid table = find_relation(schema, result_table_name(shape), RELKIND_RELATION);
    if (OidIsValid(table) && !OidIsValid(get_relation_constraint_oid(table, MARK, true)))
        refuse_foreign(schema, result_table_name(shape));
    return OidIsValid(table);
}

static bool view_reads(Oid view, Oid table)
{
    ScanKeyData keys[2];
    ScanKeyInit(&keys[0], Anum_pg_depend_classid, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(RewriteRelationId));
    ScanKeyInit(&keys[1], Anum_pg_depend_objid, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(get_rewrite_oid(view, ViewSelectRuleName, true)));
    Relation dependencies = table_open(DependRelationId, AccessShareLock);
    SysScanDesc scan = systable_beginscan(dependencies, DependDependerIndexId, true, NULL, 2, keys);
    bool found = false;
    for (HeapTuple row; !found && HeapTupleIsValid(row = systable_getnext(scan));) {
        const FormData_pg_depend *dependency = (Form_pg_depend)GETSTRUCT(row);
        found = dependency->refclassid == RelationRelationId && dependency->refobjid == table;
    }
    systable_endscan(scan);
    table_close(dependencies, AccessShareLock);
    return found;
}

static bool view_exists(const ResultSchema *schema, const TableShape *shape)
{
    Oid view = find_relation(schema, shape->name, RELKIND_VIEW);
    if (OidIsValid(view) && !view_reads(view, result_relation(schema, result_table_name(shape))))
        refuse_foreign(schema, shape->name);
    return OidIsValid(view);
}

static bool format_view_exists(const ResultSchema *schema)
{
    Oid view = find_relation(schema, FORMAT_VIEW, RELKIND_VIEW);
    if (OidIsValid(view) && get_attnum(view, FORMAT_COLUMN) == InvalidAttrNumber)
        refuse_foreign(schema, FORMAT_VIEW);
    return OidIsValid(view);
}

static void require_version_of_view(const ResultSchema *schema)
{
    result_execute(
        psprintf("SELECT " FORMAT_COLUMN "::bigint FROM %s", result_qualified(schema, FORMAT_VIEW)), true);
    result_require_version(schema, result_first_integer());
}

void result_require_known_format(const ResultSchema *schema)
{
    if (format_view_exists(schema) &&
        pg_class_aclcheck(result_relation(schema, FORMAT_VIEW), GetUserId(), ACL_SELECT) == ACLCHECK_OK)
        require_version_of_view(schema);
}

/* The version comes first, since a newer format may use the names otherwise. */
static bool lacks_objects(const ResultSchema *schema, bool with_patients)
{
    bool lacking = !format_view_exists(schema);
    if (!lacking)
        require_version_of_view(schema);
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        bool has_table = result_table_exists(schema, each->shape),
             has_view = view_exists(schema, each->shape);
        lacking |= (with_patients || !each->about_patients) && !(has_table && has_view);
    }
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

void result_require_writable(const ResultSchema *schema)
{
    Oid namespace = get_namespace_oid(schema->name, true);
    if (!OidIsValid(namespace)) {
        require_privilege(schema, has_database_privilege_id, MyDatabaseId, "CREATE",
                          "the database, as the schema does not exist");
        return;
    }
    require_privilege(schema, has_schema_privilege_id, namespace, "USAGE", "the schema");
    if (lacks_objects(schema, false))
        require_privilege(schema, has_schema_privilege_id, namespace, "CREATE", "the schema");
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        const char *name = result_table_name(each->shape);
        Oid table = result_relation(schema, name);
        if (!OidIsValid(table) || each->about_patients)
            continue;
        require_privilege(schema, has_table_privilege_id, table, "INSERT", result_qualified(schema, name));
        if (each->shape == &runs_shape)
            require_privilege(schema, has_table_privilege_id, table, "SELECT",
                              result_qualified(schema, name));
    }
}

static void comment_column(Oid relation, const char *column, const char *comment)
{
    AttrNumber number = get_attnum(relation, column);
    if (number != InvalidAttrNumber)
        CreateComments(relation, RelationRelationId, number, comment);
}

static void comment_relation(Oid relation, const TableShape *shape, const char *scope)
{
    CreateComments(relation, RelationRelationId, 0,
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
    appendStringInfoString(sql, ", CONSTRAINT " MARK " CHECK (run_id > 0))");
    result_execute(sql->data, false);
    comment_relation(result_relation(schema, result_table_name(shape)), shape, "All saved runs.");
}

static void create_view(const ResultSchema *schema, const TableShape *shape)
{
    const char *rows = shape == &runs_shape
                           ? "ORDER BY run_id"
                           : psprintf("WHERE run_id = (SELECT max(run_id) FROM %s) ORDER BY line",
                                      result_qualified(schema, result_table_name(&runs_shape)));
    result_execute(psprintf("CREATE VIEW %s AS SELECT run_id, %s FROM %s %s",
                            result_qualified(schema, shape->name), result_column_list(shape),
                            result_qualified(schema, result_table_name(shape)), rows),
                   false);
    comment_relation(result_relation(schema, shape->name), shape, "The latest run.");
}

static void create_format_view(const ResultSchema *schema)
{
    result_execute(psprintf("CREATE VIEW %s AS SELECT %d AS " FORMAT_COLUMN,
                            result_qualified(schema, FORMAT_VIEW), RESULT_FORMAT_VERSION),
                   false);
    Oid view = result_relation(schema, FORMAT_VIEW);
    CreateComments(view, RelationRelationId, 0, "The version of the layout of dtr's objects in this schema.");
    comment_column(view, FORMAT_COLUMN, "dtr refuses a schema whose version is newer than it knows.");
}

void result_create_missing(const ResultSchema *schema, bool with_patients)
{
    if (!lacks_objects(schema, with_patients))
        return;
    /*
     * First runs queue here until the one ahead commits. The schema may have no OID yet, so the lock is on a
     * hash of its name, with a sub-object number that no real schema's lock has.
     */
    LockDatabaseObject(NamespaceRelationId,
                       hash_bytes((const unsigned char *)schema->name, (int)strlen(schema->name)), 1,
                       ExclusiveLock);
    if (!lacks_objects(schema, with_patients))
        return;
    if (!OidIsValid(get_namespace_oid(schema->name, true)))
        result_execute(psprintf("CREATE SCHEMA %s", quote_identifier(schema->name)), false);
    if (!format_view_exists(schema))
        create_format_view(schema);
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        if (each->about_patients && !with_patients)
            continue;
        if (!result_table_exists(schema, each->shape))
            create_table(schema, each->shape);
        if (!view_exists(schema, each->shape))
            create_view(schema, each->shape);
    }
    CommandCounterIncrement();
}
