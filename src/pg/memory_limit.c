/*
 * Until the library is loaded, the server keeps the setting as a placeholder that anyone may overwrite, as a
 * connection's options do. On loading it refuses such a value, as it does any value during a parallel query,
 * and falls back on the built-in default. The administrator's value is then looked up again here.
 */
#include "pg/host.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_db_role_setting.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/rel.h"

#include <limits.h>

#define SETTING "dtr.max_memory"
#define DEFAULT_MEGABYTES 4096
#define MAX_MEGABYTES (INT_MAX / 1024)

static int megabytes = DEFAULT_MEGABYTES;

/* Later calls override earlier ones, but never a superuser's own choice for the session. */
static void apply(const char *name, const char *text, GucSource source)
{
    int value;
    if (!name || !text || pg_strcasecmp(name, SETTING) != 0 || !parse_int(text, &value, GUC_UNIT_MB, NULL) ||
        value < 1 || value > MAX_MEGABYTES)
        return;
    if (IsInParallelMode())
        megabytes = value;
    else
        SetConfigOption(SETTING, text, PGC_SUSET, source);
}

static void apply_file(const char *path)
{
    ConfigVariable *first = NULL, *last = NULL;
    ParseConfigFile(path, false, NULL, 0, 0, DEBUG1, &first, &last);
    for (const ConfigVariable *line = first; line; line = line->next)
        apply(line->name, line->value, PGC_S_FILE);
    FreeConfigVariables(first);
}

/* What ALTER ROLE and ALTER DATABASE have set. InvalidOid stands for all. */
static void apply_stored(Oid database, Oid role, GucSource source)
{
    ScanKeyData keys[2];
    ScanKeyInit(&keys[0], Anum_pg_db_role_setting_setdatabase, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(database));
    ScanKeyInit(&keys[1], Anum_pg_db_role_setting_setrole, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(role));
    Relation catalogue = table_open(DbRoleSettingRelationId, AccessShareLock);
    SysScanDesc scan = systable_beginscan(catalogue, DbRoleSettingDatidRolidIndexId, true, NULL, 2, keys);
    HeapTuple row = systable_getnext(scan);
    bool is_null = true;
    Datum list =
        row ? heap_getattr(row, Anum_pg_db_role_setting_setconfig, RelationGetDescr(catalogue), &is_null) : 0;
    Datum *settings = NULL;
    int n = 0;
    if (!is_null)
        deconstruct_array(DatumGetArrayTypeP(list), TEXTOID, -1, false, TYPALIGN_INT, &settings, NULL, &n);
    for (int i = 0; i < n; i++) {
        char *setting = TextDatumGetCString(settings[i]), *equals = strchr(setting, '=');
        if (equals) {
            *equals = '\0';
            apply(setting, equals + 1, source);
        }
    }
    systable_endscan(scan);
    table_close(catalogue, AccessShareLock);
}

void memory_limit_init(void)
{
    bool had_placeholder = GetConfigOption(SETTING, true, false) != NULL;
    DefineCustomIntVariable(SETTING, "Sets the most memory that one call of dtr may use.",
                            "This covers the session and its parallel workers together.", &megabytes,
                            DEFAULT_MEGABYTES, 1, MAX_MEGABYTES, PGC_SUSET, GUC_UNIT_MB, NULL, NULL, NULL);
    MarkGUCPrefixReserved("dtr");
    if (!had_placeholder || megabytes != DEFAULT_MEGABYTES || !IsTransactionState() ||
        !OidIsValid(MyDatabaseId))
        return;
    apply_file(ConfigFileName);
    apply_file(PG_AUTOCONF_FILENAME);
    Oid role = GetAuthenticatedUserId();
    apply_stored(InvalidOid, InvalidOid, PGC_S_GLOBAL);
    apply_stored(MyDatabaseId, InvalidOid, PGC_S_DATABASE);
    apply_stored(InvalidOid, role, PGC_S_USER);
    apply_stored(MyDatabaseId, role, PGC_S_DATABASE_USER);
}

size_t memory_limit_bytes(void)
{
    return (size_t)megabytes << 20;
}
