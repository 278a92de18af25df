-- dtr.with_treatments: its arguments, its findings, and what carries it.
SET client_min_messages = error;
SELECT no_plan();
SELECT dtr.simulate_tables('c', n => 400), dtr.simulate_tables('t', n => 400, timestamps => true);
CREATE VIEW c.bare AS SELECT patient_id, age, stage, death, last_contact FROM c.patients;
CREATE TABLE c.open AS SELECT patient_id, treatment AS start, NULL::int AS stop FROM c.patients WHERE treatment IS NOT NULL;
CREATE TABLE t.open AS SELECT patient_id, treatment AS start, NULL::date AS stop FROM t.patients;

CREATE FUNCTION results(cohort dtr.cohort) RETURNS SETOF text LANGUAGE sql BEGIN ATOMIC
    SELECT r::text FROM dtr.compare(cohort, '{200,350}', '{365}', bootstraps => 4, imputations => 2) r
    UNION ALL SELECT r::text FROM dtr.risks(cohort, '{200,350}', '{365}', bootstraps => 4) r;
END;
CREATE FUNCTION same_as_column(cohort dtr.cohort, treatments regclass) RETURNS text LANGUAGE sql
RETURN is(ARRAY(SELECT results(dtr.with_treatments(cohort, treatments))), ARRAY(SELECT results(cohort)),
          format('one open episode in %s gives the results of the column', treatments));
SELECT same_as_column(dtr.cohort('c.patients', 'c.visits', 'cd4', '{age,stage,waz}'), 'c.open');
SELECT same_as_column(dtr.cohort('c.patients', 'c.visits', 'cd4', '{age}', eligible => 'cd4 < 600', study_end => '600'), 'c.open');
SELECT same_as_column(dtr.cohort('t.patients', 't.visits', 'cd4', '{age,stage,waz}'), 't.open');

-- Patients with no column of treatment.
\set bare 'dtr.cohort(''c.bare'', ''c.visits'', ''cd4'', ''{age}'')'
SELECT lives_ok(format('SELECT %s', :'bare'), 'dtr.cohort does not insist on the column');
SELECT throws_ok(format('SELECT dtr.problems(%s)', :'bare'), '42703', 'column "treatment" does not exist in c.bare');
SELECT throws_ok($$SELECT dtr.cohort('c.bare', treatment => 'art')$$, '42703', 'column "art" does not exist in c.bare');
SELECT throws_ok(format('SELECT dtr.with_treatments(%s, %s)', :'bare', arguments), state, message) FROM (VALUES
    ($$NULL$$, '22004', 'treatments cannot be NULL in a cohort'),
    ($$'c.open', drug => 'atc'$$, '42703', 'column "atc" does not exist in c.open'),
    ($$'c.open', stop => 'start'$$, '22023', 'column "start" of c.open is named twice'),
    ($$'c.open', gap => -1$$, '22023', 'gap cannot be -1'),
    ($$'c.open', gap => 'infinity'$$, '22023', 'gap cannot be Infinity'),
    ($$'c.open', users => 'old'$$, '22023', 'users cannot be "old"'),
    ($$'t.open', days_supply => 'stop'$$, '42804', 'column "stop" of t.open cannot have type date')) v(arguments, state, message);
SELECT throws_ok(format($$SELECT dtr.with_treatments(dtr.with_treatments(%s, 'c.open'), 'c.open')$$, :'bare'), '22023',
                 'the cohort has been through dtr.with_treatments already');
CREATE VIEW endless AS SELECT 1 AS patient_id, generate_series(1, 2000000000) AS drug, 0 AS start;
SELECT throws_ok(format($$SELECT dtr.problems(dtr.with_treatments(%s, 'endless'))$$, :'bare'), '54000',
                 'column "drug" of public.endless names more than 16 treatments');
SELECT throws_ok(format($$SELECT dtr.risks(dtr.with_treatments(%s, 'c.open', users => 'current'), horizons => '{9}')$$, :'bare'),
                 NULL, 'no patient is already on treatment at time zero');

