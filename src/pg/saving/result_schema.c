#include "pg/saving/result_schema.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/catalog.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_type.h"
#include "rewrite/rewriteSupport.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "diagnostics/tables.h"
#include "pg/host.h"

const ResultShape result_shapes[] = {
    {&runs_shape, false},
    {&estimates_shape, false},
    {&best_shape, false},
    {&sensitivity_shape, false},
    {&checks_shape, false},
    {&flow_shape, false},
    {&baseline_shape, false},
    {&compliance_shape, false},
    {&weight_summary_shape, false},
    {&weight_histogram_shape, false},
    {&balance_shape, false},
    {&coefficients_shape, false},
    {&residuals_shape, false},
    {&starting_shape, false},
    {&risks_shape, false},
    {&curves_shape, false},
    {&subgroup_tests_shape, false},
    {&patient_weights_shape, true},
    {&patient_trajectories_shape, true},
    {NULL, false},
};

static __attribute__((noreturn)) void refuse_name(const char *typed, const char *reason)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_SCHEMA_NAME), errmsg("\"%s\" cannot name a result schema", typed),
            errdetail("%s", reason),
            errhint("Give the name of a schema for the results alone, such as 'art'."));
}

/* As SQL reads a name. Text that could only be a name in quotes, such as My Results, is taken as it is. */
static const char *parse_name(const char *typed)
{
    size_t quotes = 0;
    for (const char *c = typed; *c; c++)
        quotes += *c == '"';
    if (strlen(typed) - (quotes > 0 ? quotes / 2 + 1 : 0) >= NAMEDATALEN)
        refuse_name(typed, "The name is too long.");
    List *parts;
    const char *name = typed;
    bool is_identifier = SplitIdentifierString(pstrdup(typed), '.', &parts);
    if (is_identifier && list_length(parts) == 1 && *(char *)linitial(parts))
        name = linitial(parts);
    else if (is_identifier || strpbrk(typed, "\"."))
        refuse_name(typed, "It is not a single name.");
    if (IsReservedName(name) || strcmp(name, "dtr") == 0 || strcmp(name, "information_schema") == 0)
        refuse_name(typed, "The name is reserved.");
    return name;
}

ResultSchema result_schema_open(const char *typed)
{
    const char *name = parse_name(typed);
    return (ResultSchema){name, query_begin()};
}

const char *result_table_name(const TableShape *shape)
{
    return psprintf("saved_%s", shape->name);
}

const char *result_qualified(const ResultSchema *schema, const char *relation)
{
    return quote_qualified_identifier(schema->name, relation);
}

Oid result_relation(const ResultSchema *schema, const char *relation)
{
    Oid namespace = get_namespace_oid(schema->name, true);
    return OidIsValid(namespace) ? get_relname_relid(relation, namespace) : InvalidOid;
}

Oid result_cell_type(CellType type)
{
    static const Oid types[] = {[CELL_NUMBER] = FLOAT8OID,
                                [CELL_INTEGER] = INT8OID,
                                [CELL_BOOLEAN] = BOOLOID,
                                [CELL_TEXT] = TEXTOID,
                                [CELL_PATIENT] = TEXTOID};
    return types[type];
}

const char *result_column_type(const TableShape *shape, int column)
{
    /* A cell's number cannot hold these exactly, so they travel as text. */
    if (shape == &runs_shape && strcmp(shape->columns[column].name, "started_at") == 0)
        return "timestamp with time zone";
    if (shape == &runs_shape && strcmp(shape->columns[column].name, "seed") == 0)
        return "bigint";
    return format_type_be(result_cell_type(shape->columns[column].type));
}

const char *result_column_list(const TableShape *shape)
{
    StringInfo list = makeStringInfo();
    for (int c = 0; c < shape->n_columns; c++)
        appendStringInfo(list, "%s%s", c > 0 ? ", " : "", quote_identifier(shape->columns[c].name));
    return list->data;
}

void result_execute_on_this_node(const char *sql)
{
    const char *propagation = "citus.enable_ddl_propagation";
    int level = NewGUCNestLevel();
    if (GetConfigOption(propagation, true, false))
        host_fix_setting(propagation, "off");
    query_run(sql, false);
    AtEOXact_GUC(true, level);
}

void result_require_runs(const ResultSchema *schema)
{
    bool exists = OidIsValid(get_namespace_oid(schema->name, true));
    if (!OidIsValid(result_relation(schema, result_table_name(&runs_shape))))
        ereport(ERROR, errcode(exists ? ERRCODE_UNDEFINED_TABLE : ERRCODE_UNDEFINED_SCHEMA),
                exists ? errmsg("schema \"%s\" holds no saved results", schema->name)
                       : errmsg("schema \"%s\" does not exist", schema->name),
                errhint("Run dtr.compare with save_to => %s first.",
                        quote_literal_cstr(quote_identifier(schema->name))));
}

void result_require_version(const ResultSchema *schema, int64 version)
{
    if (version > RESULT_FORMAT_VERSION)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("schema \"%s\" holds results in format %lld, and this version of dtr knows format %d",
                       schema->name, (long long)version, RESULT_FORMAT_VERSION),
                errhint("Update the extension, or use another schema."));
}

/*
 * Recognises the objects of a result schema. Each function raises an error for a name that another object has
 * taken.
 *
 * All that decides what to do is read from the catalogs, or from a view's definition, and not from rows: a
 * REPEATABLE READ transaction sees the objects of a run that committed after it began, but not its rows.
 */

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
