-- Weights for drop-out in dtr.compare, the end of the study, and the checks on both.
SELECT no_plan();
SET client_min_messages = error;
CREATE FUNCTION run(patients regclass, visits regclass, dropout text, model text DEFAULT NULL, study_end text DEFAULT NULL)
RETURNS float8 LANGUAGE sql AS $$
    SELECT estimate
    FROM dtr.compare(dtr.cohort(patients, visits, 'cd4', '{stage}', events => '{illness}', study_end => study_end), '{350}', '{730}',
                     rules => '{usual care}', weight_model => 'I(cd4 < 350 OR illness) * since(cd4)', marker_scale => 'sqrt',
                     dropout => dropout, dropout_model => model, bootstraps => 0, imputations => 1, save_to => 'art')
    WHERE (regime, measure) = ('usual care', 'mortality')
$$;
CREATE FUNCTION latest(name text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT to_jsonb(r) ->> name FROM art.runs r ORDER BY run_id DESC LIMIT 1);
END $$;
CREATE FUNCTION verdicts(name text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT string_agg(DISTINCT verdict, ' ') FROM art.checks WHERE check_name ~ name);
END $$;

SELECT FROM dtr.simulate_tables('ill', n => 16000, clinic => 'illness', dropout => 4);
SELECT FROM run('ill.patients', 'ill.visits', 'impute');
SELECT is(verdicts('informative_dropout'), 'fail', 'imputation fails where the ill both leave and die');
SELECT matches(advice, 'dropout => ''weight''', 'and the advice names the cure') FROM art.checks WHERE check_name = 'informative_dropout';
SELECT is(latest('dropout_model'), NULL, 'imputation has no model of drop-out');
SELECT sum(count) AS followers FROM art.flow WHERE item IN ('followers', 'losses') \gset

SELECT FROM run('ill.patients', 'ill.visits', 'weight');
SELECT is(verdicts('^dropout_'), 'pass', 'the default model passes its checks');
SELECT ok(3 BETWEEN hazard_ratio_lower AND hazard_ratio_upper, 'and finds that illness triples drop-out')
FROM art.coefficients WHERE (model, term) = ('dropout', 'illness');
SELECT is(sum(count), :followers::numeric, 'the lost are still counted among the followers') FROM art.flow WHERE item IN ('followers', 'losses');
SELECT is(count::int, (SELECT count(*)::int FROM ill.patients p WHERE last_contact >= 730 AND coalesce(death, 999) > 730 AND NOT EXISTS (
                      SELECT FROM ill.visits v WHERE v.patient_id = p.patient_id AND cd4 IS NOT NULL AND visit_time BETWEEN 550 AND 910)),
          'only those in care are imputed')
FROM art.flow WHERE (scope, item) = ('cohort', 'imputed outcomes');
SELECT set_eq('SELECT analysis FROM art.sensitivity', '{truncation,e_value}'::text[], 'no scenario pretends to change the lost');
SELECT ok(strpos(latest('repeat_sql'), latest('dropout_model')) > 0, 'repeat_sql pins the model');
SELECT set_eq(format('SELECT regime, measure, estimate FROM (%s) r', latest('repeat_sql')),
              'SELECT regime, measure, estimate FROM art.estimates', 'and gives the same estimates');
SELECT FROM run('ill.patients', 'ill.visits', 'weight', 'I(treated) + stage');
SELECT matches(term, '^illness', 'a model without illness fails on it') FROM art.checks WHERE (check_name, verdict) = ('dropout_balance', 'fail');

-- Entry over four years, nobody lost, and a cut at their end.
SELECT FROM dtr.simulate_tables('kept', n => 2000, clinic => 'illness', dropout => 0);
CREATE TABLE cut AS
SELECT patient_id, stage, entry, entry + treatment AS treatment, entry + illness AS illness, entry + death AS death,
       coalesce(entry + death, '2021-01-01') AS last_contact
FROM kept.patients, LATERAL (SELECT date '2015-01-01' + patient_id * 7919 % 1461) e (entry);
CREATE TABLE seen AS SELECT patient_id, entry + visit_time AS visit_time, cd4 FROM kept.visits JOIN cut USING (patient_id);
CREATE TABLE kaplan_meier AS
WITH ends AS (SELECT least(last_contact, '2019-01-01') - entry AS day, death <= '2019-01-01' AS died FROM cut)
SELECT 1 - exp(sum(ln(1 - deaths / (SELECT count(*) FROM ends e WHERE e.day >= d.day)))) AS risk
FROM (SELECT day, count(*)::float8 AS deaths FROM ends WHERE died AND day <= 730 GROUP BY day) d;
SELECT ok(abs(run('cut', 'seen', 'weight', study_end => '2019-01-01') - risk) < 1e-9, 'a fixed end gives Kaplan and Meier''s risk')
FROM kaplan_meier;
DELETE FROM seen WHERE visit_time > '2019-01-01';
UPDATE cut SET treatment = CASE WHEN treatment <= '2019-01-01' THEN treatment END, illness = CASE WHEN illness <= '2019-01-01' THEN illness END,
               death = CASE WHEN death <= '2019-01-01' THEN death END, last_contact = least(last_contact, '2019-01-01');
