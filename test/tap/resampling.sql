-- What a resample is: the analysis of a cohort in which a patient who is drawn k times has k copies.
SELECT plan(9);
SET client_min_messages = error;

-- Greenwood's formula. Death is common, so that the bootstrap has no more than its own chance to differ by.
CREATE TABLE plain AS
SELECT i AS patient_id, CASE WHEN i % 2 = 0 THEN 0 END AS treatment, CASE WHEN dies <= leaves THEN dies END AS death,
       least(dies, leaves) AS last_contact
FROM generate_series(1, 500) AS i, LATERAL (SELECT 1 + i * 37 % 101, 1 + i * 53 % 149) AS t (dies, leaves);
CREATE TABLE greenwood AS
SELECT horizon, 1 - exp(sum(ln(1 - deaths / at_risk))) AS risk,
       exp(sum(ln(1 - deaths / at_risk))) * sqrt(sum(deaths / at_risk / (at_risk - deaths))) AS error
FROM (SELECT death, count(*)::float8 AS deaths, (SELECT count(*) FROM plain WHERE last_contact >= p.death) AS at_risk
      FROM plain AS p GROUP BY death) AS days
JOIN (VALUES (20), (70)) AS h (horizon) ON death <= horizon GROUP BY horizon;
-- A standard error from 2,000 resamples is itself uncertain by 1.6%.
SELECT ok(count(*) = 2 AND bool_and(abs(estimate - risk) < 1e-9 AND abs(std_error / error - 1) < 4 * 0.016),
          'usual care has Kaplan and Meier''s risk and Greenwood''s standard error')
FROM dtr.risks(dtr.cohort('plain'), horizons => '{20,70}', outcomes => '{death}', grace => 0, weight_model => '1',
               dropout_model => '1', bootstraps => 2000)
JOIN greenwood USING (horizon) WHERE (regime, measure) = ('usual care', 'risk');

