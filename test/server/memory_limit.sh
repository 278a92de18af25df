#!/bin/bash
# The administrator's dtr.max_memory holds, whatever a session does before the library is loaded, and in workers.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
cluster_start main dtr.max_memory=50MB
database_create capped
sql 'CREATE ROLE analyst LOGIN'

# limit ROLE OPTIONS [STATEMENT...]
limit() {
    PGUSER=$1 PGOPTIONS="-c client_min_messages=error $2" sql "${@:3}" 'SELECT dtr.grid(1, 2, 1)' 'RESET ALL' \
        'SHOW dtr.max_memory' | tail -n 1
}
own='-c dtr.max_memory=8GB'
tap_is "$(limit analyst "$own")" 50MB "a connection's option does not shed the value in postgresql.conf"
megabytes=40
for command in 'ALTER SYSTEM' 'ALTER ROLE ALL' 'ALTER DATABASE capped' 'ALTER ROLE analyst' \
    'ALTER ROLE analyst IN DATABASE capped'; do
    sql "LOAD 'dtr'" "$command SET dtr.max_memory = '$((++megabytes))MB'" 'SELECT pg_reload_conf()' >/dev/null
    tap_is "$(limit analyst "$own")" "${megabytes}MB" "nor that of $command"
done
tap_is "$(limit analyst '' "SET dtr.max_memory = '8GB'")" 45MB 'nor does SET'
tap_is "$(limit postgres "$own")" 8GB 'a superuser may choose'
tap_is "$(limit postgres '-c dtr.max_memory=4GB')" 4GB 'the built-in default too'

sql "CREATE FUNCTION load_dtr() RETURNS integer PARALLEL SAFE LANGUAGE plpgsql
     AS 'BEGIN RETURN cardinality(dtr.grid(1, 2, 1)); END'"
force_parallel="SELECT set_config(name, 'on', false) FROM pg_settings
                WHERE name IN ('force_parallel_mode', 'debug_parallel_query')"
tap_is "$(limit analyst '-c max_parallel_workers=0' "$force_parallel" 'SELECT load_dtr()')" 45MB \
    'the limit holds when a parallel query is what loads the library'

# The worker holds two states of 3 MB, and packs each into 3 MB more. They travel together, in one tuple.
sql 'CREATE TABLE numbers AS SELECT i::float8 FROM generate_series(1, 200000) i' 'ANALYZE numbers'
tap_like "$(sql 'SET parallel_setup_cost = 0' 'SET min_parallel_table_scan_size = 0' 'SET max_parallel_workers = 1' \
    'SET parallel_leader_participation = off' "SET dtr.max_memory = '11MB'" \
    'SELECT dtr.weighted_quantile(i, 1, 0.5), dtr.weighted_quantile(-i, 1, 0.5) FROM numbers' 2>&1)" \
    'needs about 1[23] MB.*parallel worker' 'all the states of a group count when they are handed on'
tap_done
