#!/bin/bash
# doc/privacy-and-sites.md on three clusters: only results leave the sites, which run at the same time.
# citus.sh has the shards.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

recipe() {
    page_blocks "$PROJECT/doc/privacy-and-sites.md" "$1" |
        psql -X -q -A -t -v ON_ERROR_STOP=1 -v seed="${2:-}" -v north="$(cluster_host north)" -v south="$(cluster_host south)"
}
at() { PGHOST=$(cluster_host "$1") PGDATABASE=records "${@:2}"; }
loudly() { PGOPTIONS='' sql "$@" 2>&1; }

seed=1
for site in north south; do
    cluster_start $site log_statement=all
    database_create records
    sql "SELECT dtr.simulate_tables('clinic', n => 500 * $seed, seed => $seed)" \
        'UPDATE clinic.patients SET treatment = -200 WHERE patient_id <= 50' >/dev/null
    tap_ok "$site offers its results" recipe 2 $seed
    seed=3
done
cluster_start
database_create network
tap_ok 'the sites are joined' recipe 3

tap_like "$(recipe 4)" 'immediate\|mortality\|0\.0' 'and pooled'
for site in north south; do
    tap_is "$(grep -c 'execute.*DECLARE' "$(cluster_log $site)") $(grep -o 'SELECT horizon.*' "$(cluster_log $site)" | sed 's/.* FROM //')" \
        '1 study.results' "$site is asked once, for its results"
    tap_like "$(PGUSER=network at $site sql 'TABLE clinic.patients' 2>&1)" 'permission denied' 'by a role that cannot read its records'
done

# Each site's records are locked. Both analyses can come to wait for them only if neither waits for the other.
for site in north south; do
    mkfifo "$SCRATCH/$site"
    { echo 'BEGIN; LOCK clinic.visits;' && cat "$SCRATCH/$site"; } | at $site sql &
    at $site wait_until "SELECT count(*) = 1 FROM pg_locks WHERE relation = 'clinic.visits'::regclass AND granted"
done
sql "CREATE TABLE pooled AS SELECT * FROM dtr.pool('results')" &
for site in north south; do
    tap_ok "$site has begun, and nothing has ended" at $site wait_until \
        "SELECT count(*) = 1 FROM pg_locks WHERE relation = 'clinic.visits'::regclass AND NOT granted"
done
for site in north south; do echo 'COMMIT;' >"$SCRATCH/$site"; done
wait

sql 'CREATE TABLE fetched AS TABLE results'
tap_is "$(sql 'SELECT DISTINCT site, patients FROM fetched ORDER BY 1')" $'north|450\nsouth|1450' 'patients are those analysed'
tap_is "$(sql "SELECT count(*) FROM pooled p JOIN fetched n USING (regime, measure) JOIN fetched s USING (regime, measure)
               WHERE (n.site, s.site, measure) = ('north', 'south', 'mortality') AND p.patients = 1900
                 AND abs(p.estimate - (450 * n.estimate + 1450 * s.estimate) / 1900) < 1e-12
                 AND abs(p.std_error - sqrt((450 * n.std_error) ^ 2 + (1450 * s.std_error) ^ 2) / 1900) < 1e-12")" 4 \
    'and weight the mortality under each rule'
tap_like "$(sql "SELECT note FROM pooled WHERE (regime, measure) = ('never', 'survivor_mean')")" '^at north.*: fails on' \
    "a site's failed check arrives, though its warning does not"
tap_like "$(loudly "SELECT FROM dtr.pool('fetched')")" '^WARNING: +[0-9]+ of 12 pooled rows are flagged' 'and draws a warning'

cluster_stop south
tap_like "$(recipe 4 2>&1)" 'could not connect to server "south"' 'a site that is down is an error'

