#!/bin/bash
# Results are the same, bit for bit, with any number of workers, and when workers or shared memory are short.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

cluster_start
database_create clinic
sql "SELECT dtr.simulate_tables('days', 1500), dtr.simulate_tables('stamps', 1500, timestamps => true)" >/dev/null

# run WORKERS STATEMENT...: sets digest, and by_workers to the stages in which workers ran a task.
run() {
    output=$(sql "SET max_parallel_workers_per_gather = $1" 'SET client_min_messages = debug1' "${@:2}" 2>&1)
    digest=$(grep '^digest \|^ERROR\|leak' <<<"$output")
    by_workers=$(sed -n 's/^DEBUG: *dtr: \(.*\): [0-9]* workers ran [1-9].*/\1/p' <<<"$output" | xargs)
}

# On a busy machine the leader can finish a stage before a worker has started, so this tries until one took part.
run_with_help() {
    for _ in {1..20}; do
        run "${@:2}"
        [[ $by_workers == *"$1"* || $digest != "$alone" ]] && return
    done
}

# same_with_workers WHAT STAGE "COUNTS" STATEMENT...
same_with_workers() {
    run 0 "${@:4}"
    alone=$digest
    tap_like "$alone; $by_workers" '^digest [0-9a-f]{32}; $' "$1: runs with no worker"
    for count in $3; do
        run_with_help "$2" "$count" "${@:4}"
        tap_like "$digest; $by_workers" "^$alone; .*$2" "$1: the same with up to $count workers $2"
    done
}

same_with_workers "inference by bootstrap" resampling "1 3" \
    "$(digest_of days "inference => 'bootstrap', bootstraps => 16")"
same_with_workers "hu_hogan, on timestamps" resampling 2 "$(digest_of stamps "method => 'hu_hogan'")"
same_with_workers "unweighted" resampling 2 "$(digest_of days "weighted => false")"
same_with_workers "weights for drop-out" resampling 2 "$(digest_of stamps "dropout => 'weight'")"
same_with_workers "calibrated weights" resampling 2 \
    "$(digest_of stamps "dropout => 'weight', calibrate => true, bootstraps => 40")"
same_with_workers "calibrated risks" "testing other assumptions" 2 \
    "SELECT count(*) FROM dtr.risks(dtr.cohort('days.patients', 'days.visits', 'cd4', '{age}'), '{350}', '{730}',
                                    bootstraps => 20, save_to => 'risks', calibrate => true)" \
    "SELECT 'digest ' || md5(string_agg(line, '' ORDER BY line))
     FROM (SELECT (to_jsonb(s) - 'run_id')::text AS line FROM risks.sensitivity s) lines"
sql "SELECT dtr.simulate_tables('drugs', 1500, clinic => 'comparator')" >/dev/null
same_with_workers "rules with clauses" resampling 2 \
    "SELECT 'digest ' || md5(string_agg(r::text, '')) FROM dtr.risks(
        dtr.with_treatments(dtr.cohort('drugs.patients', 'drugs.visits', 'ldl', '{age,sex}'), 'drugs.treatments',
                            users => 'starting'),
        rules => '{start statin; never stop statin,start ezetimibe,stop statin 0.5 times as often}',
        horizons => '{180}', outcomes => '{death ~ .,treatment,on(statin),starts(statin)}', subgroups => 'sex',
        bootstraps => 60) r"
same_with_workers "sequential trials" resampling 2 \
    "SELECT 'digest ' || md5(string_agg(r::text, '')) FROM dtr.risks(
        dtr.with_clusters(dtr.with_trials(dtr.cohort('stamps.patients', 'stamps.visits', 'cd4', '{age,sex}'), 90, 3), 'age'),
        '{350}', '{180}', outcomes => '{death ~ cd4,cd4 < 200}', subgroups => 'cd4 < 500', weight_model => 'cd4',
        dropout_model => 'cd4', calibrate => true, bootstraps => 40) r"
same_with_workers "rich formulas" resampling 2 "$(COVARIATES='{age,sex,stage,waz}' digest_of stamps "
    inference => 'bootstrap', bootstraps => 12, weight_model => 'ns(cd4, 3) + since(cd4) + waz * sex + since(waz)',
    marker_model => 'ns(time, 3) + time_treated + stage', variance_model => 'time',
    death_model => 's(cd4) + s(age) + treated'")"
same_with_workers "the full likelihood" resampling 2 "$(digest_of days "
    joint_fit => 'likelihood', random_effects => 'time', inference => 'bootstrap', bootstraps => 3")"
same_with_workers "many imputations" "imputing outcomes" 2 "$(digest_of days "imputations => 300, bootstraps => 0")"
same_with_workers "saved sensitivity" "testing other assumptions" 2 \
    "SELECT count(*) FROM $(job days "save_to => 'saved'")" \
    "SELECT 'digest ' || md5(string_agg(line, '' ORDER BY line))
     FROM (SELECT (to_jsonb(s) - 'run_id')::text AS line FROM saved.sensitivity s) lines"

# Its outputs are large enough for a shared segment of their own.
plain=$(digest_of days "bootstraps => 300")
same_with_workers "Rubin's rules" resampling "1 4" "$plain"

run 4 'SET max_parallel_workers = 1' "$plain"
tap_like "$output" "resampling: 1 workers ran.*$alone" "max_parallel_workers is respected"
run 2 "BEGIN ISOLATION LEVEL SERIALIZABLE" "SAVEPOINT inner_step" "$plain" COMMIT
tap_is "$digest" "$alone" "the same in a savepoint of a serializable transaction"

# As in an upgrade, the library's file is replaced under a session that has loaded it.
library=$DTR_STAGE$("$PG_CONFIG" --pkglibdir)/dtr.so
run 2 "LOAD 'dtr'" "\\! cp -p '$library' '$library.new' && mv '$library.new' '$library'" "$plain"
tap_like "$output" "resampling: 2 workers ran 0 of.*$alone" "workers that load another library leave the job alone"

# The kernel refuses a segment that is larger than the backend's limit on file sizes.
for bytes in 1000 1500000; do
    run 2 "DO \$\$ BEGIN EXECUTE format('COPY (SELECT WHERE false) TO PROGRAM %L',
                                       'prlimit --fsize=$bytes --pid ' || pg_backend_pid()); END \$\$" "$plain"
    tap_like "$output" 'goes on without shared memory' "segments of over $bytes bytes cannot be had"
    tap_is "$digest" "$alone" "and the result is the same"
done

# The server's only slot is held by its launcher of logical replication.
cluster_start crowded max_worker_processes=1 min_dynamic_shared_memory=32MB
database_create clinic
sql "SELECT dtr.simulate_tables('days', 1500)" >/dev/null
run 2 "SELECT count(*) FROM $(job days "bootstraps => 300, seed => 2")" "$plain"
tap_like "$output" "resampling: 0 workers ran 0 of" "no worker is free"
tap_is "$digest" "$alone" "and the result is the same, in reserved shared memory that is used again"
tap_done
