#!/bin/bash
# The R, Python and Java programs of doc/clients.md, run as they stand by an ordinary user.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
JDBC_DRIVER=/usr/share/java/postgresql.jar
PYTHON=/usr/bin/python3

# JDBC needs TCP. Anyone on this machine can reach loopback, so it takes a password.
password=$(od -A n -N 16 -t x8 /dev/urandom | tr -d ' ')
printf 'local all all trust\nhost all all 127.0.0.1/32 scram-sha-256\n' >"$CLUSTERS/hba.conf"
chmod a+r "$CLUSTERS/hba.conf"
PGPORT=$((20000 + RANDOM % 10000))
cluster_start main listen_addresses=127.0.0.1 port=$PGPORT "hba_file=$CLUSTERS/hba.conf"
database_create research
sql <<<"CREATE ROLE analyst LOGIN PASSWORD '$password'; GRANT CREATE ON DATABASE research TO analyst"
export PGUSER=analyst
cd "$SCRATCH" || exit 1

sql "SELECT FROM dtr.simulate_tables('clinic', n => 500)"
sql "COPY (SELECT patient_id, age, sex, entry, entry + treatment AS treatment, entry + death AS death,
                  entry + last_contact AS last_contact
           FROM clinic.patients, make_date(2015, 3, 4) AS entry) TO STDOUT CSV HEADER" >patients.csv
sql "COPY (SELECT patient_id, make_date(2015, 3, 4) + visit_time AS visit_time, cd4 FROM clinic.visits)
     TO STDOUT CSV HEADER" >visits.csv
expected=$(sql "SELECT estimate FROM dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}'),
                    rules => '{cd4 < 350}', horizons => '{730}', outcomes => '{death}', bootstraps => 0)
                WHERE measure = 'risk' AND regime = 'cd4 < 350'" 2>/dev/null)

program() { sed -n "/^...$1\$/,/^...\$/p" "$PROJECT/doc/clients.md" | sed '1d;$d'; }

# Runs a command in a database that has no tables or results of an earlier one.
run_afresh() {
    sql 'SET client_min_messages = error' 'DROP SCHEMA IF EXISTS analyst, art CASCADE' 'CREATE SCHEMA analyst'
    rm -f report.html
    "$@" >printed 2>warned || { sed 's/^/# /' warned && false; }
}

try_client() {
    tap_ok "$1: the program runs" run_afresh "${@:2}"
    tap_like "$(cat printed)" "cd4 < 350 +${expected:0:6}" "$1: it prints the risk that the tables themselves give"
    tap_like "$(cat printed)" 'never .*fail on' "$1: the note of a failed check is in its row"
    tap_like "$(cat warned)" 'cannot be trusted' "$1: the warning is shown"
    tap_is "$(sql 'SELECT count(*) FROM art.runs')" 1 "$1: the run is committed"
    tap_is "$(cat report.html)" "$(sql "SELECT dtr.report('art')")" "$1: the report is saved whole"
}

if Rscript -e 'library(RPostgreSQL)' &>/dev/null; then
    { echo 'options(width = 500)' && program r; } >study.R
    try_client R Rscript study.R
else
    tap_skip R 'RPostgreSQL is not installed'
fi

if $PYTHON -c 'import pandas, psycopg2, sqlalchemy' &>/dev/null; then
    program python >study.py
    try_client Python $PYTHON study.py
else
    tap_skip Python 'pandas, psycopg2 or SQLAlchemy is not installed'
fi

if [[ -e $JDBC_DRIVER ]] && command -v javac >/dev/null; then
    program java >Study.java
    echo "*:*:*:analyst:$password" >passwords
    PGPASSFILE=$PWD/passwords try_client Java java -cp $JDBC_DRIVER Study.java \
        "jdbc:postgresql://127.0.0.1:$PGPORT/research?user=analyst"
else
    tap_skip Java 'a JDK or the JDBC driver is not installed'
fi
tap_done
