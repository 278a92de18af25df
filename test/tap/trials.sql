-- Sequential trials: against R's stacking (test/reference/trials.R), a stack made in SQL, and a moved time zero.
SELECT no_plan();
SET client_min_messages = error;
\i test/reference/trials_cohort.sql
CREATE TABLE expected (users text, regime text, quantity text, value float8);
\copy expected FROM 'test/reference/trials.csv' CSV HEADER

CREATE FUNCTION monthly(users text, eligible text DEFAULT NULL) RETURNS dtr.cohort LANGUAGE sql AS $$
    SELECT dtr.with_treatments(dtr.cohort('people', 'labs', 'ldl', '{weak,sex}', events => '{stroke}', eligible => eligible),
                               'doses', users => users)$$;
CREATE TABLE calls (users text, cohort dtr.cohort);
INSERT INTO calls VALUES ('new', dtr.with_trials(monthly('new', 'ldl >= 110'), 30, 6)),
                         ('current', dtr.with_trials(monthly('current'), every => 30));
\set models 'weight_model => ''start ~ ldl + weak; stop ~ weak'', dropout_model => ''weak + on(treatment)'', ties => ''efron'''
CREATE TABLE risks AS
SELECT users, r.* FROM calls, dtr.risks(
    cohort, rules => ARRAY(SELECT DISTINCT regime FROM expected AS e WHERE e.users = calls.users), horizons => '{120}',
    outcomes => '{death ~ weak + ldl + on(treatment)}', subgroups => 'weak = 1', :models, bootstraps => 400,
    save_to => 'saved', save_patients => true) AS r;
CREATE TABLE found AS
SELECT users, regime, CASE WHEN subgroup IS NULL THEN measure ELSE 'risk of the weak' END AS quantity, estimate AS value
FROM risks WHERE subgroup IS NULL OR (subgroup, measure) = ('weak = 1', 'risk')
UNION ALL
SELECT users, regime, unnest('{events,std_error,patients,person-trials}'::text[]),
       unnest(ARRAY[events, std_error, runs.patients, runs.person_trials])
FROM risks JOIN saved.runs USING (users) WHERE subgroup IS NULL AND measure = 'risk';

-- Two bootstraps of 400 differ by about 5%.
SELECT is(string_agg(concat_ws(' ', regime, e.value, f.value), E'\n') FILTER (
              WHERE (abs(f.value / e.value - 1) < CASE quantity WHEN 'std_error' THEN 0.15 ELSE 1e-7 END) IS NOT TRUE),
          NULL, format('%s users: %s as in R', users, quantity))
FROM expected AS e LEFT JOIN found AS f USING (users, regime, quantity) GROUP BY users, quantity ORDER BY users, quantity;

-- Patients and person-trials.
CREATE VIEW latest AS
SELECT regime, split_part(patient_id, '@', 1) AS patient, count(*) AS trials, sum(weight) AS weight
FROM saved.patient_weights GROUP BY 1, 2;
SELECT results_eq(
    $$SELECT regime, round(effective_n::numeric, 6) FROM risks
      WHERE users = 'current' AND subgroup IS NULL AND measure = 'risk' ORDER BY 1$$,
    $$SELECT regime, round((sum(weight) ^ 2 / sum(weight ^ 2))::numeric, 6) FROM latest GROUP BY 1 ORDER BY 1$$,
    'the effective sample size is that of each patient''s total weight');
SELECT set_eq($$SELECT regime, followers FROM saved.weight_summary$$, $$SELECT regime, count(*)::int FROM latest GROUP BY 1$$,
              'the summary of the weights counts patients');
CREATE TABLE followed AS
SELECT split_part(patient_id, '@', 1) AS patient, c.*
FROM calls, dtr.compliance(cohort, rules => '{never stop,"stop within 0; never restart"}', horizon => 120) AS c
WHERE users = 'current';
SELECT set_eq(
    $$SELECT regime, item = 'followers', sum(count), sum(person_trials) AS trials FROM saved.flow
      WHERE regime = 'never stop' AND (item = 'followers' OR item LIKE 'left by%') GROUP BY 1, 2$$,
    $$SELECT regime, follows, count(DISTINCT patient), count(*) AS trials FROM followed WHERE regime = 'never stop' GROUP BY 1, 2$$,
    'the flow counts both patients and person-trials');
