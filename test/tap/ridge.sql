-- ridge(), and the defaults with many covariates. test/validate/wide.R has their bias and coverage.
SELECT no_plan();
SET client_min_messages = error;
SET max_parallel_workers_per_gather = 0;
\i test/reference/ridge_cohort.sql

-- Against R's coefficients, from test/reference/ridge.R.
CREATE TABLE expected (model text, term text, estimate float8);
\copy expected FROM 'test/reference/ridge.csv' CSV HEADER
\set formula 'age + ridge(asthma, bmi, theta = 20) + ridge(ward, theta = 3)'
CREATE FUNCTION charted(patients regclass) RETURNS dtr.cohort
RETURN dtr.cohort(patients, covariates => '{age,asthma,bmi,ward}', time_unit => 'days');
SELECT FROM dtr.risks(charted('inpatients'), rules => '{never start}', horizons => '{150}', outcomes => ARRAY['death ~ ' || :'formula'],
                      weight_model => :'formula', dropout_model => :'formula', ties => 'efron', bootstraps => 0, save_to => 'cox');
SELECT FROM dtr.risks(charted('prompt'), rules => '{never start}', horizons => '{100}', weight_model => :'formula',
                      bootstraps => 0, save_to => 'logistic');
CREATE VIEW found AS TABLE cox.coefficients UNION ALL SELECT * FROM logistic.coefficients WHERE model LIKE '%zero';
SELECT cmp_ok(max(coalesce(abs(f.estimate - e.estimate), 1)), '<', 1e-4::float8, model || ': the coefficients equal R''s')
FROM expected AS e LEFT JOIN found AS f USING (model, term) GROUP BY model ORDER BY model;
SELECT results_eq($$SELECT note, std_error FROM cox.coefficients WHERE model = 'dropout' AND term = 'ward = w7'$$,
                  $$VALUES ('shrunk, with theta = 3', NULL::float8)$$, 'a shrunk coefficient says so');

-- On a few visit days, Efron's ties leave confounding. Only the formulas that version 1.0 took keep them.
CREATE VIEW at_visits AS
SELECT charts.*, CASE WHEN wait <= 3 THEN 25 * wait END AS treatment, NULL::int AS death, 150 AS last_contact
FROM charts, waiting(patient_id, 'visit', -1.8 + 1.5 * asthma) AS wait;
SELECT FROM unnest('{asthma,ridge(asthma)}'::text[]) AS formula,
            dtr.risks(charted('at_visits'), rules => '{never start}', horizons => '{100}', weight_model => formula, bootstraps => 0, save_to => 'tied');
SELECT results_eq('SELECT ties FROM tied.runs ORDER BY run_id', '{efron,grouped}'::text[], 'ridge() takes grouped ties where they are heavy');

-- With next to no penalty, every use of every model must give what plain terms give.
CREATE FUNCTION risks(cohort dtr.cohort, rules text[], horizon float8, formula text)
RETURNS TABLE (regime text, measure text, estimate float8, std_error float8) LANGUAGE sql AS $$
    SELECT regime, measure, estimate, std_error
    FROM dtr.risks(cohort, rules => rules, horizons => ARRAY[horizon], outcomes => ARRAY['death ~ ' || coalesce(formula, '.')], weight_model => formula,
                   dropout_model => formula, bootstraps => 12)
    WHERE measure LIKE '%risk'
$$;
CREATE VIEW results AS SELECT scores.* FROM scores JOIN inpatients USING (patient_id) WHERE visit_time < last_contact;
CREATE VIEW mortal AS
SELECT patient_id, age, male, asthma, death + 150 AS death, last_contact + 150 AS last_contact FROM inpatients;
CREATE TABLE episodes AS SELECT patient_id, 0 AS start, waiting(patient_id, 'stop', -5 + asthma) AS stop FROM charts;
\set mortal 'dtr.cohort(''mortal'', ''scores'', ''score'', ''{age,male,asthma}'')'
CREATE TABLE designs (name text, cohort dtr.cohort, rules text[], horizon float8);
INSERT INTO designs VALUES
    ('starts', dtr.cohort('inpatients', 'results', 'score', '{age,male,asthma}'), '{start when score < 3 within 40,never start}', 140),
    ('time zero', dtr.cohort('prompt', 'scores', 'score', '{age,male,asthma}'), '{start within 30,never start}', 150),
    ('comparators', dtr.with_treatments(:mortal, 'three_drugs', users => 'starting'), '{start a,start b}', 250),
    ('stops', dtr.with_treatments(:mortal, 'episodes', drug => NULL, users => 'starting'), '{never stop,stop when time >= 50 within 40}', 250),
    ('refills', dtr.with_treatments(:mortal, 'refills', drug => NULL, days_supply => 'days', gap => 5, users => 'starting'),
     '{stop 0.5 times as often,stop when time >= 50 within 40}', 250);
