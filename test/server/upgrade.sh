#!/bin/bash
# What was made with version 1.0 gives the same answers on this library: before ALTER EXTENSION, after it, and from
# a dump taken on either side. Without git history, the database of 1.0 comes from the dump in test/server/upgrade,
# which STORE_DUMP=1 writes anew.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
unset MAKEFLAGS MAKELEVEL DTR_STAGE
export PGOPTIONS='-c client_min_messages=error'

release_commit=886f01b
release=$PROJECT/build/release-1.0
files=$PROJECT/test/server/upgrade
stored_dump=$files/dump-1.0.sql.gz
history=$(git -C "$PROJECT" rev-parse --show-toplevel 2>/dev/null)
all_compared='50 compared'

has_history() { [[ $history ]] && git -C "$history" cat-file -e "$release_commit:dtr--1.0.sql" 2>/dev/null; }

build_release() {
    [[ -e $release/dtr.so ]] && return
    mkdir -p "$release" && git -C "$history" archive "$release_commit" | tar -x -C "$release" &&
        make -C "$release" -j "$(getconf _NPROCESSORS_ONLN)" CORE_CFLAGS='-O0 -g0'
}

# Later sessions load the library of this checkout.
install_from() {
    cp --remove-destination "$1/dtr.so" "$DTR_STAGE$("$PG_CONFIG" --pkglibdir)" &&
        cp --remove-destination "$1/dtr.control" "$1"/dtr--*.sql "$DTR_STAGE$("$PG_CONFIG" --sharedir)/extension"
}

load() { psql -X -q -v ON_ERROR_STOP=1 -f "$1"; }

restore() { createdb "$1" && export PGDATABASE=$1 && quietly load "$2"; }
at_old_version() { sed "/^CREATE EXTENSION IF NOT EXISTS dtr /s/;/ VERSION '1.0';/"; }

refresh() {
    sql <<<"SELECT format('REFRESH MATERIALIZED VIEW materialised.%I', matviewname) FROM pg_matviews \\gexec"
}
same_answers() { tap_is "$(sql <"$files/differences.sql" 2>&1)" "$all_compared" "$1"; }

members() {
    sql "SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::name),
                CASE WHEN prokind = 'f' THEN pg_get_functiondef(objid) END
         FROM pg_depend LEFT JOIN pg_proc ON (classid, objid) = (pg_proc.tableoid, pg_proc.oid)
         WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'dtr') ORDER BY 1"
}

layout_of() {
    sql "SELECT table_name, column_name, data_type FROM information_schema.columns
         WHERE table_schema = '$1' ORDER BY table_name, ordinal_position"
}

# Who may call dtr.weights, by name and through a view of 1.0, and may pass that on.
callers() {
    local role
    for role in analyst dashboard; do
        sql "SELECT has_function_privilege('$role', 'dtr.weights'::regproc, 'EXECUTE WITH GRANT OPTION')"
        PGUSER=$role sql 'SELECT count(*) > 0 FROM asked.weights_named' 2>&1 | head -n 1
    done | xargs
}
only_analyst='t t f ERROR: permission denied for function weights'

cluster_start
sql 'CREATE ROLE analyst LOGIN' 'CREATE ROLE dashboard LOGIN'
tap_is "$(sha256sum <"$PROJECT/dtr--1.0.sql")" \
    'e9942900761d9aa9b968ba4c0a86fb29e31e66d364517aa9221efcca30d7cf45  -' 'the released script is unchanged'

if has_history; then
    tap_ok 'version 1.0 builds' quietly build_release
    install_from "$release"
    database_create research
    tap_ok 'its library makes views, stored values and results' quietly load "$files/objects.sql"
    # Older versions of psql do not know \restrict.
    [[ -z ${STORE_DUMP:-} ]] || pg_dump | sed '/^\\\(un\)\?restrict /d' | gzip -9n >"$stored_dump"
    install_from "$PROJECT"
else
    tap_skip 'version 1.0 builds' 'there is no git history, so the stored dump stands in'
    tap_ok 'the stored dump restores to the SQL of 1.0' \
        restore research <(gzip -dc "$stored_dump" | at_old_version)
fi
tap_is "$(sql "SELECT string_agg(DISTINCT proname, ' ') FROM pg_proc WHERE pronamespace = 'dtr'::regnamespace AND proname !~ '^_'
               AND proname NOT IN (SELECT proname FROM pg_proc JOIN pg_depend ON refobjid = pg_proc.oid
                                   WHERE classid = 'pg_rewrite'::regclass)")" '' 'there is a view on every function'

