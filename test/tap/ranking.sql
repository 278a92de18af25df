-- A rule is called the best only where the records bear that out, and what cannot be known is said so.
SELECT no_plan();
SET client_min_messages = error;
CREATE FUNCTION normal() RETURNS float8 LANGUAGE sql RETURN sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random());
-- Analyses the tables of a schema, and saves the run in it.
CREATE PROCEDURE run(schema text, arguments text, marker text DEFAULT 'cd4') LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($q$SELECT count(*) FROM dtr.compare(dtr.cohort('%1$s.patients', '%1$s.visits', %2$L), %3$s,
                      bootstraps => 60, imputations => 8, lost_hazard => '{1}', lost_shift => '{0}', save_to => %1$L)$q$,
                   schema, marker, arguments);
END $$;

-- Treatment works.
SELECT FROM dtr.simulate_tables('sound', n => 2000);
CALL run('sound', $$'{200,350}', '{730}'$$);
SELECT results_eq($$SELECT regime, standing, win_share IS NULL FROM sound.estimates WHERE measure = 'median'$$,
                  $$VALUES ('never', NULL, true), ('< 200', 'worse', false), ('< 350', 'worse', false), ('immediate', 'best', false)$$,
                  'a clear winner is named, and a rule that fails a check on its weights is not ranked');
SELECT matches(note, '^not ranked: its weights fail on positivity', 'its row says why')
FROM sound.estimates WHERE (regime, measure) = ('never', 'median');
SELECT is((regime, leader, ranked_rules::int, caveat), ('immediate'::text, 'immediate'::text, 3, NULL::text), 'the view agrees')
FROM sound.best WHERE measure = 'median';
SELECT matches(dtr.report('sound'), 'Best: immediate', 'and so does the report');
CALL run('sound', $$dtr.grid(200, 500, 10), '{730}', level => 0.5$$);
SELECT ok(bool_or(standing = 'tied' AND e.regime <> leader AND difference_lower * difference_upper > 0),
          'among many rules, one significant difference does not make a rule worse')
FROM sound.estimates e JOIN sound.best USING (measure) WHERE leader = 'immediate';
ALTER TABLE sound.visits ADD mirrored float8;
UPDATE sound.visits SET mirrored = 3000 - cd4;
CALL run('sound', $$'{2650,2800}', '{730}', direction => 'above'$$, 'mirrored');
SELECT is(regime, 'immediate', 'where lower is better, the lowest median wins') FROM sound.best WHERE measure = 'median';
UPDATE sound.visits SET cd4 = cd4 * 10 WHERE (patient_id + visit_time) % 40 = 0 AND visit_time > 0;
CALL run('sound', $$'{200,350}', '{730}'$$);
SELECT ok(b.caveat ~ 'residual_shape' AND strpos(b.explanation, b.caveat) > 0 AND strpos(e.note, b.caveat) > 0
          AND dtr.report('sound') !~ 'Best:', 'any other failed check is a caveat in the row, the view and the report')
FROM sound.best b JOIN sound.estimates e USING (measure, regime) WHERE measure = 'median';

-- Treatment does nothing. It is given at entry to every second patient, and nobody starts later.
CREATE SCHEMA late;
SELECT FROM setseed(0.1);
CREATE TABLE late.base AS SELECT i AS patient_id, 450 + 120 * normal() AS level, -10 + 45 * normal() AS slope
FROM generate_series(1, 4000) i;
CREATE TABLE late.patients AS SELECT patient_id, treatment, death, coalesce(death, 900) AS last_contact
FROM (SELECT patient_id, CASE WHEN patient_id % 2 = 0 THEN 0 END AS treatment,
             CASE WHEN random() < 0.01 + 0.6 / (1 + exp((level + 2 * slope - 170) / 15)) THEN 600 + floor(130 * random()) END AS death
      FROM late.base) fates;
CREATE TABLE late.visits AS
SELECT patient_id, t AS visit_time, round(greatest(5, level + slope * t / 365 + 15 * normal())) AS cd4
FROM late.base JOIN late.patients USING (patient_id), generate_series(0, 900, 90) t WHERE t < coalesce(death, 901);
CALL run('late', $$'{200}', '{730}'$$);
SELECT results_eq($$SELECT regime, standing, note ~ 'trigger_positivity' FROM late.estimates WHERE measure = 'mortality'$$,
                  $$VALUES ('never', 'tied', NULL), ('< 200', NULL, true), ('immediate', 'tied', NULL)$$,
                  'a rule from which the sickest vanish does not win, and neither does the leader of the rest');
SELECT ok(regime IS NULL AND leader IS NOT NULL AND explanation ~ '^No rule is clearly best' AND caveat ~ '"< 200"',
          'the view names no winner') FROM late.best WHERE measure = 'mortality';
SELECT doesnt_match(dtr.report('late'), 'Best:', 'nor does the report');

-- The marker is never measured on treatment, so only "never" has a median.
SELECT FROM dtr.simulate_tables('one', n => 2000);
DELETE FROM one.visits v USING one.patients p WHERE v.patient_id = p.patient_id AND v.visit_time > p.treatment;
CALL run('one', $$'{200,350}', '{60}'$$);
SELECT is((count(estimate), count(standing), count(win_share)), (1::bigint, 0::bigint, 0::bigint), 'one rule alone wins nothing')
FROM one.estimates WHERE measure = 'median';
SELECT ok(num_nonnulls(regime, leader) = 0 AND explanation ~ 'no other rule has an estimate', 'and the view says why')
FROM one.best WHERE measure = 'median';

