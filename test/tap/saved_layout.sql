-- A result schema that lacks columns and whole tables, as one of an earlier version does, gains them with its next run.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 300);
CREATE FUNCTION run(target text) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age}'), '{350}', '{365}',
                                     bootstraps => 0, imputations => 2, save_to => target, save_patients => true)
$$;
SELECT run('fresh'), run('art') \gset

CREATE VIEW layout AS
SELECT relnamespace::regnamespace::text AS schema, relname, attname, atttypid, col_description(attrelid, attnum),
       rank() OVER (PARTITION BY attrelid ORDER BY attnum) AS place
FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
WHERE attnum > 0 AND NOT attisdropped AND relkind IN ('r', 'v');

CREATE PROCEDURE drop_last_column(shape text) LANGUAGE plpgsql AS $$
DECLARE
    names constant text[] := ARRAY(SELECT quote_ident(attname) FROM layout WHERE schema = 'art' AND relname = shape ORDER BY place);
BEGIN
    EXECUTE format('ALTER TABLE art.saved_%s DROP COLUMN %s CASCADE', shape, names[cardinality(names)]);
    EXECUTE format('CREATE VIEW art.%1$s AS SELECT %2$s FROM art.saved_%1$s', shape, array_to_string(trim_array(names, 1), ', '));
END $$;
CALL drop_last_column(shape => 'runs');
CALL drop_last_column(shape => 'estimates');
CALL drop_last_column(shape => 'checks');
DROP TABLE art.saved_residuals, art.saved_patient_weights CASCADE;

CREATE ROLE layout_reader;
CREATE ROLE layout_historian;
CREATE ROLE layout_glancer;
GRANT SELECT ON ALL TABLES IN SCHEMA art TO layout_historian;
SELECT format('GRANT SELECT ON art.%I TO layout_reader', viewname) FROM pg_views WHERE schemaname = 'art' \gexec
GRANT SELECT ON art.estimates TO layout_glancer;
ALTER VIEW art.estimates SET (security_barrier);
COMMENT ON COLUMN art.estimates.regime IS 'Our own words.';
CREATE VIEW dashboard AS SELECT * FROM art.estimates;
CREATE TABLE first_run AS SELECT to_jsonb(saved) AS fields FROM art.saved_estimates AS saved;

BEGIN READ ONLY;
SELECT dtr.report('art') AS page \gset
COMMIT;
SELECT alike(:'page'::text, '%run 1 of art%Left out here: <code>residuals%</html>', 'the report draws it without writing');
BEGIN;
SELECT FROM run('art');
ROLLBACK;
SELECT hasnt_table('art', 'saved_residuals', 'a run that is rolled back changes nothing');
SELECT throws_ok($$SELECT run('art') FROM art.runs$$, '55006',
                 'art.saved_runs needs this version''s new columns, and a query of this session is reading it');
ALTER VIEW art.checks RENAME COLUMN verdict TO outcome;
SELECT throws_ok($$SELECT run('art')$$, '55000', 'art.checks needs this version''s new columns, and its columns have been changed');
ALTER VIEW art.checks RENAME COLUMN outcome TO verdict;

SELECT FROM run('art');
SELECT is(col_description('art.estimates'::regclass, place::integer), 'Our own words.', 'a user''s comment stays')
FROM layout WHERE (schema, relname, attname) = ('art', 'estimates', 'regime');
COMMENT ON COLUMN fresh.estimates.regime IS 'Our own words.';
SELECT set_eq($$SELECT relname, attname, atttypid, col_description, place FROM layout WHERE schema = 'art'$$,
              $$SELECT relname, attname, atttypid, col_description, place FROM layout WHERE schema = 'fresh'$$,
              'a run brings the layout to that of a new schema');
SELECT results_eq($$SELECT to_jsonb(e) - 'run_id' FROM art.estimates e$$, $$SELECT to_jsonb(e) - 'run_id' FROM fresh.estimates e$$,
                  'and fills it');
SELECT set_eq('SELECT jsonb_strip_nulls(to_jsonb(saved)) FROM art.saved_estimates AS saved WHERE run_id = 1',
              'SELECT jsonb_strip_nulls(fields) FROM first_run', 'the earlier run is whole');
SELECT alike(dtr.report('art', 1), '%run 1 of art%</html>', 'and is drawn');
SELECT results_eq('SELECT DISTINCT run_id FROM dashboard', 'SELECT max(run_id) FROM art.runs', 'a dependent view follows');
SELECT ok(reloptions @> '{security_barrier=1}', 'a view''s options stay') FROM pg_class WHERE oid = 'art.estimates'::regclass;
SELECT results_eq(
    $$SELECT relation, has_table_privilege('layout_glancer', relation, 'SELECT'), has_table_privilege('layout_reader', relation, 'SELECT'),
             has_table_privilege('layout_historian', relation, 'SELECT')
      FROM unnest('{art.estimates,art.residuals,art.saved_residuals,art.patient_weights,art.saved_patient_weights}'::text[]) AS relation$$,
    $$VALUES ('art.estimates', true, true, true), ('art.residuals', false, true, true), ('art.saved_residuals', false, false, true),
             ('art.patient_weights', false, false, false), ('art.saved_patient_weights', false, false, false)$$,
    'grants stay; who could read every view or table can read a new one, unless it is about patients');

REVOKE SELECT ON art.flow FROM layout_reader;
DROP VIEW art.flow;
SELECT FROM run('art');
SELECT ok(NOT has_table_privilege('layout_reader', 'art.flow', 'SELECT'), 'a view that was only dropped gains no readers');

DROP OWNED BY layout_reader, layout_historian, layout_glancer;
DROP ROLE layout_reader, layout_historian, layout_glancer;
SELECT * FROM finish();