SELECT ok(abs(run('cut', 'seen', 'weight') - risk) < 1e-9, 'also when it is not stated') FROM kaplan_meier;
SELECT matches(latest('notes'), 'ends on 2019-01-01, which is taken as the end of the study', 'with a notice');
SELECT is(count::int, 0, 'and nobody counts as lost') FROM art.flow WHERE (scope, item) = ('cohort', 'losses');

-- One of eight dies on day 2. Those last seen on the day of the horizon are seen there, so nobody stands for them.
CREATE TABLE eight AS
SELECT i AS patient_id, CASE i WHEN 8 THEN 0 END AS treatment, CASE i WHEN 1 THEN 2 END AS death,
       CASE WHEN i = 1 THEN 2 WHEN i <= 3 THEN 5 ELSE 2 * i END AS last_contact
FROM generate_series(1, 8) AS i;
CREATE TABLE eight_visits AS SELECT patient_id, 5 AS visit_time, 100 * patient_id AS cd4 FROM eight WHERE death IS NULL;
SELECT is(round(estimate::numeric, 9), 0.125, 'a loss on the day of the horizon is in no weight there')
FROM dtr.compare(dtr.cohort('eight', 'eight_visits', 'cd4'), rules => '{usual care}', horizons => '{5,9}', grace => 0,
                 outcome_window => 4, weight_model => '1', dropout => 'weight', dropout_model => '1', bootstraps => 0)
WHERE (horizon, regime, measure) = (5, 'usual care', 'mortality');

CREATE TABLE stranded AS SELECT * FROM kept.patients;
UPDATE stranded SET last_contact = 0, treatment = NULL, illness = NULL, death = NULL WHERE stage = 'C';
CREATE VIEW stranded_visits AS SELECT v.* FROM kept.visits v JOIN stranded USING (patient_id) WHERE visit_time <= last_contact;
SELECT FROM run('stranded', 'stranded_visits', 'weight', 'stage');
SELECT is(verdicts('dropout_(positivity|calibration)'), 'fail', 'nobody stands for a group that is always lost');

UPDATE cut c SET last_contact = greatest(treatment, illness, (SELECT max(visit_time) FROM seen s WHERE s.patient_id = c.patient_id))
WHERE death IS NULL;
SELECT FROM run('cut', 'seen', 'weight', '1');
SELECT is(verdicts('study_end'), 'fail', 'last visits that pile up before the cut are flagged');
UPDATE ill.patients p SET last_contact = greatest(treatment, illness, day)
FROM (SELECT patient_id, max(visit_time) AS day FROM ill.visits GROUP BY 1) v
WHERE v.patient_id = p.patient_id AND death IS NULL AND last_contact < 730;
SELECT FROM run('ill.patients', 'ill.visits', 'weight', '1');
SELECT matches(verdicts('last_visit'), 'caution|fail', 'as is loss that is dated to a last visit');

SELECT throws_ok($$SELECT run('cut', 'seen', 'impute', '1')$$, '22023', 'dropout_model needs dropout => ''weight''');
SELECT throws_ok($$SELECT run('cut', 'seen', 'weigh')$$, '22023', 'dropout cannot be "weigh"');
SELECT throws_ok($$SELECT run('cut', 'seen', 'weight', 'time_treated')$$, '22023', 'dropout_model cannot use "time_treated"');
SELECT throws_ok($$SELECT dtr.compare(dtr.cohort('cut', 'seen', 'cd4'), '{350}', '{730}', dropout => 'weight', weighted => false)$$,
                 '22023', 'weights for drop-out need weighted => true');
SELECT throws_ok($$SELECT dtr.compare(dtr.cohort('cut', 'seen', 'cd4'), '{350}', '{730}', dropout => 'weight', lost_hazard => '{2}',
                                      save_to => 'art')$$, '22023', 'lost_hazard and lost_shift need dropout => ''impute''');
SELECT * FROM finish();
