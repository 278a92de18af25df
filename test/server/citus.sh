#!/bin/bash
# The shards of doc/privacy-and-sites.md, on a coordinator and two workers on loopback. DTR_CITUS names a Citus
# that was installed with that DESTDIR, if the server has none.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

citus_libraries=${DTR_CITUS:-}$("$PG_CONFIG" --pkglibdir)
citus_scripts=${DTR_CITUS:-}$("$PG_CONFIG" --sharedir)/extension
if [[ -z ${DTR_CITUS:-} && ! -e $citus_scripts/citus.control ]]; then
    tap_skip 'shards are analysed and pooled' 'this server has no Citus'
    tap_done
    exit
fi
if [[ ${DTR_CITUS:-} ]]; then
    unset DTR_STAGE
    stage_server
    cp -r --remove-destination "$citus_libraries"/citus* "$DTR_STAGE$("$PG_CONFIG" --pkglibdir)" || exit 1
    cp --remove-destination "$citus_scripts"/citus* "$DTR_STAGE$("$PG_CONFIG" --sharedir)/extension" || exit 1
fi

# Anyone on this machine can reach loopback, so it takes a password, which the nodes find in their environment.
PGPASSWORD=$(od -A n -N 16 -t x8 /dev/urandom | tr -d ' ')
export PGPASSWORD
printf 'local all all trust\nhost all all 127.0.0.1/32 scram-sha-256\n' >"$CLUSTERS/hba.conf"
chmod a+r "$CLUSTERS/hba.conf"
first_port=$((20000 + RANDOM % 10000))
on() { PGHOST=$(cluster_host "node$1") PGPORT=$((first_port + $1)) "${@:2}"; }
for node in 2 1 0; do
    PGPORT=$((first_port + node))
    cluster_start node$node listen_addresses=127.0.0.1 port=$PGPORT "hba_file=$CLUSTERS/hba.conf" \
        shared_preload_libraries=citus citus.enable_statistics_collection=off citus.local_hostname=127.0.0.1 \
        citus.node_conninfo=sslmode=disable
    sql <<<"ALTER ROLE postgres PASSWORD '$PGPASSWORD'"
    database_create records
    sql 'CREATE EXTENSION citus'
done
sql "SELECT citus_set_coordinator_host('127.0.0.1', $first_port)" \
    "SELECT citus_add_node('127.0.0.1', $first_port + node) FROM generate_series(1, 2) AS node" \
    "SELECT dtr.simulate_tables('clinic', n => 4000)" "SELECT dtr.simulate_tables('whole', n => 4000)" >/dev/null

recipe() { page_blocks "$PROJECT/doc/privacy-and-sites.md" "$1" | sql; }
cohort() { echo "dtr.cohort('$1', '$2', 'cd4', '{age,sex,stage,waz}')"; }
clinic=$(cohort clinic.patients clinic.visits)
question="'{350}', '{365}', bootstraps => 20"
shards() { sql "SELECT * FROM dtr.${3:-compare}_shards($1, $question ${2:-})" 2>&1; }
same_rows() { [[ $1 =~ immediate ]] && text_equals "$@"; }

tap_ok 'the tables are distributed' quietly recipe 5
tap_like "$(recipe 6)" 'immediate\|mortality\|0\.0' 'and their shards pooled'
tap_ok 'distributed tables give the result of local ones' same_rows "$(sql "SELECT * FROM dtr.compare($clinic, $question)")" \
    "$(sql "SELECT * FROM dtr.compare($(cohort whole.patients whole.visits), $question)")"

# The same by hand: local copies are split as Citus splits them.
sql "CREATE TABLE parts AS SELECT shardid, row_number() OVER (ORDER BY shardminvalue::int) AS seed, shardminvalue::int AS low,
     shardmaxvalue::int AS high FROM pg_dist_shard WHERE logicalrelid = 'clinic.patients'::regclass"
sql <<'SQL'
SELECT format('CREATE VIEW whole.%1$s%2$s AS SELECT * FROM whole.%1$s WHERE hashint4(patient_id) BETWEEN %3$s AND %4$s',
              name, seed, low, high) FROM parts, unnest('{patients,visits}'::text[]) AS name \gexec