SELECT set_eq($$SELECT regime, followers FROM risks WHERE users = 'current' AND subgroup IS NULL AND regime <> 'usual care'$$,
              $$SELECT regime, count(DISTINCT patient)::int FROM followed WHERE follows GROUP BY 1$$,
              'followers are patients');
SELECT set_eq(
    $$SELECT time, at_risk FROM saved.curves WHERE regime = 'never stop' AND subgroup IS NULL AND time IN (0, 60, 120)$$,
    $$SELECT time, count(DISTINCT patient)::int FROM followed, unnest('{0,60,120}'::float8[]) AS time
      WHERE regime = 'never stop' AND ended_at >= time GROUP BY 1$$,
    'and so are those at risk');
SELECT matches(dtr.report('saved'), '</html>', 'the run has a report');
SELECT matches((SELECT repeat_sql FROM saved.runs WHERE users = 'new'), $$dtr.with_trials\(.*every => '30', trials => '6'\)$$,
               'and can be repeated');

-- With no models, trials are a stack of the patients, each copy with its own entry.
SELECT dtr.simulate_tables('pharmacy', 400, clinic => 'pharmacy');
CREATE TABLE stack AS
SELECT patient_id || '@' || entry AS patient_id, patient_id AS patient, entry, age, sex, myopathy, death, last_contact
FROM pharmacy.patients, generate_series(0, 4 * 70, 70) AS entry
WHERE entry <= last_contact AND (myopathy = entry) IS NOT TRUE
  AND (SELECT ldl FROM pharmacy.visits AS v WHERE v.patient_id = patients.patient_id AND visit_time <= entry AND ldl IS NOT NULL
       ORDER BY visit_time DESC LIMIT 1) >= 120;
CREATE TABLE stack_visits AS
SELECT s.patient_id, visit_time, ldl, weak FROM stack AS s JOIN pharmacy.visits AS v ON v.patient_id = s.patient;
CREATE TABLE stack_treatments AS
SELECT s.patient_id, drug, start, stop FROM stack AS s JOIN pharmacy.treatments AS t ON t.patient_id = s.patient;
CREATE TABLE stacked AS
SELECT users,
       dtr.with_trials(dtr.with_treatments(
           dtr.cohort('pharmacy.patients', 'pharmacy.visits', 'ldl', '{age,sex,weak}', events => '{myopathy}',
                      eligible => 'ldl >= 120 AND (NOT myopathy OR since(myopathy) > 0)'),
           'pharmacy.treatments', users => users), 70, 5) AS by_dtr,
       dtr.with_treatments(
           dtr.cohort('stack', 'stack_visits', 'ldl', '{age,sex,weak}', events => '{myopathy}', lookback => 'infinity'),
           'stack_treatments', users => users) AS by_hand
FROM unnest('{new,current,all}'::text[]) AS users;
SELECT ARRAY['start statin when ldl >= threshold; never stop statin', 'start ezetimibe when time > 45 AND ldl > at_entry(ldl)',
             'start statin whenever ldl >= 140 within 20; until myopathy', 'may stop statin when weak = 1',
             'stop statin when time_on(statin) >= 100 within 60 evenly; never restart statin'] AS rules \gset
SELECT bag_eq(format(call, 'by_dtr', users, :'rules'), format(call, 'by_hand', users, :'rules'), users || ' users: ' || what)
FROM stacked, (VALUES
    ('compliance equals that of a stack',
     $$SELECT c.* FROM stacked, dtr.compliance(%1$s, '{130,150}', 200, rules => %3$L) AS c WHERE users = %2$L$$),
    ('and so does every unweighted outcome',
     $$SELECT subgroup, horizon, outcome, regime, measure, round(estimate::numeric, 9)
       FROM stacked, dtr.risks(%1$s, '{130,150}', '{100,200}', rules => %3$L, subgroups => 'sex; ldl >= 140', weighted => false,
                               outcomes => '{death,myopathy,death before myopathy,treatment}', bootstraps => 0)
       WHERE users = %2$L$$)) AS t(what, call);

