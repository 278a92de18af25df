-- The _site, _shards and _records forms of a function keep to its grants, and all analyses to dtr.min_count.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 603);
CREATE FUNCTION call_of(name text, more text DEFAULT '') RETURNS text
RETURN format($$SELECT * FROM dtr.%s(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350}', '{365}',
                                     weight_model => 'cd4', bootstraps => 0 %s)$$, name, more);

BEGIN;
CREATE ROLE twins_reader;
GRANT USAGE ON SCHEMA clinic TO twins_reader;
GRANT SELECT ON ALL TABLES IN SCHEMA clinic TO twins_reader;
REVOKE EXECUTE ON FUNCTION dtr.compare, dtr.risks, dtr.simulate FROM PUBLIC;
SET ROLE twins_reader;
SELECT throws_ok(call_of(name || form), '42501', 'permission denied for function ' || name,
                 format('a REVOKE on dtr.%1$s stops dtr.%1$s%2$s', name, form))
FROM unnest('{compare,risks}'::text[]) AS name, unnest('{_site,_shards}'::text[]) AS form;
SELECT throws_ok(call, '42501', 'permission denied for function simulate', 'one on dtr.simulate stops ' || call)
FROM unnest(ARRAY['SELECT dtr.simulate_records(5)', 'SELECT dtr.simulate_treatments(5)',
                  $$SELECT dtr.simulate_tables('pg_temp', 5)$$]) AS call;
RESET ROLE;
GRANT EXECUTE ON FUNCTION dtr.risks TO twins_reader;
CREATE FUNCTION dtr.risks(integer) RETURNS integer RETURN 1;
REVOKE EXECUTE ON FUNCTION dtr.risks(integer) FROM PUBLIC;
SET ROLE twins_reader;
SELECT lives_ok(call_of('risks_site'), 'a GRANT opens the twin again, whatever else has the name');
SELECT throws_ok(call_of('compare_site'), '42501', NULL, 'and no other');
RESET ROLE;
DROP FUNCTION dtr.risks(integer);
DROP OWNED BY twins_reader;
DROP ROLE twins_reader;
COMMIT;

CREATE FUNCTION patients_of(call text) RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    most integer;
BEGIN
    EXECUTE format('SELECT max(patients) FROM (%s) AS found', call) INTO most;
    RETURN most;
END $$;
SELECT is(patients_of(call_of('risks_site')), 603, 'counts are exact by default');
SET dtr.min_count = 10;
SELECT is(patients_of(call_of(name)), 600, 'dtr.min_count rounds those of ' || name)
FROM unnest('{risks_site,compare_site}'::text[]) AS name;
SELECT is(patients_of(call_of('risks_site', ', min_count => 5')), 605, 'the argument overrides it');
SELECT lives_ok(call_of('risks', $$, save_to => 'sharing'$$), 'a run is saved under the setting');
SELECT ok(min_count = 10 AND repeat_sql ~ 'min_count => ''10''', 'and records it, also in repeat_sql') FROM sharing.runs;
SET dtr.min_count = 1;
SELECT throws_ok(call_of(name), '22023', 'min_count cannot be 1', 'a setting of 1 is refused by ' || name)
FROM unnest('{risks,risks_shards}'::text[]) AS name;
SELECT finish();