SQL
by_hand() {
    local shard seed query=
    while IFS='|' read -r shard seed; do
        query+="${query:+ UNION ALL} SELECT 'shard $shard' AS site, * FROM dtr.${2:-compare}_site(
                $(cohort "whole.patients$seed" "whole.visits$seed"), $question, seed => $seed $1)"
    done < <(sql 'SELECT shardid, seed FROM parts')
    sql "CREATE TEMP TABLE results AS $query" "SELECT * FROM dtr.pool('results')"
}
expected=$(by_hand '')
tap_ok 'dtr.compare_shards pools what each shard gives' same_rows "$(shards "$clinic")" "$expected"
tap_ok 'also one at a time' same_rows "$(PGOPTIONS+=' -c citus.max_adaptive_executor_pool_size=1' shards "$clinic")" "$expected"
awkward=", subgroups => 'sex', level => 0.9, rules => ARRAY[\$\$cd4 < 300 OR stage = 'C'\$\$]"
tap_ok 'as does dtr.risks_shards, with quotes in a rule' same_rows "$(shards "$clinic" "$awkward" risks)" "$(by_hand "$awkward" risks)"
tap_like "$(sql "SELECT DISTINCT sites, patients FROM dtr.risks_shards(dtr.cohort('clinic.patients'), horizons => '{365}', bootstraps => 0)")" \
    '^4\|4000$' 'a cohort needs no visits'
sql 'CREATE TABLE clinic.courses AS SELECT patient_id, treatment AS start, NULL::int AS stop FROM whole.patients WHERE treatment >= 0'
with_table="dtr.with_treatments($clinic, 'clinic.courses')"
tap_like "$(shards "$with_table")" 'clinic.courses is not a table that is distributed' 'a table of treatments must be distributed too'
sql "SELECT create_distributed_table('clinic.courses', 'patient_id', colocate_with => 'clinic.patients')" >/dev/null
tap_ok 'and then gives what the column gives' same_rows "$(shards "$with_table")" "$expected"
sql 'CREATE TABLE clinic.cover AS SELECT patient_id, 0 AS start, last_contact AS stop FROM whole.patients' \
    "SELECT create_distributed_table('clinic.cover', 'patient_id', colocate_with => 'clinic.patients')" >/dev/null
tap_ok 'enrolment that lasts until last contact changes nothing' same_rows \
    "$(shards "dtr.with_enrolment($clinic, 'clinic.cover')")" "$expected"

# An active comparator, per protocol, with default formulas: the shards against one server.
sql "SELECT dtr.simulate_tables('drugs', 60000, clinic => 'comparator')" >/dev/null
study="dtr.with_treatments(dtr.cohort('drugs.patients', 'drugs.visits', 'ldl', '{age,sex,weak}', events => '{myopathy}'),
                           'drugs.treatments', users => 'starting'),
       rules => ARRAY['Statin: start statin; may stop statin when myopathy', 'Ezetimibe: start ezetimibe; never stop ezetimibe'],
       horizons => '{180,365}', outcomes => '{death,myopathy}', reference => 'Ezetimibe', bootstraps => 400"
sql "CREATE TABLE one_server AS SELECT * FROM dtr.risks($study)"
sql "SELECT create_distributed_table('drugs.patients', 'patient_id', shard_count => 4)" \
    "SELECT create_distributed_table(name, 'patient_id', colocate_with => 'drugs.patients')
     FROM unnest('{drugs.visits,drugs.treatments}'::regclass[]) AS name" >/dev/null