-- Each patient has one thing to be found.
CREATE TABLE people AS SELECT id AS patient_id, date '2020-01-01' AS entry, CASE id WHEN 5 THEN date '2020-02-01' END AS death,
    CASE WHEN id <> 5 THEN date '2020-12-31' END AS last_contact FROM generate_series(1, 16) id;
CREATE TABLE given (patient_id text, drug text, start text, stop text, days text);
INSERT INTO given VALUES
    ('1', 'a', '2020-03-01', '2020-02-01', NULL), ('2', 'a', '2020-03-01', NULL, '-30'), ('3', NULL, '2020-03-01', NULL, '30'),
    ('4', 'a', '1900-01-01', NULL, '30'), ('5', 'a', '2020-03-01', NULL, '30'), ('6', 'a', '2021-03-01', NULL, '30'),
    ('7', 'a', '2019-03-01', NULL, '30'), ('8', 'a', '2020-03-01', '9999-12-31', NULL), ('9', 'a', NULL, NULL, '30'),
    ('10', NULL, NULL, NULL, NULL), ('11', 'a', '2020-03-01', NULL, '30'), ('011', 'a', '01MAR2020', NULL, '30.0'),
    ('12', 'a', '2020-03-01', NULL, 'a month'), ('13', 'A', '2020-03-01', NULL, '30'), ('14', 'a', 'spring', NULL, '30'),
    ('15', 'a', '2020-03-01', '2020-03-01', NULL), ('99', 'a', '2020-03-01', NULL, '30');
\set untidy 'dtr.with_treatments(dtr.cohort(''people''), ''given'', days_supply => ''days'''
SELECT results_eq(format('SELECT patient_id, severity, problem, column_name FROM dtr.problems(%s))', :'untidy'), $$VALUES
    (NULL, 'warning', 'both stop and days'' supply', NULL),
    ('1', 'error', 'stop before start', 'stop'), ('2', 'error', 'negative days'' supply', 'days'),
    ('3', 'error', 'missing drug', 'drug'), ('4', 'error', 'placeholder date', 'start'),
    ('5', 'error', 'record after death', 'start'), ('6', 'warning', 'record after last contact', 'start'),
    ('7', 'warning', 'treated before entry', 'start'), ('8', 'warning', 'placeholder for never', 'stop'),
    ('9', 'error', 'missing start', 'start'), ('10', 'warning', 'treatment with no time', 'start'),
    ('11', 'warning', 'duplicate treatment', 'start'), ('12', 'error', 'unreadable number', 'days'),
    ('13', 'warning', 'categories differ only in case or spaces', 'drug'), ('14', 'error', 'unreadable time', 'start'),
    ('15', 'note', 'stop at its start', 'start'), ('99', 'warning', 'treatment of unknown patient', 'patient_id')$$, 'the findings');
SELECT results_eq(format($$SELECT patient_id FROM dtr.problems(%s, stop => NULL)) WHERE problem = 'missing days'' supply'$$, :'untidy'),
                  ARRAY['1', '8', '15'], 'with no stops, a supply is needed');
SELECT throws_ok(format($$SELECT dtr.risks(%s), horizons => '{9}')$$, :'untidy'), NULL,
                 'unreadable time: 1 row in column "start" of public.given');
SELECT results_eq($$SELECT patient_id FROM dtr.problems(dtr.with_treatments(dtr.cohort('people', on_invalid => 'exclude'), 'given',
                        days_supply => 'days', users => 'starting')) WHERE problem = 'never started'$$,
                  ARRAY['10', '16'], 'those whom users leaves out are named');

CREATE VIEW c.closed AS SELECT patient_id, start, last_contact AS stop FROM c.open JOIN c.patients USING (patient_id);
CREATE VIEW c.ended AS SELECT patient_id, start, start + 90 AS until FROM c.open;
CREATE FUNCTION general_findings(cohort dtr.cohort) RETURNS text
RETURN (SELECT string_agg(DISTINCT problem, '; ') FROM dtr.problems(cohort) WHERE patient_id IS NULL);
SELECT is(general_findings(dtr.with_treatments(:bare, 'c.closed')), 'stops at the end of follow-up');
SELECT is(general_findings(dtr.with_treatments(:bare, 'c.ended')), 'no column of stops');
SELECT is(general_findings(dtr.with_treatments(:bare, 'c.ended', stop => 'until')), NULL, 'true stops draw no warning');
SELECT is(general_findings(dtr.with_treatments(dtr.cohort('c.patients'), 'c.open')), 'treatment given twice');

