-- Time zero from a condition.
SET client_min_messages = error;
SELECT * FROM no_plan();
SELECT dtr.simulate_tables('c', n => 1200, clinic => 'illness');
SELECT dtr.simulate_tables('t', n => 600, clinic => 'illness', timestamps => true);
-- Some values at entry are from well before it.
UPDATE c.visits SET visit_time = -patient_id % 80 WHERE visit_time = 0 AND patient_id % 3 = 0;
ALTER TABLE c.patients ADD entry int DEFAULT 0;

CREATE FUNCTION results(cohort dtr.cohort, model text) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(concat_ws(' ', regime, measure, estimate, std_error, followers), '; ' ORDER BY threshold, measure)
        FROM dtr.compare(cohort, '{200,350}', '{365}', weight_model => model, bootstraps => 4, imputations => 2));

-- `zero` is SQL for the time zero of patient p.
CREATE FUNCTION equals_by_hand(clinic text, eligible text, zero text, model text DEFAULT NULL) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS shifted;
    EXECUTE format('CREATE TABLE shifted AS SELECT * FROM %I.patients p, LATERAL (SELECT %s AS zero) z WHERE zero <= last_contact', clinic, zero);
    RETURN is(results(dtr.cohort((clinic || '.patients')::regclass, (clinic || '.visits')::regclass, 'cd4', '{age,stage,waz}',
                                 events => '{illness}', eligible => eligible), model),
              results(dtr.cohort('shifted'::text::regclass, (clinic || '.visits')::regclass, 'cd4', '{age,stage,waz}',
                                 events => '{illness}', entry => 'zero'), model),
              format('%s equals shifting the records of %s by hand', eligible, clinic));
END $$;
SELECT equals_by_hand(clinic, 'cd4 < 500 AND age >= 12', format(
    '(SELECT min(greatest(visit_time, entry)) FROM %I.visits v WHERE v.patient_id = p.patient_id AND cd4 < 500 AND age >= 12)', clinic))
FROM unnest('{c,t}'::text[]) clinic;
SELECT equals_by_hand('c', $$stage IN ('B', 'C')$$, $$CASE WHEN stage <> 'A' THEN 0 END$$);
-- Between visits, shifting by hand forgets how old the latest value is, so since() is left out.
SELECT equals_by_hand('c', 'time >= 60', '60', 'cd4 + waz + illness');
SELECT equals_by_hand('t', 'time >= 100.5 OR illness', $$least(entry + interval '2412 hours', illness)$$, 'cd4 + waz + illness');

-- Earlier records are history. After 60 days, since() has the bands that one would work out by hand.
CREATE VIEW from_60 AS SELECT patient_id, 60 AS entry, treatment, death, last_contact FROM c.patients WHERE last_contact >= 60;
CREATE VIEW known AS
WITH measured AS (SELECT patient_id, greatest(visit_time, 0) AS day, cd4 FROM c.visits WHERE cd4 IS NOT NULL)
SELECT patient_id, day AS visit_time, cd4, min(cd4) OVER w AS low, 0 AS stale FROM measured WINDOW w AS (PARTITION BY patient_id ORDER BY day)
UNION ALL
SELECT patient_id, day + 45, NULL, NULL, 1
FROM (SELECT *, lead(day) OVER (PARTITION BY patient_id ORDER BY day) AS next FROM measured) m JOIN from_60 USING (patient_id)
WHERE day + 45 < coalesce(next, last_contact + 1);
SELECT cmp_ok(max(abs(a.weight / b.weight - 1)), '<', 1e-9::float8, 'lowest() and since() look back past time zero')
FROM dtr.weights(dtr.cohort('c.patients', 'c.visits', 'cd4', eligible => 'time >= 60', lookback => 200), '{350}', 365, grace => 0,
                 weight_model => 'lowest(cd4) + since(cd4, 45)') a
JOIN dtr.weights(dtr.cohort('from_60', 'known', 'cd4', '{low,stale}', lookback => 200), '{350}', 365, grace => 0,
                 weight_model => 'low + stale') b USING (patient_id, regime);

-- Who is left out, and why.
CREATE TABLE p (patient_id text, entry date, treatment int, death int, last_contact int, age float8);
CREATE TABLE v (patient_id text, visit_time int, cd4 int);
INSERT INTO p VALUES ('at entry', '2020-01-01', NULL, NULL, 400, 30), ('dies first', '2020-01-01', NULL, 50, 50, 30),
                     ('later', '2020-01-01', NULL, NULL, 400, 17.5), ('never', '2020-01-01', NULL, NULL, 400, 30),
                     ('same day', '2020-01-01', 100, NULL, 400, 30), ('treated first', '2020-01-01', 99, NULL, 400, 30);
