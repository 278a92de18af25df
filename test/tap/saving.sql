-- What save_to keeps, and what it leaves alone.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 500);

CREATE FUNCTION run(target text, seed bigint DEFAULT 1, patients boolean DEFAULT false) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,stage}'), '{350}', '{365}',
                                     bootstraps => 5, imputations => 2, seed => seed, save_to => target,
                                     save_patients => patients)
$$;
CREATE TABLE returned AS
SELECT * FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,stage}', lookback => 30),
                          dtr.grid(200, 500, 75), '{365,730}', grace => 20.1, quantiles => '{0.25,0.5}',
                          bootstraps => 10, imputations => 3, seed => 9007199254740993, save_to => 'art');

-- The layout
SELECT views_are('art', '{runs,estimates,best,sensitivity,checks,flow,baseline,compliance,weight_summary,
                          weight_histogram,balance,coefficients,residuals,starting,risks,curves,
                          subgroup_tests,format_version}', 'the views are there');
CREATE VIEW saved_columns AS
SELECT c.oid::regclass AS relation, c.relkind, a.attname, a.attnum, a.atttypid::regtype AS type
FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
WHERE c.relnamespace = 'art'::regnamespace AND c.relkind IN ('r', 'v');
SELECT is_empty($$SELECT * FROM saved_columns WHERE col_description(relation, attnum) IS NULL
                                                 OR obj_description(relation, 'pg_class') IS NULL$$,
                'every table, view and column has a comment');
SELECT set_eq('SELECT DISTINCT type::text FROM saved_columns',
              ARRAY['integer', 'bigint', 'double precision', 'text', 'boolean', 'timestamp with time zone'],
              'every column is a built-in scalar');