-- The draws of seed 1, worked out here: Blackman and Vigna's xoshiro256++, seeded through SplitMix64.
CREATE FUNCTION wrap(x numeric) RETURNS bit(64)
RETURN (mod(mod(x, 2 ^ 64.) + 3 * 2 ^ 63., 2 ^ 64.) - 2 ^ 63.)::bigint::bit(64);
CREATE FUNCTION whole(x bit) RETURNS numeric RETURN x::bigint;
CREATE FUNCTION plus(a bit, b bit) RETURNS bit(64) RETURN wrap(whole(a) + whole(b));
CREATE FUNCTION rotate(x bit, places int) RETURNS bit(64) RETURN (x << places) | (x >> 64 - places);
CREATE FUNCTION scramble(x bit) RETURNS bit(64) LANGUAGE plpgsql AS $$
BEGIN
    x := plus(x, x'9e3779b97f4a7c15');
    x := wrap(whole(x # (x >> 30)) * whole(x'bf58476d1ce4e5b9'));
    x := wrap(whole(x # (x >> 27)) * whole(x'94d049bb133111eb'));
    RETURN x # (x >> 31);
END $$;
CREATE FUNCTION draws(resample int, n int) RETURNS SETOF int LANGUAGE plpgsql AS $$
DECLARE
    a bit(64) := scramble(scramble(plus(scramble(plus(scramble(wrap(1)), wrap(1))), wrap(resample))));
    b bit(64) := scramble(a);
    c bit(64) := scramble(b);
    d bit(64) := scramble(c);
BEGIN
    FOR i IN 1..n LOOP
        RETURN NEXT 1 + floor((plus(rotate(plus(a, d), 23), a) >> 12)::bigint / 2 ^ 52 * n);
        SELECT a # b # d, a # b # c, a # c # (b << 17), rotate(b # d, 45) INTO a, b, c, d;
    END LOOP;
END $$;

-- Visits are 100 days apart. The low and the frail are likelier to start, to be lost and to die. Everyone who is seen
-- at day 300 is measured, so nothing is imputed. The study ends on the calendar, for some before that day.
SELECT setseed(0.5);
CREATE TABLE lives AS
SELECT patient_id, frail, sex, low, entry, CASE WHEN starts <= least(dies, leaves) THEN starts END AS treatment,
       CASE WHEN dies <= leaves THEN dies END AS death, least(dies, leaves) AS last_contact
FROM (SELECT i AS patient_id, random() < 0.4 AS frail, random() < 0.5 AS sex, 100 * floor(4 * random())::int AS low,
             date '2020-01-01' + 10 * floor(20 * random())::int AS entry, random() AS u, random() AS v, random() AS w
      FROM generate_series(1, 600) AS i) AS drawn,
     LATERAL (SELECT CASE WHEN u < 0.2 + 0.2 * frail::int THEN 10 * floor(100 * u)::int % 30
                          WHEN u < 0.7 THEN low + 10 * floor(100 * u)::int % 60 END,
                     10 * ceil(-ln(v) * CASE WHEN frail THEN 40 ELSE 120 END)::int,
                     least(10 * ceil(-ln(w) * CASE WHEN frail THEN 50 ELSE 150 END)::int, 350)) AS t (starts, dies, leaves);
CREATE TABLE chosen AS SELECT patient_id AS copy_id, patient_id FROM lives;
CREATE VIEW patients AS
SELECT copy_id AS patient_id, frail, sex, entry, entry + treatment AS treatment, entry + death AS death,
       entry + last_contact AS last_contact
FROM chosen JOIN lives USING (patient_id);
CREATE VIEW visits AS
SELECT copy_id AS patient_id, entry + day AS visit_time, CASE WHEN day >= low THEN 200 + 100 * sex::int ELSE 500 END AS cd4
FROM chosen JOIN lives USING (patient_id) JOIN generate_series(0, 300, 100) AS day ON day <= last_contact;

\set cohort 'dtr.cohort(''patients'', ''visits'', ''cd4'', ''{frail,sex}'', study_end => ''2021-03-01'')'
\set common :cohort ', ''{350}'', ''{300}'', grace => 20, weight_model => ''I(cd4 < 350) + frail'', dropout_model => ''frail + treated'''
-- A resample's fits stop early: those of calibration, at 0.03 standard errors.
CREATE TABLE analyses (name text, tolerance float8, call text);
INSERT INTO analyses
SELECT name, tolerance, format(call, :'common')
FROM (VALUES
    ('risks', 1e-4, $$dtr.risks(%s, ties => 'efron', subgroups => 'sex'$$),
    ('risks with grouped ties', 1e-4, $$dtr.risks(%s, ties => 'grouped'$$),
    ('truncated risks', 1e-4, $$dtr.risks(%s, ties => 'breslow', truncation => '{0,0.95}'$$),
    ('weights for drop-out', 1e-4, $$dtr.compare(%s, ties => 'efron', dropout => 'weight', rules => '{usual care}'$$),
    ('truncated weights', 1e-4, $$dtr.compare(%s, ties => 'efron', dropout => 'weight', truncation => '{0.05,0.95}'$$),
    ('calibrated risks', 0.03, $$dtr.risks(%s, ties => 'efron', calibrate => true$$),
    ('calibrated weights for drop-out', 0.03, $$dtr.compare(%s, ties => 'efron', dropout => 'weight', calibrate => true$$)
) AS a (name, tolerance, call);

CREATE FUNCTION analyse_all(bootstraps int) RETURNS TABLE (name text, cell text, estimate float8, std_error float8)
LANGUAGE plpgsql AS $$
DECLARE
    analysis analyses;
BEGIN
    FOR analysis IN TABLE analyses LOOP
        RETURN QUERY EXECUTE format($q$
            SELECT %L, concat_ws(', ', to_jsonb(r) ->> 'subgroup', to_jsonb(r) ->> 'outcome', regime, measure), estimate, std_error
            FROM %s, bootstraps => %s) AS r WHERE measure IN ('risk', 'restricted_mean', 'mortality', 'survivor_mean')$q$,
            analysis.name, analysis.call, bootstraps);
    END LOOP;
END $$;
CREATE FUNCTION analyse_copies(resample int) RETURNS TABLE (name text, cell text, estimate float8) LANGUAGE sql AS $$
    DELETE FROM chosen;
    INSERT INTO chosen SELECT row_number() OVER (), draws FROM draws(resample, (SELECT count(*)::int FROM lives));
    SELECT name, cell, estimate FROM analyse_all(0);
$$;
CREATE TABLE counted AS SELECT * FROM analyse_all(6);
CREATE TABLE copied AS SELECT resample, c.* FROM generate_series(0, 5) AS resample, analyse_copies(resample) AS c;
CREATE VIEW spreads AS SELECT name, cell, stddev(estimate) AS spread FROM copied GROUP BY 1, 2 HAVING stddev(estimate) > 1e-9;
SELECT cmp_ok(max(coalesce(abs(std_error / spread - 1), 'NaN')), '<', tolerance, name || ': a count of k is k copies')
FROM analyses LEFT JOIN spreads USING (name) LEFT JOIN counted USING (name, cell) GROUP BY name, tolerance ORDER BY name;

UPDATE chosen SET patient_id = copy_id;
SELECT count(*) FROM dtr.risks(:common, ties => 'breslow', bootstraps => 6, save_to => 'saved') \gset
SELECT cmp_ok(max(abs(std_error / spread - 1)), '<', 1e-4::float8, 'and so it is in a scenario of the sensitivity analysis')
FROM saved.sensitivity JOIN spreads ON (name, cell) = ('truncated risks', concat_ws(', ', outcome, regime, measure))
WHERE scenario = '95%';
SELECT * FROM finish();
