-- Logistic models of the decisions at time zero and at refills, against R's from test/reference/instants.R.
SELECT no_plan();
SET client_min_messages = error;
\i test/reference/instants_cohorts.sql
CREATE TABLE expected (cohort text, subject text, quantity text, value float8);
\copy expected FROM 'test/reference/instants.csv' CSV HEADER

CREATE VIEW two_drugs AS SELECT * FROM three_drugs WHERE drug < 'c' AND start = 0;
CREATE VIEW one_at_a_time AS SELECT DISTINCT ON (patient_id) * FROM three_drugs ORDER BY patient_id, start, drug;
CREATE VIEW one_episode AS SELECT patient_id, treatment AS start, NULL::int AS stop FROM new_users WHERE treatment >= 0;
\set people 'dtr.cohort(''people'', ''scores'', ''score'', ''{age,male}'')'
\set new 'dtr.cohort(''new_users'', ''scores'', ''score'', ''{age,male}'')'
CREATE TABLE calls (name text, cohort dtr.cohort, rules text[], formula text, run_id serial);
INSERT INTO calls VALUES
    ('new', :new, '{start within 0,start within 30,never start}', 'age + male + I(time >= 200)'),
    ('three', dtr.with_treatments(:people, 'three_drugs', users => 'starting'), '{start a,start b,start c}', 'age + male'),
    ('two', dtr.with_treatments(:people, 'two_drugs', users => 'starting'), '{start a,start b}', 'age + male'),
    ('refills', dtr.with_treatments(:people, 'refills', drug => NULL, days_supply => 'days', gap => 5, users => 'starting'),
     '{never stop,stop 0.5 times as often,stop when time >= 50 within 40,stop when time >= 50 within 40 evenly}',
     'score + age + time'),
    ('single', dtr.with_treatments(:people, 'one_at_a_time', users => 'starting'), '{start a,start b,start c}', NULL);

SELECT FROM calls, dtr.risks(cohort, rules => rules, horizons => '{100}', weight_model => formula, ties => 'breslow',
                             bootstraps => 30, save_to => 'saved');
CREATE VIEW coefficients AS SELECT name AS label, c.* FROM saved.saved_coefficients AS c JOIN calls USING (run_id);
CREATE VIEW checks AS SELECT name AS label, c.* FROM saved.saved_checks AS c JOIN calls USING (run_id);
CREATE TABLE found AS
SELECT label AS cohort, model AS subject, unnest(ARRAY[term, term || ' se']) AS quantity,
       unnest(ARRAY[estimate, std_error]) AS value
FROM coefficients;
INSERT INTO found
SELECT name, regime, unnest(ARRAY['sum', 'sum by id', 'greatest']),
       unnest(ARRAY[sum(weight / numerator), sum(weight / numerator * patient_id::int), max(weight / numerator)])
FROM calls, dtr.weights(cohort, rules => rules, horizon => 100, weight_model => formula, ties => 'breslow')
GROUP BY name, regime;

SELECT is(string_agg(concat_ws(' ', subject, quantity, e.value, f.value), E'\n')
              FILTER (WHERE (abs(f.value / e.value - 1) < 1e-7) IS NOT TRUE),
          NULL, cohort || ': coefficients, standard errors and weights equal R''s')
FROM expected AS e LEFT JOIN found AS f USING (cohort, subject, quantity) GROUP BY cohort ORDER BY cohort;

SELECT set_eq($$SELECT term FROM coefficients WHERE model = 'initiation at time zero'$$, '{(intercept),age,male}'::text[],
              'a term that is constant at time zero drops out of the propensity score');
SELECT is_empty($$SELECT FROM coefficients WHERE label = 'single' AND model NOT IN ('start a at time zero', 'start b at time zero')$$,
                'what is certain has no coefficients');
SELECT is_empty($$SELECT label, check_name, finding FROM checks
                  WHERE check_name IN ('failed_resamples', 'convergence', 'infinite_coefficients') AND verdict <> 'pass'$$,
                'no fit or resample fails, and no coefficient is doubted');
SELECT is_empty($$SELECT label, check_name, finding FROM checks
                  WHERE label IN ('single', 'two') AND verdict = 'fail' AND check_name <> 'events'$$,
                'a certain start fails no check of the weights');

-- Three patients start both drugs at once, and three add the other later.
CREATE VIEW few_on_both AS
SELECT patient_id, least(drug, 'b') AS drug, start, stop FROM one_at_a_time
UNION ALL (SELECT patient_id, 'b', 0, NULL FROM one_at_a_time WHERE drug = 'a' ORDER BY uniform(patient_id, 'k') LIMIT 3)
UNION ALL (SELECT patient_id, 'a', 20, NULL FROM one_at_a_time WHERE drug > 'a' ORDER BY uniform(patient_id, 'k') LIMIT 3);
SELECT FROM dtr.risks(dtr.with_treatments(:people, 'few_on_both', users => 'starting'), horizons => '{150}',
                      rules => '{start a; never start b,start b; never start a}', bootstraps => 100, save_to => 'few');
SELECT is(value, 0::float8, 'a handful on both drugs fail no resample') FROM few.checks WHERE check_name = 'failed_resamples';

-- Which calls have a propensity score.
CREATE FUNCTION immediate_weights(cohort dtr.cohort, rule text, formula text, method text DEFAULT 'dtr') RETURNS float8
LANGUAGE sql AS $$
    SELECT sum(weight / numerator * patient_id::int)
    FROM dtr.weights(cohort, rules => ARRAY[rule], horizon => 100, grace => 0, weight_model => formula, method => method)
    WHERE regime = rule$$;
SELECT is(abs(immediate_weights(cohort, rule, formula) / value - 1) < 1e-7, has_score, what)
FROM expected AS e (name), (VALUES
    (:new, 'age > 0', 'age + male', false, 'a released call with its own formula keeps the Cox model'),
    (:new, 'age > 0', 'start ~ age + male', true, 'a formula that names its process has a propensity score'),
    (:new, 'start when age > 0', 'age + male', true, 'so has a rule with a clause'),
    (dtr.with_treatments(:people, 'one_episode', drug => NULL), 'age > 0', 'age + male', true, 'and a table of treatments')
) AS call (cohort, rule, formula, has_score, what)
WHERE (name, subject, quantity) = ('new', 'start within 0', 'sum by id');

CREATE VIEW resampled AS
SELECT name, regime, outcome, measure, estimate, std_error
FROM calls, dtr.risks(cohort, rules => rules, horizons => '{150}', weight_model => formula, bootstraps => 100)
WHERE name IN ('three', 'refills');
SET max_parallel_workers_per_gather = 0;
CREATE TABLE alone AS TABLE resampled;
SET max_parallel_workers_per_gather = 2;
SELECT bag_eq('TABLE resampled', 'TABLE alone', 'workers refit the logistic models alike');

SELECT * FROM finish();