cluster_use north
export PGDATABASE=records
tap_like "$(recipe 1)" 'immediate\|0\.[0-9]+\|[0-9]*[05]\|' 'the run with min_count rounds its followers'
sql >/dev/null <<'SQL'
SELECT FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage,waz}'), '{350,500}', '{365}', save_to => 'art');
CREATE VIEW study.saved AS
SELECT e.*, patients, level,
       (SELECT string_agg(DISTINCT check_name, ', ') FROM art.checks AS c
        WHERE verdict = 'fail' AND (c.horizon = e.horizon AND c.regime = e.regime) IS NOT FALSE) AS fails_on
FROM art.estimates AS e JOIN art.runs USING (run_id);
SQL
facts="SELECT regime, measure, estimate, ci_upper, patients, level, ARRAY(SELECT string_to_table(fails_on, ', ') ORDER BY 1)"
tap_is "$(sql "$facts FROM study.saved ORDER BY 1, 2")" "$(sql "$facts FROM study.results ORDER BY 1, 2")" \
    'a saved run gives the same patients, level and failed checks'

cohort="dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}')"
risks() { echo "dtr.risks$1($cohort, '{350}', '{365}', subgroups => 'sex', bootstraps => 20 ${2:-})"; }
sql "CREATE TABLE alone AS SELECT 'north' AS site, * FROM $(risks _site)" \
    "CREATE TABLE plain AS SELECT 'north' AS site, 450 AS patients, * FROM $(risks '')"
tap_is "$(sql "SELECT count(*) > 30, bool_and((abs(p.estimate - a.estimate) + abs(p.ci_lower - a.ci_lower) + abs(p.ci_upper - a.ci_upper)
                   + coalesce(abs(p.difference_lower - a.difference_lower) + abs(p.difference_upper - a.difference_upper), 0) < 1e-9) IS TRUE)
               FROM dtr.pool('alone') p JOIN alone a USING (outcome, regime, measure)
               WHERE p.subgroup IS NOT DISTINCT FROM a.subgroup AND a.ci_upper IS NOT NULL")" 't|t' 'one site gets its own rows back'
tap_like "$(sql "SELECT note FROM dtr.pool('plain') WHERE (regime, measure, outcome) = ('never', 'risk', 'treatment') AND subgroup IS NULL")" \
    '^at north: fails on' 'the notes of plain rows flag those that are not ranked too'
sql "CREATE TABLE others AS TABLE plain UNION ALL SELECT 'south', 500, * FROM $(risks '' ', level => 0.9')"
tap_like "$(loudly "SELECT FROM dtr.pool('others')")" 'only the failed checks that notes name.*"south" is weighted as 500 patients, but its rows count 450.*different levels' \
    'plain rows with the wrong patients and another level draw warnings'
sql "DELETE FROM others WHERE site = 'south'" "INSERT INTO others SELECT 'south', 450, * FROM $(risks '' ", reference => 'immediate'")"
tap_like "$(sql "SELECT FROM dtr.pool('others')" 2>&1)" 'from "usual care", and site "south" from "immediate"' 'and with another reference, an error'
sql "CREATE TABLE coarse AS SELECT 'north' AS site, * FROM $(risks _site ", min_count => 20, save_to => 'coarse'")" \
    "INSERT INTO coarse SELECT 'south', * FROM $(risks _site)"
tap_is "$(sql "SELECT DISTINCT patients FROM coarse WHERE site = 'north'")" 460 'min_count rounds patients'
tap_is "$(sql "SELECT count(p.estimate) > 0, count(p.estimate) < count(*),
                      bool_and(CASE WHEN c.estimate IS NULL THEN p.estimate IS NULL AND p.note ~ 'at north: no estimate'
                                    ELSE p.estimate IS NOT NULL END)
               FROM dtr.pool('coarse') p JOIN coarse c USING (outcome, regime, measure)
               WHERE site = 'north' AND p.subgroup IS NOT DISTINCT FROM c.subgroup")" 't|t|t' 'its rows are pooled, or flagged if withheld'
tap_like "$(sql "SELECT FROM dtr.compare_shards($cohort, '{350}', '{365}')" 2>&1)" 'does not have Citus' 'shards need Citus'
tap_done
