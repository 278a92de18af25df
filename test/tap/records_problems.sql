-- What dtr.problems finds, what stops an analysis, and what dtr.cohort refuses.
SET client_min_messages = error;
SELECT * FROM no_plan();

CREATE TABLE p (patient_id text, entry text, treatment text, death text, last_contact text, sex text, age text);
CREATE TABLE v (patient_id text, visit_time text, cd4 text, clinic text);
CREATE VIEW cohort AS SELECT dtr.cohort('p', 'v', 'cd4', '{sex,age,clinic}');
INSERT INTO p VALUES ('a', '2015-01-01', NULL, NULL, '2016-01-01', 'F', '10'), ('b', '2015-01-01', NULL, NULL, '2016-01-01', 'F', '11'),
                     ('c', '2015-01-01', NULL, NULL, '2016-01-01', 'M', '12');
INSERT INTO v VALUES ('a', '2015-01-01', '300', 'east'), ('b', '2015-01-01', '400', 'west'), ('c', '2015-01-01', '500', 'west');
SELECT is_empty('SELECT * FROM dtr.problems((TABLE cohort))', 'clean records have no findings');

-- The findings after a change, which is then undone; and the SQLSTATE if an analysis stops.
CREATE FUNCTION findings_after(change text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    found text;
BEGIN
    EXECUTE change;
    SELECT string_agg(concat_ws(' ', patient_id, severity || ':', problem), '; ') INTO found FROM dtr.problems((TABLE cohort));
    PERFORM FROM dtr.compliance((TABLE cohort), '{350}', 100);
    RAISE SQLSTATE 'UNDO0';
EXCEPTION WHEN OTHERS THEN
    RETURN concat_ws(' -> ', found, nullif(SQLSTATE, 'UNDO0'));
END $$;

CREATE FUNCTION set_c(assignments text) RETURNS text LANGUAGE sql
RETURN format($$UPDATE p SET %s WHERE patient_id = 'c'$$, assignments);
CREATE FUNCTION visit(VARIADIC fields text[]) RETURNS text LANGUAGE sql
RETURN format('INSERT INTO v VALUES (%L, %L, %L, %L);', fields[1], fields[2], fields[3], fields[4]);

SELECT is(findings_after(change), expected, expected) FROM (VALUES
    (visit('c', '2015-02-01', '<50'), 'c error: unreadable number -> 22DT1'),
    (visit('c', '2015-02-01', '1,234'), 'c error: unreadable number -> 22DT1'),
    (set_c($$age = '<1'$$), 'c error: unreadable number -> 22DT1'),
    (visit('c', '03/04/2015', '50'), 'c error: unreadable time -> 22DT1'),
    (visit('c', '42005', '50'), 'c error: number among dates -> 22DT1'),
    (set_c($$treatment = '42005'$$), 'warning: numbers beside a date of entry; c error: time over 100 years from entry -> 22DT1'),
    (set_c('entry = NULL'), 'c error: missing entry -> 22DT1'),
    ($$INSERT INTO p VALUES ('NA', '2015-01-01')$$, 'error: missing id -> 22DT1'),
    ($$INSERT INTO p VALUES ('', '')$$, 'note: empty row'),
    ($$INSERT INTO p SELECT * FROM p WHERE patient_id = 'c'$$, 'c warning: duplicate patient'),
    ($$INSERT INTO p VALUES ('c', '2015-01-02', NULL, NULL, '2016-01-01', 'M', '12')$$,
     'c error: duplicate patient with different values -> 22DT1'),
    (visit('c', '2015-01-01', '510'), 'c note: repeated measurement'),
    (visit('c', '2015-01-01', NULL, 'east'), 'c warning: different categories at one time'),
    (visit('d', '2015-01-01', '510'), 'd warning: visit of unknown patient'),
    (visit('c', NULL, '510'), 'c warning: visit with no time'),
    (visit('c', '1900-01-01', '510'), 'c warning: visit with no time'),
    (visit('c', '2014-01-01', '<50'), 'c note: visit before the lookback'),
    (visit('c', '2014-12-01', '510'), 'c note: earlier value before entry'),
    (visit('c', '2016-02-01', '510'), 'c warning: record after last contact'),
    ($$DELETE FROM v WHERE patient_id = 'c'$$, 'c note: no measurement of the marker'),
    (set_c('last_contact = NULL'), 'c warning: no last contact'),
    (set_c($$last_contact = '9999-12-31'$$), 'c warning: no last contact'),
    (set_c($$last_contact = '2014-12-31'$$), 'c error: end of follow-up before entry -> 22DT1'),
    (set_c($$death = '2014-12-31', last_contact = NULL$$), 'c error: end of follow-up before entry -> 22DT1'),
    (visit('c', '2016-01-02', '5') || set_c('death = last_contact'), 'c error: record after death -> 22DT1'),
    (visit('c', '2016-01-02') || set_c('death = last_contact'), 'c note: empty visit after death'),
    (set_c($$death = last_contact, treatment = '2016-01-02'$$), 'c error: record after death -> 22DT1'),
    (set_c($$death = '2015-06-01'$$), 'c note: last contact after death'),
    (set_c('death = entry, treatment = entry, last_contact = entry'),
     'c note: death on the day of entry; c note: treatment on the day of entry'),
    ($$UPDATE p SET treatment = '2014-12-31' WHERE patient_id = 'b'$$, 'b warning: treated before entry'),
    (visit('c', '2015-02-01', 'NaN'), 'c warning: NaN'),
    (visit('c', '2015-02-01', 'Inf'), 'c error: infinite value -> 22DT1'),
    (set_c($$age = '-Infinity'$$), 'c error: infinite value -> 22DT1'),
    (set_c($$treatment = '1900-01-01'$$), 'c error: placeholder date -> 22DT1'),
    (set_c($$death = '1911-11-11'$$), 'c error: placeholder date -> 22DT1'),
    (set_c($$entry = '9999-12-31'$$), 'c error: placeholder date -> 22DT1'),
    (set_c($$death = '9999-12-31'$$), 'c warning: placeholder for never'),
    (visit('c', '2015-02-01', '-99'), 'c warning: negative marker'),
    (set_c($$sex = 'f'$$), 'c warning: categories differ only in case or spaces'),
    (set_c($$sex = 'F.'$$), 'c warning: categories look alike'),
    (set_c($$sex = U&'\FF26'$$), 'c warning: categories look alike'),
    (set_c($$sex = U&'F\200B'$$), 'c warning: categories look alike'),
    (visit('c', '2015-02-01', NULL, 'we st'), 'c warning: categories differ only in case or spaces'),
    (set_c($$sex = 'M '$$), 'c warning: spaces around a category'),
    (set_c($$sex = 'F'$$), 'warning: constant covariate'),
    ($$UPDATE v SET clinic = 'east'$$, 'warning: constant covariate'),
    ('UPDATE p SET age = NULL', 'warning: covariate always missing'),
    (set_c($$age = '012'$$), 'warning: codes read as numbers'),
    (set_c($$age = 'unknown'$$), 'warning: numbers read as categories'),
    (visit('c', '2015-02-01 10:00Z', '5'), 'warning: times with and without a time zone'),
    ($$UPDATE p SET treatment = (sex = 'M')::int$$, 'error: flag in place of a time; warning: numbers beside a date of entry; '
     'a note: treatment on the day of entry; b note: treatment on the day of entry -> 22DT1'),
    ($$UPDATE p SET treatment = '2014-01-01'$$, 'error: no eligible patients; a warning: treated before entry; '
     'b warning: treated before entry; c warning: treated before entry -> 22DT2'),
    ('TRUNCATE p, v', 'error: no patients -> 22DT2'),
    (visit('c', '2015-02-01', '<50') || visit('a', '2015-02-01', '-1') || set_c($$death = '1911-11-11'$$),
     'a warning: negative marker; c error: placeholder date; c error: unreadable number -> 22DT1')
) t(change, expected);

CREATE FUNCTION add_patients(n int, sex text, age text, treatment text DEFAULT 'NULL') RETURNS text LANGUAGE sql
RETURN format($$TRUNCATE p, v; INSERT INTO p SELECT i, 0, %s, NULL, 9, %s, %s FROM generate_series(1, %s) i;
                INSERT INTO v SELECT patient_id, 0, 300, chr(97 + patient_id::int %% 2) FROM p$$, treatment, sex, age, n);
SELECT is(findings_after(add_patients(1000, $$chr(97 + i % 2)$$, 'i')), '', 'text of a thousand numbers is a number');
SELECT is(findings_after(add_patients(20, $$'name' || i$$, 'i')), 'error: category unique to each patient -> 22DT1', 'names as a covariate');
SELECT is(findings_after(add_patients(2500, $$'site' || i % 2001$$, 'i')), 'error: too many categories -> 54000', '2,001 categories');
SELECT is(findings_after(add_patients(2500, $$'site' || i % 2000$$, 'i')), '', '2,000 categories');
SELECT matches(findings_after(add_patients(30, 'i', 'i', 'CASE WHEN i < 9 THEN 5 ELSE -99 END')), '^error: code in place of NULL.* 22DT1$',
               '-99 for never treated');
SELECT matches(findings_after(add_patients(30, 'i', 'i', 'CASE WHEN i < 15 THEN 1 END')), '^error: flag in place of a time -> 22DT1$',
               'a flag of 1 or NULL');
SELECT matches(findings_after($$UPDATE p SET entry = '0'$$), '^a error: date with no date of entry.* 22DT1$', 'dates with a numeric entry');
SELECT matches(findings_after(add_patients(12, 'i', 'i') || $$; UPDATE p SET patient_id = lpad(patient_id, 2, '0')$$),
               '^1 error: id differs from a patient''s only in zeros.* 22DT1$', 'ids that lost their zeros in one file');
SELECT matches(findings_after('TRUNCATE v'), '^error: marker never measured.* 22DT2$', 'no visits');

CREATE TABLE typed AS SELECT 1 AS patient_id, 0 AS treatment, true AS died, 5 AS death, 5 AS last_contact, current_date AS born, 1 AS clinic;
CREATE TABLE typed_visits AS SELECT 1 AS patient_id, 0 AS visit_time, real '6.1' AS cd4, 2 AS clinic;
SELECT is(triggered_at, NULL, 'a real of 6.1 is not below 6.1')
FROM dtr.compliance(dtr.cohort('typed', 'typed_visits', 'cd4'), '{6.1}', 5) WHERE threshold = 6.1;
SELECT lives_ok($$SELECT dtr.problems(dtr.cohort('typed', 'typed_visits', 'cd4', '{visits.clinic}', death => NULL, last_contact => NULL))$$,
                'a covariate may be qualified, and death and last contact may be absent');

CREATE SEQUENCE counter;
SELECT throws_ok(format('SELECT dtr.cohort(%s)', arguments), state::char(5), NULL, 'refuses ' || arguments) FROM (VALUES
    ($$'typed', 'typed_visits', 'cd4', death => 'died'$$, '42804'),
    ($$'typed', 'typed_visits', 'cd4', '{born}'$$, '42804'),
    ($$'typed', 'typed_visits', 'cd4', '{clinic}'$$, '42702'),
    ($$'typed', 'typed_visits', 'cd4', '{death}'$$, '22023'),
    ($$'p', 'v', 'visit_time'$$, '22023'),
    ($$'p', 'v', 'cd4', '{age,age}'$$, '42701'),
    ($$'p', 'v', 'cd4', '{cd4}'$$, '42701'),
    ($$'p', 'v', 'cd4', array_fill('age'::text, '{1501}')$$, '54000'),
    ($$'p', 'v', 'cd4', entry => 'enrolled'$$, '42703'),
    ($$'p', 'v', 'cd4', time_zone => 'UTC+3'$$, '22023'),
    ($$'p', NULL, 'cd4'$$, '22004'),
    ($$'counter', 'v', 'cd4'$$, '42809'),
    ($$0::oid, 'v', 'cd4'$$, '42P01')
) t(arguments, state);

SELECT throws_ok(format('SELECT dtr.problems(jsonb_populate_record((TABLE cohort), %L))', edit), state::char(5), NULL, 'edited: ' || edit)
FROM (VALUES
    ('{"patients": "p"}', '42602'),
    ('{"patients": ""}', '42602'),
    ('{"patients": "public.p; DROP TABLE v"}', '42602'),
    ('{"patients": "public.gone"}', '42P01'),
    ('{"visits": "public.counter"}', '42809'),
    ('{"visits": null}', '22004'),
    ('{"marker": "cd4 FROM v --"}', '42703'),
    ('{"marker": "\""}', '42703'),
    ('{"id": "ctid"}', '42703'),
    ('{"treatment": null}', '22004'),
    ('{"covariates": ["age", null]}', '22023'),
    ('{"covariates": [["age"], ["sex"]]}', '22023'),
    ('{"lookback": "NaN"}', '22023'),
    ('{"lookback": -1}', '22023'),
    ('{"on_invalid": "ignore"}', '22023'),
    ('{"time_zone": "Mars/Olympus"}', '22023'),
    ('{"date_order": "ymd"}', '22023')
) t(edit, state);
SELECT throws_ok('SELECT dtr.problems(NULL)', '22004', NULL, 'a NULL cohort');

CREATE TABLE kept AS SELECT dtr.cohort('typed', 'typed_visits', 'cd4');
ALTER TABLE typed_visits ALTER cd4 TYPE point USING NULL;
SELECT throws_ok('SELECT dtr.problems((TABLE kept))', '42804', NULL, 'a column that has since changed its type');

CREATE ROLE records_analyst;
GRANT SELECT (patient_id, entry, treatment, death, last_contact, age) ON p TO records_analyst;
GRANT SELECT ON v TO records_analyst;
ALTER TABLE p ENABLE ROW LEVEL SECURITY;
CREATE POLICY women ON p USING (sex = 'F');
SET ROLE records_analyst;
SELECT results_eq($$SELECT DISTINCT patient_id FROM dtr.compliance(dtr.cohort('p', 'v', 'cd4', '{age}'), '{350}', 100) ORDER BY 1$$,
                  '{a,b}'::text[], 'granted columns suffice, and row-level security hides a patient');
SELECT throws_ok($$SELECT dtr.problems(dtr.cohort('p', 'v', 'cd4', '{sex}'))$$, '42501', NULL, 'a column that is not granted');
RESET ROLE;
DROP OWNED BY records_analyst;
DROP ROLE records_analyst;

SELECT * FROM finish();
