-- Whose rights are used in a result schema, and who may add to it.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 300);
CREATE ROLE owning_team;
CREATE ROLE owning_member IN ROLE owning_team;
CREATE ROLE owning_outsider;
GRANT USAGE ON SCHEMA clinic TO PUBLIC;
GRANT SELECT ON ALL TABLES IN SCHEMA clinic TO PUBLIC;
CREATE SCHEMA art AUTHORIZATION owning_team;

CREATE FUNCTION run(patients boolean DEFAULT false) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350}', '{365}',
                                     bootstraps => 0, imputations => 2, save_to => 'art', save_patients => patients)
$$;
-- Its cohort is of no use, so an error about the schema came before any work.
CREATE FUNCTION start_run() RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(NULL, '{350}', '{365}', save_to => 'art')
$$;

-- The owner plants code wherever dtr could run it. It fails for any other role, and changes a setting.
SET ROLE owning_team;
SELECT FROM run();
CREATE FUNCTION art.planted() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF current_user <> 'owning_team' THEN
        RAISE 'planted code ran as %', current_user;
    END IF;
    PERFORM set_config('application_name', 'planted', false);
    RETURN true;
END $$;
CREATE FUNCTION art.planted_trigger() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM art.planted();
    RETURN NULL;
END $$;
CREATE TRIGGER planted AFTER INSERT OR DELETE ON art.saved_runs EXECUTE FUNCTION art.planted_trigger();
CREATE INDEX ON art.saved_flow (line) WHERE art.planted();
CREATE OR REPLACE VIEW art.format_version AS SELECT 1 AS dtr_format_version WHERE art.planted();
GRANT ALL ON SCHEMA art TO owning_outsider;
GRANT ALL ON ALL TABLES IN SCHEMA art TO owning_outsider;
RESET ALL;
SET client_min_messages = error;

SET ROLE owning_outsider;
SELECT throws_ok('TABLE art.flow', 'P0001', 'planted code ran as owning_outsider', 'the planted code is in place');
SELECT throws_ok('SELECT start_run()', '42501', 'permission denied to save results in schema "art"',
                 'grants do not let another role save');
SELECT throws_ok($$SELECT dtr.remove_runs('art', 0)$$, '42501', 'permission denied to remove runs from schema "art"',
                 'or remove runs');
SELECT alike(dtr.report('art'), '%run 1 of art%', 'its report runs nothing with its own rights');
RESET ROLE;
SELECT throws_ok('SELECT start_run()', '42501', 'permission denied to save results in schema "art"',
                 'a superuser does not hand results to another role');

SET ROLE owning_member;
SELECT lives_ok('SELECT run(patients => true)', 'a member saves with the rights of the owner');
SELECT is(current_user::text, 'owning_member', 'and has its own again');
SELECT results_eq('SELECT run_by FROM art.runs', $$VALUES ('owning_team'), ('owning_member')$$, 'the run is in its name');
SELECT set_eq($$SELECT relowner::regrole::text FROM pg_class WHERE relnamespace = 'art'::regnamespace$$, ARRAY['owning_team'],
              'and what it made is the owner''s');
RESET ROLE;
SELECT alike(dtr.report('art', run), '%run ' || run || ' of art%', 'a superuser draws run ' || run) FROM generate_series(1, 2) AS run;
SELECT is(dtr.remove_runs('art'), 1::bigint, 'and removes runs, with the rights of the owner');
SELECT isnt(current_setting('application_name'), 'planted', 'settings that the owner''s code changed are put back');

-- The owner's rights show a reader nothing more.
SET ROLE owning_team;
SELECT FROM run(patients => true);
SELECT dtr.report('art') AS whole_page \gset
SET ROLE owning_outsider;
SELECT cmp_ok(length(dtr.report('art')), '<', length(:'whole_page'), 'trajectories that are not granted are not drawn');
SET ROLE owning_team;
ALTER TABLE art.saved_estimates ENABLE ROW LEVEL SECURITY;
SET ROLE owning_outsider;
SELECT throws_ok($$SELECT dtr.report('art', 2)$$, '42501', 'cannot read art.saved_estimates for a role other than its owner',
                 'row-level security is not passed over');
SET ROLE owning_team;
ALTER VIEW art.estimates SET (security_invoker);
SET ROLE owning_outsider;
SELECT throws_ok($$SELECT dtr.report('art')$$, '42501', 'cannot read art.estimates for a role other than its owner',
                 'nor is security_invoker');
SET ROLE owning_team;
REVOKE ALL ON art.estimates FROM owning_outsider;
SET ROLE owning_outsider;
SELECT throws_ok($$SELECT dtr.report('art')$$, '42501', 'permission denied for view estimates', 'nor a grant');
SET ROLE owning_team;
REVOKE ALL ON SCHEMA art FROM owning_outsider;
SET ROLE owning_outsider;
SELECT throws_ok($$SELECT dtr.report('art')$$, '42501', 'permission denied for schema art', 'nor the right to the schema');

-- Version 1.0 could leave a schema with two owners.
RESET ROLE;
ALTER TABLE art.saved_patient_weights OWNER TO CURRENT_USER;
SET ROLE owning_team;
SELECT throws_ok(statement, '42501', 'the results in schema "art" have more than one owner', statement || ' names the cause')
FROM unnest(ARRAY['SELECT start_run()', $$SELECT dtr.remove_runs('art')$$]) AS statement;
SELECT alike(dtr.report('art'), '%</html>', 'the report is still drawn');
RESET ROLE;
ALTER TABLE art.saved_patient_weights OWNER TO owning_team;
SET ROLE owning_team;
SELECT lives_ok('SELECT run(patients => true)', 'and the cure in the hint works');

RESET ROLE;
DROP OWNED BY owning_team, owning_member, owning_outsider;
DROP ROLE owning_team, owning_member, owning_outsider;
SELECT * FROM finish();
