-- dtr.risks on cohorts small enough to work by hand, its arguments, and what it saves.
SELECT no_plan();
SET client_min_messages = error;

CREATE FUNCTION near(a float8, b float8) RETURNS boolean LANGUAGE sql AS 'SELECT abs(a - b) < 1e-9';
CREATE FUNCTION value(results regclass, outcome text, regime text, measure text DEFAULT 'risk') RETURNS float8
LANGUAGE plpgsql AS $$
DECLARE found float8;
BEGIN
    EXECUTE format('SELECT estimate FROM %s WHERE (outcome, regime, measure) = ($1, $2, $3) AND subgroup IS NULL', results)
        INTO STRICT found USING outcome, regime, measure;
    RETURN found;
END $$;

-- Usual care. On day 2 the stroke comes first, then the death, then the loss. Patient 7 had a stroke before entry.
CREATE TABLE seven (patient_id, treatment, stroke, rash, death, last_contact, ward) AS VALUES
    (1, NULL::int, 2, NULL::int, 4, 4, 'a'), (2, NULL, NULL, NULL, 2, 2, 'a'), (3, NULL, NULL, NULL, NULL, 2, 'a'),
    (4, 1, 6, NULL, 6, 6, 'b'), (5, 5, NULL, NULL, NULL, 10, 'b'), (6, NULL, NULL, NULL, NULL, 10, NULL),
    (7, NULL, -3, NULL, NULL, 10, 'c');
CREATE VIEW small AS SELECT dtr.cohort('seven', covariates => '{ward}', events => '{stroke,rash}') AS cohort;
CREATE TABLE usual AS
SELECT r.* FROM small, dtr.risks(cohort, horizons => '{8}', grace => 1, weight_model => '1', dropout_model => '1',
                                 outcomes => ARRAY['death', 'Stroke', 'stroke OR death', 'treatment', 'rash', 'death'],
                                 subgroups => 'ward', bootstraps => 40, save_to => 'small') AS r;
SELECT ok(near(value('usual', 'death', 'usual care'), 1 - 6. / 7 * 4 / 5 * 3 / 4), 'death is Kaplan and Meier''s');
SELECT ok(near(value('usual', 'stroke', 'usual care'), 1. / 6 + 4. / 6 / 3), 'death competes with a stroke');
SELECT ok(near(value('usual', 'stroke or death', 'usual care'), 1 - 4. / 6 * 2 / 3), 'a composite is the first of them');
SELECT ok(near(value('usual', 'treatment', 'usual care'), 1. / 7 + 6. / 7 * 5 / 6 * 3 / 4 / 3), 'and with treatment');
SELECT ok(near(value('usual', 'stroke', 'usual care', 'restricted_mean'), 8 - 6. / 6 - 2 * 4. / 18),
          'the restricted mean is the horizon less the area');
SELECT results_eq($$SELECT outcome, followers, events FROM usual
                    WHERE subgroup IS NULL AND regime = 'usual care' AND measure = 'risk'$$,
                  $$VALUES ('death', 7, 3), ('stroke', 6, 2), ('stroke or death', 6, 3), ('treatment', 7, 2), ('rash', 7, 0)$$,
                  'each outcome comes once, among those at risk of it');
SELECT results_eq($$SELECT time, at_risk::int, events::int FROM small.curves
                    WHERE subgroup IS NULL AND outcome = 'stroke' AND regime = 'usual care' AND time IN (0, 2, 3, 8)$$,
                  'VALUES (0::float8, 6, 0), (2, 6, 1), (3, 3, 1), (8, 2, 2)', 'the curve has its numbers at risk');

-- Nothing that is missing looks fine.
SELECT matches(notes, 'had stroke before time zero \(1\)', 'an earlier event is counted') FROM small.runs;
SELECT matches(notes, 'no value of "ward" \(1\)', 'as are patients in no subgroup') FROM small.runs;
SELECT is_empty($$SELECT * FROM usual WHERE outcome = 'rash' AND estimate IS NOT NULL
                  AND (note ~ 'no patient has this outcome' AND (ci_upper > 0.3 OR ci_upper IS NULL)
                       AND (measure = 'risk' OR ci_upper IS NULL)) IS NOT TRUE$$,
                'an outcome with no events says so, and has a wide interval or none');
