#!/bin/bash
# A thousand runs in one session, with errors and cancels among them, do not grow its backend.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

cluster_start
database_create clinic
sql "SELECT dtr.simulate_tables('small', 150), dtr.simulate_tables('large', 1500)" >/dev/null
THRESHOLDS="'{350}'" HORIZONS="'{365}'"
few="bootstraps => 3, imputations => 2"

# Timeouts of 1 to 8 ms fall in every stage of the small job.
statement() {
    local timeout=0 call
    case $(($1 % 5)) in
    0) call=$(job small "$few") ;;
    1) call=$(job small "$few, death_model => 'cd4 + no_such_column'") ;;
    2) call=$(job small "$few, inference => 'bootstrap'") ;;
    *) call=$(job small "bootstraps => 2000") timeout=$(($1 % 8 + 1)) ;;
    esac
    case $(($1 % 100)) in
    0) call=$(job large "bootstraps => 100, imputations => 2") ;;
    53) call=$(job large "bootstraps => 20000, imputations => 2") timeout=100 ;;
    esac
    echo "BEGIN; SET LOCAL statement_timeout = $timeout; SELECT 'finished' FROM $call LIMIT 1; ROLLBACK;"
}

# The server's own accounts, what the kernel has given the process (malloc too), and its shared segments.
measure() {
    echo "ROLLBACK;
          SELECT 'memory', (SELECT sum(used_bytes)::bigint / 1024 FROM pg_backend_memory_contexts),
                 substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\s*(\d+)'),
                 regexp_count(pg_read_file('/proc/self/maps'), '/PostgreSQL\.');"
}

for run in {0..99}; do statement "$run"; done >"$SCRATCH/hundred.sql"
{
    echo 'SET client_min_messages = error;'
    cat "$SCRATCH/hundred.sql"
    measure
    measure
    for _ in {1..9}; do cat "$SCRATCH/hundred.sql"; done
    measure
} | psql -X -q -A -t -F ' ' -v VERBOSITY=sqlstate >"$SCRATCH/runs" 2>&1

{
    read -r _ contexts_before resident_before segments_before
    read -r _ contexts_after resident_after segments_after
} < <(grep '^memory' "$SCRATCH/runs" | tail -n 2)
echo "# kB in memory contexts: $contexts_before, then $contexts_after; resident: $resident_before, then $resident_after"

tap_is "$(grep -c '^finished' "$SCRATCH/runs")" 400 "400 runs finish"
tap_is "$(grep -c 'ERROR:  42703' "$SCRATCH/runs")" 200 "200 fail"
tap_ok "400 are cancelled" test "$(grep -c 'ERROR:  57014' "$SCRATCH/runs")" -ge 400
tap_ok "memory contexts grow by under 32 bytes a run" test "$((contexts_after - contexts_before))" -lt 28
tap_ok "the process grows by under 2 MB in all" test "$((resident_after - resident_before))" -lt 2048
tap_is "$segments_after" "$segments_before" "no shared segment is kept"
tap_done
