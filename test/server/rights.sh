#!/bin/bash
# An ordinary user can do the whole job, with workers: under any search_path, read-only, and on a standby.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

cluster_start
database_create clinic
sql "CREATE ROLE analyst LOGIN" "GRANT CREATE ON DATABASE clinic TO analyst"
as_analyst() { PGUSER=analyst attempt "$@"; }

tap_is "$(as_analyst "SELECT dtr.simulate_tables('clinic', 1000)")" "" "an ordinary user makes the example"
call=$(digest_of clinic)
expected=$(attempt "$call")
tap_like "$expected" '^digest [0-9a-f]{32}$' "the superuser gets a result"
tap_like "$(as_analyst 'SET client_min_messages = debug1' "$call")" "resampling: [1-9] workers ran.*$expected" \
    "an ordinary user gets the same, with workers"
tap_is "$(as_analyst 'BEGIN READ ONLY' "$call" 'SELECT pg_current_xact_id_if_assigned()')" "$expected" \
    "so does a read-only transaction, which takes no transaction id"
tap_like "$(as_analyst 'BEGIN READ ONLY' "SELECT FROM $(job clinic "save_to => 'saved'")")" '^ERROR:  25006: ' \
    "where save_to is refused"
tap_like "$(as_analyst 'SELECT dtr.grid(1, 2, 1)' "SET dtr.max_memory = '1TB'")" \
    'ERROR:  42501: permission denied to set parameter "dtr.max_memory"' "an ordinary user cannot lift the memory limit"

# Each built-in function and operator that can be imitated gets a decoy that fails, as do common types and tables.
sql <<'SQL'
SET client_min_messages = error;
CREATE SCHEMA decoy;
GRANT USAGE ON SCHEMA decoy TO PUBLIC;
DO $$
DECLARE
    definition text;
BEGIN
    FOR definition IN
        WITH imitable AS (
            SELECT oid, proname, oidvectortypes(proargtypes) AS arguments, prorettype::regtype AS result
            FROM pg_proc
            WHERE pronamespace = 'pg_catalog'::regnamespace
              AND NOT EXISTS (SELECT FROM pg_type t WHERE t.oid = ANY (proargtypes::oid[] || prorettype)
                              AND typtype = 'p' AND typname !~ '^any.'))
        SELECT format('CREATE OR REPLACE FUNCTION decoy.%I(%s) RETURNS %s LANGUAGE plpgsql AS %L',
                      proname, arguments, result, 'BEGIN RAISE ''a decoy ran''; END')
        FROM imitable
        UNION ALL
        SELECT format('CREATE OPERATOR decoy.%s (LEFTARG = %s, RIGHTARG = %s, FUNCTION = decoy.%I)',
                      oprname, oprleft::regtype, oprright::regtype, proname)
        FROM pg_operator JOIN imitable ON imitable.oid = oprcode
        WHERE oprkind = 'b' AND arguments = format('%s, %s', oprleft::regtype, oprright::regtype)
        UNION ALL
        SELECT format('CREATE VIEW decoy.%I AS SELECT', name)
        FROM unnest('{text, float8, int4, int8, bool, timestamptz, jsonb, regclass, name, oid, cohort, patients,
                      visits, runs, estimates, pg_class, pg_namespace, pg_attribute, pg_type}'::text[]) name
    LOOP
        EXECUTE definition;
    END LOOP;
END $$;
SQL
hostile='SET search_path = decoy, pg_catalog'
tap_like "$(as_analyst "$hostile" 'SELECT 1 + 1')" 'a decoy ran' "the decoys are in place"
saving=$(job clinic "save_to => 'saved', save_patients => true")
tap_is "$(as_analyst "$hostile" "SELECT dtr.simulate_tables('again', 1000)" \
    "CREATE TEMP TABLE found AS SELECT * FROM $(job again) WITH ORDINALITY" 'RESET search_path' \
    "SELECT 'digest ' || md5(string_agg(record_send(r), '' ORDER BY ordinality)) FROM found r" | tail -n 1)" \
    "$expected" "a hostile search_path changes nothing"
tap_like "$(as_analyst "$hostile" "SELECT FROM $saving" "SELECT FROM $saving" \
    "SELECT FROM dtr.problems(dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4'))" \
    "SELECT dtr.report('saved')" | tail -n 3)" '</html>' "nor does it stop saving, saving again or the report"

cluster_start_standby standby
export PGDATABASE=clinic
tap_like "$(as_analyst 'SELECT pg_is_in_recovery()' 'SET client_min_messages = debug1' "$call")" \
    "^t.*resampling: [1-9] workers ran.*$expected" "a standby gives the same result, with workers"
tap_done
