#!/bin/bash
# The recipes of the manual: OMOP and IeDEA tables, and a cohort that spans three clusters.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

recipe() {
    page_blocks "$PROJECT/doc/recipes.md" "$1" |
        psql -X -q -A -t -v ON_ERROR_STOP=1 -v north="$(cluster_host north)" -v south="$(cluster_host south)"
}

# The recipe's analysis must succeed, and equal that of the clean tables.
same_analysis() {
    local found
    found=$(recipe "$1") && [[ $found ]] && text_equals "$found" "$(sql "SELECT * FROM dtr.compare($2)")"
}

findings() {
    sql "SELECT string_agg(patient_id || ' ' || problem, '; ') FROM dtr.problems((TABLE $1)) WHERE severity <> 'note'"
}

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
database_create recipes
sql "$simulate" >/dev/null

sql <"$PROJECT/test/server/recipes/omop.sql"
tap_ok 'the OMOP views are made' recipe 1
tap_is "$(sql 'SELECT * FROM pressure.patients WHERE person_id < 0 ORDER BY 1 DESC')" \
    '-1|2010-05-01|2012-12-31|40|female|2011-02-01|2013-01-20
-2|2010-06-01|2010-12-31|18|male||
-3|2010-05-01|2012-12-31|50||2010-02-01|' 'OMOP: entry, first exposure, death and the end of the period'
tap_is "$(sql 'SELECT string_agg(systolic::text, chr(32) ORDER BY systolic) FROM pressure.visits WHERE person_id < 0')" \
    '110 120 135 150 160' 'OMOP: other concepts, units, inexact values and later periods are no readings'
tap_is "$(findings pressure.cohort)" '-3 treated before entry' 'OMOP: a prevalent user is ineligible'
sql 'DELETE FROM omop.person WHERE person_id < 0'
tap_ok 'OMOP gives the result of the clean tables' same_analysis 2 \
    "dtr.cohort('adults', 'readings', 'systolic', '{age,sex}'), '{130,140,150}', '{730}', direction => 'above'"

sql <"$PROJECT/test/server/recipes/iedea.sql"
tap_ok 'the IeDEA views are made' recipe 3
tap_is "$(findings cd4.cohort)" \
    'A placeholder date; B placeholder date; C placeholder date; D no last contact; D visit with no time; E no last contact' \
    'IeDEA: unknown dates are found'
sql "DELETE FROM iedea.tblBAS WHERE patient IN ('D', 'E')"
tap_ok 'IeDEA gives the result of the clean tables' same_analysis 4 \
    "dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{200,350,500}', '{730}'"

tap_ok 'the foreign partitions are made' recipe 5
tap_ok 'three servers give the result of one' same_analysis 6 \
    "dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,stage}'), '{200,350,500}', '{730}'"
for site in north south; do
    tap_is "$(grep -o 'SELECT .* FROM clinic\..*' "$(cluster_log $site)" | sort -u)" \
        'SELECT patient_id, age, stage, treatment, death, last_contact FROM clinic.patients
SELECT patient_id, visit_time, cd4 FROM clinic.visits' "only the columns needed are fetched from $site"
    tap_is "$(grep -c 'execute.*DECLARE' "$(cluster_log $site)")" 2 "each table of $site is read once"
done

outside=$PROJECT/../shared/data/omop
if [[ -d $outside ]]; then
    database_create eunomia
    sql 'CREATE SCHEMA omop'
    for table in person observation_period measurement drug_exposure death; do
        columns=$(head -n 1 "$outside/$table.csv" | tr -d '\r' | tr , '\n' |
            sed -E 's/_date$/& date/; s/(^person_id|concept_id|year_of_birth)$/& int/; s/_as_number$/& numeric/; / /!s/$/ text/')
        sql "CREATE TABLE omop.$table ($(paste -s -d , <<<"$columns"))" "\\copy omop.$table FROM '$outside/$table.csv' CSV HEADER"
    done
    recipe 1
    tap_like "$(recipe 2)" 'immediate.*mortality' 'the OMOP recipe runs on Eunomia'
else
    tap_skip 'the OMOP recipe runs on Eunomia' '../shared/data/omop is absent'
fi
tap_done