INSERT INTO v SELECT patient_id, 0, CASE patient_id WHEN 'at entry' THEN 450 ELSE 600 END FROM p;
INSERT INTO v SELECT patient_id, 100, 300 FROM p WHERE patient_id IN ('later', 'same day', 'treated first');
CREATE FUNCTION cohort(eligible text, lookback float8 DEFAULT 90) RETURNS dtr.cohort LANGUAGE sql
RETURN dtr.cohort('p', 'v', 'cd4', '{age}', eligible => eligible, lookback => lookback, time_unit => 'days');
CREATE FUNCTION zeros(eligible text) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(patient_id || '=' || least(treatment, last_contact) - ended_at, ', ' ORDER BY patient_id)
        FROM dtr.compliance(cohort(eligible), '{0}', 9999) JOIN p USING (patient_id) WHERE regime = 'never');
SELECT is(zeros('cd4 < 500'), 'at entry=0, later=100, same day=100', 'time zero is the first moment at which it holds');
SELECT is(string_agg(patient_id || ': ' || problem, ', '), 'dies first: died before eligible, never: never eligible, treated first: treated before eligible',
          'dtr.problems names the rest') FROM dtr.problems(cohort('cd4 < 500'));
SELECT is(zeros('cd4 < 500 AND age >= 18'), 'at entry=0, same day=100', 'a baseline covariate does not change');
SELECT is(zeros('cd4 < 500 AND age + time / 365.25 >= 18'), 'at entry=0, later=182.625, same day=100', 'unless time is added to it');
CREATE VIEW aged AS SELECT v.*, age + visit_time / 365.25 AS age FROM v JOIN p USING (patient_id);
SELECT is(round(triggered_at::numeric, 6), expected, rule || ', at 17.5 years on entry and with time zero on day 100')
FROM (VALUES ('visits.age', 'age + since(age) / 365.25 >= 18', 82.625), ('patients.age', 'age + time / 365.25 >= 18', 182.625)) t(age, rule, expected),
     dtr.compliance(dtr.cohort('p', 'aged', 'cd4', ARRAY[age], eligible => 'cd4 < 500'), rules => ARRAY[rule], horizon => 365)
WHERE patient_id = 'later' AND regime = rule;
SELECT is(zeros($$calendar >= '2020-12-31'$$), 'at entry=365, later=365, never=365', 'the calendar can open the study');
SELECT is(zeros('held(cd4 < 500, 28)'), 'at entry=28, later=128', 'and so can a value that is held');
SELECT is(triggered_at, expected, format('a value %s days old at time zero, with a lookback of %s', 50, lookback))
FROM (VALUES (50, 0::float8), (49, NULL)) t(lookback, expected), dtr.compliance(cohort('time >= 150', lookback), '{350}', 100)
WHERE patient_id = 'later' AND regime = '< 350';
-- "later" has 600 on day -150 and 300 on day -50.
SELECT is(triggered_at, expected, format('%s, with a lookback of %s', rule, lookback))
FROM (VALUES ('previous(cd4) = 600', 90, 0::float8), ('highest(cd4) = 600', 0, 0), ('since(cd4) >= 70', 0, 20),
             ('held(cd4 < 350, 60)', 90, 10), ('held(cd4 < 700, 160)', 90, 10), ('at_entry(cd4) = 300', 90, 0),
             ('cd4 IS NULL', 10, 0), ('at_entry(cd4) = 300', 10, NULL), ('held(cd4 < 350, 30)', 10, NULL),
             ('calendar >= ''2020-06-01''', 90, 2)) t(rule, lookback, expected),
     dtr.compliance(cohort('time >= 150', lookback), horizon => 100, rules => ARRAY[rule])
WHERE patient_id = 'later' AND regime = rule;
SELECT throws_ok($$SELECT zeros('cd4 < 5')$$, NULL, 'eligible is never true for any patient who is still untreated');
SELECT throws_ok(format(call, $$cohort('cd5 < 5')$$), '42703', NULL, 'an unknown name is refused')
FROM unnest(ARRAY['SELECT dtr.problems(%s)', $$SELECT dtr.compliance(%s, '{1}', 1)$$]) call;
SELECT throws_ok($$SELECT zeros('cd4 < threshold')$$, NULL, NULL, 'there is no threshold in eligibility');

