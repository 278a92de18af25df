/*
 * Recognises the objects of a result schema. Each function raises an error for a name that another object has
 * taken.
 *
 * All that decides what to do is read from the catalogs, or from a view's definition, and not from rows: a
 * REPEATABLE READ transaction sees the objects of a run that committed after it began, but not its rows.
 */
#include "pg/saving/result_schema.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_rewrite.h"
#include "rewrite/rewriteSupport.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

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

Oid result_find_table(const ResultSchema *schema, const TableShape *shape)
{
    Oid table = find_relation(schema, result_table_name(shape), RELKIND_RELATION);
    if (OidIsValid(table) && !OidIsValid(get_relation_constraint_oid(table, RESULT_MARK, true)))
        refuse_foreign(schema, result_table_name(shape));
    return table;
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

Oid result_find_view(const ResultSchema *schema, const TableShape *shape)
{
    Oid view = find_relation(schema, shape->name, RELKIND_VIEW);
    if (OidIsValid(view) && !view_reads(view, result_relation(schema, result_table_name(shape))))
        refuse_foreign(schema, shape->name);
    return view;
}

Oid result_find_format_view(const ResultSchema *schema)
{
    Oid view = find_relation(schema, RESULT_FORMAT_VIEW, RELKIND_VIEW);
    if (OidIsValid(view) && get_attnum(view, RESULT_FORMAT_COLUMN) == InvalidAttrNumber)
        refuse_foreign(schema, RESULT_FORMAT_VIEW);
    return view;
}

static List *with_found(List *objects, Oid object)
{
    return OidIsValid(object) ? lappend_oid(objects, object) : objects;
}

List *result_find_all(const ResultSchema *schema)
{
    List *objects = NIL;
    for (const ResultShape *each = result_shapes; each->shape; each++) {
        objects = with_found(objects, result_find_table(schema, each->shape));
        objects = with_found(objects, result_find_view(schema, each->shape));
    }
    return with_found(objects, result_find_format_view(schema));
}

bool result_lacks_columns(Oid relation, const TableShape *shape)
{
    for (int c = 0; c < shape->n_columns; c++)
        if (get_attnum(relation, shape->columns[c].name) == InvalidAttrNumber)
            return true;
    return false;
}
