-- Calibrated weights: by hand, and in cohorts whose outcomes are linear in what is known and whose models are wrong.
SELECT no_plan();
SET client_min_messages = error;

-- 9 of 16 start on day 0. With Breslow's ties the chance of it is p = 1 - exp(-9/16), so a starter's plain weight is
-- 1 / p. Its factor F solves 9 F / p + 0.1 (F - 1 / F) / (2 p) = 16. The others' solves the same with 7 and 1 - p.
CREATE TABLE few AS
SELECT i AS patient_id, CASE WHEN i <= 9 THEN 0 END AS treatment, NULL::int AS death, 20 AS last_contact
FROM generate_series(1, 16) AS i;
SELECT set_eq(
    $$SELECT regime, count(*), round((weight / numerator)::numeric, 5)
      FROM dtr.weights(dtr.cohort('few'), rules => '{usual care}', horizon => 10, grace => 0, weight_model => '1',
                       ties => 'breslow', calibrate => true) GROUP BY 1, 3$$,
    $$SELECT regime, n, round(((16 * p + sqrt(256 * p * p + 0.2 * (n + 0.05))) / (2 * (n + 0.05)) / p)::numeric, 5)
      FROM (VALUES ('immediate', 9::bigint, 1 - exp(-9/16.)), ('never', 7, exp(-9/16.))) AS r (regime, n, p)
      UNION ALL VALUES ('usual care', 16, 1)$$,
    'the weights of one decision are those worked out by hand, and usual care keeps weights of 1');

-- Visits are on days 0, 100 and 200. The marker gains 50 in a period of treatment, and otherwise loses 30, give or take
-- a noise with mean 0. The low are likelier to start, to be lost and to die, which the models are not told.
-- Multiples of the roots of primes are spread more evenly than random numbers, so little is left to chance.
CREATE FUNCTION draw(patient int, prime int) RETURNS float8 LANGUAGE sql IMMUTABLE
RETURN patient * sqrt(prime) - floor(patient * sqrt(prime));
CREATE TABLE lives AS
SELECT i AS patient_id, draw(i, 2) < 0.5 AS sex, first, noise, treatment, second,
       second + CASE WHEN treatment IS NULL THEN -30 ELSE 50 END AS third,
       draw(i, 13) < 0.7 - second / 1000 AS lost, draw(i, 17) < 0.8 - second / 800 AS dies
FROM generate_series(1, 8000) AS i,
     LATERAL (SELECT 200 + 300 * draw(i, 3), 200 * draw(i, 5) - 100) AS a (first, noise),
     LATERAL (SELECT draw(i, 7) < 1 - first / 600) AS b (at_once),
     LATERAL (SELECT first + noise + CASE WHEN at_once THEN 50 ELSE -30 END) AS c (second),
     LATERAL (SELECT CASE WHEN at_once THEN 0 WHEN draw(i, 11) < 0.9 - second / 800 THEN 100 END) AS d (treatment);
CREATE VIEW patients AS SELECT patient_id, sex, treatment, NULL::int AS death, 200 AS last_contact FROM lives;
CREATE VIEW leaving AS
SELECT patient_id, sex, treatment, NULL::int AS death, CASE WHEN lost THEN 150 ELSE 200 END AS last_contact FROM lives;
CREATE VIEW dying AS
SELECT patient_id, sex, treatment, CASE WHEN dies AND NOT lost THEN 170 END AS death,
       CASE WHEN lost THEN 150 WHEN dies THEN 170 ELSE 200 END AS last_contact FROM lives;
CREATE TABLE visits AS
SELECT patient_id, visit_time, cd4 FROM lives, LATERAL (VALUES (0, first), (100, second), (200, third)) AS v (visit_time, cd4);
CREATE VIEW seen AS SELECT visits.* FROM visits JOIN leaving USING (patient_id) WHERE visit_time <= last_contact;
CREATE VIEW alive AS SELECT visits.* FROM visits JOIN dying USING (patient_id) WHERE visit_time <= last_contact;

CREATE TABLE truth AS
SELECT regime, avg(under + CASE WHEN least(first, under) < threshold THEN 50 ELSE -30 END) AS mean,
       avg(0.8 - under / 800) AS death, avg((least(first, under) < threshold)::int) AS treatment
FROM lives, (VALUES ('never', 0), ('< 300', 300), ('immediate', 1000)) AS rules (regime, threshold),
     LATERAL (SELECT first + noise + CASE WHEN first < threshold THEN 50 ELSE -30 END) AS u (under)
GROUP BY regime;

CREATE TABLE means AS
SELECT dropout, calibrate, regime, estimate - mean AS error, std_error
FROM (VALUES ('impute', 'patients', 'visits', NULL), ('weight', 'leaving', 'seen', 'sex')) AS d (dropout, p, v, model),
     (VALUES (false), (true)) AS c (calibrate),
     dtr.compare(dtr.cohort(p::regclass, v::regclass, 'cd4', '{sex}'), '{300}', '{195}', grace => 0, outcome_window => 10,
                 weight_model => 'sex', ties => 'grouped', dropout => dropout, dropout_model => model, bootstraps => 20,
                 calibrate => calibrate)
