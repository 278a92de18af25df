#!/bin/bash
# dtr.risks with workers, when cancelled, and under the memory limit.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

cluster_start
database_create clinic
sql "SELECT dtr.simulate_tables('clinic', 1500, clinic => 'illness', timestamps => true)" >/dev/null

risks() {
    echo "dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}', events => '{illness}'),
                    dtr.grid(200, 500, 75), '{365,730}', rules => '{cd4 < 350 OR illness}', subgroups => 'sex; age >= 16',
                    outcomes => '{death,negative control: illness,death before illness,treatment}', $1)"
}

run() {
    sql "SET max_parallel_workers_per_gather = $1" 'SET client_min_messages = debug1' \
        "SELECT count(*) FROM $(risks "bootstraps => 100, save_to => 'saved'")" \
        "SELECT 'digest ' || md5(string_agg(line::text, '' ORDER BY line::text))
         FROM (SELECT to_jsonb(r) - 'run_id' FROM saved.risks r
               UNION ALL SELECT to_jsonb(c) - 'run_id' FROM saved.curves c
               UNION ALL SELECT to_jsonb(t) - 'run_id' FROM saved.subgroup_tests t
               UNION ALL SELECT to_jsonb(s) - 'run_id' FROM saved.sensitivity s) lines (line)" 2>&1
}

alone=$(run 0 | grep '^digest \|^ERROR')
tap_like "$alone" '^digest [0-9a-f]{32}$' "runs with no worker"
for workers in 1 3; do
    # On a busy machine the leader can finish a stage before a worker has started.
    for _ in {1..10}; do
        output=$(run $workers)
        helped=$(grep -c '\(resampling\|assumptions\): [0-9]* workers ran [1-9]' <<<"$output")
        [[ $helped == 2 || $output != *"$alone"* ]] && break
    done
    tap_is "$(grep '^digest \|^ERROR\|leak' <<<"$output"); $helped" "$alone; 2" "the same with up to $workers workers"
done

tap_like "$(sql "SELECT count(*) FROM $(job clinic "bootstraps => 0, save_to => 'saved'")" 2>&1)" \
    'NOTICE:  the view saved.risks is now empty' "a run of the other kind says what it does to the views"

session="FROM pg_stat_activity WHERE application_name = 'long job' AND backend_type = 'client backend'"
PGAPPNAME='long job' attempt "SELECT count(*) FROM $(risks "bootstraps => 20000")" >"$SCRATCH/job" &
tap_ok "the job reports its stage" wait_until "SELECT count(*) = 1 $session AND query LIKE '/* dtr: resampling%'"
sql "SELECT pg_cancel_backend(pid) $session" >/dev/null
wait
tap_like "$(<"$SCRATCH/job")" '^ERROR:  57014: ' "and can be cancelled"
tap_ok "no worker is left" wait_until "SELECT $(workers_running) = 0"

tap_like "$(attempt "SET dtr.max_memory = '40MB'" "SELECT count(*) FROM $(risks "bootstraps => 5000, save_to => 'big'")")" \
    '^ERROR:  53.*this analysis.*outcomes, subgroups' "curves that would pass the memory limit are refused"
tap_is "$(attempt "SET dtr.max_memory = '40MB'" "SELECT count(*) > 0 FROM $(risks "bootstraps => 10")")" t \
    "and a job within it runs"
tap_done
