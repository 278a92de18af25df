-- Loss after an outcome is not drop-out for that outcome.
SELECT no_plan();
SET client_min_messages = error;
SELECT setseed(0.3);
CREATE TABLE life AS
SELECT i AS patient_id, age, ceil(-300 * ln(random()) * 70 / age) AS stroke, floor(-100 * ln(random())) AS treatment,
       CASE WHEN random() < 0.03 THEN ceil(random() * 400) END AS death, ceil(-600 * ln(random()) * (70 / age) ^ 3) AS loss
FROM generate_series(1, 600) i, LATERAL (SELECT 50.0 + i % 40) a (age);
-- The records that remain if follow-up ends at `ends`, an expression of the columns above.
CREATE PROCEDURE observe(name text, ends text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TABLE %I AS
        SELECT patient_id, age, last_contact, CASE WHEN stroke <= last_contact THEN stroke END AS stroke,
               CASE WHEN treatment <= last_contact THEN treatment END AS treatment, CASE WHEN death <= last_contact THEN death END AS death
        FROM life, LATERAL (SELECT least(%s, death, 400)) e (last_contact)', name, ends);
END $$;
CREATE FUNCTION usual(patients regclass, outcomes text[], model text DEFAULT NULL, calibrate bool DEFAULT false)
RETURNS TABLE (outcome text, risk numeric, lower numeric, upper numeric, size numeric, note text) LANGUAGE sql AS $$
    SELECT outcome, round(estimate::numeric, 8), round(ci_lower::numeric, 8), round(ci_upper::numeric, 8), round(effective_n::numeric, 4), note
    FROM dtr.risks(dtr.cohort(patients, covariates => '{age}', events => CASE WHEN patients::text !~ 'as_death' THEN '{stroke}'::text[] ELSE '{}' END),
                   horizons => '{180}', outcomes => outcomes, dropout_model => model, calibrate => calibrate, bootstraps => 10, save_to => 'run')
    WHERE (regime, measure) = ('usual care', 'risk')
$$;

-- Nobody is lost before the outcome, so the risk is a plain share of all 600.
CALL observe('at_event', 'stroke');
CALL observe('days_later', 'stroke + patient_id % 8');
CALL observe('half_stay', 'CASE WHEN patient_id % 2 = 0 THEN stroke END');
CREATE TABLE later_deaths AS
SELECT patient_id, a.age, a.stroke, a.treatment, l.death, coalesce(l.death, last_contact) AS last_contact FROM at_event a JOIN life l USING (patient_id);
SELECT round(avg((least(stroke, death) <= 180)::int), 8) AS share FROM life \gset
SELECT FROM usual('at_event', '{stroke or death}');
SELECT is_empty($$SELECT check_name FROM run.checks WHERE check_name ~ '^dropout' AND verdict <> 'pass'$$, 'no check doubts drop-out');
SELECT is((risk, size), (:share, 600.0), format('%s, asked for %s: the plain share of all', patients, outcomes))
FROM unnest('{at_event,days_later,later_deaths}'::regclass[]) patients,
     (VALUES ('{stroke or death}'::text[]), ('{death,stroke or death,treatment}')) o (outcomes), usual(patients, outcomes)
WHERE outcome = 'stroke or death';
SELECT is((risk, size), (:share, 600.0), 'also where only some follow-up ends at the event') FROM usual('half_stay', '{stroke or death}');

-- For another outcome those patients are lost.
SELECT ok(risk IS NULL AND note ~ 'ends at another event', 'death has no estimate where follow-up ends at a common event')
FROM usual('at_event', '{stroke,death}') WHERE outcome = 'death';
SELECT FROM usual('at_event', '{death}');
SELECT isnt_empty($$SELECT FROM run.checks WHERE check_name ~ '^dropout' AND verdict = 'fail'$$, 'and asked for alone, it fails a check');
CREATE TABLE rare AS SELECT * FROM at_event WHERE coalesce(stroke, 999) > 180 OR patient_id % 25 = 0;
SELECT ok(risk > 0 AND note ~ 'ends at another event', 'at a rare event it has a note') FROM usual('rare', '{stroke,death}') WHERE outcome = 'death';
SELECT ok(risk > 0 AND size < 550, 'where some stay, they stand for the others') FROM usual('half_stay', '{stroke,death}') WHERE outcome = 'death';

-- With true drop-out too, the answer is that of records in which the event is a death.
-- With 300 patients the weight at risk is summed at every event, so the two agree exactly.
DELETE FROM life WHERE patient_id > 300;
CALL observe('lost', 'loss');
CALL observe('lost_at_event', 'least(loss, stroke)');
CREATE TABLE as_death AS SELECT patient_id, age, treatment, least(stroke, death) AS death, last_contact FROM lost_at_event;
SELECT is((u.risk, u.lower, u.upper, u.size), (d.risk, d.lower, d.upper, d.size), format('%s, asked for %s, calibrated: %s', patients, outcomes, calibrate))
FROM unnest('{f,t}'::bool[]) calibrate, usual('as_death', '{death}', 'age', calibrate) d,
     (VALUES ('lost'::regclass, '{stroke or death}'::text[]), ('lost_at_event', '{stroke or death}'), ('lost_at_event', '{death,stroke or death}')) v (patients, outcomes),
     usual(patients, outcomes, 'age', calibrate) u
WHERE u.outcome = 'stroke or death';

-- By hand: 10 of 40 have the event on day 10. Of them 5 are lost on day 20, where H rises by Efron's sum.
CREATE TABLE small AS
SELECT i AS patient_id, 60 AS age, NULL::int AS treatment, NULL::int AS death, CASE WHEN i <= 10 THEN 10 END AS stroke,
       CASE WHEN i <= 5 THEN 20 ELSE 400 END AS last_contact FROM generate_series(1, 40) i;
SELECT is(size, round(CASE outcome WHEN 'death' THEN 35 ELSE (10 + 30 * w) ^ 2 / (10 + 30 * w ^ 2) END, 4), 'the effective size for ' || outcome)
FROM usual('small', '{stroke,death}', '1'), (SELECT exp(sum(1.0 / k)) FROM generate_series(36, 40) k) h (w);
CREATE TABLE until_treated AS
SELECT patient_id, age, NULL::int AS stroke, NULL::int AS death, CASE WHEN treatment <= 400 THEN treatment END AS treatment,
       least(treatment, 400) AS last_contact FROM life;
SELECT is((risk, size), ((SELECT round(avg((treatment <= 180)::int), 8) FROM life), 300.0), 'treatment is an outcome like any other')
FROM usual('until_treated', '{treatment}');

SELECT * FROM finish();
