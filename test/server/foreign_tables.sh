#!/bin/bash
# A cohort whose partitions are postgres_fdw tables on two other clusters is read as a local one is.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

simulate="SELECT dtr.simulate_tables('clinic', n => 400)"
remainder=0
for site in north south; do
    cluster_start $site log_statement=all
    database_create records
    sql "$simulate" >/dev/null
    for table in patients visits; do
        sql "DELETE FROM clinic.$table WHERE patient_id % 2 = $remainder" \
            "ALTER TABLE clinic.$table ADD site text DEFAULT '$site'"
    done
    remainder=1
done
cluster_start
database_create network
sql "$simulate" >/dev/null
psql -X -q -v ON_ERROR_STOP=1 -v north="$(cluster_host north)" -v south="$(cluster_host south)" <<'SQL'
CREATE EXTENSION postgres_fdw;
CREATE SERVER north FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host :'north', dbname 'records', fetch_size '10000');
CREATE SERVER south FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host :'south', dbname 'records', fetch_size '10000');
CREATE USER MAPPING FOR CURRENT_USER SERVER north;
CREATE USER MAPPING FOR CURRENT_USER SERVER south;

CREATE SCHEMA network;
CREATE TABLE network.patients (site text, patient_id int, age float8, sex text, stage text,
                               treatment int, death int, last_contact int) PARTITION BY LIST (site);
CREATE TABLE network.visits (site text, patient_id int, visit_time int, cd4 int, waz float8) PARTITION BY LIST (site);

SELECT format('CREATE FOREIGN TABLE network.%I PARTITION OF network.%I FOR VALUES IN (%L) SERVER %I
               OPTIONS (schema_name ''clinic'', table_name %L)', name || '_' || site, name, site, site, name)
FROM unnest('{patients,visits}'::text[]) name, unnest('{north,south}'::text[]) site \gexec
SQL

analysis() { sql "SELECT * FROM dtr.compare(dtr.cohort('$1.patients', '$1.visits', 'cd4', '{age,stage}'), '{200,350,500}', '{730}')"; }
found=$(analysis network)
tap_like "$found" 'immediate.*mortality' 'the foreign partitions are analysed'
tap_is "$found" "$(analysis clinic)" 'three servers give the result of one'
for site in north south; do
    tap_is "$(grep -o 'SELECT .* FROM clinic\..*' "$(cluster_log $site)" | sort -u)" \
        'SELECT patient_id, age, stage, treatment, death, last_contact FROM clinic.patients
SELECT patient_id, visit_time, cd4 FROM clinic.visits' "only the columns needed are fetched from $site"
    tap_is "$(grep -c 'execute.*DECLARE' "$(cluster_log $site)")" 2 "each table of $site is read once"
done
tap_done