SELECT is(value('usual', 'rash', 'never', 'hazard_ratio'), NULL, 'and has no hazard ratio');
SELECT is((SELECT verdict || value FROM small.checks WHERE check_name = 'events' AND term = 'rash'), 'fail0', 'and fails a check');
SELECT results_eq($$SELECT DISTINCT estimate, split_part(note, ';', 1) FROM usual WHERE subgroup = 'c' AND outcome = 'stroke'$$,
                  $$VALUES (NULL::float8, 'nobody here is at risk of this outcome at time zero')$$, 'an empty subgroup');
SELECT results_eq($$SELECT DISTINCT estimate, note ~ 'lost before the horizon' FROM usual
                    WHERE subgroup = 'a' AND regime = 'usual care'$$,
                  'VALUES (NULL::float8, true)', 'a subgroup whose follow-up ends before the horizon');
SELECT throws_ok($$SELECT dtr.risks(cohort, horizons => '{8,11}') FROM small$$, NULL, 'nobody is followed to day 11');

CREATE TABLE hours (patient_id, treatment, death, last_contact, ward) AS VALUES
    (1, NULL::float8, 0.25::float8, 0.25::float8, NULL), (2, NULL, 1.75, 1.75, 'a'), (3, 0, NULL, 3, 'a'), (4, NULL, NULL, 3, 'b');
CREATE TABLE by_hours AS
SELECT * FROM dtr.risks(dtr.cohort('hours', covariates => '{ward}'), horizons => '{2.5}', grace => 0, weight_model => '1',
                        subgroups => 'ward', bootstraps => 0);
SELECT ok(near(value('by_hours', 'death', 'usual care', 'restricted_mean'), (0.25 + 1.75 + 2.5 + 2.5) / 4),
          'with nobody lost the restricted mean is the mean time alive, parts of days included');
SELECT set_eq($$SELECT subgroup, round(estimate::numeric, 9) FROM by_hours
                WHERE (outcome, regime, measure) = ('death', 'usual care', 'risk')$$,
              $$VALUES (NULL, 0.5), ('a', 0.5), ('b', 0)$$, 'a death in no subgroup counts only among all patients');

-- Weights. Two of eight start on day 0, so Breslow's hazard is 1/4; one of the other six starts on day 3.
-- Under "start within 3 days", patient 4, who dies waiting, weighs the chance of not starting on day 0 given a
-- start by day 3, over that of not starting on day 0. The two who start at once are alike, and one of them dies.
CREATE TABLE eight (patient_id, treatment, death, last_contact) AS VALUES
    (1, 0, 5, 5), (2, 0, NULL, 9), (3, 3, NULL, 9), (4, NULL, 1, 1), (5, NULL, 3, 3), (6, NULL, 7, 7),
    (7, NULL, NULL, 9), (8, NULL, NULL, 9);
CREATE TABLE within AS
SELECT * FROM dtr.risks(dtr.cohort('eight'), horizons => '{9}', grace => 3, weight_model => '1', ties => 'breslow',
                        dropout_model => '1', bootstraps => 0);
CREATE VIEW by_hand AS
SELECT started, waiting, waiting / (2 * started + 6 * waiting) AS first_death
FROM (VALUES (1. / 4, 1. / 5)) AS hazard (day_0, day_3),
     LATERAL (SELECT 1 / (1 - exp(-day_0 - day_3)) AS started) s,
     LATERAL (SELECT (1 - exp(-day_3)) * started AS waiting) w;
SELECT ok(near(value('within', 'death', 'immediate'), 1 - (1 - first_death) * 2 / 3),
          'a death on the last day of grace has left the rule') FROM by_hand;