-- A saved run.
CREATE VIEW everything AS
SELECT dtr.cohort('c.patients', 'c.visits', 'cd4', '{age}', events => '{illness}', eligible => 'cd4 < 400 AND 1 < 2', time_unit => 'days', study_end => '800');
CREATE TABLE first_run AS SELECT * FROM dtr.compare((TABLE everything), '{200,350}', '{365}', bootstraps => 0, imputations => 2, save_to => 'run');
SELECT results_eq((SELECT repeat_sql FROM run.runs), 'TABLE first_run', 'repeat_sql carries the arguments');
SELECT set_eq($$SELECT item, count::bigint FROM run.flow WHERE scope = 'patients' AND item <> 'patients read'$$, $$
    SELECT CASE WHEN zero <= least(treatment, 800) THEN 'patients analysed'
                WHEN treatment <= 800 THEN 'left out: patients treated before they were eligible'
                WHEN death <= 800 THEN 'left out: patients who died before they were eligible'
                ELSE 'left out: patients never eligible while followed' END, count(*)
    FROM c.patients LEFT JOIN (SELECT patient_id, min(visit_time) AS zero FROM c.visits WHERE cd4 < 400 GROUP BY 1) z USING (patient_id)
    GROUP BY 1$$, 'the flow table counts each reason');
SELECT alike(dtr.report('run'), format('%%<figure id="flow"%%>%s patients never eligible%%did not meet: cd4 &lt; 400%%</figure>%%', count), 'and the diagram shows it')
FROM run.flow WHERE item = 'left out: patients never eligible while followed';
SELECT alike(dtr.report('run'), '%the condition &#8220;cd4 &lt; 400 AND 1 &lt; 2&#8221;%', 'the report states the condition, as text');

-- Each criterion has its line: the first that never held together with those before it.
CREATE FUNCTION criteria(eligible text, min_count int DEFAULT NULL) RETURNS TABLE (item text, count bigint) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM dtr.risks(dtr.cohort('c.patients', 'c.visits', 'cd4', '{age}', eligible => eligible), '{200}', '{365}',
                      weighted => false, bootstraps => 0, min_count => min_count, save_to => 'criteria');
    RETURN QUERY SELECT f.item, f.count::bigint FROM criteria.flow f
                 WHERE scope = 'eligibility' AND run_id = (SELECT max(run_id) FROM criteria.runs);
END $$;
CREATE VIEW unmet AS
SELECT 'did not meet: ' || CASE WHEN age NOT BETWEEN 11 AND 14 THEN 'age BETWEEN 11 AND 14' WHEN low IS NOT TRUE THEN 'cd4 < 400'
                                ELSE '(cd4 > 300 OR age > 13)' END AS item, count(*)
FROM c.patients p, LATERAL (SELECT bool_or(cd4 < 400) AS low, bool_or(cd4 < 400 AND (cd4 > 300 OR age > 13)) AS both_at_once
                            FROM c.visits v WHERE v.patient_id = p.patient_id AND visit_time <= coalesce(treatment, 1e9)) v
WHERE (age BETWEEN 11 AND 14 AND both_at_once) IS NOT TRUE GROUP BY 1;
\set three '''age between 11 and 14 and cd4<400 AND (cd4 > 300 or age > 13)'''
SELECT set_eq(format('SELECT * FROM criteria(%s)', :'three'), 'TABLE unmet', 'the flow has a line for each criterion');
SELECT is((SELECT sum(count) FROM criteria.flow WHERE item LIKE 'left out: %')::bigint, (SELECT sum(count) FROM unmet)::bigint,
          'and they divide those whom the other lines leave out');
DROP SCHEMA criteria CASCADE;
SELECT set_eq(format('SELECT * FROM criteria(%s, 11)', :'three'),
              'SELECT item, CASE WHEN count >= 11 THEN round(count / 11.0)::bigint * 11 END FROM unmet', 'min_count rounds them');
SELECT is_empty($$SELECT criteria('age > 12 AND cd4 < 400 OR age > 11 AND cd4 < 200', 11)$$, 'an OR of ANDs is one criterion');

