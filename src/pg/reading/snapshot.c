/*
 * TRUNCATE, a rewrite and a swap of tables are not hidden from an older snapshot: it sees the new table, but
 * none of its rows. A plain SELECT escapes this by taking its snapshot after its locks, whereas a function
 * has its snapshot before it knows what it will read. So each relation that a query is about to read, by then
 * locked, is looked up in the catalogues twice: as the snapshot sees it, and as it is. Watching the executor
 * finds those behind views, partitions, inheritance and functions alike.
 */
#include "pg/reading/reader.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_rewrite.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

/* The first reading leaves everything locked, so the second fails only if it meets further relations. */
#define MAX_READINGS 4

typedef enum { UNCHANGED, REPLACED, RENAMED } Change;

typedef struct {
    MemoryContext memory;
    Snapshot snapshot;
    List *checked, *checked_later; /* under that snapshot; under the later ones of volatile functions */
    Change change;
    const char *changed_name;
} Reading;

/* The rows of a catalogue whose first indexed column is a given OID, and what matters about them. */
typedef struct {
    Oid catalogue, index;
    AttrNumber key;
    AttrNumber column; /* a name, an OID, or the row's place, which any update moves */
    Change meaning;
} Fact;

static const Fact relation_facts[] = {
    {RelationRelationId, ClassOidIndexId, Anum_pg_class_oid, Anum_pg_class_relname, RENAMED},
    {RelationRelationId, ClassOidIndexId, Anum_pg_class_oid, Anum_pg_class_relnamespace, RENAMED},
    {RelationRelationId, ClassOidIndexId, Anum_pg_class_oid, Anum_pg_class_relfilenode, REPLACED},
    {InheritsRelationId, InheritsParentIndexId, Anum_pg_inherits_inhparent, SelfItemPointerAttributeNumber,
     REPLACED},
    {RewriteRelationId, RewriteRelRulenameIndexId, Anum_pg_rewrite_ev_class, SelfItemPointerAttributeNumber,
     REPLACED}};
static const Fact schema_name = {NamespaceRelationId, NamespaceOidIndexId, Anum_pg_namespace_oid,
                                 Anum_pg_namespace_nspname, RENAMED};

static ExecutorStart_hook_type next_hook;
static Reading *current_reading;

/* As it is now if `snapshot` is NULL. */
static StringInfoData look_up(const Fact *fact, Oid object, Snapshot snapshot)
{
    StringInfoData found;
    initStringInfo(&found);
    ScanKeyData key;
    ScanKeyInit(&key, fact->key, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object));
    Relation catalogue = table_open(fact->catalogue, AccessShareLock);
    TupleDesc description = RelationGetDescr(catalogue);
    SysScanDesc scan = systable_beginscan(catalogue, fact->index, true, snapshot, 1, &key);
    for (HeapTuple row; (row = systable_getnext(scan));) {
        bool is_null;
        Datum value = heap_getattr(row, fact->column, description, &is_null);
        if (fact->column == SelfItemPointerAttributeNumber)
            appendBinaryStringInfo(&found, DatumGetPointer(value), sizeof(ItemPointerData));
        else if (TupleDescAttr(description, fact->column - 1)->attbyval)
            appendStringInfo(&found, "%u ", DatumGetObjectId(value));
        else
            appendBinaryStringInfo(&found, DatumGetPointer(value), NAMEDATALEN);
    }
    systable_endscan(scan);
    table_close(catalogue, AccessShareLock);
    return found;
}

/* A snapshot sees two versions of a row that its transaction updated after another did. Both must agree. */
static Change change_in(const Fact *fact, Oid object, Snapshot snapshot)
{
    StringInfoData then = look_up(fact, object, snapshot), now = look_up(fact, object, NULL);
    bool same = now.len == 0 ? then.len == 0 : then.len > 0 && then.len % now.len == 0;
    for (int at = 0; same && at < then.len; at += now.len)
        same = memcmp(then.data + at, now.data, (size_t)now.len) == 0;
    pfree(then.data);
    pfree(now.data);
    if (same)
        return UNCHANGED;
    return then.len == 0 ? REPLACED : fact->meaning;
}

static void check_relation(Reading *reading, Oid relation, Snapshot snapshot)
{
    Oid schema = get_rel_namespace(relation);
    Change change = change_in(&schema_name, schema, snapshot);
    for (size_t i = 0; i < lengthof(relation_facts); i++) {
        Change found = change_in(&relation_facts[i], relation, snapshot);
        change = Max(change, found);
    }
    if (change > reading->change) {
        reading->change = change;
        reading->changed_name =
            quote_qualified_identifier(get_namespace_name_or_temp(schema), get_rel_name(relation));
    }
}

static void check_query(Reading *reading, const QueryDesc *query)
{
    MemoryContext caller = MemoryContextSwitchTo(reading->memory);
    List **checked = query->snapshot == reading->snapshot ? &reading->checked : &reading->checked_later;
    for (int i = 0; i < list_length(query->plannedstmt->rtable); i++) {
        Oid relation = list_nth_node(RangeTblEntry, query->plannedstmt->rtable, i)->relid;
        if (OidIsValid(relation) && !list_member_oid(*checked, relation)) {
            CHECK_FOR_INTERRUPTS();
            check_relation(reading, relation, query->snapshot);
            *checked = lappend_oid(*checked, relation);
        }
    }
    MemoryContextSwitchTo(caller);
}

static void start_executor(QueryDesc *query, int flags)
{
    if (current_reading && query->snapshot)
        check_query(current_reading, query);
    (next_hook ? next_hook : standard_ExecutorStart)(query, flags);
}

void snapshot_init(void)
{
    next_hook = ExecutorStart_hook;
    ExecutorStart_hook = start_executor;
}

static Reading watch(void (*read)(void *), void *argument)
{
    Reading reading = {CurrentMemoryContext, GetActiveSnapshot()}, *outer = current_reading;
    current_reading = &reading;
    PG_TRY();
    {
        read(argument);
    }
    PG_FINALLY();
    {
        current_reading = outer;
    }
    PG_END_TRY();
    return reading;
}

/* It sees what others have committed since, and as much of this transaction's work as the statement does. */
static void push_newer_snapshot(void)
{
    CommandId command = GetActiveSnapshot()->curcid;
    PushCopiedSnapshot(GetTransactionSnapshot());
    GetActiveSnapshot()->curcid = command;
}

void snapshot_read(void (*read)(void *), void *argument)
{
    Reading reading = watch(read, argument);
    /* After a renaming, no snapshot helps: the caller may have looked up the table that was set aside. */
    bool may_renew = !IsolationUsesXactSnapshot() && !IsInParallelMode();
    for (int n = 1; may_renew && reading.change == REPLACED && n < MAX_READINGS; n++) {
        push_newer_snapshot();
        reading = watch(read, argument);
        PopActiveSnapshot();
    }
    if (reading.change == UNCHANGED)
        return;
    const char *scope = IsolationUsesXactSnapshot() ? "transaction" : "statement";
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("%s was %s after this %s began", reading.changed_name,
                   reading.change == RENAMED ? "renamed" : "reloaded, rewritten or redefined", scope),
            errdetail("Some of its rows could be missed."), errhint("Run the %s again.", scope));
}
