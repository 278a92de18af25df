#!/bin/bash
# An analysis that meets a reload of its tables sees every row, or fails.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'
cluster_start
database_create reload
sql 'CREATE TABLE source AS SELECT patient_id, 5 AS treatment, 9 AS death, 9 AS last_contact, 0 AS visit_time,
            300 AS cd4 FROM generate_series(1, 20) patient_id'

# Each relation has all 20 patients, half of them from a table of their own.
make_tables() {
    sql "DROP SCHEMA IF EXISTS etl, retired CASCADE; CREATE SCHEMA etl; SET search_path = etl, public;
         CREATE VIEW fresh AS SELECT * FROM source WHERE patient_id > 10;
         CREATE TABLE parted (LIKE source) PARTITION BY RANGE (patient_id);
         CREATE TABLE early PARTITION OF parted FOR VALUES FROM (1) TO (11);
         CREATE TABLE late PARTITION OF parted FOR VALUES FROM (11) TO (21);
         INSERT INTO parted TABLE source;
         CREATE TABLE staging (LIKE source);
         CREATE TABLE parent AS TABLE early;
         CREATE TABLE child () INHERITS (parent);
         INSERT INTO child TABLE fresh;
         CREATE VIEW viewed AS TABLE parent;
         CREATE MATERIALIZED VIEW stored AS TABLE source;
         CREATE TABLE plain AS TABLE source;
         CREATE FUNCTION rows_of() RETURNS SETOF source STABLE LANGUAGE plpgsql
             AS 'BEGIN RETURN QUERY TABLE etl.parent; END';
         CREATE VIEW called AS SELECT * FROM rows_of()"
}

# The query that counts the patients of a relation. Its name is looked up as a stored cohort's is.
count_of() {
    echo "SELECT count(DISTINCT patient_id) FROM dtr.compliance($(sql "SELECT quote_literal(
          dtr.cohort('etl.$1', 'source', 'cd4', on_invalid => 'exclude'))"), '{350}', 1)"
}

# A session that stays open: tell runs statements in it and waits for them.
coproc LOADER { psql -X -q -A -t 2>&1; }
tell() {
    local line
    printf '%s;\n' "$@" "SELECT 'done'" >&"${LOADER[1]}"
    while read -r -t 60 line <&"${LOADER[0]}" && [[ $line != 'done' ]]; do echo "# $line"; done
}
tell 'SET search_path = etl, public'

# during LOAD LEVEL QUERY: the query takes its snapshot, and then waits for the load to commit. Sets SEEN.
during() {
    tell BEGIN "$1" "DO 'BEGIN PERFORM pg_advisory_xact_lock(1); END'"
    sql '\set VERBOSITY sqlstate' "BEGIN ISOLATION LEVEL $2" "SELECT ($3) FROM pg_advisory_xact_lock(1)" \
        >"$SCRATCH/seen" 2>&1 &
    local reader=$!
    wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
    tell COMMIT
    wait "$reader"
    SEEN=$(<"$SCRATCH/seen")
}

refused='ERROR:  40001'
# check WHAT RELATION LOAD [what READ COMMITTED gives] [what REPEATABLE READ gives]
check() {
    make_tables
    during "$3" 'READ COMMITTED' "$(count_of "$2")"
    tap_is "$SEEN" "${4:-20}" "$1, under READ COMMITTED"
    make_tables
    during "$3" 'REPEATABLE READ' "$(count_of "$2")"
    tap_is "$SEEN" "${5:-$refused}" "$1, under REPEATABLE READ"
}

reload_late='TRUNCATE late; INSERT INTO late TABLE fresh'
reload_child='TRUNCATE child; INSERT INTO child TABLE fresh'
check 'a truncated partition' parted "$reload_late"
check 'a truncated child behind a view' viewed "$reload_child"
check 'a truncated child behind a function' called "$reload_child"
check 'a rewritten table' plain 'ALTER TABLE plain ALTER cd4 TYPE float8'
check 'a refreshed materialised view' stored 'REFRESH MATERIALIZED VIEW stored'
check 'a table dropped and made again' plain 'DROP TABLE plain; CREATE TABLE plain AS TABLE source'
check 'an exchanged partition' parted 'INSERT INTO staging TABLE fresh; ALTER TABLE parted DETACH PARTITION late;
      ALTER TABLE parted ATTACH PARTITION staging FOR VALUES FROM (11) TO (21)'
check 'a child merged into its parent' parent 'INSERT INTO parent TABLE child; DROP TABLE child'
check 'a view turned to another table' viewed 'INSERT INTO staging TABLE source; CREATE OR REPLACE VIEW viewed AS TABLE staging'
check 'tables swapped by name' plain 'INSERT INTO staging TABLE source; ALTER TABLE plain RENAME TO old;
      ALTER TABLE staging RENAME TO plain' "$refused"
check 'schemas swapped by name' plain 'ALTER SCHEMA etl RENAME TO retired; CREATE SCHEMA etl;
      CREATE TABLE etl.plain AS TABLE source'
check 'other changes leave the snapshot alone' parted 'DELETE FROM late; GRANT SELECT ON late, parted TO PUBLIC;
      CREATE INDEX ON parted (cd4); ANALYZE parted; TRUNCATE plain' 20 20

make_tables
count=$(count_of parted)
during "$reload_late" SERIALIZABLE "$count"
tap_is "$SEEN" "$refused" 'a truncated partition, under SERIALIZABLE'
for level in 'READ COMMITTED' 'REPEATABLE READ' SERIALIZABLE; do
    tap_is "$(sql "BEGIN ISOLATION LEVEL $level" 'SET search_path = etl, public' 'ALTER TABLE late RENAME TO later' \
        'SAVEPOINT load' 'TRUNCATE later' 'INSERT INTO later TABLE fresh LIMIT 7' "$count")" 17 \
        "the caller's own uncommitted reload is read, under $level"
done
sql "CREATE FUNCTION counted() RETURNS bigint STABLE LANGUAGE sql AS \$\$$count\$\$" \
    "CREATE FUNCTION counted_after_delete() RETURNS bigint LANGUAGE sql
         AS 'DELETE FROM etl.early WHERE patient_id = 1; SELECT counted()'"
during "$reload_late" 'READ COMMITTED' 'SELECT counted_after_delete()'
tap_is "$SEEN" 19 "a STABLE function sees both the reload and the caller's own change"

# A standby replays the loader's lock, and the query waits for that.
cluster_start_standby standby
PGDATABASE=reload
tell BEGIN "$reload_late" "DO 'BEGIN PERFORM pg_switch_wal(); END'"
wait_until "SELECT count(*) > 0 FROM pg_locks WHERE mode = 'AccessExclusiveLock'"
sql "$count" >"$SCRATCH/seen" 2>&1 &
reader=$!
wait_until 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted'
tell COMMIT
wait "$reader"
tap_is "$(<"$SCRATCH/seen")" 20 'a truncated partition, on a standby'
tap_done