CREATE FUNCTION count_where(relation regclass, condition text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE n bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM %s WHERE %s', relation, condition) INTO n;
    RETURN n;
END $$;
SELECT is_empty($$SELECT * FROM saved_columns WHERE CASE WHEN type = 'float8'::regtype THEN
                  count_where(relation, format('%I IN (''NaN'', ''Infinity'', ''-Infinity'')', attname)) > 0 END$$,
                'no NaN or infinity is saved');
SELECT set_eq($$SELECT relation::text FROM saved_columns
                WHERE relkind = 'v' AND attnum = 1 AND count_where(relation, 'true') = 0$$,
              ARRAY['art.risks', 'art.curves', 'art.subgroup_tests'], 'no view is empty but those of dtr.risks');
SELECT is_empty($$SELECT * FROM saved_columns WHERE attname = 'patient_id'$$, 'nothing is about a single patient');
SELECT is((SELECT dtr_format_version FROM art.format_version), 1, 'the format version is recorded');

-- The estimates and the record of the run
SELECT results_eq($$SELECT horizon, regime, threshold, measure, estimate, ci_lower, difference_upper FROM art.estimates$$,
                  $$SELECT horizon, regime, CASE WHEN abs(threshold) < 'Infinity' THEN threshold END, measure, estimate,
                           ci_lower, difference_upper FROM returned$$,
                  'the view has the returned rows, in their order');
SELECT results_eq($$SELECT seed, grace, thresholds, outcome_window, method, patients, dtr_version, run_by,
                           seconds > 0 AND started_at BETWEEN now() - interval '1 hour' AND now() FROM art.runs$$,
                  $$SELECT 9007199254740993, 20.1::float8, '200, 275, 350, 425, 500', '180, 180', 'dtr', 500::bigint,
                           extversion COLLATE "default", current_user::text COLLATE "default", true
                    FROM pg_extension WHERE extname = 'dtr'$$, 'runs records the settings');
SELECT ok(weight_model ~ 'since\(cd4\)' AND marker_model ~ 'time' AND death_model ~ 'cd4' AND marker_scale <> 'auto'
          AND arguments ~ 'marker_scale => ''auto''' AND arguments !~ 'weight_model',
          'and the arguments both as passed and as resolved') FROM art.runs;
SELECT results_eq(repeat_sql, 'TABLE returned', 'repeat_sql repeats the run to the last bit') FROM art.runs;
SELECT is((SELECT count(*) FROM art.runs), 1::bigint, 'without saving it again');

-- Reruns
CREATE ROLE saving_viewer;
GRANT SELECT ON art.estimates TO saving_viewer;
CREATE VIEW dashboard AS SELECT DISTINCT run_id FROM art.estimates;
SELECT FROM run('art', 2);
SELECT results_eq('SELECT run_id FROM art.runs', 'VALUES (1::bigint), (2)', 'a rerun keeps the earlier run');
SELECT is((SELECT count(*) FROM art.saved_estimates WHERE run_id = 1), (SELECT count(*) FROM returned), 'and its rows');
SELECT results_eq('TABLE dashboard', 'VALUES (2::bigint)', 'a dependent view follows the latest run');
SELECT ok(has_table_privilege('saving_viewer', 'art.estimates', 'SELECT'), 'grants stay');

ALTER TABLE art.saved_residuals ADD CONSTRAINT breaks_saving CHECK (run_id < 3);
SELECT throws_ok($$SELECT run('art')$$, '23514', NULL, 'a run fails on the last table that it saves');
SELECT results_eq('SELECT max(run_id) FROM art.saved_estimates UNION SELECT max(run_id) FROM art.runs',
                  'VALUES (2::bigint)', 'and leaves nothing of itself');
ALTER TABLE art.saved_residuals DROP CONSTRAINT breaks_saving;

DROP VIEW art.flow;
SELECT FROM run('art', patients => true);
SELECT isnt_empty('TABLE art.flow', 'a dropped view is made again');
SELECT isnt_empty('TABLE art.patient_weights', 'patient-level results are saved on request');
SELECT FROM run('art');
SELECT is_empty('SELECT patient_id FROM art.patient_weights UNION SELECT patient_id FROM art.patient_trajectories',
                'and only for the run that asked');

-- Removing runs
SELECT is(dtr.remove_runs('art', keep => 0, older_than => '1 day'), 0::bigint, 'young runs are not removed');
UPDATE art.saved_runs SET started_at = started_at - interval '2 days' WHERE run_id = 1;
SELECT is(dtr.remove_runs('art', older_than => '1 day'), 1::bigint, 'an old one is');
SELECT is(dtr.remove_runs('art', keep => 2), 1::bigint, 'keep spares the latest');
SELECT is(dtr.remove_runs('art'), 1::bigint, 'by default, only the last');
SELECT is_empty($$SELECT * FROM saved_columns WHERE CASE WHEN attname = 'run_id' THEN
                  count_where(relation, 'run_id <> (SELECT run_id FROM dashboard)') > 0 END$$,
                'removed runs leave no rows in any table');
SELECT throws_ok($$SELECT dtr.remove_runs('art', -1)$$, '22023', NULL, 'a negative keep is refused');
SELECT throws_ok($$SELECT dtr.remove_runs('art', older_than => '-1 day')$$, '22023', NULL, 'and a negative age');
SELECT throws_ok($$SELECT dtr.remove_runs('art', NULL)$$, '22004', NULL, 'and NULL');
SELECT throws_ok($$SELECT dtr.remove_runs('clinic')$$, '42P01', NULL, 'and a schema with no results');

-- Objects that dtr did not make
CREATE FUNCTION refuses_beside(definition text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    DROP SCHEMA IF EXISTS taken CASCADE;
    CREATE SCHEMA taken;
    EXECUTE definition;
    RETURN throws_ok('SELECT run(''taken'')', '42710', NULL, 'refused: ' || definition);
END $$;
SELECT refuses_beside(definition) FROM unnest(ARRAY[
    'CREATE TABLE taken.estimates (x int)', 'CREATE VIEW taken.checks AS SELECT 1 AS x',
    'CREATE TABLE taken.saved_flow AS TABLE art.saved_flow', 'CREATE TYPE taken.balance AS ENUM (''a'')',
    'CREATE VIEW taken.format_version AS SELECT 1 AS version', 'CREATE SEQUENCE taken.runs']) AS definition;
SELECT ok(run('clinic') > 0 AND (SELECT count(*) FROM clinic.patients) = 500, 'other objects may share the schema');

CREATE OR REPLACE VIEW clinic.format_version AS SELECT 2 AS dtr_format_version;
SELECT throws_ok(format('SELECT %s(''clinic'')', name), '0A000', NULL, name || ' refuses a newer format')
FROM unnest('{run,dtr.report,dtr.remove_runs}'::text[]) AS name;

-- Names
SELECT FROM unnest(ARRAY['Folded', '"Kept"', 'My Results', $$x'; DROP TABLE returned; --$$]) AS name, run(name);
SELECT has_view(name, 'estimates', 'saved to ' || name)
FROM unnest(ARRAY['folded', 'Kept', 'My Results', $$x'; DROP TABLE returned; --$$]::name[]) AS name;
SELECT throws_ok(format('SELECT run(%L)', name), '3F000', NULL, format('%L is no result schema', name))
FROM unnest(ARRAY['', ' ', '""', 'art.estimates', '"ab', 'pg_temp', 'pg_catalog', 'dtr', repeat('x', 64)]) AS name;

-- Settings
CREATE SCHEMA decoy;
CREATE DOMAIN decoy.text AS integer;
CREATE FUNCTION decoy.never_equal(bigint, bigint) RETURNS boolean LANGUAGE sql RETURN false;
CREATE OPERATOR decoy.= (LEFTARG = bigint, RIGHTARG = bigint, FUNCTION = decoy.never_equal);
CREATE TEMPORARY TABLE dtr_new_rows (x int);
SET search_path = decoy, pg_catalog, public;
SET extra_float_digits = -14;
SET DateStyle = 'SQL, DMY';
SET TimeZone = 'Asia/Kolkata';
SELECT FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350.125}', '{365}', bootstraps => 0,
                        save_to => 'odd_settings');
SELECT current_setting('search_path') AS path_after \gset
RESET ALL;
SET client_min_messages = error;
SELECT is(:'path_after'::text, 'decoy, pg_catalog, public', 'the caller''s settings are put back');
SELECT isnt_empty('TABLE odd_settings.estimates', 'search_path does not reach the views');
SELECT ok(repeat_sql ~ '350\.125' AND started_at BETWEEN now() - interval '10 min' AND now(),
          'nor do output settings reach the record') FROM odd_settings.runs;

-- Rights. The cohort is of no use, so these errors come before any work.
CREATE FUNCTION save_nothing(target text) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(NULL, '{350}', '{365}', save_to => target)
$$;
GRANT USAGE ON SCHEMA art TO saving_viewer;
SET ROLE saving_viewer;
SELECT throws_ok($$SELECT save_nothing('fresh')$$, '42501', NULL, 'a new schema needs CREATE on the database');
SELECT throws_ok($$SELECT save_nothing('art')$$, '42501', NULL, 'a reader cannot save');
SELECT throws_ok($$SELECT dtr.remove_runs('art', 0)$$, '42501', NULL, 'or remove');
RESET ROLE;
BEGIN READ ONLY;
SELECT throws_ok($$SELECT save_nothing('art')$$, '25006', NULL, 'a read-only transaction cannot save');
COMMIT;

DROP OWNED BY saving_viewer;
DROP ROLE saving_viewer;
SELECT * FROM finish();