JOIN truth USING (regime) WHERE measure = 'survivor_mean';
SELECT cmp_ok(max(abs(error)), '>', 30::float8, 'plain weights from the wrong models are far off, with dropout => ' || dropout)
FROM means WHERE NOT calibrate GROUP BY dropout;
SELECT ok(count(*) = 3 AND bool_and(abs(error) < 2 * std_error AND std_error < 3),
          'calibrated ones are within chance of the truth, with dropout => ' || dropout)
FROM means WHERE calibrate GROUP BY dropout;

CREATE TABLE risks AS
SELECT calibrate, outcome, estimate - CASE outcome WHEN 'death' THEN death ELSE treatment END AS error, std_error
FROM (VALUES (false), (true)) AS c (calibrate),
     dtr.risks(dtr.cohort('dying', 'alive', 'cd4', '{sex}'), '{300}', '{190}', grace => 0, weight_model => 'sex',
               ties => 'grouped', dropout_model => 'sex', bootstraps => 20, calibrate => calibrate)
JOIN truth USING (regime) WHERE measure = 'risk' AND (outcome = 'death' OR regime = '< 300');
SELECT cmp_ok(max(abs(error) / std_error), '>', 3::float8, 'the plain risk of ' || outcome || ' is far off')
FROM risks WHERE NOT calibrate GROUP BY outcome;
SELECT ok(count(*) = 4 AND bool_and(abs(error) < 2 * std_error AND std_error < 0.02),
          'calibrated risks, and the share treated, are within chance of the truth') FROM risks WHERE calibrate;

-- A clinic with irregular visits, a grace period, deaths and losses.
SELECT dtr.simulate_tables('clinic', 800, clinic => 'illness');
CREATE FUNCTION clinic() RETURNS dtr.cohort LANGUAGE sql
RETURN dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,stage}', events => '{illness}');
\set model '''sqrt(cd4) + I(cd4 < 350 OR illness) * since(cd4)'''

CREATE TABLE saved AS
SELECT * FROM dtr.compare(clinic(), '{250,350,450}', '{200,730}', rules => ARRAY['time >= 90', 'cd4 < 300 OR illness'],
                          weight_model => :model, bootstraps => 10, imputations => 2, save_to => 'art',
                          save_patients => true, calibrate => true);
SELECT ok(min(weight) > 0, 'weights are positive') FROM art.patient_weights;
SELECT ok(count(*) > 500 AND bool_and(abs(alone.weight / saved.weight - 1) < 1e-6),
          'dtr.weights gives the same at either horizon, and a rule''s weights do not depend on the other rules')
FROM (VALUES (200), (730)) AS h (horizon),
     dtr.weights(clinic(), '{350}', horizon, last_horizon => 730, weight_model => :model, calibrate => true) AS alone
LEFT JOIN LATERAL (SELECT coalesce(min(weight), 'NaN') AS weight FROM art.patient_weights AS w
                   WHERE (w.horizon, w.regime, w.patient_id) = (h.horizon, alone.regime, alone.patient_id)) AS saved ON true;

SELECT ok(count(*) = 14 AND bool_and(abs(e.plain_estimate - p.estimate) < 1e-9 AND e.estimate <> p.estimate
                                     AND e.plain_lower < e.plain_upper),
          'a saved run has the estimates of plain weights beside its own')
FROM dtr.compare(clinic(), '{250,350,450}', '{200,730}', rules => ARRAY['time >= 90', 'cd4 < 300 OR illness'],
                 weight_model => :model, bootstraps => 0, imputations => 2, save_to => 'plain') AS p
JOIN art.estimates AS e USING (horizon, regime, measure) WHERE measure = 'survivor_mean';
SELECT is(count(plain_estimate), 0::bigint, 'a run that is not calibrated has none') FROM plain.estimates;
SELECT set_eq($$SELECT check_name, horizon, regime, term, value FROM art.checks
                WHERE check_name IN ('weight_calibration', 'balance', 'follow_up_balance', 'weight_tail', 'trigger_positivity')$$,
              $$SELECT check_name, horizon, regime, term, value FROM plain.checks
                WHERE check_name IN ('weight_calibration', 'balance', 'follow_up_balance', 'weight_tail', 'trigger_positivity')$$,
              'the model of starting is judged before calibration');
SELECT results_eq(repeat_sql, 'TABLE saved', 'repeat_sql repeats a calibrated run') FROM art.runs;
SELECT ok(dtr.report('art') ~ 'not calibrated' AND dtr.report('plain') !~ 'not calibrated',
          'the report shows both kinds of estimate just if there are both');

