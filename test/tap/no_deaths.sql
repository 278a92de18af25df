-- With death => NULL nothing is known of mortality, so nothing is said of it.
SELECT no_plan();
SET client_min_messages = error;
SET max_parallel_workers_per_gather = 0;
-- The last score is the patient's number, so the mean under usual care is 200.5.
CREATE TABLE p AS
SELECT i AS patient_id, CASE WHEN i % 2 = 0 THEN 0 END AS treatment, CASE WHEN i % 5 = 0 THEN 100 END AS fall, 400 AS last_contact
FROM generate_series(1, 400) i;
CREATE TABLE v AS SELECT patient_id, t AS visit_time, CASE t WHEN 0 THEN 50 ELSE patient_id END AS pain FROM p, unnest('{0,365}'::int[]) t;
CREATE FUNCTION cohort() RETURNS dtr.cohort LANGUAGE sql RETURN dtr.cohort('p', 'v', marker => 'pain', events => '{fall}', death => NULL);

CREATE TABLE results AS
SELECT 'a' AS site, * FROM dtr.compare_site(cohort(), dtr.grid(60, 100, 10), '{365}', rules => '{usual care}', grace => 0,
                                            weight_model => '1', bootstraps => 10, save_to => 'art');
SELECT results_eq($$SELECT DISTINCT num_nonnulls(estimate, ci_upper, difference, risk_ratio, unweighted_estimate, standing), note
                    FROM art.estimates WHERE measure ~ 'mortality'$$,
                  $$VALUES (0, 'the cohort has no column of deaths')$$, 'mortality has no estimate, and its note says why');
SELECT is_empty($$SELECT measure FROM art.sensitivity WHERE measure ~ 'mortality' AND estimate IS NOT NULL
                  UNION ALL SELECT measure FROM art.best WHERE measure ~ 'mortality'
                  UNION ALL SELECT check_name FROM art.checks WHERE check_name ~ 'deaths' OR verdict = 'fail'
                  UNION ALL SELECT item FROM art.flow WHERE item = 'deaths'$$, 'it is not varied, ranked, checked or counted');
SELECT doesnt_match(dtr.report('art'), 'judged by deaths|Mortality by|reference has no estimate', 'the report does not judge by it');
SELECT is(round(estimate::numeric, 6), 200.5, 'the mean can be pooled without it')
FROM dtr.pool('results') WHERE (regime, measure) = ('usual care', 'survivor_mean');

SELECT set_eq($$SELECT outcome FROM dtr.risks(cohort(), horizons => '{365}', grace => 0, bootstraps => 0)$$, ARRAY['fall', 'treatment'],
              'death is not among the default outcomes of dtr.risks');
SELECT throws_ok($$SELECT dtr.risks(cohort(), horizons => '{365}', outcomes => '{fall or death}')$$, '22023',
                 'the outcome "fall or death" needs a column of deaths, and the cohort has none', 'and cannot be asked for');
SELECT * FROM finish();
