-- dtr.with_enrolment: time zero, the end of follow-up, and what is cut.
SET client_min_messages = error;
SELECT no_plan();

-- By hand. Days count from 2020-01-01, which is day 0.
CREATE TABLE people (patient_id text, indexed int, death int, stroke int);
CREATE TABLE spans (patient_id text, start int, stop int);
CREATE TABLE fills (patient_id text, start int, stop int);
CREATE TABLE labs (patient_id text, visit_time int, ldl int);
INSERT INTO people VALUES ('touch', 150, NULL, 300), ('overlap', 50, 400, NULL), ('break', 150, 700, 650), ('open', 150, NULL, NULL),
                          ('brief', 20, NULL, NULL), ('none', 150, NULL, NULL), ('late death', 150, 301, NULL);
INSERT INTO spans VALUES ('touch', 0, 59), ('touch', 60, 300), ('overlap', 200, 400), ('overlap', 0, 250), ('overlap', 20, 30),
                         ('break', 0, 200), ('break', 231, 800), ('open', 10, NULL), ('brief', 0, 99), ('none', NULL, NULL),
                         ('late death', 0, 300), ('stranger', 0, 500);
INSERT INTO fills VALUES ('touch', 120, 350), ('overlap', 99, NULL), ('break', 500, 600), ('open', 110, 130);
INSERT INTO labs VALUES ('touch', 90, 150), ('overlap', 90, 150), ('break', 90, 100), ('break', 400, 150), ('open', 200, 150);
CREATE FUNCTION day(days int) RETURNS date RETURN date '2020-01-01' + days;
CREATE VIEW members AS SELECT patient_id, day(indexed) AS indexed, day(death) AS death, day(stroke) AS stroke FROM people;
CREATE VIEW periods AS SELECT patient_id, day(start) AS start, day(stop) AS stop FROM spans;
CREATE VIEW drugs AS SELECT patient_id, day(start) AS start, day(stop) AS stop FROM fills;
CREATE VIEW results AS SELECT patient_id, day(visit_time) AS visit_time, ldl FROM labs;

CREATE FUNCTION plan_of(users text DEFAULT 'new', gap int DEFAULT 0, eligible text DEFAULT NULL, entry text DEFAULT NULL,
                        periods regclass DEFAULT 'periods', study_end text DEFAULT day(1000)::text) RETURNS dtr.cohort
RETURN dtr.with_treatments(
    dtr.with_enrolment(dtr.cohort('members', 'results', 'ldl', entry => entry, events => '{stroke}', eligible => eligible, study_end => study_end),
                       periods, gap => gap, washout => 100),
    'drugs', users => users);
CREATE FUNCTION followed(cohort dtr.cohort) RETURNS text
RETURN (SELECT string_agg(patient_id || ' ' || ended_at, ', ' ORDER BY patient_id COLLATE "C")
        FROM dtr.compliance(cohort, rules => '{usual care}', horizon => 2000) WHERE regime = 'usual care');
CREATE FUNCTION findings(cohort dtr.cohort) RETURNS text
RETURN (SELECT string_agg(patient_id || ': ' || problem, ', ' ORDER BY patient_id COLLATE "C", problem)
        FROM dtr.problems(cohort) WHERE problem ~ 'enrol');

SELECT is(followed(plan_of()), 'break 100, late death 200, open 890, touch 200', 'time zero waits for the washout, and follow-up ends with the period');
SELECT is(findings(plan_of()),
          'break: death after enrolment, break: enrolled again, break: event after enrolment, break: records after enrolment, '
          'brief: too little enrolment, late death: death after enrolment, none: no enrolment, overlap: too little enrolment, '
          'stranger: enrolment of unknown patient', 'dtr.problems says who is left out, and what is cut');
