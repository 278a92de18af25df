# shellcheck shell=bash
# Calls of dtr.compare for the server tests. Source this file in place of cluster.sh.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

# job SCHEMA [ARGUMENTS]: the call, on tables from dtr.simulate_tables. COVARIATES, THRESHOLDS and HORIZONS
# replace its defaults.
job() {
    echo "dtr.compare(dtr.cohort('$1.patients', '$1.visits', marker => 'cd4',
                                 covariates => '${COVARIATES:-{age,sex,stage\}}'),
                      thresholds => ${THRESHOLDS:-"'{200,275,350,425,500}'"},
                      horizons => ${HORIZONS:-"'{365,730}'"} ${2:+, $2})"
}

# A query for a hash of every bit of a call's rows, as "digest HASH".
digest_of() {
    echo "SELECT 'digest ' || md5(string_agg(record_send(r), '' ORDER BY r.ordinality))
          FROM $(job "$@") WITH ORDINALITY r"
}

# Runs statements, and prints their rows and any error with its SQLSTATE.
attempt() {
    sql 'SET client_min_messages = error' '\set VERBOSITY verbose' "$@" 2>&1
}

workers_running() {
    echo "(SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'parallel worker' AND query LIKE 'dtr: %')"
}
