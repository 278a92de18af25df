#!/bin/bash
# The functions for shards hand dtr.min_count to each shard. A stand-in for Citus runs two shards on this server,
# so that this is tested where citus.sh is skipped.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
unset DTR_STAGE
export PGOPTIONS='-c client_min_messages=error'

stage_server
scripts=$DTR_STAGE$("$PG_CONFIG" --sharedir)/extension
rm -f "$scripts"/citus*
echo "default_version = '0'" >"$scripts/citus.control"
touch "$scripts/citus--0.sql"
cluster_start main allow_system_table_mods=on citus.max_adaptive_executor_pool_size=2
database_create records
sql >/dev/null <<'SQL'
CREATE EXTENSION citus;
SELECT dtr.simulate_tables('clinic', n => 606);
CREATE TABLE clinic.shard_1 AS SELECT * FROM clinic.patients WHERE patient_id <= 303;
CREATE TABLE clinic.shard_2 AS SELECT * FROM clinic.patients WHERE patient_id > 303;

SET search_path = pg_catalog;
CREATE VIEW pg_dist_partition (logicalrelid, partkey, colocationid, partmethod) AS
VALUES ('clinic.patients'::regclass, 'patient_id', 1, 'h');
CREATE VIEW pg_dist_shard (logicalrelid, shardid, shardminvalue) AS
SELECT 'clinic.patients'::regclass, shard, shard FROM generate_series(1, 2) AS shard;
CREATE VIEW pg_dist_placement (shardid, placementid, groupid, shardstate) AS SELECT shardid, shardid, 1, 1 FROM pg_dist_shard;
CREATE VIEW pg_dist_node (groupid, nodename, nodeport, isactive, noderole) AS VALUES (1, 'here', 0, true, 'primary');
CREATE FUNCTION column_to_column_name(regclass, text) RETURNS text RETURN $2;
CREATE FUNCTION shard_name(regclass, integer, boolean) RETURNS text RETURN 'clinic.shard_' || $2;
-- A node's session does not have the caller's settings.
CREATE FUNCTION master_run_on_worker(text[], integer[], commands text[], boolean, OUT success boolean, OUT result text)
RETURNS SETOF record LANGUAGE plpgsql SET dtr.min_count = 0 AS $$
BEGIN
    FOR i IN 1 .. cardinality(commands) LOOP
        EXECUTE commands[i] INTO result;
        success := true;
        RETURN NEXT;
    END LOOP;
END $$;
SQL

question="horizons => '{30,730}', outcomes => '{death}', bootstraps => 0"
usual_care="SELECT max(patients), count(estimate) FILTER (WHERE horizon = 30)
            FROM dtr.risks_shards(dtr.cohort('clinic.patients'), $question) WHERE regime = 'usual care' AND measure = 'risk'"
tap_is "$(sql "$usual_care")" '606|1' 'two shards of 303 patients are pooled'
tap_is "$(sql 'SET dtr.min_count = 7' "$usual_care")" '602|0' 'dtr.min_count rounds each, and withholds a risk of few deaths'

# The server drops a setting of a library that a parallel query is the first to load.
sql "CREATE FUNCTION loads() RETURNS boolean PARALLEL RESTRICTED LANGUAGE plpgsql AS 'BEGIN RETURN dtr.grid(1, 2, 1) > ''{}''; END'"
tap_is "$(sql 'SET dtr.min_count = 7' 'SET parallel_setup_cost = 0' 'SET parallel_tuple_cost = 0' \
    'SET min_parallel_table_scan_size = 0' 'SELECT bool_and(loads()) FROM clinic.patients' "$usual_care" | xargs)" 't 602|0' \
    'also if a parallel query loaded the library'
tap_done