sql "CREATE TABLE on_shards AS SELECT * FROM dtr.risks_shards($study)"
read -r values distance width < <(sql "
    SELECT format('%s %s %s', count(gap / half_width), round(max(abs(gap) / (half_width / 1.96))::numeric, 3),
                  round(max(pooled_half_width / half_width)::numeric, 3))
    FROM one_server AS a JOIN on_shards AS b USING (horizon, outcome, regime, measure),
         LATERAL (VALUES (b.estimate - a.estimate, (a.ci_upper - a.ci_lower) / 2, (b.ci_upper - b.ci_lower) / 2),
                         (b.difference - a.difference, (a.difference_upper - a.difference_lower) / 2,
                          (b.difference_upper - b.difference_lower) / 2)) AS compared (gap, half_width, pooled_half_width)
    WHERE measure = 'risk' AND regime <> 'usual care' AND half_width > 0")
tap_is "$values" 12 'two drugs on shards give eight risks and four differences'
tap_is "$(sql "SELECT $distance <= 0.3")" t "within 0.3 standard errors of one server's ($distance)"
tap_is "$(sql "SELECT $width <= 1.15")" t "with intervals at most 15% wider ($width)"

sql <<<"CREATE ROLE analyst LOGIN PASSWORD '$PGPASSWORD'"
sql 'GRANT CREATE ON DATABASE records TO analyst' 'GRANT USAGE ON SCHEMA clinic TO analyst'
tap_like "$(PGUSER=analyst shards "$clinic")" 'permission denied' 'a role that cannot read the tables is refused'
sql 'GRANT SELECT ON clinic.patients, clinic.visits TO analyst'
tap_ok 'and one that can needs no more' same_rows "$(PGUSER=analyst shards "$clinic")" "$expected"

# What a call says, but for dtr's own messages, which a run on local tables that is not saved gives too.
said() { PGOPTIONS='' sql "SELECT FROM dtr.$1" 2>&1 | grep -E '^(WARNING|ERROR)'; }
for saving in "compare art postgres" "compare art postgres" "risks art postgres" "risks hers analyst"; do
    read -r analysis schema role <<<"$saving"
    tap_is "$(PGUSER=$role said "$analysis($clinic, $question, save_to => '$schema', save_patients => true)")" \
        "$(said "$analysis($(cohort whole.patients whole.visits), $question)")" "saving $analysis as $role draws no warning of Citus"
done
tap_is "$(PGOPTIONS='' sql "SELECT dtr.remove_runs('art'), dtr.report('art') ~ '<svg', count(*) > 0 FROM art.risks" 2>&1)" '2|t|t' \
    'nor do the report and removing runs'

odd='"It'\''s 100%s"'
sql "CREATE SCHEMA $odd" "CREATE TABLE $odd.\"P;\\\" AS TABLE whole.patients" "CREATE TABLE $odd.v AS TABLE whole.visits" \
    'SET citus.shard_replication_factor = 2' \
    "SELECT create_distributed_table(\$\$$odd.\"P;\\\"\$\$, 'patient_id', shard_count => 4)" \
    "SELECT create_distributed_table(\$\$$odd.v\$\$, 'patient_id', colocate_with => \$\$$odd.\"P;\\\"\$\$)" >/dev/null
tap_is "$(sql "SELECT count(*) FROM pg_dist_shard JOIN pg_dist_placement USING (shardid) WHERE logicalrelid = \$\$$odd.v\$\$::regclass")" 8 \
    'tables with awkward names are replicated'
tap_ok 'and each shard counts once' same_rows \
    "$(shards "$(cohort "${odd//\'/\'\'}.\"P;\\\"" "${odd//\'/\'\'}.v")" | cut -d '|' -f 1-19)" "$(cut -d '|' -f 1-19 <<<"$expected")"

sql 'CREATE TABLE apart (LIKE whole.visits)' 'CREATE TABLE by_time (LIKE whole.visits)' >/dev/null \
    "SELECT create_distributed_table('apart', 'patient_id', shard_count => 3)" \
    "SELECT create_distributed_table('by_time', 'visit_time', colocate_with => 'clinic.patients')"
tap_like "$(shards "$(cohort clinic.patients apart)")" 'are not co-located' 'tables that are not co-located are refused'
tap_like "$(shards "$(cohort clinic.patients by_time)")" 'by_time is not a table that is distributed by patient_id' 'or not by the id'
tap_like "$(shards "$(cohort whole.patients clinic.visits)")" 'whole.patients is not a table that is distributed' 'or not at all'
tap_like "$(sql "DELETE FROM clinic.visits WHERE patient_id = 1; SELECT FROM dtr.compare_shards($clinic, $question)" 2>&1)" \
    'this transaction has changed or locked clinic.visits' 'changes that the shards would not see are refused'

# With the visits locked on both workers, every shard comes to wait. Cancelling the call ends them.
waiting="SELECT count(*) FROM pg_locks WHERE locktype = 'relation' AND NOT granted"
for node in 1 2; do
    mkfifo "$SCRATCH/$node"
    names=$(sql "SELECT string_agg(shard_name, ', ') FROM citus_shards WHERE table_name = 'clinic.visits'::regclass AND nodeport = $first_port + $node")
    { echo "SET citus.enable_manual_changes_to_shards = on; BEGIN; LOCK $names;" && cat "$SCRATCH/$node"; } | on $node sql &
    on $node wait_until "SELECT count(*) >= 2 FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND locktype = 'relation'"
done
PGAPPNAME=pooling shards "$clinic" >"$SCRATCH/cancelled" &
for node in 1 2; do tap_ok "both shards of worker $node have begun, and nothing has ended" on $node wait_until "SELECT ($waiting) = 2"; done
sql "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE application_name = 'pooling'" >/dev/null
for node in 1 2; do tap_ok "cancelling ends those of worker $node" on $node wait_until "SELECT ($waiting) = 0"; done
for node in 1 2; do echo 'COMMIT;' >"$SCRATCH/$node"; done
wait

sql 'INSERT INTO clinic.patients SELECT * FROM whole.patients WHERE patient_id = 7' 'UPDATE clinic.patients SET death = -5 WHERE patient_id = 7'
tap_like "$(shards "$clinic")" "shard $(sql "SELECT get_shard_id_for_distribution_column('clinic.patients', 7)") failed.*DETAIL: .*ERROR" \
    'a shard that fails is an error'
sql 'DELETE FROM clinic.patients WHERE patient_id = 7' 'DELETE FROM clinic.visits WHERE patient_id = 7'
# The worker stays up and keeps its port, but lets nobody in.
on 2 psql -X -q -d postgres -c 'SET citus.enable_ddl_propagation = off' -c 'ALTER DATABASE records ALLOW_CONNECTIONS false'
tap_like "$(shards "$clinic")" 'failed to connect' 'as is a node that cannot be reached'
tap_done
