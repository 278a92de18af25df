-- Balance along follow-up and positivity at each trigger, against sums made here from the records.
SELECT no_plan();
SET client_min_messages = error;
CREATE PROCEDURE run(schema text, model text, thresholds float8[], horizons float8[] DEFAULT '{730}') LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.compare(dtr.cohort(format('%s.patients', schema)::regclass, format('%s.visits', schema)::regclass,
                                                'cd4', '{age,stage,waz}'),
                                     thresholds, horizons, weight_model => model, bootstraps => 0, imputations => 2,
                                     lost_hazard => '{1}', lost_shift => '{0}', save_to => 'art')
$$;

SELECT FROM dtr.simulate_tables('sharp', n => 6000, clinic => 'guideline');
CALL run('sharp', 'sqrt(cd4) + age + stage + waz + I(cd4 < 350) * since(cd4)', '{350,500}', '{365,730}');
SELECT is_empty($$SELECT * FROM art.checks WHERE verdict = 'fail' AND regime <> 'never'$$,
                'under the true model, the rules that are well followed fail nothing');
CALL run('sharp', 'ns(sqrt(cd4), 3) + since(cd4) + age + stage + waz', '{350,500}');
SELECT set_has($$SELECT regime FROM art.checks WHERE (check_name, verdict) = ('follow_up_balance', 'fail') AND term ~ '^cd4 <'$$,
               $$VALUES ('< 350'), ('< 500'), ('immediate')$$, 'a smooth model fails on the marker');
SELECT matches(term, '^cd4 < 3[2-7]', 'near the limit of the guideline, where one decision is all')
FROM art.checks WHERE (check_name, regime) = ('follow_up_balance', 'immediate');

-- With one measurement each, at entry, a patient's gains add up to their likelihood ratio less 1.
DELETE FROM sharp.visits WHERE visit_time > 0 OR cd4 IS NULL;
DELETE FROM sharp.patients p WHERE NOT EXISTS (SELECT FROM sharp.visits v WHERE v.patient_id = p.patient_id);
UPDATE sharp.visits SET waz = 0;
INSERT INTO sharp.visits (patient_id, visit_time, cd4)
SELECT patient_id, 740, cd4 + patient_id % 50 FROM sharp.visits JOIN sharp.patients USING (patient_id) WHERE last_contact > 740;
CALL run('sharp', 'cd4', '{500}', '{100,730}');
SELECT ok(abs(c.value - by_hand) < 1e-9, format('the imbalance of %s at %s days', c.regime, c.horizon))
FROM art.checks c, LATERAL (
    SELECT avg(((cd4 < cut)::int - share) / sqrt(share * (1 - share)) * (coalesce(weight / numerator, 0) - 1)) AS by_hand
    FROM (SELECT patient_id::text, cd4, cut, avg((cd4 < cut)::int) OVER ()::float8 AS share
          FROM sharp.visits, CAST(substr(c.term, 7) AS float8) AS cut WHERE visit_time = 0) at_entry
    LEFT JOIN (SELECT * FROM dtr.weights(dtr.cohort('sharp.patients', 'sharp.visits', 'cd4'), '{500}', c.horizon, last_horizon => 730,
                                         weight_model => 'cd4') w WHERE w.regime = c.regime) weights USING (patient_id)) sums
WHERE check_name = 'follow_up_balance';
SELECT is(count(*), 6::bigint, 'for each rule and horizon') FROM art.checks WHERE check_name = 'follow_up_balance';

-- Half start at entry and nobody later. A tenth are below 200 from entry on, and a fifth from day 90.
CREATE SCHEMA early;
CREATE TABLE early.patients AS
SELECT i AS patient_id, i % 7 AS age, 'A' AS stage, CASE WHEN i / 10 % 2 = 0 THEN 0 END AS treatment, NULL::int AS death,
       800 AS last_contact FROM generate_series(0, 999) i;
CREATE TABLE early.visits AS
SELECT patient_id, t AS visit_time, 0 AS waz,
       CASE WHEN patient_id % 10 = 0 OR patient_id % 10 < 3 AND t > 0 THEN 150 ELSE 400 END AS cd4
FROM early.patients, unnest('{0,60,90,730}'::int[]) t WHERE t <> 60 OR patient_id % 10 NOT IN (1, 2);
CALL run('early', '1', '{200}', '{80,730}');
SELECT results_eq($$SELECT horizon::int, verdict, round(value::numeric, 2) FROM art.checks
                    WHERE (check_name, regime, term) = ('trigger_positivity', '< 200', 'starting')$$,
                  $$VALUES (80, 'pass', 0), (730, 'fail', 0.67)$$, 'those triggered when nobody starts are counted, with their weights');

-- Now all who are below 200 start at once, and hardly anyone else does. They cannot wait for 100.
UPDATE early.patients SET treatment = CASE WHEN patient_id % 10 = 0 OR patient_id % 200 = 5 THEN 0 END;
CALL run('early', 'I(cd4 < 200)', '{100,200}', '{80}');
SELECT results_eq($$SELECT regime, verdict, round(value::numeric, 2) FROM art.checks
                    WHERE (check_name, term) = ('trigger_positivity', 'waiting')$$,
                  $$VALUES ('never', 'fail', 0.1), ('< 100', 'fail', 0.1), ('< 200', 'pass', 0)$$,
                  'so are those who have no chance of waiting');
SELECT * FROM finish();
