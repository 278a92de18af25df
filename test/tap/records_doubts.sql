-- Records that are valid row by row, but do not mean what they seem to.
SET client_min_messages = error;
SELECT * FROM no_plan();
SELECT dtr.simulate_tables('c', n => 800);

CREATE FUNCTION doubts(cohort dtr.cohort) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(DISTINCT problem, '; ') FROM dtr.problems(cohort) WHERE severity = 'warning');
CREATE FUNCTION detail_of(cohort dtr.cohort, wanted text) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(detail, '; ') FROM dtr.problems(cohort) WHERE problem = wanted);
CREATE FUNCTION results(cohort dtr.cohort, horizon float8 DEFAULT 730, grace float8 DEFAULT 30) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(concat_ws(' ', r.horizon, regime, measure, estimate, followers), '; ' ORDER BY threshold, measure)
        FROM dtr.compare(cohort, '{350}', ARRAY[horizon], grace => grace, bootstraps => 0, imputations => 2) r);
-- The checks on the records that do not pass.
CREATE FUNCTION verdicts(cohort dtr.cohort, horizons float8[] DEFAULT '{365}', grace float8 DEFAULT 30) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM dtr.compare(cohort, '{350}', horizons, grace => grace, bootstraps => 0, imputations => 2, save_to => 'run');
    RETURN (SELECT string_agg(check_name || ' ' || verdict, '; ' ORDER BY check_name) FROM run.checks
            WHERE verdict <> 'pass' AND check_name IN ('exclusions', 'coded_value', 'time_unit', 'grace', 'measured'));
END $$;
CREATE FUNCTION error_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
    hint text;
BEGIN
    EXECUTE query;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    RETURN concat_ws(' ', SQLSTATE, SQLERRM, detail, hint);
END $$;

CREATE VIEW sound AS SELECT dtr.cohort('c.patients', 'c.visits', 'cd4', '{age,sex,stage,waz}');
SELECT is(doubts((TABLE sound)), NULL, 'sound records draw no warning');
SELECT is(verdicts((TABLE sound)), NULL, 'and no check on the records is in doubt');

-- A stroke in the place of death.
CREATE VIEW strokes AS
SELECT *, least(death, stroke) AS stroke_or_death
FROM c.patients, LATERAL (SELECT CASE WHEN patient_id % 10 = 0 AND last_contact > 300 THEN 300 END AS stroke) s;
SELECT alike(error_of($$SELECT results(dtr.cohort('strokes', 'c.visits', 'cd4', death => 'stroke_or_death'))$$),
             '22DT1 record after death%name it in events%', 'records after a death point to events');
CREATE VIEW excluding AS SELECT dtr.cohort('strokes', 'c.visits', 'cd4', death => 'stroke_or_death', on_invalid => 'exclude');
SELECT is(verdicts((TABLE excluding)), 'exclusions fail', 'excluding those with the event fails a check');
SELECT is(value, (SELECT avg((stroke_or_death < coalesce(treatment, 0) OR EXISTS (
                      SELECT FROM c.visits v WHERE v.patient_id = s.patient_id AND visit_time > stroke_or_death))::int::float8)
                  FROM strokes s WHERE stroke_or_death IS NOT NULL), 'whose value is the share removed')
FROM run.checks WHERE check_name = 'exclusions';
SELECT alike(advice, '%name it in events%', 'and whose advice is events') FROM run.checks WHERE check_name = 'exclusions';
SELECT is(verdicts(dtr.cohort('strokes', 'c.visits', 'cd4', events => '{stroke}', on_invalid => 'exclude')), NULL,
          'as an event it costs no patient');
CREATE VIEW spoiled AS
SELECT patient_id, treatment, death, last_contact, stroke, CASE WHEN patient_id % 40 = 0 THEN 'Infinity' ELSE age END AS age,
       CASE WHEN patient_id = 7 THEN 'Infinity' ELSE age END AS age2 FROM strokes;
SELECT alike(detail_of(dtr.cohort('spoiled', 'c.visits', 'cd4', '{age}', events => '{stroke}', on_invalid => 'exclude'),
                       'exclusion removes outcomes'), '%times in "stroke"%', 'events that are removed count as deaths do');
SELECT is(doubts(dtr.cohort('spoiled', 'c.visits', 'cd4', '{age2}', on_invalid => 'exclude')), NULL, 'one exclusion is not notable');

