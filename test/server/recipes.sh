#!/bin/bash
# The recipes of the manual: OMOP, IeDEA and person-period tables, and three studies.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

recipe() { page_blocks "$PROJECT/doc/recipes.md" "$1" | sql; }

# The recipe's analysis must succeed, and equal that of the clean tables.
same_analysis() {
    local found
    found=$(recipe "$1") && [[ $found ]] && text_equals "$found" "$(sql "SELECT * FROM dtr.compare($2)")"
}

findings() {
    sql "SELECT string_agg(patient_id || ' ' || problem, '; ') FROM dtr.problems((TABLE $1)) WHERE severity <> 'note'"
}

cluster_start
database_create recipes
sql "SELECT dtr.simulate_tables('clinic', n => 400)" >/dev/null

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

sql <"$PROJECT/test/server/recipes/periods.sql" >/dev/null
tap_is "$(recipe 5 | awk -F '|' '$2 == "median" && $3 != "" { print $1 "|" $5 }')" \
    "$(sql "SELECT regime, count(*) FROM dtr.compliance(dtr.cohort('quarterly.patients', 'quarterly.visits', 'cd4'),
            '{200,350,500}', 720, grace => 0) WHERE follows GROUP BY regime, threshold ORDER BY threshold")" \
    'periods give the followers of the records that they were made from, whoever stops'
tap_is "$(sql 'SELECT count(*) FROM period_patients WHERE death <= 720')" \
    "$(sql 'SELECT count(*) FROM quarterly.patients WHERE death < 720')" 'and their deaths'

sql 'CREATE TABLE found (regime text, measure text, estimate float8, std_error float8, difference float8, followers int)'
study() {
    recipe "$1" | grep '|' | sql 'TRUNCATE found' "COPY found FROM STDIN (DELIMITER '|', NULL '')"
}

# The rules that have an estimate must have the followers of the same rules, in the simulated clinic's own terms.
same_followers() {
    [[ $(sql 'TABLE found') ]] && text_equals "$(sql "SELECT followers FROM found WHERE measure = 'median' AND estimate > 0 ORDER BY 1")" \
        "$(sql "SELECT count(*) FROM dtr.compliance($1) WHERE follows GROUP BY regime ORDER BY 1")"
}

study 6
tap_is "$(sql "SELECT count(*) FROM found JOIN dtr.simulate_truth('{350,500}', '{365}', n => 20000, clinic => 'illness',
                   rules => ARRAY['cd4 < threshold OR illness']) USING (regime, measure)
               WHERE regime ~ 'illness' AND measure = 'median' AND abs(estimate - truth) < 3 * std_error")" 2 \
    'HIV: both rules find the true median'
study 7
tap_ok 'blood pressure: the followers are those of the clinic' same_followers \
    "dtr.cohort('practice.patients', 'practice.visits', 'hba1c', eligible => 'hba1c >= 7'), horizon => 365,
     rules => ARRAY['hba1c >= 7.5', 'hba1c >= 7.5 AND previous(hba1c) >= 7.5', 'usual care']"
study 8
tap_ok 'ventilation: hours give the followers of days' same_followers \
    "dtr.cohort('icu.patients', 'icu.visits', 'cd4'), '{200,300}', 600, grace => 240,
     rules => ARRAY['held(cd4 < threshold, 60)', 'usual care']"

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
    tap_is "$(sql "SELECT count(*) FROM dtr.problems((TABLE pressure.cohort))
                   WHERE problem ~ 'placeholder|no time|are dates|a code|ranges|and month'")" 0 'and no pattern raises a false alarm'
    tap_is "$(sql "SELECT count(*) > 0, count(*) FILTER (WHERE note ~ 'left_out|immortal_time|after_last_contact')
                   FROM dtr.risks((TABLE pressure.cohort), horizons => '{365}', weighted => false, bootstraps => 0)")" \
        't|0' 'nor does a check of selection'
else
    tap_skip 'the OMOP recipe runs on Eunomia' '../shared/data/omop is absent'
fi
tap_done