SELECT alike(followed(plan_of(gap => 29)), 'break 100,%', '30 days without enrolment are a break');
SELECT alike(followed(plan_of(gap => 30)), 'break 600,%', 'unless gap allows them');
SELECT is(followed(plan_of('starting')), 'break 200, open 890, touch 180', 'the first start may fall in a later period');
SELECT is(followed(plan_of(eligible => 'ldl > 130')), 'break 300, touch 200', 'and so may eligibility');
SELECT is(followed(plan_of('all')), 'break 100, late death 200, open 890, overlap 300, touch 200', 'all users');
SELECT is(followed(plan_of('current')), 'overlap 300', 'current users');
SELECT is(followed(plan_of('all', entry => 'indexed')), 'break 50, late death 150, open 850, touch 150', 'a stated entry does not wait');

SELECT count(*) FROM dtr.risks(plan_of(), horizons => '{150}', rules => '{usual care}', weighted => false, bootstraps => 0, save_to => 'run');
SELECT set_eq($$SELECT item, count::int FROM run.flow WHERE item ~ 'enrol' OR scope = 'cohort' AND item IN ('deaths', 'losses')$$, $$VALUES
    ('left out: patients with no period of enrolment', 1), ('left out: patients not enrolled at time zero and through the washout', 2),
    ('periods of enrolment read', 12), ('periods of enrolment of unknown patients', 1), ('deaths after enrolment ended', 2),
    ('events after enrolment ended', 1), ('patients with measurements or starts after enrolment ended', 1),
    ('patients who enrolled again after follow-up ended', 1), ('deaths', 0), ('losses', 1)$$, 'the flow counts them');
SELECT is(washout, 100::float8, 'the run records the washout') FROM run.runs;

-- The forms that periods take.
CREATE VIEW far_future AS SELECT patient_id, start, coalesce(stop, CASE WHEN start IS NOT NULL THEN date '9999-12-31' END) AS stop FROM periods;
CREATE VIEW endless AS SELECT patient_id, start, coalesce(stop, 'infinity') AS stop FROM periods;
CREATE VIEW texts AS SELECT patient_id, start::text, coalesce(stop::text, '') AS stop FROM periods;
CREATE VIEW digits AS SELECT patient_id, to_char(start, 'YYYYMMDD')::int AS start, to_char(stop, 'YYYYMMDD')::int AS stop FROM periods;
CREATE VIEW midnights AS SELECT patient_id, start::timestamp, stop::timestamp FROM periods;
CREATE VIEW daily AS SELECT patient_id, day(d) AS start, day(d) AS stop FROM spans, generate_series(start, coalesce(stop, 1000)) d ORDER BY md5(d::text);
SELECT is(followed(plan_of(periods => form)), followed(plan_of()), form || ' give the same cohort')
FROM unnest('{far_future,endless,texts,digits,midnights,daily}'::regclass[]) form;
CREATE VIEW clocks AS SELECT patient_id, start::timestamp, stop + time '23:59:59' AS stop FROM periods;
SELECT matches(followed(plan_of(periods => 'clocks')), '^break 100.9999\d*, late death 200.9999\d*, open 891, touch 200.9999\d*$', '23:59:59 touches the next midnight');
CREATE VIEW clock_results AS SELECT patient_id, visit_time + time '09:00' AS visit_time, ldl FROM results UNION ALL VALUES ('touch', day(300) + time '23:00', 1);
SELECT is(findings(dtr.with_treatments(dtr.with_enrolment(dtr.cohort('members', 'clock_results', 'ldl', events => '{stroke}', study_end => day(1000)::text),
                                                          'periods', washout => 100), 'drugs')),
          findings(plan_of()), 'among clock times a stop covers its whole day, and no more');
SELECT is(followed(dtr.with_enrolment(dtr.with_treatments(dtr.cohort('people', events => '{stroke}', study_end => '1000'), 'fills'), 'spans', washout => 100)),
          followed(plan_of()), 'numbers give the same, in the other order, and with no visits');

-- Refusals.
SELECT throws_ok('SELECT followed(plan_of(study_end => NULL))', '22023', NULL, 'an open period needs an end of the data');
SELECT throws_ok($$SELECT followed(dtr.with_treatments(dtr.cohort('members', 'results', 'ldl'), 'drugs'))$$, '42703',
                 'column "last_contact" does not exist in public.members');