-- Codes for "not done".
CREATE FUNCTION with_values(cd4 text, x text) RETURNS dtr.cohort LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE OR REPLACE VIEW coded AS SELECT patient_id, visit_time, (%s)::float8 cd4, (%s)::float8 x
                    FROM c.visits, LATERAL (SELECT (patient_id * 7 + visit_time::int) %% 50 AS k) k', cd4, x);
    RETURN dtr.cohort('c.patients', 'coded', 'cd4', '{x}');
END $$;
SELECT is(substring(detail_of(with_values(cd4, x), 'value that looks like a code') FROM '^(.*?) in \d+ rows'), expected, what)
FROM (VALUES
    ('CASE WHEN k < 2 THEN 9999 ELSE cd4 END', 'waz', '"cd4" is 9999', 'a code in the marker'),
    ('CASE k WHEN 0 THEN 9998 WHEN 1 THEN 9999 ELSE cd4 END', 'waz', '"cd4" is 9999', 'a family of codes'),
    ('cd4', 'CASE k WHEN 0 THEN -99 ELSE waz END', '"x" is -99', 'a low code in a covariate'),
    ('cd4', 'CASE k WHEN 0 THEN 9 ELSE k % 2 END', '"x" is 9', 'a nine among flags'),
    ('CASE k WHEN 0 THEN 0 ELSE 135 + cd4 / 100 END', 'waz', '"cd4" is 0', 'a marker of 0 far below the rest'),
    ('CASE WHEN patient_id = 1 AND visit_time = 0 THEN 9999 ELSE cd4 END', 'waz', NULL, 'one outlier is no code'),
    ('greatest(40, least(exp(cd4 / 60.0), 1e7))', 'waz', NULL, 'nor are limits of detection'),
    ('cd4', 'CASE WHEN k < 25 THEN 0 ELSE 100 + k END', NULL, 'nor is no dose'),
    ('cd4', '(ARRAY[1, 2, 5, 20])[1 + k % 4]', NULL, 'nor the top of a short scale')) t(cd4, x, expected, what);
SELECT with_values('CASE WHEN k < 2 THEN 9999 ELSE cd4 END', 'waz') AS coded \gset
SELECT is(verdicts(:'coded'), 'coded_value fail', 'a code fails a check');

-- Measurements that are missing, or come too late.
CREATE VIEW few AS SELECT patient_id, visit_time, CASE WHEN patient_id % 20 < 3 THEN cd4 END AS cd4 FROM c.visits;
SELECT is(doubts(dtr.cohort('c.patients', 'few', 'cd4')), 'marker mostly unmeasured', 'most patients unmeasured is a warning');
SELECT is(verdicts(dtr.cohort('c.patients', 'few', 'cd4')), 'measured fail', 'and fails a check');
SELECT is(verdicts(dtr.cohort('c.patients', 'few', 'cd4', eligible => 'cd4 IS NOT NULL')), NULL, 'which its advice cures');
CREATE VIEW long_lived AS SELECT patient_id, treatment, NULL::int AS death, 5000 AS last_contact FROM c.patients;
CREATE VIEW late AS SELECT patient_id, visit_time + 3000 AS visit_time, cd4 FROM c.visits;
SELECT alike(error_of($$SELECT results(dtr.cohort('long_lived', 'late', 'cd4'))$$),
             '%no measurements in the time used The earliest is on day 3000, and the time used ends on day 910.%',
             'late measurements are told by their day');

-- Each time, changed by an expression in t; k is -1, 0 or 1, and differs between a patient's times.
CREATE FUNCTION with_times(change text, unit text DEFAULT NULL) RETURNS dtr.cohort LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE OR REPLACE FUNCTION changed(t float8, k int) RETURNS float8 LANGUAGE sql RETURN %s', change);
    CREATE OR REPLACE VIEW timed_patients AS
    SELECT patient_id, changed(treatment, patient_id % 3 - 1) AS treatment, changed(death, patient_id / 3 % 3 - 1) AS death,
           changed(last_contact, patient_id / 9 % 3 - 1) AS last_contact FROM c.patients;
    CREATE OR REPLACE VIEW timed_visits AS
    SELECT patient_id, changed(visit_time, (patient_id / 27 + visit_time::int) % 3 - 1) AS visit_time, cd4 FROM c.visits;
    RETURN dtr.cohort('timed_patients', 'timed_visits', 'cd4', time_unit => unit);