-- One patient, who survives, follows "immediate".
SELECT FROM dtr.simulate_tables('lone', n => 2000);
DELETE FROM lone.patients WHERE (treatment <= 30 OR coalesce(death, last_contact) <= 31)
   AND patient_id <> (SELECT min(patient_id) FROM lone.patients WHERE treatment = 0 AND death IS NULL AND last_contact > 800);
CALL run('lone', $$'{200}', '{730}'$$);
SELECT ok(estimate = 0 AND standing IS NULL AND note ~ 'not ranked: its weights fail on effective_size',
          'a rule with one follower is not ranked') FROM lone.estimates WHERE (regime, measure) = ('immediate', 'mortality');
SELECT ok(num_nonnulls(regime, leader) = 0 AND explanation ~ 'Not ranked.*"immediate"', 'in the view either')
FROM lone.best WHERE measure = 'mortality';

-- Now nobody follows it, and it is the reference.
DELETE FROM lone.patients WHERE treatment <= 30;
CALL run('lone', $$'{200}', '{365}'$$);
SELECT ok(bool_and(difference IS NULL AND note ~ $$the reference "immediate" has no estimate.*reference => 'never'$$),
          'every row says that the reference has no estimate, and names one that has') FROM lone.estimates;
SELECT matches(dtr.report('lone'), 'id="table_contrast".*the reference &quot;immediate&quot; has no estimate.*id="care"', 'so does the report');
CALL run('lone', $$'{200}', '{365}', reference => 'never'$$);
SELECT is(count(difference), 6::bigint, 'that advice gives differences') FROM lone.estimates;

-- Everyone who lives to day 200 has started by then.
CREATE SCHEMA dead;
CREATE TABLE dead.patients AS
SELECT patient_id, CASE WHEN start < coalesce(death, 999) THEN start END AS treatment, death, coalesce(death, 500) AS last_contact
FROM (SELECT i AS patient_id, floor(200 * random()) AS start, CASE WHEN random() < 0.1 THEN 1 + floor(360 * random()) END AS death
      FROM generate_series(1, 1000) i) fates;
CREATE TABLE dead.visits AS SELECT patient_id, t AS visit_time, round(300 + patient_id % 200 + 60 * random()) AS cd4
FROM dead.patients, generate_series(0, 450, 90) t WHERE t < last_contact;
CALL run('dead', $$'{400}', '{100,365}'$$);
SELECT results_eq($$SELECT horizon::int, followers > 0, estimate IS NULL, coalesce(note ~ 'died or were lost', false)
                    FROM dead.estimates WHERE (regime, measure) = ('never', 'mortality')$$,
                  $$VALUES (100, true, false, false), (365, true, true, true)$$,
                  'a rule has no estimate once only the dead follow it');

-- About half die, and every measurement is from 60 to 96.
CREATE SCHEMA half;
CREATE TABLE half.patients AS
SELECT i AS patient_id, CASE WHEN i % 2 = 0 THEN 0 END AS treatment, CASE WHEN i % 100 < 46 THEN 1 + i * 7 % 360 END AS death,
       CASE WHEN i % 100 < 46 THEN 1 + i * 7 % 360 WHEN i % 100 < 61 THEN 1 + i * 11 % 360 ELSE 500 END AS last_contact
FROM generate_series(1, 500) i;
CREATE TABLE half.visits AS SELECT patient_id, t AS visit_time, 60 + patient_id * 13 % 31 + (patient_id * t / 90) % 7 AS score
FROM half.patients, generate_series(0, 450, 90) t WHERE t < last_contact;
CALL run('half', $$'{70}', '{365}', quantiles => '{0.25,0.5,0.75,0.99}'$$, 'score');
SELECT ok(bool_and(note ~ 'among the deaths in \d of 8 imputations'), 'a median that nobody has is explained')
FROM half.estimates WHERE measure = 'median' AND estimate > 0 AND estimate < 60;
SELECT ok(bool_and(coalesce(note ~ 'among the deaths', false) = (measure = 'p25')), 'as is a quantile of 0, and no other')
FROM half.estimates WHERE measure IN ('p25', 'p75');

-- A marker that is never negative, and is better when low.
SELECT FROM dtr.simulate_tables('viral', n => 300);
DELETE FROM viral.visits WHERE cd4 >= 1000;
ALTER TABLE viral.visits ADD load float8;
UPDATE viral.visits SET load = round(exp((900 - cd4) / 60.0)::numeric, 1);
CALL run('viral', $$'{10000,100000}', '{365}', direction => 'above'$$, 'load');

CREATE VIEW limits AS
SELECT measure, ci_lower, ci_upper, difference_lower, difference_upper, 0 AS least, (SELECT max(score) FROM half.visits) AS greatest
FROM (SELECT measure, ci_lower, ci_upper, difference_lower, difference_upper FROM half.estimates UNION ALL
      SELECT measure, ci_lower, ci_upper, difference_lower, difference_upper FROM half.sensitivity) both_views
UNION ALL
SELECT measure, least(ci_lower, unweighted_lower), greatest(ci_upper, unweighted_upper), difference_lower, difference_upper,
       (SELECT min(load) FROM viral.visits), (SELECT max(load) FROM viral.visits) FROM viral.estimates;
SELECT ok(bool_and(ci_lower >= least AND ci_upper <= greatest AND difference_lower >= least - greatest
                   AND difference_upper <= greatest - least), 'no limit is outside the range of the marker')
FROM limits WHERE measure <> 'mortality';
SELECT ok(bool_or(least > 0 AND ci_lower = least) AND bool_or(ci_upper = greatest), 'though some reach each end') FROM limits;

SELECT * FROM finish();
