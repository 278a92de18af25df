#!/bin/bash
# The recipes of the manual: claims, OMOP, person-period tables and IeDEA, each as far as its report.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

# Its report goes to the scratch directory.
recipe() { page_blocks "$PROJECT/doc/recipes.md" "$1" | (cd "$SCRATCH" && sql); }
records() { sql <"$PROJECT/test/server/recipes/$1.sql" >/dev/null; }
has_report() { tap_ok "$1 ends in a report" grep -q '</html>' "$SCRATCH/$2.html"; }

# The recipe's analysis must succeed, and its first so many columns equal those of the clean tables' analysis.
same_analysis() {
    local found
    found=$(recipe "$1") && [[ $found ]] && text_equals "$(cut -d '|' -f "1-$2" <<<"$found")" "$(sql "$3")"
}

findings() {
    sql "SELECT string_agg(patient_id || ' ' || problem, '; ') FROM dtr.problems((TABLE $1)) WHERE severity <> 'note' AND $2"
}

contrasts='SELECT regime, estimate, difference'

cluster_start
database_create recipes

records claims
tap_ok 'the claims views are made' recipe 1
tap_ok 'in ten lines' test "$(page_blocks "$PROJECT/doc/recipes.md" 1 | grep -c .)" -le 10
tap_ok 'claims give the result of the clean tables' same_analysis 2 3 "$contrasts FROM dtr.risks(
    dtr.with_treatments(dtr.cohort('clean.patients', 'clean.labs', 'ldl', '{birth_year,sex,egfr}', visit_time => 'taken', lookback => 365,
                                   events => '{frailty,myopathy}', eligible => 'ldl >= 100 AND NOT myopathy', study_end => '2021-12-31'),
                        'clean.drugs', start => 'filled', days_supply => 'days', gap => 7, users => 'starting'),
    rules => ARRAY['Statin: start statin; may stop statin when myopathy', 'Ezetimibe: start ezetimibe; never stop ezetimibe'],
    reference => 'Ezetimibe', horizons => '{365}', outcomes => '{death}', bootstraps => 0)
    WHERE measure = 'risk'"
tap_is "$(sql "SELECT count(*) FROM lipids.flow WHERE item ~ 'washout|^deaths after enrolment' AND count > 20")" 2 \
    'though some members lack the washout, and some deaths come too late'
tap_is "$(sql "SELECT count(*) FROM lipids.checks WHERE verdict = 'fail'")" 0 'no check fails'
has_report claims lipids

records omop
tap_ok 'the OMOP views are made' recipe 3
tap_is "$(sql "SELECT patient_id, ended_at FROM dtr.compliance((TABLE cohort), rules => '{never start}', horizon => 730)
               WHERE patient_id LIKE '-%' AND regime = 'never start' ORDER BY ended_at")" $'-2|10\n-1|30' \
    'OMOP: time zero is an exact result, in the right unit, after a year of observation'
tap_is "$(findings cohort "patient_id LIKE '-%'")" '-3 treated before eligible; -1 death after enrolment' \
    'OMOP: a prevalent user is left out, and a late death is cut'
sql 'DELETE FROM omop.person WHERE person_id < 0'
tap_ok 'OMOP gives the result of the clean tables' same_analysis 4 3 "$contrasts FROM dtr.risks(
    dtr.with_treatments(dtr.cohort('adults', 'practice.visits', 'ldl', '{year_of_birth,sex}', eligible => 'ldl >= 100'),
                        'courses', drug => NULL, gap => 30),
    rules => ARRAY['start when ldl >= 130', 'start when ldl >= 160'], horizons => '{730}', outcomes => '{death}', bootstraps => 0)
    WHERE measure = 'risk'"
has_report OMOP thresholds

records periods
tap_ok 'the views of periods are made' recipe 5
recipe 6 >/dev/null
tap_is "$(sql "SELECT regime, followers FROM anaemia.risks WHERE measure = 'risk' AND regime <> 'usual care' ORDER BY 1")" \
    "$(sql "SELECT CASE least WHEN 1 THEN 'Always' ELSE 'Never' END, count(*)
            FROM (SELECT min(treated) AS least FROM months GROUP BY patient_id HAVING min(treated) = max(treated)) adherent
            GROUP BY 1 ORDER BY 1")" 'periods: the followers are those treated in every month, or in none'
tap_is "$(sql "SELECT count(*) FROM anaemia.risks JOIN by_true_weights USING (regime)
               WHERE measure = 'risk' AND abs(estimate - weighted) < std_error AND abs(estimate - crude) > std_error")" 2 \
    'periods: both risks are those that the true weights give, and not the crude ones'
has_report 'the recipe for periods' anaemia

sql "SELECT dtr.simulate_tables('clinic', n => 400)" >/dev/null
records iedea
tap_ok 'the IeDEA views are made' recipe 7
tap_is "$(findings hiv true)" \
    'A placeholder date; B placeholder date; C placeholder date; D no last contact; D visit with no time; E no last contact' \
    'IeDEA: unknown dates are found'
sql "DELETE FROM iedea.tblBAS WHERE patient IN ('D', 'E')"
tap_ok 'IeDEA gives the result of the clean tables' same_analysis 8 99 \
    "SELECT * FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{200,350,500}', '{730}')"
has_report IeDEA art

outside=$PROJECT/../shared/data/omop
if [[ -d $outside ]]; then
    database_create eunomia
    sql 'CREATE SCHEMA omop'
    for table in person observation_period measurement drug_exposure death; do
        columns=$(head -n 1 "$outside/$table.csv" | tr -d '\r' | tr , '\n' |
            sed -E 's/_date$/& date/; s/(^person_id|concept_id|year_of_birth)$/& int/; s/_as_number$/& numeric/; / /!s/$/ text/')
        sql "CREATE TABLE omop.$table ($(paste -s -d , <<<"$columns"))" "\\copy omop.$table FROM '$outside/$table.csv' CSV HEADER"
    done
    rm "$SCRATCH/thresholds.html"
    recipe 3
    tap_like "$(recipe 4)" 'ldl >= 130.*ldl >= 160' 'the OMOP recipe runs on Eunomia'
    has_report 'and there too it' thresholds
    tap_is "$(sql "SELECT count(*) FROM dtr.problems((TABLE cohort))
                   WHERE problem ~ 'placeholder|no time|are dates|a code|ranges|and month'")" 0 'no pattern raises a false alarm'
    tap_is "$(sql "SELECT count(*) FROM thresholds.checks
                   WHERE verdict = 'fail' AND check_name ~ 'left_out|immortal_time|after_last_contact'")" 0 'nor does a check of selection'
else
    tap_skip 'the OMOP recipe runs on Eunomia' '../shared/data/omop is absent'
fi
tap_done