-- One late trial is a cohort whose time zero is that day, whatever the weights and outcomes.
SELECT dtr.simulate_tables('refills', 500, clinic => 'refills');
SELECT dtr.simulate_tables('hiv', 600, timestamps => true, dropout => 2);
-- Calibration scales its covariates on all records since entry. So there, entry is moved back to before any.
CREATE TABLE refills.early AS SELECT *, -90 AS entry FROM refills.patients;
CREATE TABLE hiv.early AS TABLE hiv.patients;
UPDATE hiv.early SET entry = entry - interval '1600 hours';
CREATE FUNCTION refills(eligible text, patients text) RETURNS dtr.cohort LANGUAGE sql AS $$
    SELECT dtr.with_treatments(
        dtr.cohort('refills.' || patients, 'refills.visits', 'ldl', '{age,weak}', events => '{myopathy}', lookback => 'infinity',
                   eligible => eligible || ' AND NOT myopathy'),
        'refills.treatments', days_supply => 'days_supply', gap => 15, users => 'all')$$;
CREATE FUNCTION hiv(eligible text, patients text DEFAULT 'patients') RETURNS dtr.cohort LANGUAGE sql AS $$
    SELECT dtr.cohort('hiv.' || patients, 'hiv.visits', 'cd4', '{age,stage,waz}', lookback => 'infinity', eligible => eligible)$$;
CREATE TABLE late (what text, cohort text, patients text, every float8, call text);
INSERT INTO late
SELECT what || CASE WHEN calibrate THEN ', calibrated' ELSE '' END, cohort, CASE WHEN calibrate THEN 'early' ELSE 'patients' END,
       every, replace(call, '$calibrate', calibrate::text)
FROM unnest('{f,t}'::boolean[]) AS calibrate, (VALUES
    ('refills', 'refills', 45, $$
        SELECT outcome, regime, horizon, measure, followers, events, round(effective_n::numeric, 4) AS n,
               round(estimate::numeric, 6) AS estimate, round(std_error::numeric, 5)
        FROM dtr.risks(%s, horizons => '{150,300}', bootstraps => 5, calibrate => $calibrate,
            rules => '{"start statin when ldl >= 130 within 60; never stop statin","stop statin 0.5 times as often"}',
            outcomes => '{death ~ age + weak + on(statin),myopathy ~ on(statin),on(statin),ldl < at_entry(ldl),starts(statin)}',
            weight_model => 'ldl + weak + since(ldl)', dropout_model => 'weak')$$),
    ('timestamps', 'hiv', 100.0 / 3, $$
        SELECT outcome, regime, measure, followers, events, round(effective_n::numeric, 4) AS n, round(estimate::numeric, 6) AS estimate,
               round(std_error::numeric, 5)
        FROM dtr.risks(%s, '{250,350}', '{365}', bootstraps => 5, calibrate => $calibrate, truncation => '{0,0.99}',
                       outcomes => '{death ~ cd4 + treated,treatment}', weight_model => 'cd4 + waz + since(cd4)',
                       dropout_model => 'waz + treated')$$),
    ('dtr.weights', 'hiv', 100.0 / 3, $$
        SELECT split_part(patient_id, '@', 1), regime, round(weight::numeric, 6)
        FROM dtr.weights(%s, '{250,350}', 365, weight_model => 'cd4 + since(cd4)', calibrate => $calibrate)$$),
    ('dtr.compare', 'hiv', 100.0 / 3, $$
        SELECT regime, measure, followers, round(estimate::numeric, 6) AS estimate, round(std_error::numeric, 4)
        FROM dtr.compare(%s, '{250,350}', '{365}', dropout => 'weight', outcome_window => 2000, bootstraps => 5,
                         weight_model => 'cd4 + since(cd4)', dropout_model => 'waz', calibrate => $calibrate)$$)
) AS t(what, cohort, every, call);
SELECT bag_eq(format(call, format('dtr.with_trials(%s, %s)', cohort_sql, every)), format(call, cohort_sql),
              'a late trial equals a moved time zero: ' || what)
FROM late, format('time = %s AND %s > 0', 2 * every, CASE cohort WHEN 'hiv' THEN 'cd4' ELSE 'ldl' END) AS eligible,
     format('%s(%L, %L)', cohort, eligible, patients) AS cohort_sql;

