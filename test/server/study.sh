#!/usr/bin/env bash
# The worked study's way from CSV files to a report, as an ordinary user.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
LOAD=2 COHORT=3

cluster_start main
database_create research
sql "CREATE ROLE analyst LOGIN" "GRANT CREATE ON DATABASE research TO analyst"
export PGUSER=analyst
cd "$SCRATCH" || exit 1

steps() { for step; do page_blocks "$PROJECT/doc/study.md" "$step"; done; }
run() { quietly psql -X -q -v ON_ERROR_STOP=1; }
start_again() { sql 'SET client_min_messages = error' 'DROP SCHEMA study CASCADE'; }
risks() {
    sql "SELECT regime, round(estimate::numeric, 8), followers
         FROM dtr.risks(($1), rules => '{start statin; never stop statin}', horizons => '{365}', outcomes => '{death}',
                        weight_model => 'weak + age', dropout_model => 'weak', bootstraps => 0)
         WHERE measure = 'risk'" 2>/dev/null
}

tap_ok "the steps run" run < <(page_blocks "$PROJECT/doc/study.md" | sed 's/save_to =>/bootstraps => 10, &/')
tap_like "$(cat report.html)" '^<!DOCTYPE html>.*<svg.*</html>$' "they write a whole page"
expected=$(risks "SELECT dtr.with_treatments(
    dtr.cohort('example.patients', 'example.visits', 'ldl', '{age,weak}', eligible => 'age >= 50 AND NOT myopathy',
               events => '{myopathy}'), 'example.treatments', users => 'starting')")
tap_is "$(risks 'TABLE study.cohort')" "${expected:-no rows}" "the files give what the tables that they came from give"

start_again
{
    printf '\xEF\xBB\xBFClinic of São Tomé;;;;\r\n;;;;\r\n'
    sed '1s/patient_id,age/Patient ID,AGE/; s/$/\r/' patients.csv | tr ',.' ';,'
} >saved && mv saved patients.csv
tr , '\t' <labs.csv | iconv -f UTF-8 -t UTF-16 >saved && mv saved labs.csv
printf 'Total,,,\n' >>prescriptions.csv
tap_ok "the steps run on files as a spreadsheet saves them" run < <(steps $LOAD $COHORT)
tap_is "$(risks 'TABLE study.cohort')" "$expected" "with the same result"

start_again
echo '9999;61' >>patients.csv
tap_like "$(steps $LOAD | psql -X -q 2>&1)" 'line [0-9]+ has 2 cells' "a damaged file is named"
tap_is "$(sql "SELECT count(*) FROM pg_tables WHERE schemaname = 'study'" 'SELECT count(*) FROM pg_largeobject_metadata')" \
    $'0\n0' "and neither a table nor a copy of a file is left"
tap_done
