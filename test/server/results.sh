#!/bin/bash
# Saved results among several sessions, across dump and restore, and in other encodings; and progress.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

cluster_start
sql 'CREATE ROLE analyst LOGIN'
export PGOPTIONS='-c client_min_messages=error'

# A database of an ordinary user, who has a small clinic.
analyst_database() {
    PGUSER=postgres createdb -O analyst -T template0 "$@" && export PGDATABASE=$1 PGUSER=analyst
    PGUSER=postgres sql 'CREATE EXTENSION dtr'
    sql "SELECT FROM dtr.simulate_tables('clinic', n => 300)" >/dev/null
}
# run SCHEMA [BOOTSTRAPS] prints the query.
run() {
    echo "SELECT count(*) FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{stage}'),
          '{350}', '{365}', imputations => 2, bootstraps => ${2:-5}, save_to => '$1')"
}
# A session that stays open: tell runs statements in it and waits for them.
coproc HELD { psql -X -q -A -t 2>&1; }
tell() {
    local line
    printf '%s;\n' "$@" "SELECT 'done'" >&"${HELD[1]}"
    TOLD=
    while read -r -t 60 line <&"${HELD[0]}" && [[ $line != 'done' ]]; do TOLD=$line; done
}
runs_of() { sql "SELECT string_agg(run_id::text, ' ') FROM $1.runs"; }

analyst_database shared
tell '\c shared analyst'
tap_is "$(sql "$(run art)")" 9 'an ordinary user saves a run'
tap_is "$(sql "SELECT DISTINCT relowner::regrole FROM pg_class WHERE relnamespace = 'art'::regnamespace")" analyst \
    'and owns all that it made'

tell BEGIN "$(run art)"
tap_is "$(sql 'SET lock_timeout = 1' 'SELECT DISTINCT run_id FROM art.estimates' "SELECT dtr.report('art') ~ 'run 1 of'")" \
    $'1\nt' 'during a save, readers see the earlier run and do not wait'
tap_is "$(sql 'SET lock_timeout = 1' "$(run art)")" 9 'nor does a second run wait'
tell COMMIT
tap_is "$(sql 'SELECT run_id, count(*) FROM art.saved_estimates GROUP BY 1 ORDER BY 1' | xargs)" '1|9 2|9 3|9' \
    'and both runs are kept whole'

tell 'BEGIN ISOLATION LEVEL REPEATABLE READ' 'SELECT count(*) FROM art.estimates'
tap_is "$(sql 'SET lock_timeout = 1' "$(run art)" "SELECT dtr.remove_runs('art')" | xargs)" '9 3' \
    'an open reader holds up neither saving nor removing'
tell 'SELECT max(run_id), count(*) FROM art.estimates'
tap_is "$TOLD" '3|9' 'and keeps its own run'
tell COMMIT

for level in 'READ COMMITTED' 'REPEATABLE READ' SERIALIZABLE; do
    schema=first_${level// /_}
    tell "BEGIN ISOLATION LEVEL $level" "$(run "$schema")"
    sql "BEGIN ISOLATION LEVEL $level" "$(run "$schema")" COMMIT >/dev/null &
    second=$!
    wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
    tell COMMIT
    wait "$second"
    tap_is "$(runs_of "$schema")" '1 2' "two first runs into a new schema, under $level"
done
tell BEGIN "$(run abandoned)"
sql "$(run abandoned)" >/dev/null &
second=$!
wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
tell ROLLBACK
wait "$second"
tap_is "$(runs_of abandoned)" 1 'a first run takes over from one that rolled back'

# A lock on one table holds a run in the middle of saving, for as long as the test needs.
tell BEGIN 'LOCK art.saved_flow'
PGAPPNAME=halted sql "$(run art)" >/dev/null 2>&1 &
second=$!
wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
tap_like "$(sql "SELECT query FROM pg_stat_activity WHERE application_name = 'halted'")" \
    '^/\* dtr: saving, [0-9]+% done.* \*/ SELECT count' 'pg_stat_activity shows the stage before the query'
sql "SELECT pg_cancel_backend(pid) FROM pg_locks WHERE NOT granted" >/dev/null
wait "$second"
tell COMMIT
tap_is "$(runs_of art) $(sql 'SELECT run_id, count(*) FROM art.saved_estimates GROUP BY 1')" '4 4|9' \
    'a run cancelled while saving leaves the earlier results whole'

tell 'SET application_name = watched' 'SET client_min_messages = notice' "SET statement_timeout = '60s'"
long_run="SELECT count(*) FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350}', '{365}',
          inference => 'bootstrap', bootstraps => 100000)"
