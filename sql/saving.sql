-- The warnings of a run, and the errors of saving and reporting, as a user sees them.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
\set SHOW_CONTEXT never
SELECT dtr.simulate_tables('saving_clinic');
CREATE FUNCTION saving_run(target text) RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(dtr.cohort('saving_clinic.patients', 'saving_clinic.visits', 'cd4', '{stage}'),
                                     '{350}', '{730}', bootstraps => 0, imputations => 2, save_to => target)
$$;

SELECT saving_run('saving_art');
SELECT check_name, regime, horizon FROM saving_art.checks WHERE verdict = 'fail';

SELECT saving_run('saving_art.estimates');
CREATE TABLE saving_clinic.checks (patient_id integer);
SELECT saving_run('saving_clinic');
BEGIN READ ONLY;
SELECT saving_run('saving_art');
ROLLBACK;

SELECT dtr.report('saving_clinic');
SELECT dtr.report('saving_art', 2);
CREATE OR REPLACE VIEW saving_art.format_version AS SELECT 2 AS dtr_format_version;
SELECT saving_run('saving_art');

DROP SCHEMA saving_clinic, saving_art CASCADE;
DROP FUNCTION saving_run;
