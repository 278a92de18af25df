#!/bin/bash
# The examples of doc/install.md, and its pg_cron recipe refreshing a result schema.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

if [[ ! -e $("$PG_CONFIG" --sharedir)/extension/pg_cron.control ]]; then
    tap_skip 'the examples run' 'this server has no pg_cron'
    tap_done
    exit
fi

cluster_start main shared_preload_libraries=pg_cron cron.database_name=research cron.use_background_workers=on
database_create research
example_create
cd "$SCRATCH" || exit 1
page_blocks "$PROJECT/doc/install.md" >examples.sql
tap_ok 'the examples run' quietly psql -X -v ON_ERROR_STOP=1 -f examples.sql
tap_like "$(PGUSER=dashboard sql "SELECT dtr.report('art')")" '</html>' 'the role that they grant draws the report'
tap_is "$(PGUSER=dashboard sql 'SELECT count(*) > 0 FROM art.estimates')" t 'and reads the views'
tap_like "$(PGUSER=dashboard sql 'TABLE clinic.patients' 2>&1)" 'permission denied' 'but not the patients'

# pg_cron keeps time in minutes. A job that runs when the server starts needs no wait.
before=$(sql 'SELECT max(run_id) FROM art.runs')
sql "SELECT cron.alter_job(jobid, '@reboot') FROM cron.job WHERE jobname = 'refresh art'" >/dev/null
as_server pg_ctl stop -s -m fast -D "$(cluster_host main)/data"
cluster_launch main
export PGDATABASE=research
wait_until "SELECT count(*) > 0 FROM cron.job_run_details WHERE status IN ('succeeded', 'failed')"
tap_is "$(sql "SELECT DISTINCT status, CASE status WHEN 'failed' THEN return_message END FROM cron.job_run_details")" \
    'succeeded|' 'the scheduled job succeeds'
tap_is "$(sql "SELECT DISTINCT run_id > $before, run_by FROM art.estimates JOIN art.runs USING (run_id)")" 't|analyst' \
    'and the views show its run, made by an ordinary user'
tap_done