echo "$long_run;" >&"${HELD[1]}"
while read -r -t 60 notice <&"${HELD[0]}" && [[ $notice != *'% done'* && $notice != ERROR* ]]; do :; done
status='dtr: [a-z ]+, [0-9]+% done, about [0-9.]+ (s|min|h) left'
tap_like "$notice" "^NOTICE:  $status\$" 'a long run tells psql its stage, share done and time left'
activity="SELECT state || ' ' || query FROM pg_stat_activity
          WHERE application_name = 'watched' AND backend_type = 'client backend'"
tap_like "$(sql "$activity")" "^active /\\* $status \\*/ SELECT" 'and pg_stat_activity'
sql "SELECT pg_cancel_backend(pid) FROM pg_stat_activity
     WHERE application_name = 'watched' AND backend_type = 'client backend'" >/dev/null
wait_until "SELECT state = 'idle' FROM pg_stat_activity WHERE application_name = 'watched' AND backend_type = 'client backend'"
tap_like "$(sql "$activity")" '^idle SELECT count' 'where the query is put back after an error'
tap_like "$(sql "SELECT ($(run art)), (SELECT query FROM pg_stat_activity WHERE pid = pg_backend_pid())")" \
    '^9\|SELECT \(SELECT' 'and after success'
tap_is "$(PGOPTIONS='' sql "$(run art)" 2>&1 | grep -c '% done')" 0 'a short run sends no progress'
echo '\q' >&"${HELD[1]}"

page=$(sql "SELECT md5(dtr.report('art'))")
estimates=$(sql 'TABLE art.estimates')
pg_dump --schema=art --no-comments -f "$SCRATCH/art.sql"
PGUSER=postgres createdb -O analyst restored
tap_ok 'the owner restores a dump where dtr is not installed' \
    quietly psql -X -v ON_ERROR_STOP=1 -d restored -f "$SCRATCH/art.sql"
tap_is "$(PGDATABASE=restored sql 'TABLE art.estimates')" "$estimates" 'with the same estimates'
PGUSER=postgres sql 'DROP EXTENSION dtr CASCADE'
tap_is "$(sql 'TABLE art.estimates')" "$estimates" 'results survive DROP EXTENSION CASCADE'
export PGDATABASE=restored
PGUSER=postgres sql 'CREATE EXTENSION dtr'
tap_is "$(sql "SELECT md5(dtr.report('art'))")" "$page" 'the restored schema gives the same report'
latest=$(sql 'SELECT max(run_id) FROM art.runs')
sql "SELECT FROM dtr.simulate_tables('clinic', n => 300)" "$(run art)" >/dev/null
tap_is "$(sql 'SELECT DISTINCT run_id FROM art.estimates')" $((latest + 1)) 'and takes further runs'

mimic=$PROJECT/../shared/data/mimic_demo
if [[ -d $mimic ]]; then
    (cd "$mimic" && sql <load.sql >/dev/null)
    tap_like "$(PGOPTIONS='' sql "SELECT count(*) FROM dtr.compare(
        dtr.cohort('mimic.patients', 'mimic.labs', 'haemoglobin', '{age,gender}', id => 'subject_id', entry => 'intime',
                   treatment => 'transfused', death => 'dod', last_contact => 'followed_until',
                   visit_time => 'charttime', lookback => 1), '{7,8,9}', '{7,30}', grace => 1, bootstraps => 0)" 2>&1)" \
        'WARNING:  the records are too thin.*WARNING:  the estimates of some rules' '100 real patients draw warnings'
else
    tap_skip '100 real patients draw warnings' 'the MIMIC demo is not in ../shared/data'
fi

for encoding in LATIN1 SQL_ASCII; do
    analyst_database "$encoding" -E "$encoding"
    sql "UPDATE clinic.patients SET stage = 'sévère' WHERE stage = 'C'" "$(run résultats)" >/dev/null
    sql "SELECT dtr.report('résultats')" >"$SCRATCH/report.html"
    tap_ok "a $encoding database reports its accents" grep -q 'stage: s&#233;v&#232;re<' "$SCRATCH/report.html"
    tap_is "$(LC_ALL=C grep -c '[^ -~]' "$SCRATCH/report.html")" 0 'in ASCII'
    tap_is "$(sql "SELECT count(*) FROM dtr.tables('résultats'), dtr.table_rows('résultats', name)
                   WHERE a = 'stage: sévère'")" 2 'and its tables can be exported'
done
tap_done