SELECT ok(near(value('within', 'treatment', 'immediate'), 1 - first_death), 'all who live to it are treated')
FROM by_hand;
SELECT ok(near(value('within', 'death', 'never'), 1 - 5. / 6 * 3 / 4 * 2 / 3), 'under never, a start comes before a death');
SELECT is(value('within', 'treatment', 'never'), 0::float8, 'and nobody is treated');

-- Drop-out. Of the ill, two in four are lost on day 1, and of the well, one in four. The model is saturated, so
-- those who stay weigh 2 and 4/3. One of the ill who stay dies on day 2.
CREATE TABLE lost AS
SELECT i AS patient_id, i <= 4 AS ill, NULL::int AS treatment, CASE i WHEN 3 THEN 2 END AS death,
       CASE WHEN i IN (1, 2, 5) THEN 1 WHEN i = 3 THEN 2 ELSE i END AS last_contact
FROM generate_series(1, 8) AS i;
CREATE TABLE stayed AS
SELECT * FROM dtr.risks(dtr.cohort('lost', covariates => '{ill}'), horizons => '{3}', grace => 1, dropout_model => 'ill',
                        bootstraps => 0);
SELECT ok(abs(value('stayed', 'death', 'usual care') - 2 / (2 * 2 + 3 * 4. / 3)) < 1e-6,
          'those who stay stand for the lost');

-- Arguments
SELECT throws_ok(format('SELECT dtr.risks(cohort, horizons => ''{8}'', grace => 1, %s) FROM small', given), state, message)
FROM (VALUES ($$outcomes => '{death or strok}'$$, '42703', '"strok" is not an outcome'),
             ($$outcomes => '{ward}'$$, '42703', '"ward" is not an outcome'),
             ($$outcomes => '{"death or "}'$$, '42703', '"" is not an outcome'),
             ($$outcomes => '{}'$$, '22023', 'outcomes has no values'),
             ($$outcomes => '{NULL}'$$, '22023', 'outcomes must be a plain list of texts'),
             ($$subgroups => 'stroke'$$, '22023', 'subgroups cannot be "stroke", which changes over time'),
             ($$subgroups => 'sex'$$, '42703', 'subgroups names "sex", which is not a covariate of the cohort'),
             ($$thresholds => '{350}'$$, '22023', 'there are thresholds, and the cohort has no marker'))
     AS mistakes (given, state, message);
SELECT throws_ok($$SELECT dtr.problems(dtr.cohort('seven', last_contact => NULL))$$, '22004',
                 'a cohort with no visits needs last_contact');

-- A clinic, with more times than knots.
SELECT FROM dtr.simulate_tables('clinic', n => 2000, clinic => 'illness');
CREATE VIEW clinic.cohort AS
SELECT dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}', events => '{illness}') AS cohort;
CREATE TABLE returned AS
SELECT r.* FROM clinic.cohort, dtr.risks(cohort, dtr.grid(200, 500, 75), '{365,730}', subgroups => 'sex',
                                         bootstraps => 20, save_to => 'art') AS r;
SELECT results_eq('SELECT subgroup, horizon, outcome, regime, measure, estimate, ratio_upper, events::int FROM art.risks',
                  'SELECT subgroup, horizon, outcome, regime, measure, estimate, ratio_upper, events FROM returned',
                  'the view has the returned rows, in their order');
SELECT results_eq(repeat_sql, 'TABLE returned', 'repeat_sql repeats the run to the last bit') FROM art.runs;
SELECT is(analysis || outcomes || subgroups || reference, E'risksdeath\nillness\ntreatmentsexusual care', 'runs records it')
FROM art.runs;
SELECT is_empty($$SELECT * FROM (SELECT risk, lag(risk) OVER (PARTITION BY subgroup, outcome, regime ORDER BY time),
                                        ci_lower, ci_upper FROM art.curves) c
                  WHERE (risk >= coalesce(lag, 0) AND 0 <= ci_lower AND ci_lower <= risk AND risk <= ci_upper
                         AND ci_upper <= 1) IS NOT TRUE$$, 'curves never fall, and lie within their bands');