SELECT ok(count(*) >= 4 AND bool_and(coalesce(abs(s.estimate - p.estimate) < 1e-4 AND abs(s.std_error / p.std_error - 1) < 0.02, false)),
          name || ': risks and standard errors equal those with plain terms')
FROM designs, LATERAL risks(cohort, rules, horizon, 'score + ridge(., theta = 0.001)') AS s
     JOIN LATERAL risks(cohort, rules, horizon, 'score + age + male + asthma') AS p USING (regime, measure)
GROUP BY name ORDER BY name;

-- A thousand diagnoses and a thousand sites. Only dx1 and dx2 confound, and the marker acts by a curve.
SELECT format($$CREATE TABLE codes AS SELECT id AS patient_id, 's' || id * 7 %% 1000 AS site, %s FROM generate_series(1, 2000) AS id$$,
              string_agg(format('(hashint8extended(id, %s) %% %s = 0)::int::smallint AS dx%1$s', j, CASE WHEN j <= 2 THEN 3 ELSE 25 END), ', '))
FROM generate_series(1, 1000) AS j \gexec
CREATE TABLE labs AS SELECT patient_id, 0 AS visit_time, round(100 + 100 * uniform(patient_id, 'ldl')) AS ldl FROM codes;
CREATE TABLE courses AS
SELECT patient_id, CASE WHEN start <= least(dies, leaves, 150) THEN start END AS treatment,
       CASE WHEN dies <= least(leaves, 150) THEN dies END AS death, least(dies, leaves, 150) AS last_contact
FROM codes JOIN labs USING (patient_id), waiting(patient_id, 'start', -6 + ((ldl - 150) / 40) ^ 2 + dx1) AS start,
     waiting(patient_id, 'dies', -7 + dx1 + dx2) AS dies, waiting(patient_id, 'leaves', -7) AS leaves;
CREATE VIEW claims AS SELECT * FROM codes JOIN courses USING (patient_id);
CREATE FUNCTION claims(diagnoses int) RETURNS dtr.cohort
RETURN dtr.cohort('claims', 'labs', 'ldl', ARRAY(SELECT 'dx' || generate_series(1, diagnoses)) || '{site}', time_unit => 'days');
CREATE TABLE wide AS
SELECT * FROM dtr.risks(claims(1000), rules => '{never start,start 2 times as often}', horizons => '{150}', outcomes => '{death ~ .}',
                        bootstraps => 6, save_to => 'wide');
SELECT unnest(ARRAY[
       matches(weight_model, '^ns\(ldl, 3\) .*\mdx1\M.* \+ ridge\(site\) \+ ridge\(\.\)$', 'the marker keeps its curve, and the rest is shrunk'),
       matches(weight_model, '\mdx2\M', 'what predicts only the outcome has a term too'),
       matches(dropout_model || outcomes, 'ridge\(\.\)death ~ .*ridge\(\.\)$', 'so it is with drop-out and the outcome')])
FROM wide.runs;
SELECT unnest(ARRAY[
       is(count(*) FILTER (WHERE verdict <> 'pass'), 0::bigint, 'noise upsets neither balance nor shrinkage'),
       is(count(*) FILTER (WHERE check_name = 'shrinkage'), 3::bigint, 'of which each model has a check')])