-- The joint model.
\set stopping 'dtr.with_treatments(' :bare ', ''c.ended'', stop => ''until'')'
SELECT throws_ok(format($$SELECT dtr.compare(%s, '{350}', '{365}', bootstraps => 0)$$, :'stopping'), '22023',
                 'some outcomes would have to be imputed, and the joint model knows only one lasting treatment');
SELECT isnt_empty(format($$SELECT FROM dtr.compare(%s, '{350}', '{365}', bootstraps => 0, dropout => 'weight', outcome_window => 365)
                           WHERE estimate > 0$$, :'stopping'), 'with nothing to impute, dtr.compare takes a treatment that stops');

-- Other forms of the same records, a stored cohort, and a saved run.
SELECT FROM dtr.simulate_tables('p', n => 500, clinic => 'refills');
CREATE VIEW p.dated AS SELECT patient_id, age, e AS entry, e + death AS death, e + last_contact AS last_contact
FROM p.patients, LATERAL (SELECT date '2015-03-04' + patient_id AS e) x;
CREATE VIEW p.texts AS SELECT lpad(patient_id::text, 5, '0') AS "Patient ID", ' ' || drug AS "Drug name",
    to_char(entry + start, 'DD/MM/YYYY') AS filled, days_supply::text AS days
FROM p.treatments JOIN p.dated USING (patient_id), generate_series(1, 2) twice ORDER BY md5(start::text);
CREATE TABLE kept AS SELECT dtr.with_treatments(dtr.cohort('p.dated', covariates => '{age}', date_order => 'dmy'), 'p.texts',
    drug => 'Drug name', start => 'filled', stop => NULL, days_supply => 'days', gap => 14, users => 'starting')::text::dtr.cohort AS cohort;
\set question 'rules => ARRAY[''start statin; never stop statin'', ''start ezetimibe''], horizons => ''{180}'', bootstraps => 4'
CREATE TABLE returned AS SELECT r.* FROM kept, dtr.risks(cohort, :question, save_to => 'run') r;
SELECT results_eq(format($$SELECT * FROM dtr.risks(dtr.with_treatments(dtr.cohort('p.patients', covariates => '{age}'), 'p.treatments',
                           days_supply => 'days_supply', gap => 14, users => 'starting'), %s)$$, :'question'),
                  'TABLE returned', 'the types, order and repeats of the rows change nothing');
SELECT results_eq(repeat_sql, 'TABLE returned', 'repeat_sql carries the table') FROM run.runs;
SELECT results_eq(format('SELECT estimate FROM kept, dtr.risks_site(cohort, %s)', :'question'), 'SELECT estimate FROM returned',
                  'as does dtr.risks_site');
SELECT is((SELECT patients::bigint FROM run.runs), (SELECT count(DISTINCT patient_id) FROM p.treatments), 'those who start are analysed');
SELECT results_eq($$SELECT count::bigint FROM run.flow WHERE item IN ('rows of treatments read', 'duplicate rows of treatments') ORDER BY 1$$,
                  'SELECT count(*) * k FROM p.treatments, generate_series(1, 2) k GROUP BY k ORDER BY k', 'the flow counts the rows');
SELECT is_empty($$SELECT FROM run.checks WHERE check_name IN ('immortal_time', 'left_out')$$, 'and raise no alarm of selection');

CREATE ROLE no_pharmacy;
GRANT USAGE ON SCHEMA c TO no_pharmacy;
GRANT SELECT ON c.bare, c.visits TO no_pharmacy;
SET ROLE no_pharmacy;
SELECT throws_ok(format($$SELECT dtr.problems(dtr.with_treatments(%s, 'c.open'))$$, :'bare'), '42501', 'permission denied for table open');
RESET ROLE;
DROP OWNED BY no_pharmacy;
DROP ROLE no_pharmacy;
SELECT finish();