SELECT bag_eq($$SELECT subgroup, outcome, regime, risk, ci_lower, ci_upper, events FROM art.curves WHERE time = 365$$,
              $$SELECT subgroup, outcome, regime, estimate, ci_lower, ci_upper, events FROM art.risks
                WHERE horizon = 365 AND measure = 'risk'$$, 'and pass through the estimates');
SELECT is_empty($$SELECT * FROM returned r JOIN returned u USING (horizon, outcome, measure)
                  WHERE u.regime = 'usual care' AND r.subgroup IS NOT DISTINCT FROM u.subgroup AND measure <> 'hazard_ratio'
                    AND r.estimate > 0
                    AND (near(r.difference, r.estimate - u.estimate) AND near(r.ratio, r.estimate / u.estimate)) IS NOT TRUE$$,
                'differences and ratios are against usual care');
SELECT set_eq('SELECT DISTINCT outcome, measure FROM returned WHERE standing IS NOT NULL',
              $$VALUES ('death', 'smoothed_risk'), ('illness', 'smoothed_risk')$$, 'treatment is a cost, and is not ranked');
SELECT is_empty($$SELECT * FROM art.sensitivity WHERE analysis = 'e_value' AND NOT near(e_value,
                  greatest(risk_ratio, 1 / risk_ratio) * (1 + sqrt(1 - least(risk_ratio, 1 / risk_ratio))))$$, 'E-values');
SELECT set_eq('SELECT DISTINCT scenario FROM art.sensitivity', ARRAY['none', '99%', '95%', 'unmeasured confounding']);
SELECT bag_eq($$SELECT horizon, outcome, regime, measure, round(estimate::numeric, 9) FROM art.sensitivity
                WHERE scenario = '95%' AND subgroup IS NULL$$,
              $$SELECT horizon, outcome, regime, measure, round(estimate::numeric, 9) FROM clinic.cohort,
                dtr.risks(cohort, dtr.grid(200, 500, 75), '{365,730}', truncation => '{0,0.95}', bootstraps => 0)$$,
              'a scenario is the run with that truncation, and subgroups leave the whole as it is');
SELECT bag_eq($$SELECT horizon, outcome, measure, round(estimate::numeric, 9) FROM art.sensitivity
                WHERE scenario = '95%' AND subgroup IS NULL AND regime = '< 275' AND measure <> 'smoothed_risk'$$,
              $$SELECT horizon, outcome, measure, round(estimate::numeric, 9) FROM clinic.cohort,
                dtr.risks(cohort, horizons => '{365,730}', rules => '{cd4 < 275}', truncation => '{0,0.95}', bootstraps => 0)
                WHERE regime = 'cd4 < 275'$$, 'a rule has the same estimates on the continuum and off it');

-- Two subgroups that share little but their models: the test is near that of two independent differences.
SELECT cmp_ok(max(abs(ln(t.chi_square * ((f.difference_upper - f.difference) * (f.difference - f.difference_lower)
                                         + (m.difference_upper - m.difference) * (m.difference - m.difference_lower))
                         / (1.96 * (f.difference - m.difference)) ^ 2))), '<', ln(2), 'the test of subgroups')
FROM art.subgroup_tests t JOIN art.risks f USING (horizon, outcome, regime) JOIN art.risks m USING (horizon, outcome, regime, measure)
WHERE (f.subgroup, m.subgroup, contrast, measure, outcome, horizon) = ('F', 'M', 'difference', 'risk', 'illness', 730);

-- With no marker, the default formulas and the checks rest on the covariates.
SELECT FROM dtr.risks(dtr.cohort('clinic.patients', covariates => '{age,stage}', events => '{illness}'), '{0,90}', '{365}',
                      rules => '{time >= threshold OR illness}', bootstraps => 5, save_to => 'bare', save_patients => true);
