#!/usr/bin/env bash
# The analysis on the cohorts in ../shared/data, against the R pipeline's results there.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

data=$PROJECT/../shared/data
if [[ ! -d $data ]]; then
    tap_skip "the shared cohorts" "../shared/data is not there"
    tap_done
    exit
fi
cluster_start main client_min_messages=error
database_create cohorts
for cohort in clinic haartdat mimic_demo; do
    (cd "$data/$cohort" && sql <load.sql)
done

clinic="dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex,stage}')"
sql "CREATE TABLE expected (method text, threshold float8, patient_id text, weight float8)" \
    "CREATE TABLE peer (horizon float8, threshold float8, measure text, estimate float8, std_error float8)"
sql "COPY expected FROM STDIN CSV HEADER" <"$data/clinic/expected_weights.csv"
sql "COPY peer FROM STDIN CSV HEADER" <"$data/clinic/r_results.csv"

for method in dtr hu_hogan; do
    model="sqrt(cd4) + age + stage"
    [[ $method == dtr ]] && model+=" + since(cd4)"
    tap_is "$(sql "SELECT bool_and((abs(w.weight - e.weight) <= 1e-6 * e.weight) IS TRUE)
        FROM dtr.weights($clinic, '{200,350,500}', 730, '$method', weight_model => '$model') AS w
        FULL JOIN (SELECT * FROM expected WHERE method = '$method') AS e USING (threshold, patient_id)")" \
        t "$method has R's followers and weights"
done

sql "SELECT count(*) FROM dtr.compare($clinic, dtr.grid(200, 500, 10), '{365,730}', marker_scale => 'sqrt',
    weight_model => 'sqrt(cd4) + age + stage + since(cd4)', marker_model => 'age + sex + stage + time + time_treated',
    random_effects => 'time + time_treated', death_model => 'cd4 + stage + treated', save_to => 'ours')" >/dev/null
pairs="FROM peer p JOIN ours.estimates e ON (p.horizon, p.measure) = (e.horizon, e.measure)
    AND p.threshold = coalesce(e.threshold, CASE regime WHEN 'never' THEN '-Inf' ELSE 'Inf' END::float8)"
# Each side's mean of 20 imputations has Monte Carlo variance std_error^2 x missing_information / 20.
tap_is "$(sql "SELECT count(*) $pairs
    WHERE abs(e.estimate - p.estimate) < 4 * e.std_error * sqrt(2 * missing_information / 20)")" \
    260 "estimates are within Monte Carlo error of R's"
tap_is "$(sql "SELECT count(*) $pairs WHERE regime <> 'never' AND abs(e.std_error / p.std_error - 1) < 0.2")" \
    254 "standard errors are within a fifth of R's"

tap_is "$(sql "SELECT string_agg(followers::text, ' ') FROM dtr.compare(
    dtr.cohort('haart.patients', 'haart.visits', marker => 'cd4', covariates => '{age,male}'),
    '{200,350,500}', '{2000}', grace => 300) WHERE measure = 'median' AND ci_lower < ci_upper")" \
    "845 813 627 397 227" "haartdat has the known followers, and intervals"

tap_like "$(sql "SET client_min_messages = warning" "SELECT count(*) FROM dtr.compare(
    dtr.cohort('mimic.patients', 'mimic.labs', marker => 'haemoglobin', covariates => '{age,gender}',
               id => 'subject_id', entry => 'intime', treatment => 'transfused', death => 'dod',
               last_contact => 'followed_until', visit_time => 'charttime', lookback => 1),
    thresholds => '{7,8,9}', horizons => '{7,30}', grace => 1) WHERE ci_lower IS NOT NULL" 2>&1)" \
    'WARNING.*30$' "mimic_demo runs with intervals, and warns"
tap_done