-- At the instant of an opening.
CREATE TABLE few (patient_id int, treatment int, stroke int, death int, last_contact int);
INSERT INTO few VALUES (1, 10, NULL, NULL, 35), (2, NULL, 10, NULL, 19), (3, NULL, NULL, 10, 10), (4, NULL, NULL, NULL, 20);
\set few 'dtr.with_trials(dtr.cohort(''few'', events => ''{stroke}''), 10)'
SELECT set_eq(format($$SELECT patient_id FROM dtr.compliance(%s, rules => '{never start}', horizon => 5, grace => 0)$$, :'few'),
              '{1@0,1@10,2@0,2@10,3@0,3@10,4@0,4@10,4@20}'::text[], 'a start, a death or a loss then belongs to the trial');
SELECT results_eq(
    format($$SELECT outcome, round(estimate::numeric, 9) FROM dtr.risks(%s, rules => '{never start}', horizons => '{5}',
                 outcomes => '{death,stroke}', grace => 0, weighted => false, bootstraps => 0)
             WHERE regime = 'usual care' AND measure = 'risk'$$, :'few'),
    $$VALUES ('death', round(1 / 9.0, 9)), ('stroke', 0)$$, 'and an event to the time before');

-- Enrolment. Trials wait for the washout, and lie in the first period in which the patient enters any.
CREATE TABLE members (patient_id int, treatment int, death int);
INSERT INTO members VALUES (1, NULL, NULL), (2, NULL, 105), (3, NULL, NULL), (4, 35, NULL), (5, NULL, NULL);
CREATE TABLE periods (patient_id int, start int, stop int);
INSERT INTO periods VALUES (1, 0, 44), (2, 0, 29), (2, 100, 200), (3, 0, 10), (3, 22, 62), (4, 3, 200), (5, 0, 19);
CREATE VIEW entering AS SELECT *, 0 AS entry FROM members;
\set enrolled 'SELECT patient_id, ended_at FROM dtr.compliance(dtr.with_trials(dtr.with_enrolment(dtr.cohort(%L), ''periods'', washout => 20), 10, %s), rules => ''{never start}'', horizon => 30, grace => 0)'
SELECT set_eq(format(:'enrolled', 'members', 3),
              $$VALUES ('1@0', 24::float8), ('1@10', 14), ('1@20', 4), ('2@0', 9), ('3@0', 20), ('3@10', 10), ('3@20', 0),
                       ('4@0', 12), ('4@10', 2)$$, 'with enrolment, the first trial opens after the washout');
SELECT set_eq(format(:'enrolled', 'entering', 6),
              $$VALUES ('1@20', 24::float8), ('1@30', 14), ('1@40', 4), ('2@20', 9), ('3@50', 12), ('4@30', 5)$$,
              'but where entry is given, trials count from it');

-- Of those who have not started, 1 in 40 does so each month. Where kind = 1, none can.
CREATE TABLE slow AS
SELECT i AS patient_id, (i > 2000)::int AS kind, NULL::int AS death, 400 AS last_contact,
       CASE WHEN i <= 2000 THEN nullif(least(30 * floor(ln(chance(i, 0, 'slow')) / ln(0.975)), 390), 390) END AS treatment
