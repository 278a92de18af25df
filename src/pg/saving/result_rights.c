/*
 * Whose rights are used in a result schema.
 *
 * Whoever owns a table or view can read all that goes into it, and can make it run code, through a trigger,
 * an index or its definition. So only roles that act for the owner may save, and statements on another role's
 * objects run as that role, as PostgreSQL's own maintenance commands do.
 */
#include "pg/saving/result_schema.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "catalog/namespace.h"
#include "catalog/objectaddress.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/rls.h"
#include "utils/syscache.h"

static CallerRights take_rights_of(Oid role)
{
    CallerRights caller = {.settings_level = NewGUCNestLevel()};
    GetUserIdAndSecContext(&caller.user, &caller.security_context);
    if (role != caller.user)
        SetUserIdAndSecContext(role, caller.security_context | SECURITY_LOCAL_USERID_CHANGE |
                                         SECURITY_RESTRICTED_OPERATION);
    return caller;
}

void result_rights_end(CallerRights caller)
{
    AtEOXact_GUC(false, caller.settings_level);
    SetUserIdAndSecContext(caller.user, caller.security_context);
}

static Oid owner_of(Oid relation)
{
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
    if (!HeapTupleIsValid(row))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("saved results were dropped while in use"));
    Oid owner = ((Form_pg_class)GETSTRUCT(row))->relowner;
    ReleaseSysCache(row);
    return owner;
}

static const char *role_name(Oid role)
{
    return quote_identifier(GetUserNameFromId(role, false));
}

static void require_owned_by(const ResultSchema *schema, Oid relation, Oid owner)
{
    Oid actual = owner_of(relation);
    if (actual == owner)
        return;
    const char *name = result_qualified(schema, get_rel_name(relation));
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("the results in schema \"%s\" have more than one owner", schema->name),
            errdetail("%s belongs to %s, and others to %s.", name, role_name(actual), role_name(owner)),
            errhint("Drop it, or, if %s may read all of it, have a superuser run ALTER TABLE %s OWNER TO %s.",
                    role_name(owner), name, role_name(owner)));
}

/* The caller, if there are no objects yet. */
static Oid sole_owner(const ResultSchema *schema)
{
    List *objects = result_find_all(schema);
    Oid owner = objects != NIL ? owner_of(linitial_oid(objects)) : GetUserId();
    for (int i = 1; i < list_length(objects); i++)
        require_owned_by(schema, list_nth_oid(objects, i), owner);
    return owner;
}

/* A superuser can act for anyone, but has not thereby chosen to show them the results. */
CallerRights result_rights_to_save(const ResultSchema *schema)
{
    Oid owner = sole_owner(schema), caller = GetUserId();
    if (!has_privs_of_role(caller, owner) ||
        !(is_member_of_role_nosuper(caller, owner) || superuser_arg(owner)))
        ereport(
            ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("permission denied to save results in schema \"%s\"", schema->name),
            errdetail("Its saved results belong to %s, who could read all that is added to them.",
                      role_name(owner)),
            errhint("Save to another schema, or run as %s or as a member of that role.", role_name(owner)));
    return take_rights_of(owner);
}

CallerRights result_rights_to_remove(const ResultSchema *schema)
{
    Oid owner = sole_owner(schema);
    if (!has_privs_of_role(GetUserId(), owner))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to remove runs from schema \"%s\"", schema->name),
                errhint("Run as their owner, %s, or as a member of that role.", role_name(owner)));
    return take_rights_of(owner);
}

const char *result_table_to_write(const ResultSchema *schema, const TableShape *shape)
{
    const char *name = result_table_name(shape);
    RangeVar *table = makeRangeVar(pstrdup(schema->name), pstrdup(name), -1);
    require_owned_by(schema, RangeVarGetRelid(table, RowExclusiveLock, false), GetUserId());
    return result_qualified(schema, name);
}

bool result_may_read(Oid relation)
{
    return pg_class_aclcheck(relation, GetUserId(), ACL_SELECT) == ACLCHECK_OK ||
           pg_attribute_aclcheck_all(relation, GetUserId(), ACL_SELECT, ACLMASK_ALL) == ACLCHECK_OK;
}

static bool rows_depend_on_reader(Relation relation)
{
    return relation->rd_rel->relkind == RELKIND_VIEW
               ? RelationHasSecurityInvoker(relation)
               : check_enable_rls(RelationGetRelid(relation), InvalidOid, true) == RLS_ENABLED;
}

CallerRights result_rights_to_read(const ResultSchema *schema, const char *relation)
{
    /* Opening by name checks the caller's right to use the schema. */
    Relation opened =
        relation_openrv(makeRangeVar(pstrdup(schema->name), pstrdup(relation), -1), AccessShareLock);
    Oid owner = opened->rd_rel->relowner;
    bool owner_gains_nothing =
        has_privs_of_role(owner, GetUserId()) && (superuser_arg(owner) || !superuser());
    if (!result_may_read(RelationGetRelid(opened)))
        aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(opened->rd_rel->relkind), relation);
    if (!owner_gains_nothing && !superuser() && rows_depend_on_reader(opened))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("cannot read %s for a role other than its owner", result_qualified(schema, relation)),
                errdetail(
                    "It has row-level security or security_invoker, and dtr reads it with the rights of %s.",
                    role_name(owner)),
                errhint("Make the report as %s.", role_name(owner)));
    relation_close(opened, NoLock);
    return take_rights_of(owner_gains_nothing ? GetUserId() : owner);
}

void result_require_known_format(const ResultSchema *schema)
{
    Oid view = result_find_format_view(schema);
    if (!OidIsValid(view) || !result_may_read(view))
        return;
    CallerRights caller = result_rights_to_read(schema, RESULT_FORMAT_VIEW);
    query_run(psprintf("SELECT " RESULT_FORMAT_COLUMN "::bigint FROM %s",
                       result_qualified(schema, RESULT_FORMAT_VIEW)),
              true);
    result_rights_end(caller);
    result_require_version(schema, query_first_integer());
}
