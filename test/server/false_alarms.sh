#!/usr/bin/env bash
# Sound cohorts draw none of the findings that rest on the pattern of a column, and fail no check of selection.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

# no_alarm NAME ARGUMENTS [HORIZONS]: the arguments are those of dtr.cohort.
no_alarm() {
    tap_is "$(sql "SELECT coalesce(string_agg(DISTINCT problem || ' in ' || column_name, '; '), 'none')
        FROM dtr.problems(dtr.cohort($2))
        WHERE severity = 'error' AND problem <> 'record after death'
           OR detail LIKE '%calendar years%'
           OR problem IN ('placeholder for never', 'visit with no time', 'timestamps that are dates',
                          'value that looks like a code', 'values in two separate ranges')")" none "$1"
    tap_is "$(sql "SELECT count(*) > 0, count(*) FILTER (WHERE note ~ 'left_out|immortal_time|after_last_contact')
        FROM dtr.risks(dtr.cohort($2), horizons => '{${3:-90,365,900}}', weighted => false, bootstraps => 0)")" \
        't|0' "$1: checks of selection"
}

cluster_start main client_min_messages=error
database_create cohorts
for clinic in hiv diabetes guideline moving_limit illness sick_visits falling_marker sites periodic no_effect; do
    columns="'cd4', '{age,waz}'"
    [[ $clinic == diabetes ]] && columns="'hba1c', '{age,egfr}'"
    [[ $clinic == illness ]] && columns+=", events => '{illness}'"
    for form in "n => 100" "n => 2000" "n => 500, timestamps => true"; do
        schema=${clinic}_${form//[^0-9]/}
        sql "SELECT dtr.simulate_tables('$schema', clinic => '$clinic', $form)" >/dev/null
        no_alarm "$clinic, $form" "'$schema.patients', '$schema.visits', $columns"
    done
    tap_is "$(sql "SELECT count(*) > 0, count(*) FILTER (WHERE note ~ 'later_visits')
        FROM dtr.risks(dtr.cohort('${clinic}_2000.patients', '${clinic}_2000.visits', $columns), horizons => '{730}',
                       thresholds => '{7,8,200,350,500}', bootstraps => 0)")" 't|0' "$clinic: later visits"
done

data=$PROJECT/../shared/data
if [[ ! -d $data ]]; then
    tap_skip "the shared cohorts" "../shared/data is not there"
    tap_done
    exit
fi
for cohort in aids clinic growth guideline haartdat mimic_demo nhefs pharmacy ward; do
    (cd "$data/$cohort" && sql <load.sql >/dev/null)
done
sql "CREATE VIEW pharmacy.starts AS SELECT * FROM pharmacy.patients
     LEFT JOIN (SELECT patient_id, min(start) AS treatment FROM pharmacy.treatments GROUP BY 1) t USING (patient_id)"

no_alarm aids "'aids.patients', 'aids.visits', 'cd4', '{ddi}', time_unit => 'months'" 90,540
no_alarm clinic "'clinic.patients', 'clinic.visits', 'cd4', '{age}'"
for marker in haz cd4 cd4_share; do
    no_alarm "growth, $marker" "'growth.patients', 'growth.visits', '$marker', '{age,region,sex,waz}', death => NULL"
done
no_alarm guideline "'guideline.patients', 'guideline.visits', 'cd4', '{age,year,ill}', events => '{illness}'"
no_alarm haartdat "'haart.patients', 'haart.visits', 'cd4', '{age}'"
no_alarm mimic_demo "'mimic.patients', 'mimic.labs', 'haemoglobin', '{age}', id => 'subject_id', entry => 'intime',
    treatment => 'transfused', death => 'dod', last_contact => 'followed_until', visit_time => 'charttime', lookback => 1" 7,30,365
no_alarm nhefs "'nhefs.patients', covariates => '{sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71}',
    time_unit => 'months'" 365,3600
no_alarm pharmacy "'pharmacy.starts', 'pharmacy.visits', 'ldl', '{age,diabetes,weak}', events => '{myopathy,infarct}'" 90,540
no_alarm ward "'ward.stays', 'ward.visits', 'hb', '{age,apache,lactate}', events => '{bleed,discharge}'" 7,28
tap_done
