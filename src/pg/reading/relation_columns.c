#include "pg/reading/relation_columns.h"

#include "access/relation.h"
#include "catalog/namespace.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/varlena.h"

#include "base/suggest.h"
#include "pg/host.h"

static bool holds_rows(char kind)
{
    return kind == RELKIND_RELATION || kind == RELKIND_VIEW || kind == RELKIND_MATVIEW ||
           kind == RELKIND_PARTITIONED_TABLE || kind == RELKIND_FOREIGN_TABLE;
}

RelationColumns relation_by_oid(Oid relation)
{
    Relation open = try_relation_open(relation, AccessShareLock);
    if (!open)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("relation %u does not exist", relation));
    RelationColumns columns = {
        .name = quote_qualified_identifier(get_namespace_name_or_temp(RelationGetNamespace(open)),
                                           RelationGetRelationName(open))};
    if (!holds_rows(open->rd_rel->relkind))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s is not a table or a view", columns.name));

    TupleDesc description = RelationGetDescr(open);
    columns.column_names = palloc((size_t)description->natts * sizeof(char *));
    columns.column_types = palloc((size_t)description->natts * sizeof(Oid));
    for (int i = 0; i < description->natts; i++) {
        Form_pg_attribute attribute = TupleDescAttr(description, i);
        if (attribute->attisdropped)
            continue;
        columns.column_names[columns.n_columns] = pstrdup(NameStr(attribute->attname));
        columns.column_types[columns.n_columns++] = attribute->atttypid;
    }
    relation_close(open, NoLock);
    return columns;
}

RelationColumns relation_by_name(const char *qualified_name)
{
    List *parts = NIL;
    if (!SplitIdentifierString(pstrdup(qualified_name), '.', &parts) || list_length(parts) != 2)
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
                errmsg("\"%s\" is not the name of a relation with its schema", qualified_name),
                errhint("Describe the cohort with dtr.cohort()."));
    RangeVar *name =
        makeRangeVarFromNameList(list_make2(makeString(linitial(parts)), makeString(lsecond(parts))));
    return relation_by_oid(RangeVarGetRelid(name, AccessShareLock, false));
}

/* -1 unless just one matches. */
static int find_only(const RelationColumns *relation, const char *name,
                     int (*compare)(const char *, const char *))
{
    int found = -1;
    for (int i = 0; i < relation->n_columns; i++) {
        if (compare(relation->column_names[i], name) != 0)
            continue;
        if (found >= 0)
            return -1;
        found = i;
    }
    return found;
}

int relation_find_column(const RelationColumns *relation, const char *name)
{
    int found = find_only(relation, name, strcmp);
    if (found >= 0)
        return found;
    List *parts = NIL;
    if (name[0] == '"' && SplitIdentifierString(pstrdup(name), '.', &parts) && list_length(parts) == 1)
        return find_only(relation, linitial(parts), strcmp);
    return find_only(relation, name, pg_strcasecmp);
}

static int fold_separator(char c)
{
    return c == ' ' || c == '-' || c == '.' ? '_' : ascii_lower(c);
}

/* A spreadsheet's "Patient ID" is patient_id. */
static int compare_as_words(const char *a, const char *b)
{
    for (; *a && fold_separator(*a) == fold_separator(*b); a++)
        b++;
    return fold_separator(*a) - fold_separator(*b);
}

int relation_require_column(DtrContext *ctx, const RelationColumns *relation, const char *name,
                            ColumnRole role, const char *argument)
{
    int found = relation_find_column(relation, name);
    if (found < 0)
        found = find_only(relation, name, compare_as_words);
    if (found < 0) {
        context_fail(ctx, DTR_UNKNOWN_NAME, "column \"%s\" does not exist in %s", name, relation->name);
        context_detail(ctx, "The argument \"%s\" of dtr.cohort names this column.", argument);
        suggest_hint(ctx, name, relation->column_names, relation->n_columns);
        host_raise(ctx);
    }
    column_type_require(relation->column_types[found], role, relation->column_names[found], relation->name);
    return found;
}