SELECT throws_ok(format($$SELECT followed(dtr.with_treatments(dtr.with_enrolment(dtr.cohort('people', study_end => '1000'), %s), 'fills'))$$, arguments), state, message)
FROM (VALUES ('NULL', '22004', 'periods cannot be NULL in a cohort'),
             ($$'spans', stop => 'until'$$, '42703', 'column "until" does not exist in public.spans'),
             ($$'spans', washout => -1$$, '22023', 'washout cannot be -1'),
             ($$'spans', washout => 2000$$, NULL, 'no patient is enrolled at time zero and for the 2000 days before')) v(arguments, state, message);
INSERT INTO spans VALUES ('touch', 9, 8), ('brief', NULL, 5);
SELECT results_eq($$SELECT patient_id, problem FROM dtr.problems(plan_of()) WHERE severity = 'error'$$,
                  $$VALUES ('brief', 'missing start of enrolment'), ('touch', 'enrolment stops before it starts')$$);
DELETE FROM spans WHERE patient_id = 'brief' AND start IS NOT NULL;
SELECT results_eq($$SELECT problem FROM dtr.problems(plan_of()) WHERE severity = 'error' AND patient_id = 'brief'$$,
                  $$VALUES ('missing start of enrolment')$$, 'with no other period, that is still the only error');
TRUNCATE spans;
SELECT throws_like('SELECT followed(plan_of())', '%nobody who could enter has a period in public.periods');

-- Every result equals that of tables which were cut by hand, with refills, events and a marker.
SELECT dtr.simulate_tables('p', n => 1500, clinic => 'pharmacy');
CREATE TABLE p.cover AS SELECT patient_id, 0 AS start, least(last_contact, 100 + patient_id * 37 % 700) AS stop FROM p.patients;
CREATE TABLE p.supplies AS SELECT patient_id, drug, refill AS start, 30 AS days
FROM p.treatments JOIN p.patients USING (patient_id), generate_series(start, coalesce(stop - 1, last_contact), 30) refill;
CREATE VIEW p.members AS SELECT patient_id, age, death, myopathy FROM p.patients;
CREATE VIEW p.cut_patients AS
SELECT patient_id, age, CASE WHEN death <= stop THEN death END AS death, CASE WHEN myopathy <= stop THEN myopathy END AS myopathy, stop AS last_contact
FROM p.patients JOIN p.cover USING (patient_id);
CREATE VIEW p.cut_visits AS SELECT v.* FROM p.visits v JOIN p.cover USING (patient_id) WHERE visit_time <= stop;
CREATE VIEW p.cut_supplies AS SELECT s.* FROM p.supplies s JOIN p.cover c USING (patient_id) WHERE s.start <= c.stop;
CREATE FUNCTION risks(cohort dtr.cohort) RETURNS SETOF text LANGUAGE sql BEGIN ATOMIC
    SELECT r::text FROM dtr.risks(cohort, rules => '{start statin; never stop statin,start ezetimibe}', horizons => '{300}',
                                  outcomes => '{death,myopathy,on(statin)}', weight_model => 'ldl + age', dropout_model => 'ldl', bootstraps => 3) r;
END;
SELECT is(ARRAY(SELECT risks(dtr.with_treatments(dtr.with_enrolment(dtr.cohort('p.members', 'p.visits', 'ldl', '{age}', events => '{myopathy}'), 'p.cover'),
                                                 'p.supplies', days_supply => 'days', users => users))),
          ARRAY(SELECT risks(dtr.with_treatments(dtr.cohort('p.cut_patients', 'p.cut_visits', 'ldl', '{age}', events => '{myopathy}'),
                                                 'p.cut_supplies', days_supply => 'days', users => users))), users || ': as tables cut by hand')
FROM unnest('{new,starting}'::text[]) users;
SELECT finish();
