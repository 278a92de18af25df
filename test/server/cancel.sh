#!/bin/bash
# A cancel, a timeout or a terminated process ends a job in any stage, and leaves nothing behind.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

# With mmap, this cluster's shared segments are files that can be counted.
cluster_start main dynamic_shared_memory_type=mmap
database_create clinic
sql "SELECT dtr.simulate_tables('clinic', 10000)" "CREATE SCHEMA endless" \
    "CREATE VIEW endless.patients AS TABLE clinic.patients" \
    "CREATE VIEW endless.visits AS
     SELECT 1 AS patient_id, generate_series(1, 500000000) / 1e6::float8 AS visit_time, 350 AS cd4" >/dev/null

segments="(SELECT count(*) FROM pg_ls_dir('pg_dynshmem'))"
segments_at_rest=$(sql "SELECT $segments")
session="FROM pg_stat_activity WHERE application_name = 'long job' AND backend_type = 'client backend'"

# Starts a job in a session that goes on to another query, and waits until the condition holds of that session.
start() {
    PGAPPNAME='long job' psql -X -q -A -t -v VERBOSITY=verbose -c 'SET client_min_messages = error' \
        -c "SELECT 'rows: ' || count(*) FROM $1" -c "SELECT 'workers: ' || $(workers_running)" >"$SCRATCH/job" 2>&1 &
    wait_until "SELECT count(*) = 1 $session AND $2" || echo "never: $2" >>"$SCRATCH/job"
}

# ends_with ACTION PATTERN WHAT
ends_with() {
    sql "$1" >/dev/null
    wait
    tap_like "$(<"$SCRATCH/job")" "$2" "$3"
}

cancel_in() {
    start "$2" "query LIKE '/* dtr: $1%' AND ${3:-true}"
    ends_with "SELECT pg_cancel_backend(pid) $session" '^ERROR:  57014: .*workers: 0$' "cancel while $1"
}

with_workers="$(workers_running) = 2"
endless_resampling=$(job clinic "bootstraps => 20000, imputations => 2")

start "$(job endless)" "query LIKE '%endless.visits%' AND clock_timestamp() > query_start + '0.2 s'"
ends_with "SELECT pg_cancel_backend(pid) $session" '^ERROR:  57014: ' "cancel while reading"
cancel_in "modelling the start of treatment" "$(job clinic "weight_model => 'ns(age, 15) * ns(cd4, 15)'")"
cancel_in "fitting the joint model" "$(job clinic "joint_fit => 'likelihood', quadrature_points => 15")"
cancel_in "imputing outcomes" "$(job clinic "imputations => 1000")" "$with_workers"
cancel_in "resampling" "$endless_resampling" "$with_workers"
cancel_in "resampling" "$(job clinic "inference => 'bootstrap', bootstraps => 20000")" "$with_workers"
cancel_in "resampling" "$(job clinic "calibrate => true, bootstraps => 20000, imputations => 2")" "$with_workers"
cancel_in "testing other assumptions" "$(job clinic "save_to => 'saved', bootstraps => 20,
    lost_hazard => dtr.grid(1, 20, 1), lost_shift => dtr.grid(-190, 0, 10)")" "$with_workers"
tap_is "$(sql "SELECT to_regnamespace('saved') IS NULL")" t "a cancelled run saves nothing"

tap_like "$(attempt "SET statement_timeout = '500ms'" "SELECT count(*) FROM $endless_resampling")" \
    '^ERROR:  57014: .*statement timeout' "statement_timeout ends a job"

start "$endless_resampling" "$with_workers"
ends_with "SELECT pg_terminate_backend(min(pid)) FROM pg_stat_activity WHERE backend_type = 'parallel worker'" \
    '^ERROR:  57P01: .*parallel worker.*workers: 0$' "a terminated worker gives an error and no rows"

start "$endless_resampling" "$with_workers"
ends_with "SELECT pg_terminate_backend(pid) $session" '^FATAL:  57P01: ' "the session itself can be terminated"

tap_ok "no worker or shared segment is left" \
    wait_until "SELECT $(workers_running) = 0 AND $segments = $segments_at_rest"
tap_is "$(grep -c 'leak\|was terminated by signal\|PANIC' "$(cluster_log main)")" 0 "the server logged no leak or crash"
tap_done