SELECT ok(marker IS NULL AND weight_model ~ 'illness' AND weight_model !~ '""', 'a cohort needs no visits') FROM bare.runs;
SELECT is_empty($$SELECT covariate FROM bare.balance WHERE covariate !~ '^(age|stage|illness)'
                  UNION ALL SELECT variable FROM bare.baseline WHERE variable = '' OR variable ~ 'marker'
                  UNION ALL SELECT check_name FROM bare.checks WHERE check_name = 'measured'$$, 'and no view speaks of a marker');
CREATE TABLE aged AS
SELECT i AS patient_id, age, CASE WHEN wait <= 400 THEN wait END AS treatment, NULL::int AS death, 400 AS last_contact
FROM generate_series(1, 2000) AS i, LATERAL (SELECT 30 + i % 50 AS age) a,
     LATERAL (SELECT floor(-ln((i * 0.6180339887) % 1) / CASE WHEN age >= 60 THEN 0.08 ELSE 0.002 END) AS wait) w;
SELECT FROM dtr.risks(dtr.cohort('aged', covariates => '{age}'), horizons => '{365}', bootstraps => 0, save_to => 'bare');
SELECT ok(weight_model ~ 'age (<|>=) 60' AND weight_model !~ '""', 'the search finds a limit on age') FROM bare.runs WHERE run_id = 2;
SELECT is_empty($$SELECT * FROM dtr.problems(dtr.cohort('clinic.patients', 'clinic.visits', covariates => '{waz}'))
                  WHERE severity = 'error'$$, 'visits need no marker');

-- Both kinds of run share a schema, whose views show the latest run.
SELECT FROM clinic.cohort, dtr.compare(cohort, '{350}', '{365}', bootstraps => 0, imputations => 1, save_to => 'art');
SELECT results_eq('SELECT (SELECT count(*) FROM art.risks), (SELECT count(*) > 0 FROM art.estimates), count(*) FROM art.saved_risks',
                  'SELECT 0::bigint, true, count(*) FROM returned', 'a run of the other kind keeps the earlier one');

-- Codes as subgroups. A third of the treated die, and nobody else.
CREATE TABLE coded AS
SELECT id AS patient_id, CASE WHEN id % 2 = 0 THEN 0 END AS treatment, CASE WHEN id % 6 = 0 THEN 10 + id % 70 END AS death,
       90 AS last_contact, CASE WHEN id <= 60 THEN '10' WHEN id <= 190 THEN '2.5' END AS ward, id AS age
FROM generate_series(1, 200) AS id;
CREATE VIEW by_code AS
SELECT * FROM dtr.risks(dtr.cohort('coded', covariates => '{ward}'), horizons => '{90}', grace => 0, outcomes => '{death}',
                        weight_model => '1', subgroups => 'ward', reference => 'never', bootstraps => 30);
SELECT results_eq($$SELECT subgroup, followers, round(estimate::numeric, 9) FROM by_code WHERE (regime, measure) = ('immediate', 'risk')$$,
                  $$VALUES (NULL, 100, 0.33), ('2.5', 65, round(21 / 65., 9)), ('10', 30, round(10 / 30., 9))$$,
                  'each value of a number is a subgroup');
SELECT throws_ok($$SELECT dtr.risks(dtr.cohort('coded', covariates => '{age}'), horizons => '{90}', grace => 0, subgroups => 'age')$$,
                 '54000', '"age" would make 200 subgroups, and the limit is 50');

SELECT results_eq($$SELECT measure, note FROM by_code WHERE regime = 'immediate' AND subgroup IS NULL AND measure <> 'hazard_ratio'$$,
                  $$VALUES ('risk', 'the reference''s estimate is zero, so there is no ratio'),
                           ('restricted_mean', 'the reference has no interval, so the difference and ratio have none')$$,
                  'a contrast that the reference leaves NULL says so');
SELECT is_empty($$SELECT * FROM by_code WHERE note IS NULL AND num_nulls(ci_lower, difference_lower, ratio_lower) > 0$$,
                'and no NULL lacks a note');

SELECT * FROM finish();
