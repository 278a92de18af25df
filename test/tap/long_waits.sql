-- Standard errors allow for the patients who should have waited long, and are not in the cohort.
SELECT no_plan();
SET client_min_messages = error;

-- Half of those still waiting start on each of days 0, 10, 20 and 30, so the 200 who reach day 30 have a ratio of 8.
-- That day "< 350" triggers 100 of them, and asks the other 100 to wait once more, which makes a ratio of 16.
-- Of each hundred, `adhering` do as it asks, and a fifth of those die on day 40.
CREATE TABLE visits AS
SELECT i AS patient_id, t AS visit_time, CASE WHEN i < 100 AND t = 30 THEN 100 ELSE 400 END AS cd4
FROM generate_series(0, 1599) AS i, generate_series(0, 30, 10) AS t;
CREATE TABLE patients (patient_id integer, treatment integer, death integer, last_contact integer);

CREATE PROCEDURE follow(adhering integer, results text) LANGUAGE sql AS $$
    TRUNCATE patients;
    INSERT INTO patients
    SELECT i, CASE WHEN i >= 800 THEN 0 WHEN i >= 400 THEN 10 WHEN i >= 200 THEN 20 WHEN (i < 100) = adheres THEN 30 END,
           death, coalesce(death, 100)
    FROM generate_series(0, 1599) AS i, LATERAL (SELECT i < 200 AND i % 100 < adhering) AS a (adheres),
         LATERAL (SELECT CASE WHEN adheres AND i % 5 = 0 THEN 40 END) AS d (death);
    SELECT FROM dtr.risks(dtr.cohort('patients', 'visits', 'cd4', time_unit => 'days'), '{350}', '{50}', '{death ~ 1}', grace => 0,
                          weight_model => '1', ties => 'grouped', bootstraps => 500, save_to => results);
$$;
CALL follow(50, 'enough');
CALL follow(75, 'over');
CALL follow(25, 'short');

-- With 500 resamples a standard error is good to 3%.
CREATE FUNCTION near(actual float8, expected float8) RETURNS boolean RETURN abs(actual / expected - 1) < 0.1;

-- The 25 who wait stand for 400 of the 800 who should. That is a quarter of the cohort, and 50 followers weigh alike.
SELECT ok(abs(estimate - 0.2) < 1e-9 AND near(std_error, sqrt(0.2 * 0.8 / 50) * sqrt(1 + 50 * 0.25 ^ 2)),
          'a shortfall of long waits leaves the estimate, and raises its error')
FROM short.risks WHERE (regime, measure) = ('< 350', 'risk');
SELECT ok(near(std_error, sqrt(0.2 * 0.8 / 100)), 'with as many as expected, the error is binomial')
FROM enough.risks WHERE (regime, measure) = ('< 350', 'risk');
SELECT ok(near(std_error, sqrt(0.2 * 0.8 / 150)), 'and so it is with more')
FROM over.risks WHERE (regime, measure) = ('< 350', 'risk');
SELECT ok(near(std_error, sqrt(10 * 1590 / 1600.0) / 1600), 'usual care asks for no wait')
FROM short.risks WHERE (regime, measure) = ('usual care', 'risk');
SELECT ok(near(difference_upper - difference_lower, ci_upper - ci_lower), 'the difference from usual care is as wide')
FROM short.risks WHERE (regime, measure) = ('< 350', 'risk');
SELECT results_eq($$SELECT ci_lower, ci_upper FROM short.curves WHERE (regime, time) = ('< 350', 50)$$,
                  $$SELECT ci_lower, ci_upper FROM short.risks WHERE (regime, measure) = ('< 350', 'risk')$$,
                  'the curve''s band meets the interval');
SELECT results_eq($$SELECT modelled_lower, modelled_upper FROM short.curves WHERE (regime, time) = ('< 350', 50)$$,
                  $$SELECT ci_lower, ci_upper FROM short.risks WHERE (regime, measure) = ('< 350', 'modelled_risk')$$,
                  'so does that of the modelled risk');

SELECT ok(near(std_error, sqrt(0.2 * 0.8 / 50) * sqrt(1 + 50 * 0.25 ^ 2)), 'dtr.compare makes the same allowance')
FROM dtr.compare(dtr.cohort('patients', 'visits', 'cd4', time_unit => 'days'), '{350}', '{50}', grace => 0,
                 weight_model => '1', ties => 'grouped', bootstraps => 500, imputations => 2, outcome_window => 25)
WHERE (regime, measure) = ('< 350', 'mortality');

-- This clinic treats under 350, and this cohort of it has few long waits.
SELECT FROM dtr.simulate_tables('clinic', 2000, 9001003, clinic => 'sick_visits');
SELECT results_eq($$SELECT max(threshold) < 350, bool_or(note ~ 'weights fail')
                    FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage,waz}'),
                                     '{200,250,350,500}', '{365,730}', bootstraps => 10, imputations => 2)
                    WHERE note ~ 'the interval is widened'$$,
                  $$VALUES (true, false)$$, 'an allowance is noted, unless the rule fails a check');

SELECT * FROM finish();
