#!/bin/bash
# What was made with versions 1.0 and 1.1 gives the same answers on this library: before ALTER EXTENSION, after it,
# and from a dump taken on either side. Without git history, the old databases come from the dumps in
# test/server/upgrade. STORE_DUMP=1.1 writes that version's anew.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
unset MAKEFLAGS MAKELEVEL DTR_STAGE
export PGOPTIONS='-c client_min_messages=error'

files=$PROJECT/test/server/upgrade
history=$(git -C "$PROJECT" rev-parse --show-toplevel 2>/dev/null)

# use_release VERSION COMMIT N_ANSWERS: the release that the functions below work on.
use_release() {
    version=$1 commit=$2 n_answers=$3
    release=$PROJECT/build/release-$version
    stored_dump=$files/dump-$version.sql.gz
    echo "# version $version"
}

has_history() { [[ $history ]] && git -C "$history" cat-file -e "$commit:dtr--1.0.sql" 2>/dev/null; }

build_release() {
    [[ -e $release/dtr.so ]] && return
    mkdir -p "$release" && git -C "$history" archive "$commit" | tar -x -C "$release" &&
        make -C "$release" -j "$(getconf _NPROCESSORS_ONLN)" CORE_CFLAGS='-O0 -g0' AWK=awk
}

# Later sessions load the library of this checkout.
install_from() {
    cp --remove-destination "$1/dtr.so" "$DTR_STAGE$("$PG_CONFIG" --pkglibdir)" &&
        cp --remove-destination "$1/dtr.control" "$1"/dtr--*.sql "$DTR_STAGE$("$PG_CONFIG" --sharedir)/extension"
}

load() { psql -X -q -v ON_ERROR_STOP=1 -f "$1"; }

restore() { createdb "$1-$version" && export PGDATABASE=$1-$version && quietly load "$2"; }
at_old_version() { sed "/^CREATE EXTENSION IF NOT EXISTS dtr /s/;/ VERSION '$version';/"; }

refresh() {
    sql <<<"SELECT format('REFRESH MATERIALIZED VIEW materialised.%I', matviewname) FROM pg_matviews \\gexec"
}
same_answers() { tap_is "$(sql <"$files/differences.sql" 2>&1)" "$n_answers compared" "$1"; }

members() { sql <"$files/members.sql" | grep -v '^grants on '; }

layout_of() {
    sql "SELECT table_name, column_name, data_type FROM information_schema.columns
         WHERE table_schema = '$1' ORDER BY table_name, ordinal_position"
}

# Who may call dtr.weights, by name and through an old view, and may pass that on.
callers() {
    local role
    for role in analyst dashboard; do
        sql "SELECT has_function_privilege('$role', 'dtr.weights'::regproc, 'EXECUTE WITH GRANT OPTION')"
        PGUSER=$role sql 'SELECT count(*) > 0 FROM asked.weights_named' 2>&1 | head -n 1
    done | xargs
}
only_analyst='t t f ERROR: permission denied for function weights'

# make_old_database FILE...: leaves the SQL of the release, on this library.
make_old_database() {
    if has_history; then
        tap_ok "version $version builds" quietly build_release
        install_from "$release"
        database_create "research-$version"
        tap_ok 'its library makes views, stored values and results' quietly load <(cd "$files" && cat "$@" answers.sql)
        # Older versions of psql do not know \restrict.
        [[ ${STORE_DUMP:-} != "$version" ]] || pg_dump | sed '/^\\\(un\)\?restrict /d' | gzip -9n >"$stored_dump"
        install_from "$PROJECT"
    else
        tap_skip "version $version builds" 'there is no git history, so the stored dump stands in'
        tap_ok "the stored dump restores to the SQL of $version" restore research <(gzip -dc "$stored_dump" | at_old_version)
    fi
    tap_is "$(sql "SELECT string_agg(DISTINCT proname, ' ') FROM pg_proc WHERE pronamespace = 'dtr'::regnamespace AND proname !~ '^_'
                   AND proname NOT IN (SELECT proname FROM pg_proc JOIN pg_depend ON refobjid = pg_proc.oid
                                       WHERE classid = 'pg_rewrite'::regclass)")" '' 'there is a view on every function'
    sql 'GRANT USAGE ON SCHEMA asked, clinic TO PUBLIC' 'GRANT SELECT ON ALL TABLES IN SCHEMA asked, clinic TO PUBLIC' \
        'REVOKE EXECUTE ON FUNCTION dtr.weights FROM PUBLIC' 'GRANT EXECUTE ON FUNCTION dtr.weights TO analyst WITH GRANT OPTION'
}