-- No look ahead: records after day t are drawn again, and nobody's eligibility up to t changes.
CREATE TABLE future_p (LIKE c.patients);
CREATE TABLE future_v (LIKE c.visits);
CREATE FUNCTION eligible_by(t int, patients regclass, visits regclass, eligible text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    found text;
BEGIN
    EXECUTE format($q$SELECT string_agg(patient_id || '=' || zero, ' ' ORDER BY patient_id) FROM (
        SELECT c.patient_id, round((least(treatment, last_contact) - ended_at)::numeric, 6) AS zero
        FROM dtr.compliance($1, '{0}', 9999) c JOIN %s p ON p.patient_id::text = c.patient_id WHERE regime = 'never') z WHERE zero <= $2$q$, patients)
    INTO found USING dtr.cohort(patients, visits, 'cd4', '{age,waz}', events => '{illness}', eligible => eligible), t;
    RETURN found;
END $$;
CREATE FUNCTION redraw_future(seed int, OUT t int, OUT eligible text, OUT same_until_t boolean, OUT differs_later boolean)
LANGUAGE plpgsql AS $$
DECLARE
    atoms constant text[] := ARRAY['cd4 < 400', 'previous(cd4) < 500', 'held(cd4 < 600, 45)', 'lowest(cd4) < 450', 'illness', 'waz < -1',
                                   'since(cd4) > 70', 'cd4 < 0.9 * highest(cd4)', 'time >= 50', 'held(NOT illness, 90)', 'cd4 IS NULL'];
BEGIN
    PERFORM setseed(seed / 100.0);
    t := 100 + random() * 300;
    eligible := format('%s AND %s OR %s', VARIADIC (SELECT array_agg(atoms[1 + floor(random() * 11)]) FROM generate_series(1, 3)));
    TRUNCATE future_p, future_v;
    INSERT INTO future_p SELECT * FROM c.patients ORDER BY patient_id;
    UPDATE future_p SET treatment = CASE WHEN treatment <= t THEN treatment WHEN random() < 0.5 THEN t + 1 + random() * 50 END,
                        illness = CASE WHEN illness <= t THEN illness WHEN random() < 0.5 THEN t + 1 + random() * 50 END,
                        death = CASE WHEN random() < 0.3 THEN t + 60 END, last_contact = t + 60 WHERE last_contact > t;
    INSERT INTO future_v SELECT * FROM c.visits WHERE visit_time <= t;
    INSERT INTO future_v (patient_id, visit_time, cd4, waz)
    SELECT patient_id, t + day, random() * 900, random() * 4 - 2 FROM future_p, unnest('{1,20}'::int[]) day WHERE last_contact > t;
    same_until_t := eligible_by(t, 'future_p', 'future_v', eligible) = eligible_by(t, 'c.patients', 'c.visits', eligible);
    differs_later := eligible_by(9999, 'future_p', 'future_v', eligible) <> eligible_by(9999, 'c.patients', 'c.visits', eligible);
END $$;
DELETE FROM c.patients WHERE patient_id > 300;
DELETE FROM c.visits WHERE patient_id > 300;
CREATE TABLE trials AS SELECT trial.* FROM generate_series(1, 20) seed, redraw_future(seed) trial;
SELECT ok(same_until_t, format('%s: the same up to day %s', eligible, t)) FROM trials;
SELECT ok(bool_or(differs_later), 'while later eligibility does change') FROM trials;

-- A grade of 0 is met only at entry, a month before time zero.
CREATE TABLE graded_p AS SELECT i AS patient_id, 0 AS entry, CASE WHEN i % 5 < 3 THEN 31 + i % 97 END AS treatment,
                                CASE WHEN i % 7 = 0 THEN 200 END AS death, 200 AS last_contact FROM generate_series(1, 300) i;
CREATE TABLE graded_v AS
SELECT patient_id, 0 AS visit_time, 900 AS cd4, patient_id % 3 AS grade FROM graded_p
UNION ALL SELECT patient_id, 30, 100 + patient_id, 1 + patient_id % 2 FROM graded_p;
CREATE FUNCTION graded(model text) RETURNS bigint LANGUAGE sql
RETURN (SELECT count(*) FROM dtr.risks(dtr.cohort('graded_p', 'graded_v', 'cd4', '{grade}', eligible => 'cd4 < 500'),
                                       '{250}', '{100}', weight_model => model, bootstraps => 0, save_to => 'graded'));
SELECT graded('factor(previous(grade))');
SELECT set_eq($$SELECT term FROM graded.coefficients WHERE model = 'initiation'$$,
              ARRAY['factor(previous(grade)) = 1', 'factor(previous(grade)) = 2'], 'factor() of history has its earlier values as levels');
SELECT throws_like($$SELECT graded('log(lowest(grade))')$$, '%cannot compute log(lowest(grade)) where "grade" is 0',
                   'a logarithm of history is checked against its earlier values');
SELECT lives_ok($$SELECT graded('log(grade) + log(at_entry(grade))')$$, 'and one of later values is not');

SELECT * FROM finish();
