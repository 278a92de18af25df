#!/bin/bash
# Reading records where it takes another database or session: LATIN1, one snapshot, the outside cohorts.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'
cluster_start

accented() {
    sql "SELECT dtr.simulate_tables('clinic', n => 300)" >/dev/null
    sql "CREATE TABLE \"Bénéficiaires\" AS
         SELECT 'é' || patient_id AS patient_id, age AS \"Âge\", translate(stage, 'e', 'è') AS \"Sévérité\",
                treatment, death, last_contact FROM clinic.patients" \
        "CREATE TABLE visits AS SELECT 'é' || patient_id AS patient_id, visit_time, cd4::text FROM clinic.visits" \
        "CREATE VIEW cohort AS SELECT dtr.cohort('\"Bénéficiaires\"', 'visits', 'cd4', '{Âge,Sévérité}')" \
        "SELECT * FROM dtr.weights((TABLE cohort), '{350}', 365)" \
        "SELECT * FROM dtr.compare((TABLE cohort), '{350}', '{365}', bootstraps => 5, imputations => 2)" \
        "INSERT INTO visits VALUES ('é1', 0, 'hémolysé'), ('é2', 0, 'x' || repeat('é', 99))"
}

unreadable="SELECT patient_id, detail FROM dtr.problems((TABLE cohort)) WHERE severity = 'error'"
database_create unicode
in_unicode=$(accented)
tap_like "$(sql "$unreadable")" "é2.cd4 = 'x?\.\.\.'" 'a long value is not cut within a character'
createdb -T template0 -E LATIN1 latin && export PGDATABASE=latin && sql 'CREATE EXTENSION dtr'
tap_like "$in_unicode" 'é1.*mortality' 'accented ids, names and categories are read'
tap_is "$(accented)" "$in_unicode" 'a LATIN1 database gives the same result'
tap_like "$(sql "$unreadable")" "^é1.cd4 = 'hémolysé'" 'findings keep their accents in LATIN1'

# The patients' view waits for a lock, while another session adds a visit of an unknown patient.
database_create snapshot
sql "CREATE TABLE visits AS SELECT 1 AS patient_id, 0 AS visit_time, 300 AS cd4" \
    "CREATE VIEW patients AS SELECT 1 AS patient_id, 5 AS treatment, 9 AS death, 9 AS last_contact FROM pg_advisory_xact_lock(1)"
count="SELECT count(*) FROM dtr.problems(dtr.cohort('patients', 'visits', 'cd4'))"
sql 'SELECT pg_advisory_lock(1)' \
    "DO 'BEGIN WHILE NOT EXISTS (SELECT FROM pg_locks WHERE NOT granted) LOOP PERFORM pg_sleep(0.01); END LOOP; END'" \
    'INSERT INTO visits VALUES (2, 0, 300)' >/dev/null &
wait_until "SELECT count(*) = 1 FROM pg_locks WHERE locktype = 'advisory'"
tap_is "$(sql "$count")" 0 'both relations are read under one snapshot'
wait
tap_is "$(sql "$count")" 1 'the next statement sees the new visit'

outside=$PROJECT/../shared/data
if [[ -d $outside ]]; then
    database_create outside
    for name in clinic haartdat mimic_demo aids; do (cd "$outside/$name" && sql <load.sql); done
    kept() { sql "SELECT count(DISTINCT patient_id) FROM dtr.compliance(dtr.cohort($1), '{1}', 1)"; }
    tap_is "$(kept "'clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage}'")" 1962 'clinic keeps every patient'
    tap_is "$(kept "'haart.patients', 'haart.visits', 'cd4', '{age,male}'")" 1200 'haartdat keeps every patient'
    tap_is "$(kept "'aids.patients', 'aids.visits', 'cd4', '{ddi}'")" 467 'aids keeps every patient'
    tap_is "$(kept "'mimic.patients', 'mimic.labs', 'haemoglobin', '{age,gender}', 'subject_id', 'intime', 'transfused',
        'dod', 'followed_until', 'charttime', 1")" 100 'mimic_demo keeps every patient'
else
    tap_skip 'the outside cohorts load' '../shared/data is absent'
fi
tap_done