sql 'GRANT USAGE ON SCHEMA asked, clinic TO PUBLIC' 'GRANT SELECT ON ALL TABLES IN SCHEMA asked, clinic TO PUBLIC' \
    'REVOKE EXECUTE ON FUNCTION dtr.weights FROM PUBLIC' 'GRANT EXECUTE ON FUNCTION dtr.weights TO analyst WITH GRANT OPTION'
pg_dump -f "$SCRATCH/with_grants.sql"
refresh
same_answers 'the new library gives the same answers before ALTER EXTENSION'
tap_is "$(PGUSER=analyst sql BEGIN 'TABLE writing.run' 'SELECT max(run_id) FROM art.runs' ROLLBACK | xargs)" '9 3' 'and saves runs'

tap_ok 'the extension is updated' sql 'ALTER EXTENSION dtr UPDATE'
refresh
same_answers 'the answers are the same after it'
tap_is "$(sql 'TABLE writing.tables')" 1 'a view that makes tables works'
tap_is "$(callers)" "$only_analyst" 'grants and revokes on a function pass to its successor'
upgraded=$(members)
pg_dump -f "$SCRATCH/after.sql"
sql 'GRANT EXECUTE ON FUNCTION dtr.weights TO dashboard'
tap_is "$(callers)" 't t f t' 'and a later grant reaches the old views'

old_layout=$(layout_of art)
tap_is "$(PGUSER=dashboard sql 'BEGIN READ ONLY' "SELECT dtr.report('art') ~ 'run 2 of art.*</html>'")" t \
    'a reader draws a run of 1.0 before the schema has migrated'
page=$(PGUSER=dashboard sql "SELECT dtr.report('art'), dtr.figure('art', 'weighting')")
tap_like "$page" 'All 300 patients.*id="follow_up".*We used dtr 1\.0 .*</html>.<svg xmlns' 'with its protocol, methods and figures'
tap_is "$(grep -c 'Person-years\|before time zero\|called best only' <<<"$page")" 0 'which say nothing that 1.0 did not save'
PGUSER=analyst sql 'TABLE writing.run' >/dev/null
sql "SELECT FROM stored.one, dtr.compare(cohort, '{350}', '{365}', bootstraps => 0, imputations => 2, save_to => 'fresh',
                                         save_patients => true)"
tap_ok 'a run changes the layout of the schema' test "$old_layout" != "$(layout_of art)"
tap_is "$(layout_of art)" "$(layout_of fresh)" 'to that of a new one'
same_answers 'old runs stay whole and are drawn, and the dependent view shows the new run'
tap_is "$(sql "SELECT DISTINCT viewname ~ '^patient_', has_table_privilege('dashboard', 'art.' || viewname, 'SELECT')
               FROM pg_views WHERE schemaname = 'art' ORDER BY 1" | xargs)" 'f|t t|f' \
    'the reader has every view but those about patients'

database_create fresh
tap_is "$(sql "SELECT extversion || '.0' FROM pg_extension WHERE extname = 'dtr'")" \
    "$(sed -n 's/^   "version": "\(.*\)",/\1/p' "$PROJECT/META.json")" 'a new database has the version of META.json'
tap_ok 'and the same objects as an upgraded one' diff <(echo "$upgraded") <(members)

tap_ok 'a dump taken after the update restores' restore after "$SCRATCH/after.sql"
same_answers 'with the same answers'
tap_is "$(callers)" "$only_analyst" 'and grants'

tap_ok 'the stored dump of 1.0 restores to this version' restore stored <(gzip -dc "$stored_dump")
same_answers 'with the same answers'

tap_ok 'a dump of 1.0 with grants on functions restores as doc/upgrading.md says' \
    restore with_grants <(at_old_version <"$SCRATCH/with_grants.sql")
sql 'ALTER EXTENSION dtr UPDATE'
same_answers 'with the same answers'
tap_is "$(callers)" "$only_analyst" 'and grants'

# The reader holds a table that the run must alter, and asks for its view once the run waits.
coproc READER { psql -X -q -A -t 2>&1; }
echo "BEGIN; SELECT count(*) FROM art.saved_runs;" >&"${READER[1]}"
read -r -t 60 <&"${READER[0]}"
PGUSER=analyst sql 'TABLE writing.run' >"$SCRATCH/migrated" 2>&1 &
saver=$!
wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
echo "SET lock_timeout = 1; SELECT count(*) FROM art.runs, (SELECT count(*) FROM art.estimates, art.checks) AS latest; COMMIT;" >&"${READER[1]}"
read -r -t 60 seen <&"${READER[0]}"
wait "$saver"
echo '\q' >&"${READER[1]}"
tap_is "$seen $(<"$SCRATCH/migrated")" '2 9' 'a migration waits for a reader, and holds nothing that the reader needs'
tap_done
