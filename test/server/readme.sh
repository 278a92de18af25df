#!/usr/bin/env bash
# The README's way from two CSV files to a report, as an ordinary user.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

cluster_start main
database_create readme
example_create
cd "$SCRATCH" || exit 1
sql "COPY (SELECT to_char(patient_id, 'FM\"A\"0000') AS patient_id, entry, entry + treatment AS treatment, entry + death AS death,
                  entry + last_contact AS last_contact, age, sex
           FROM clinic.patients, LATERAL (SELECT date '2015-01-01' + patient_id % 900) AS e(entry))
     TO STDOUT CSV HEADER" >patients.csv
sql "COPY (SELECT to_char(patient_id, 'FM\"A\"0000') AS patient_id, date '2015-01-01' + patient_id % 900 + visit_time AS visit_time, cd4
           FROM clinic.visits) TO STDOUT CSV HEADER" >visits.csv
sql "CREATE ROLE analyst LOGIN" "GRANT CREATE ON DATABASE readme TO analyst"
PGUSER=analyst sql "CREATE SCHEMA AUTHORIZATION CURRENT_USER"

sed -n '/^...psql$/,/^...$/p' "$PROJECT/README.md" | sed '1d;$d' >steps.sql
tap_ok "the steps run" psql -X -q -v ON_ERROR_STOP=1 -U analyst -o printed.txt -f steps.sql
tap_like "$(cat report.html)" '^<!DOCTYPE html>.*<svg.*</html>$' "they write a whole page"
agreeing_rows() {
    sql "SELECT count(*) FROM art.estimates AS e JOIN dtr.compare(
             dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex}'),
             dtr.grid(200, 500, 50), '{365,730}') USING (horizon, regime, measure, estimate, ci_lower)" 2>/dev/null
}
tap_is "$(agreeing_rows)" 90 "the files give what the tables that they came from give"

start_again() { sql 'SET client_min_messages = error' 'DROP TABLE analyst.patients, analyst.visits' 'DROP SCHEMA art CASCADE'; }
start_again
{
    printf '\xEF\xBB\xBFClinic of São Tomé;;;;;;\r\n;;;;;;\r\n'
    sed '1s/.*/Patient ID;Entry;Treatment;Death;Last contact;AGE;Sex/; s/$/\r/' patients.csv | tr ',.' ';,'
    printf 'Total;;;;;25000,5;\r\n'
} >saved && mv saved patients.csv
tr , '\t' <visits.csv | iconv -f UTF-8 -t UTF-16 >saved && mv saved visits.csv
tap_ok "the steps run on files as a spreadsheet saves them" \
    quietly psql -X -q -v ON_ERROR_STOP=1 -U analyst -o printed.txt -f steps.sql
tap_is "$(agreeing_rows)" 90 "with the same result"

start_again
rm visits.csv
echo 'A9999;2015-01-01' >>patients.csv
tap_like "$(psql -X -q -U analyst -f steps.sql 2>&1)" 'line [0-9]+ has 2 cells.*could not open file "visits.csv"' \
    "a damaged file and a missing one are named"
tap_is "$(sql "SELECT count(*) FROM pg_tables WHERE schemaname = 'analyst'" 'SELECT count(*) FROM pg_largeobject_metadata')" \
    $'0\n0' "and neither a table nor a copy of a file is left"
tap_done
