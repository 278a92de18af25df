-- Records that cannot support the question fail a check, and the cure that the check gives mends them.
SELECT no_plan();
SET client_min_messages = error;
SET max_parallel_workers_per_gather = 0;
SELECT setseed(0.2);
CREATE PROCEDURE run(cohort dtr.cohort, horizon float8, outcome text DEFAULT 'death', min_count int DEFAULT NULL) LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.risks(cohort, horizons => ARRAY[horizon], grace => 0, outcomes => ARRAY[outcome], weight_model => '1',
                                   dropout_model => '1', bootstraps => 20, min_count => min_count, save_to => 'art')
$$;
CREATE FUNCTION verdict_of(name text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT string_agg(verdict, ', ') FROM art.checks WHERE check_name = name);
END $$;
-- Makes the view "cured" from the query in a check's advice.
CREATE PROCEDURE cure(name text) LANGUAGE plpgsql AS $$
BEGIN
    DROP VIEW IF EXISTS cured;
    EXECUTE 'CREATE VIEW cured AS ' || (SELECT substring(advice, 'SELECT [^;]*') FROM art.checks WHERE check_name = name);
END $$;

-- A registry gives deaths up to day 90, and last contact is the discharge, which is later for the treated.
-- Whether treated or not, a fifth die, evenly over days 1 to 90: so a tenth by day 45.
CREATE TABLE patients AS
SELECT i AS patient_id, treatment, death, 90 AS registry_end,
       least(death, 2 + floor(-ln(random()) * CASE WHEN treatment = 0 THEN 75 ELSE 25 END)) AS last_contact
FROM generate_series(0, 2699) i,
     LATERAL (SELECT CASE WHEN i >= 1800 THEN 0 END AS treatment, CASE WHEN i % 5 = 0 THEN 1 + i / 5 % 90 END AS death) fate;
CALL run(dtr.cohort('patients'), 45);
SELECT is(verdict_of('after_last_contact'), 'fail', 'deaths long after last contact fail a check');
SELECT ok(bool_and(standing IS NULL AND note ~ 'the analysis fails on after_last_contact'), 'each row says so, and has no standing')
FROM art.risks;
SELECT ok(regime IS NULL AND leader IS NULL AND explanation ~ '^No rule can be ranked. Read with care', 'no winner is named') FROM art.best;
CALL cure('after_last_contact');
CALL run(dtr.cohort('cured'), 45);
SELECT results_eq($$SELECT DISTINCT round(estimate::numeric, 9), standing, note FROM art.risks WHERE measure = 'risk'$$,
                  $$VALUES (0.1, 'tied', NULL)$$, 'its cure gives the true risk under every rule');

CREATE VIEW strokes AS SELECT patient_id, treatment, death AS stroke, last_contact FROM patients;
CALL run(dtr.cohort('strokes', events => '{stroke}', death => NULL), 45, 'stroke');
SELECT is(verdict_of('after_last_contact'), 'fail', 'so do non-fatal outcomes');
CREATE VIEW only_the_dead AS
SELECT patient_id, treatment, death, CASE WHEN death IS NULL THEN 90 ELSE last_contact END AS last_contact FROM patients;
CALL run(dtr.cohort('only_the_dead'), 45);
SELECT is(verdict_of('after_last_contact'), 'pass', 'late deaths do no harm where survivors are followed to the horizon');
CREATE VIEW unstated AS SELECT patient_id, treatment, death, CASE WHEN death IS NULL THEN last_contact END AS last_contact FROM patients;
CALL run(dtr.cohort('unstated'), 45);
SELECT is(verdict_of('after_last_contact'), NULL, 'and the dead need no last contact');
SELECT dtr.remove_runs('art', keep => 0);
CALL run(dtr.cohort('patients'), 45, min_count => 11);
SELECT ok(verdict = 'fail' AND value IS NULL AND finding !~ '\d', 'under min_count it fails with no figure')
FROM art.checks WHERE check_name = 'after_last_contact';
DROP SCHEMA art CASCADE;

-- Treatment has no effect, and the hazard of death is 1 / 1500 a day.
DROP TABLE patients CASCADE;
CREATE TABLE patients AS
SELECT i AS patient_id, CASE WHEN day <= 1500 THEN day END AS death, least(day, 1500) AS last_contact
FROM (SELECT i, ceil(-ln(random()) * 1500) AS day FROM generate_series(1, 2000) i) fate;
CREATE TABLE prescriptions AS
SELECT patient_id, start
FROM (SELECT *, CASE WHEN patient_id % 4 = 0 THEN 0 ELSE floor(-ln(random()) * 800) END AS start FROM patients) due WHERE start < last_contact;
CREATE VIEW ever_treated AS SELECT patients.*, start AS treatment FROM patients JOIN prescriptions USING (patient_id);
CALL run(dtr.cohort('ever_treated'), 365);
SELECT is(verdict_of('immortal_time'), 'fail', 'a cohort of the ever treated fails a check');
SELECT ok(bool_and(standing IS NULL AND note ~ 'the analysis fails on [^;]*immortal_time'), 'each row says so, and has no standing')
FROM art.risks;
CALL cure('immortal_time');
CALL run(dtr.cohort('cured'), 365);
SELECT ok(verdict_of('immortal_time') IS NULL AND bool_and(abs(estimate - (1 - exp(-365 / 1500.0))) < 3 * std_error),
          'its cure gives the true risk under every rule') FROM art.risks WHERE measure = 'risk';
CREATE VIEW strays AS SELECT * FROM cured WHERE treatment IS NOT NULL OR death IS NULL OR patient_id % 100 = 0;
CALL run(dtr.cohort('strays'), 365);
SELECT is(verdict_of('immortal_time'), 'fail', 'neither untreated survivors nor a few stray deaths hide it');
CALL run(dtr.cohort('ever_treated', death => NULL), 365, 'treatment');
SELECT is(verdict_of('immortal_time'), 'fail', 'without deaths, it shows in the losses');

-- Of 200 patients, the first 60 are left out in one way or another.
CREATE TABLE some_left AS
SELECT i AS patient_id, i AS age, CASE WHEN i % 2 = 0 THEN 0 END AS treatment, CASE WHEN i > 60 AND i % 3 = 0 THEN 50 END AS death,
       100 AS last_contact FROM generate_series(1, 200) i;
CALL run(dtr.cohort('some_left', covariates => '{age}', eligible => 'age > 60'), 90);
SELECT is(verdict_of('left_out'), NULL, 'those whom eligible leaves out are by design');
UPDATE some_left SET treatment = -1 WHERE patient_id <= 60;
CALL run(dtr.cohort('some_left'), 90);
SELECT is((verdict, value), ('fail'::text, 0.3::float8), 'many treated before entry fail a check') FROM art.checks WHERE check_name = 'left_out';
UPDATE some_left SET treatment = NULL, last_contact = -patient_id WHERE patient_id <= 30;
CALL run(dtr.cohort('some_left', on_invalid => 'exclude'), 90);
SELECT is(verdict_of('left_out'), 'fail, caution', 'as many invalid records fail where prevalent users only call for caution');
SELECT ok(bool_and(note ~ 'the analysis fails on left_out'), 'each row says so') FROM art.risks;
SELECT dtr.remove_runs('art', keep => 0);
CALL run(dtr.cohort('some_left', on_invalid => 'exclude'), 90, min_count => 31);
SELECT is(verdict_of('left_out'), NULL, 'no verdict tells of a count under min_count');
SELECT * FROM finish();
