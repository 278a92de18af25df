-- Standard errors from subsamples, against formulas. test/validate/subsamples.R has their coverage.
SET client_min_messages = error;
SELECT no_plan();

-- Half of 6,000 are sick. Of them 80% start at entry and of the others 20%. Death on day 10 has the chance 0.8 in the
-- sick and 0.1 in the others, treated or not. One in 100 falls.
CREATE TABLE patients AS
SELECT i AS patient_id, i % 2 AS sick, i % 50 AS ward, 30 AS last_contact,
       CASE WHEN i / 2 % 5 < 1 + 3 * (i % 2) THEN 0 END AS treatment,
       CASE WHEN i / 10 % 10 < 1 + 7 * (i % 2) THEN 10 END AS death, CASE WHEN i / 10 % 100 = 0 THEN 5 END AS fall
FROM generate_series(0, 5999) i;
\set cohort 'dtr.cohort(''patients'', covariates => ''{sick}'', events => ''{fall}'', time_unit => ''days'')'
\set question 'rules => ''{usual care,start}'', horizons => ''{20}'', grace => 0, weight_model => ''sick'', save_to => ''run'''
CREATE FUNCTION one_in() RETURNS int LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT substring(finding FROM 'subsample of one patient in ([0-9]+)') FROM run.checks WHERE check_name = 'failed_resamples');
END $$;

CREATE TABLE found AS SELECT * FROM dtr.risks(:cohort, :question, outcomes => '{death}', bootstraps => 1000) WHERE measure = 'risk';
SELECT cmp_ok(one_in(), '>=', 3, 'plenty of events bring subsamples, and the check says so');
-- A standard error from 1,000 resamples has the relative error 1 / sqrt(2,000).
SELECT ok(abs(std_error / sqrt(0.45 * 0.55 / 6000) - 1) < 3 / sqrt(2000), 'usual care has the binomial standard error')
FROM found WHERE regime = 'usual care';
-- With weights taken as known it would be 26% larger.
SELECT ok(abs(std_error / sqrt((0.35 ^ 2 + (0.8 * 0.2 / 0.8 + 0.1 * 0.9 / 0.2) / 2) / 6000) - 1) < 3 / sqrt(2000),
          'a rule has that of the standardised risk, which needs the refits')
FROM found WHERE regime = 'start';
SELECT is(count(*), 2::bigint, 'both were there') FROM found WHERE regime IN ('usual care', 'start');
SELECT alike(dtr.report('run'), '%1,000 random subsamples of patients%', 'the report names the method');

SET max_parallel_workers_per_gather = 0;
SELECT results_eq(format($$SELECT regime, std_error FROM dtr.risks(%s, %s, outcomes => '{death}', bootstraps => 1000)
                           WHERE measure = 'risk' ORDER BY 1$$, :'cohort', :'question'),
                  'SELECT regime, std_error FROM found ORDER BY 1', 'one process gives the same standard errors');

SELECT count(*) AS unused FROM dtr.risks(:cohort, :question, outcomes => '{death,fall}', bootstraps => 2) \gset
SELECT is(one_in(), NULL, 'a rare outcome keeps the bootstrap');
SELECT count(*) AS unused FROM dtr.risks(dtr.with_clusters(:cohort, 'ward'), :question, outcomes => '{death}', bootstraps => 2) \gset
SELECT is(one_in(), NULL, 'so do clusters');
SELECT count(*) AS unused FROM dtr.risks(:cohort, :question, outcomes => '{death}', calibrate => true, bootstraps => 2) \gset
SELECT is(one_in(), NULL, 'and calibration');
SELECT count(*) AS unused FROM dtr.risks(:cohort, :question, outcomes => '{death}', truncation => '{0,0.99}', bootstraps => 2) \gset
SELECT is(one_in(), NULL, 'and truncation');
SELECT * FROM finish();