END $$;
CREATE FUNCTION results_with(change text, unit text DEFAULT NULL) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    cohort dtr.cohort := with_times(change, unit);
BEGIN
    RETURN results(cohort);
END $$;
SELECT results_with('t') AS exact \gset
SELECT is(results_with(change, unit), :'exact', format('the same result from %s, in %s', change, coalesce(unit, 'days')))
FROM (VALUES ('t + k * 1e-12', NULL), ('t + k * 1e-8', NULL), ('t / 365.25 * 7 * 365.25 / 7', NULL), ('t', 'days'),
             ('t * 24', 'hours'), ('t / 7', 'weeks'), ('t / 30.4375', 'months'), ('t / 365.25', 'years'),
             ('(t / 365.25)::real', 'years'), ('round((t / 365.25)::numeric, 6)', 'Years')) t(change, unit);
SELECT with_times('t + k * 1e-12') AS near \gset
SELECT isnt(detail_of(:'near', 'time off by rounding'), NULL, 'a corrected time is noted');
SELECT is(results(:'near', 730 + k * 1e-8, 30 - k * 1e-8), :'exact', 'horizons and grace are rounded alike') FROM unnest('{-1,1}'::int[]) k;

CREATE FUNCTION followers_with(change text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    cohort dtr.cohort := with_times(change);
BEGIN
    RETURN (SELECT string_agg(patient_id || regime, ' ' ORDER BY patient_id, regime)
            FROM dtr.weights(cohort, '{350}', 700, grace => 0, weight_model => '1'));
END $$;
SELECT is(followers_with('t * pi() / 3 + k * 1e-12'), followers_with('t * pi() / 3'), 'near ties are ties off the clock too');

-- Times that are not days.
SELECT with_times('t / 365') AS years \gset
SELECT alike(detail_of(:'years', 'times that may not be days'), 'the times look like years%', 'years are recognised');
SELECT alike(error_of(format('SELECT results(%L, 2)', :'years')), '22023 a grace period of 30 days outlasts all follow-up%time_unit%',
             'a grace period past all follow-up is refused');
SELECT throws_ok(format($$SELECT dtr.weights(%L, '{350}', 2)$$, :'years'), '22023', NULL, 'also by dtr.weights');
SELECT is(verdicts(:'years', '{2}', 0), 'time_unit fail', 'years fail a check whatever the grace');
SELECT with_times('t / 7') AS weeks \gset
SELECT alike(detail_of(:'weeks', 'times that may not be days'), 'the times look like weeks%', 'so are weeks');
SELECT with_times('t / 60 / 24 * 7') AS minutes \gset
SELECT is(doubts(:'minutes'), NULL, 'a few days on the clock are days');

CREATE VIEW monthly_patients AS SELECT patient_id, ceil(treatment / 30.0) AS treatment, NULL::int AS death, 60 AS last_contact FROM c.patients;
CREATE VIEW monthly_visits AS
SELECT patient_id, visit_time, 200 + (patient_id * 37 + visit_time * 11) % 400 AS cd4 FROM c.patients, generate_series(0, 14) visit_time;
SELECT is(verdicts(dtr.cohort('monthly_patients', 'monthly_visits', 'cd4'), '{12}', 10), 'time_unit fail', 'periods with a long grace fail');
SELECT is(verdicts(dtr.cohort('monthly_patients', 'monthly_visits', 'cd4'), '{12}', 1), 'time_unit caution', 'with a short one they may be days');
SELECT is(doubts(dtr.cohort('monthly_patients', 'monthly_visits', 'cd4', time_unit => 'days')), NULL, 'a stated unit is believed');
SELECT is(verdicts((TABLE sound), '{100}', 100), 'grace fail', 'a grace period that reaches the last horizon fails');
SELECT is(verdicts((TABLE sound), '{30,365}'), 'grace caution', 'an earlier horizon is a caution');
SELECT throws_ok($$SELECT dtr.cohort('c.patients', 'c.visits', 'cd4', time_unit => 'year')$$, '22023', 'time_unit cannot be "year"');

SELECT * FROM finish();