SELECT count(*) FROM dtr.compare(clinic(), '{250,450}', '{365}', rules => '{usual care}', dropout => 'weight',
    dropout_model => 'illness + treated', weight_model => :model, truncation => '{0.05,0.95}', bootstraps => 0,
    save_to => 'art', save_patients => true, calibrate => true) \gset
SELECT ok(count(*) = 5 AND bool_and(abs(estimate - by_hand) < 1e-12), 'the weights that are saved are those that were used')
FROM (SELECT regime, sum(weight * (death <= 365 IS TRUE)::int) / sum(weight) AS by_hand
      FROM art.patient_weights AS w JOIN clinic.patients AS p ON p.patient_id::text = w.patient_id GROUP BY regime) AS sums
JOIN art.estimates USING (regime) WHERE measure = 'mortality';

-- With one decision and nobody lost, a risk is the weighted share of the followers who die, truncated or not.
CREATE VIEW once AS SELECT patient_id, sex, nullif(treatment, 100) AS treatment, CASE WHEN dies THEN 170 END AS death,
                           CASE WHEN dies THEN 170 ELSE 200 END AS last_contact, first FROM lives WHERE patient_id <= 1000;
SELECT ok(count(*) = 4 AND bool_and(abs(estimate - by_hand) < 1e-6), 'dtr.risks uses the weights of dtr.weights')
FROM (VALUES ('{0,1}'::float8[]), ('{0,0.9}')) AS t (cut),
     dtr.risks(dtr.cohort('once', covariates => '{sex,first}'), horizons => '{190}', outcomes => '{death}', grace => 0,
               weight_model => 'sex', truncation => cut, bootstraps => 0, calibrate => true) AS r,
     LATERAL (SELECT sum(weight * (death IS NOT NULL)::int) / sum(weight) AS by_hand
              FROM dtr.weights(dtr.cohort('once', covariates => '{sex,first}'), rules => '{usual care}', horizon => 190,
                               grace => 0, weight_model => 'sex', truncation => cut, calibrate => true) AS w
              JOIN once ON once.patient_id::text = w.patient_id WHERE w.regime = r.regime) AS sums
WHERE measure = 'risk' AND regime <> 'usual care';

-- Nobody under 350 waits, so no weights can make the followers of never like the cohort: they are about 0.9 SD high.
CREATE VIEW apart AS
SELECT patient_id, CASE WHEN first < 350 OR sex THEN 0 END AS treatment, NULL::int AS death, 200 AS last_contact, first
FROM lives WHERE patient_id <= 1000;
SELECT count(*) FROM dtr.risks(dtr.cohort('apart', covariates => '{first}'), horizons => '{100}', grace => 0,
                               weight_model => 'first', bootstraps => 0, save_to => 'art', calibrate => true) \gset
SELECT results_eq($$SELECT regime, verdict, CASE verdict WHEN 'fail' THEN term END FROM art.checks
                    WHERE check_name = 'calibrated_balance' ORDER BY sort_key$$,
                  $$VALUES ('never', 'fail', 'first'), ('immediate', 'pass', NULL)$$,
                  'an imbalance that calibration cannot mend fails a check');

-- A visit every day. The frail are the ones who start, and the outcome is frailty itself.
CREATE TABLE watched AS
SELECT i AS patient_id, frailty, CASE WHEN start < 1000 THEN start END AS treatment, NULL::int AS death, 1000 AS last_contact
FROM generate_series(1, 200) AS i, draw(i, 3) AS frailty, floor(-ln(draw(i, 7)) * 500 / frailty) AS start;
CREATE TABLE daily AS SELECT patient_id, visit_time, frailty AS score FROM watched, generate_series(0, 1000) AS visit_time;
SELECT ok(min(abs(estimate - mean)) FILTER (WHERE NOT calibrate) > 0.1 AND max(abs(estimate - mean)) FILTER (WHERE calibrate) < 0.03,
          'patients with a thousand visits are calibrated')
FROM (SELECT avg(frailty) AS mean FROM watched) AS truth, (VALUES (false), (true)) AS c (calibrate),
     dtr.compare(dtr.cohort('watched', 'daily', 'score'), '{0.5}', '{1000}', weight_model => '1', bootstraps => 0,
                 calibrate => calibrate)
WHERE measure = 'survivor_mean' AND regime = 'never';

SELECT throws_ok($$SELECT dtr.compare(clinic(), '{350}', '{365}', weighted => false, calibrate => true)$$,
                 '22023', 'calibrate needs weighted => true', 'there must be weights to calibrate');
SELECT throws_ok($$SELECT dtr.weights(clinic(), '{350}', 365, method => 'hu_hogan', calibrate => true)$$,
                 '22023', 'calibrate needs method => ''dtr''', 'the paper''s weights cannot be calibrated');
SELECT * FROM finish();