FROM generate_series(1, 2500) AS i;
CREATE FUNCTION lacks_positivity(eligible text, trials int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
    PERFORM count(*) FROM dtr.risks(dtr.with_trials(dtr.cohort('slow', covariates => '{kind}', eligible => eligible), 30, trials),
                                   rules => '{start within 0}', horizons => '{30}', outcomes => '{treatment}',
                                   bootstraps => 0, save_to => 'chances');
    RETURN bool_or(verdict = 'fail') FROM chances.checks WHERE check_name LIKE '%positivity';
END $$;
SELECT results_eq($$SELECT lacks_positivity('kind = 0', 1), lacks_positivity('kind = 0', 12), lacks_positivity(NULL, 12)$$,
                  'VALUES (true, false, true)', 'many trials make up for a small chance of starting, but not for none');

-- Three trials that each hold every patient, and every death, know no more than one: the error is binomial.
CREATE TABLE many AS
SELECT i AS patient_id, CASE WHEN i % 10 = 9 THEN 28 END AS treatment, CASE WHEN i % 10 < 4 THEN 10 END AS death, 30 AS last_contact
FROM generate_series(1, 4000) AS i;
SELECT cmp_ok(abs(std_error / sqrt(0.4 * 0.6 / 4000) - 1), '<', 3 / sqrt(2 * 1000), 'subsamples draw patients too')
FROM dtr.risks(dtr.with_trials(dtr.cohort('many', time_unit => 'days'), 2, 3), rules => '{never start}', horizons => '{20}',
               grace => 0, outcomes => '{death}', weighted => false, bootstraps => 1000, save_to => 'many')
WHERE measure = 'risk' AND regime = 'usual care';
SELECT matches(finding, 'subsample of one patient in', 'and they were subsamples') FROM many.checks WHERE check_name = 'failed_resamples';

-- min_count: three deaths are few, however many trials they fall in.
CREATE TABLE rare AS
SELECT i AS patient_id, CASE WHEN i = 9 THEN 'secret' ELSE 'common' END AS kind, CASE WHEN i % 2 = 0 AND i > 3 THEN i END AS treatment, CASE WHEN i <= 3 THEN 95 END AS death,
       CASE WHEN i <= 3 THEN 95 ELSE 300 END AS last_contact
FROM generate_series(1, 200) AS i;
SELECT is_empty(
    $$SELECT FROM dtr.risks(dtr.with_trials(dtr.cohort('rare', covariates => '{kind}'), 10, 10),
                            rules => '{never start}', horizons => '{100}',
                            outcomes => '{death}', bootstraps => 10, min_count => 10, save_to => 'shared')
      WHERE measure = 'risk' AND num_nonnulls(estimate, events) > 0$$, 'min_count withholds the risks of few patients');
SELECT is_empty($$SELECT FROM shared.flow WHERE person_trials IS NOT NULL OR (item = 'deaths' AND count IS NOT NULL)$$,
                'and their number, in the flow');
SELECT doesnt_match(dtr.report('shared'), 'secret', 'one patient''s category is rare, though it is in ten trials');
SELECT is((SELECT max(count) FROM shared.flow WHERE scope = 'cohort')::int, 200, 'which counts nobody twice');

CREATE TABLE sites AS
SELECT site, s.* FROM calls, unnest('{a,b}'::text[]) AS site,
     dtr.risks_site(cohort, rules => '{never start}', horizons => '{120}', outcomes => '{death}', :models, bootstraps => 20) AS s
WHERE users = 'new';
SELECT results_eq($$SELECT DISTINCT patients FROM dtr.pool('sites')$$,
                  $$SELECT DISTINCT 2 * value::bigint FROM expected WHERE users = 'new' AND quantity = 'patients'$$,
                  'sites are pooled by their patients');
SELECT results_eq(
    format(call, $$dtr.with_trials(dtr.with_clusters(monthly('new'), 'patient_id'), 30, 6)$$),
    format(call, $$dtr.with_clusters(dtr.with_trials(monthly('new'), 30, 6), 'patient_id')$$), 'clusters go in either order')
FROM (VALUES ($$SELECT std_error FROM dtr.risks(%s, rules => '{never start}', horizons => '{120}', weighted => false,
                                                bootstraps => 10)$$)) AS t(call);

SELECT throws_ok(format('SELECT * FROM %s', call), state, message, 'refused: ' || message)
FROM (VALUES
    ($$dtr.with_trials(hiv(NULL), 0)$$, '22023', 'every cannot be 0'),
    ($$dtr.with_trials(hiv(NULL), 'NaN')$$, '22023', 'every cannot be NaN'),
    ($$dtr.with_trials(hiv(NULL), NULL)$$, '22004', 'every cannot be NULL in a cohort'),
    ($$dtr.with_trials(hiv(NULL), 30, 0)$$, '22023', 'trials cannot be 0'),
    ($$dtr.with_trials(monthly('starting'), 30)$$, '22023', 'sequential trials cannot have users => ''starting'''),
    ($$dtr.compliance(dtr.with_trials(hiv(NULL), 0.001), '{350}', 365)$$, '54000', 'there would be more than 10000 trials'),
    ($$dtr.compare(dtr.with_trials(hiv(NULL), 30), '{350}', '{365}')$$, '22023', 'outcomes cannot be imputed in sequential trials'),
    ($$dtr.impute(dtr.with_trials(hiv(NULL), 30), '{365}')$$, '0A000', 'the joint model knows no sequential trials')
) AS t(call, state, message);
SELECT * FROM finish();