FROM wide.checks WHERE check_name IN ('balance', 'shrinkage');
SELECT alike(dtr.report('wide'), '%ridge(site)%', 'the report has the formula');
SET max_parallel_workers_per_gather = 2;
SELECT results_eq(format('SELECT estimate, std_error FROM (%s) AS again', repeat_sql), 'SELECT estimate, std_error FROM wide',
                  'the formulas, passed back, give the same numbers with workers')
FROM wide.runs;
SET max_parallel_workers_per_gather = 0;

SELECT FROM dtr.risks(claims(4), rules => '{never start}', horizons => '{150}', bootstraps => 0, save_to => 'few');
SELECT matches(weight_model, '(\mdx[1-4] .*){4}ridge\(site\)$', 'beside the sites, a few covariates all keep their terms') FROM few.runs;

SELECT FROM dtr.risks(claims(60), rules => '{never start}', horizons => '{150}', bootstraps => 0, min_count => 5, save_to => 'public_');
SELECT unnest(ARRAY[
       is(count(*) FILTER (WHERE estimate IS NOT NULL AND term ~ '^(dx60|site)'), 0::bigint, 'min_count withholds shrunk coefficients'),
       is(count(*) FILTER (WHERE term = 'dx60'), 2::bigint, 'and keeps their rows')])
FROM public_.coefficients;

-- The joint model and calibration shrink nothing, so they take the predictors of outcomes alone.
SELECT FROM dtr.compare(claims(300), '{150}', '{100}', direction => 'above', bootstraps => 2, imputations => 2, calibrate => true, save_to => 'joint');
SELECT matches(death_model, '^[^x]*(dx[12]\M[^x]*){2}(dx[^x]*){0,3}$', 'the model of death has the two confounders, and few others') FROM joint.runs;

SELECT isnt_empty($$SELECT FROM dtr.risks(dtr.with_trials(claims(60), 30, 3), rules => '{never start}', horizons => '{60}', bootstraps => 2,
                                         outcomes => '{death ~ .}', calibrate => true)
                    WHERE regime = 'never start' AND measure = 'risk' AND std_error > 0$$, 'so it does in sequential trials');

-- A result that only the lost's imputation misses is judged beside those few, and not beside all 300.
CREATE TABLE frailty AS SELECT labs.*, dx1 * dx2 + (death IS NOT NULL)::int AS frail FROM labs JOIN claims USING (patient_id);
SELECT FROM dtr.compare(dtr.cohort('claims', 'frailty', 'ldl', ARRAY(SELECT 'dx' || generate_series(1, 300)) || '{frail}', time_unit => 'days'),
                        '{150}', '{100}', direction => 'above', bootstraps => 0, imputations => 2, weight_model => 'ldl', save_to => 'joint');
SELECT matches(finding, 'predicts (both|death beyond the joint model, but)', 'its effect on loss is fitted')
FROM joint.checks WHERE check_name = 'informative_dropout';

-- Three hundred weak predictors are too many for 700 starts, though none is out of balance.
SELECT format($$UPDATE courses SET treatment = CASE WHEN happens(patient_id, 'weak', 0.4 * (%s) - 0.7) THEN 0 END
                FROM (SELECT patient_id AS id, * FROM codes) AS c (id, other) WHERE id = patient_id$$,
              string_agg(format('dx%s - dx%s', j, j + 150), ' + '))
FROM generate_series(3, 152) AS j \gexec
SELECT alike(note, '%shrinkage%', 'many weak predictors put a warning in the row')
FROM dtr.risks(claims(302), rules => '{never start}', horizons => '{150}', bootstraps => 0, outcomes => '{death}')
WHERE regime = 'never start' AND measure = 'risk';

CREATE FUNCTION refusal(formula text) RETURNS text
RETURN format($$SELECT dtr.weights(dtr.cohort('inpatients', 'results', 'score', '{age,ward}'), '{3}', 100, weight_model => %L)$$, formula);
SELECT throws_like(refusal(formula), message, formula || ' is refused')
FROM (VALUES ('ridge(score)', '%only baseline covariates%'), ('ridge(age, age)', '%twice%'), ('ridge(age, theta = 0)', '%needs a theta%'),
             ('score:ridge(age)', '%ridge()%')) AS cases (formula, message);
SELECT * FROM finish();