check_update() {
    pg_dump -f "$SCRATCH/with_grants.sql"
    refresh
    same_answers 'the new library gives the same answers before ALTER EXTENSION'
    tap_is "$(PGUSER=analyst sql BEGIN 'TABLE writing.run' 'SELECT max(run_id) FROM art.runs' ROLLBACK | xargs)" '9 3' 'and saves runs'

    tap_ok 'the extension is updated' sql 'ALTER EXTENSION dtr UPDATE'
    refresh
    same_answers 'the answers are the same after it'
    tap_ok 'it has the objects of a new database' diff <(members) <(PGDATABASE=fresh members)
    tap_is "$(sql 'TABLE writing.tables')" 1 'a view that makes tables works'
    tap_is "$(callers)" "$only_analyst" 'grants and revokes on a function hold'
    pg_dump -f "$SCRATCH/after.sql"
    sql 'GRANT EXECUTE ON FUNCTION dtr.weights TO dashboard'
    tap_is "$(callers)" 't t f t' 'and a later grant reaches the old views'
    tap_is "$(PGUSER=dashboard sql 'BEGIN READ ONLY' "SELECT dtr.report('art') ~ 'run 2 of art.*</html>'")" t \
        'a reader draws an old run before the schema has migrated'
}

check_next_run() {
    PGUSER=analyst sql 'TABLE writing.run' >/dev/null
    sql "SELECT FROM stored.one, dtr.compare(cohort, '{350}', '{365}', bootstraps => 0, imputations => 2, save_to => 'fresh',
                                             save_patients => true)"
    tap_is "$(layout_of art)" "$(layout_of fresh)" 'a run gives the schema the layout of a new one'
    same_answers 'old runs stay whole and are drawn, and the dependent view shows the new run'
    tap_is "$(sql "SELECT DISTINCT viewname ~ '^patient_', has_table_privilege('dashboard', 'art.' || viewname, 'SELECT')
                   FROM pg_views WHERE schemaname = 'art' ORDER BY 1" | xargs)" 'f|t t|f' \
        'the reader has every view but those about patients'
}

check_dumps() {
    tap_ok 'a dump taken after the update restores' restore after "$SCRATCH/after.sql"
    same_answers 'with the same answers'
    tap_is "$(callers)" "$only_analyst" 'and grants'
    tap_ok "the stored dump of $version restores to this version" restore stored <(gzip -dc "$stored_dump")
    same_answers 'with the same answers'
}

cluster_start
sql 'CREATE ROLE analyst LOGIN' 'CREATE ROLE dashboard LOGIN'
database_create fresh

use_release 1.0 886f01b 50
make_old_database objects-1.0.sql
check_update
page=$(PGUSER=dashboard sql "SELECT dtr.report('art'), dtr.figure('art', 'weighting')")
tap_like "$page" 'All 300 patients.*id="table_follow_up".*We used dtr 1\.0 .*</html>.<svg xmlns' 'with its protocol, methods and figures'
tap_is "$(grep -c 'Person-years\|before time zero\|called best only' <<<"$page")" 0 'which say nothing that 1.0 did not save'
old_layout=$(layout_of art)
check_next_run
tap_ok 'the layout was another before' test "$old_layout" != "$(layout_of art)"
check_dumps

tap_ok 'a dump of 1.0 with grants on functions restores as doc/install.md says' \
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

use_release 1.1 1be6ad9 70
make_old_database objects-1.0.sql objects-1.1.sql
# With a grant on every function, the dump names each by its arguments.
sql 'CREATE ROLE lead' 'GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA dtr TO lead' \
    'REVOKE EXECUTE ON FUNCTION dtr.risks, dtr.risks_site FROM PUBLIC'
granted() { sql "SELECT oid::regprocedure::text, ARRAY(SELECT unnest(proacl)::text ORDER BY 1) FROM pg_proc
                 WHERE proacl::text ~ 'lead=' ORDER BY 1"; }
old_grants=$(granted)
check_update
tap_is "$(sql 'TABLE writing.risks')" 't|t' 'the schemas of dtr.risks take new runs, with min_count too'
check_next_run
check_dumps

tap_ok 'a dump of 1.1 with grants on functions restores straight into this version' restore with_grants "$SCRATCH/with_grants.sql"
same_answers 'with the same answers'
tap_is "$(callers)" "$only_analyst" 'and the same callers'
tap_like "$old_grants" 'dtr\.risks_shards.*lead=X' 'every function had a grant'
tap_ok 'and keeps it' diff <(echo "$old_grants") <(granted)
tap_done
