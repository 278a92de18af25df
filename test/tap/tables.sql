-- dtr.tables and dtr.table_rows; and Table 1, the flow and the labels, held to plain SQL on the records.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 800, clinic => 'comparator');
ALTER TABLE clinic.patients ADD "=site" text, ADD smokes integer;
UPDATE clinic.patients SET "=site" = (ARRAY['a;=1+1', 'b', NULL])[1 + patient_id % 3],
                           smokes = CASE WHEN patient_id % 5 > 0 THEN (patient_id % 7 = 0)::int END;
COMMENT ON COLUMN clinic.patients.age IS E'Age, <years>\nAs on the form.';
COMMENT ON COLUMN clinic.patients.myopathy IS 'muscle damage';
COMMENT ON COLUMN clinic.visits.ldl IS ' @LDL';
CREATE FUNCTION cohort() RETURNS dtr.cohort
RETURN dtr.with_treatments(dtr.cohort('clinic.patients', 'clinic.visits', 'ldl', '{age,sex,smokes,=site}', events => '{myopathy}',
                                      eligible => 'age >= 50 AND ldl > 110'), 'clinic.treatments', users => 'starting');
CREATE FUNCTION rules() RETURNS text[] RETURN ARRAY['Statin: start statin; never stop statin', 'Other: start ezetimibe'];
SELECT FROM dtr.risks(cohort(), rules => rules(), horizons => '{365}', outcomes => '{myopathy or death}', reference => 'Other',
                      weight_model => 'ldl + age', dropout_model => '1', bootstraps => 10, save_to => 'art');
UPDATE art.saved_checks SET verdict = 'pass';
CREATE TABLE exported AS SELECT name, title, line.* FROM dtr.tables('art'), dtr.table_rows('art', name) WITH ORDINALITY AS line;

SELECT is(ARRAY(SELECT name FROM dtr.tables('art')),
          ARRAY(SELECT found[1] FROM regexp_matches(dtr.report('art'), '<table id="table_(\w+)"', 'g') AS found),
          'the tables are those of the report');
SELECT is((SELECT count(*) FROM dtr.tables('art')), (SELECT count(DISTINCT name) FROM exported), 'each has its own name, and rows');
SELECT is(count(*)::int, regexp_count(dtr.report('art'), '<tr>|</table></div><p class="note">'), 'which are the page''s rows and notes')
FROM exported;

CREATE FUNCTION signed(points float8) RETURNS text RETURN to_char(100 * points, 'FMS990.0');
SELECT results_eq($$SELECT a, b, d, e, f FROM exported WHERE name = 'contrast' AND ordinality <= 2 ORDER BY ordinality$$, $$
    VALUES ('Rule', 'Risk', 'Difference, points', '95% CI', 'Risk ratio') UNION ALL
    SELECT regime, round(100 * estimate::numeric, 1) || '%', signed(difference),
           format('(%s to %s)', signed(difference_lower), signed(difference_upper)), round(ratio::numeric, 2)::text
    FROM art.risks WHERE (regime, measure) = ('Statin', 'risk')$$, 'the contrast has its headings, and a column for each interval');
SELECT is(title, 'Risk of muscle damage or death by 365 days', 'a comment labels an event') FROM dtr.tables('art') WHERE name = 'contrast';

CREATE TABLE arms AS
SELECT regime, weight, age, sex, smokes, "=site" FROM dtr.weights(cohort(), rules => rules(), horizon => 365, weight_model => 'ldl + age') AS w
JOIN clinic.patients p ON p.patient_id::text = w.patient_id;
CREATE VIEW analysed AS
SELECT p.* FROM clinic.patients p WHERE patient_id::text IN (SELECT patient_id FROM dtr.compliance(cohort(), rules => rules(), horizon => 365));
CREATE FUNCTION counted(n bigint, total bigint) RETURNS text RETURN format('%s (%s%%)', n, round(100.0 * n / total, 1));
CREATE VIEW table_1 AS SELECT a AS label, b AS cohort, c AS statin, d AS other, e AS crude, f AS weighted FROM exported WHERE name = 'table_1';
SELECT set_has('SELECT label, statin FROM table_1', $$
    SELECT unnest(ARRAY['Patients', 'Age, <years>', 'sex: F', 'smokes: 1', '''=site: missing']) AS label,
           unnest(ARRAY[count(*)::text, format('%s (%s)', round(avg(age)::numeric, 1), round(stddev(age)::numeric, 1)),
                        counted(count(*) FILTER (WHERE sex = 'F'), count(*)), counted(count(*) FILTER (WHERE smokes = 1), count(*)),
                        counted(count(*) FILTER (WHERE "=site" IS NULL), count(*))])
    FROM arms WHERE regime = 'Statin'$$, 'Table 1 describes an arm');
SELECT is(cohort, (SELECT counted(count(*) FILTER (WHERE smokes = 1), count(*)) FROM analysed),
          'and the cohort, also by a 0 or 1 that some patients lack') FROM table_1 WHERE label = 'smokes: 1';
SELECT results_eq($$SELECT crude::numeric, weighted::numeric FROM table_1 WHERE label ~ '^Age'$$, $$
    SELECT round(((max(plain) - min(plain)) / sd)::numeric, 2), round(((max(weighted) - min(weighted)) / sd)::numeric, 2)
    FROM (SELECT avg(age) AS plain, sum(age * weight) / sum(weight) AS weighted FROM arms GROUP BY regime) AS means,
         (SELECT stddev(age) AS sd FROM analysed) AS spread GROUP BY sd$$, 'and gives the SMD between the arms');
SELECT matches(dtr.figure('art', 'balance'), '>Age, &lt;years&gt;</text>', 'the Love plot has the labels too');

SELECT unalike(dtr.report('art'), '%called for caution%', 'the methods paragraph claims no caution where there is none');
UPDATE art.saved_checks SET verdict = 'caution' WHERE check_name = 'positivity';
SELECT alike(dtr.report('art'), '%checks called for caution: positivity.%', 'and names one that there is');
UPDATE art.saved_checks SET verdict = 'pass';

CREATE VIEW diagram AS SELECT regexp_replace(dtr.figure('art', 'flow'), '(<[^>]*>|\n)+', ' ', 'g') AS words;
SELECT ok(bool_and(strpos(words, format(' %s %s ', count, worded)) > 0) AND count(*) > 5,
          'the diagram has each criterion, and each way of leaving an arm')
FROM diagram, art.flow, replace(replace(replace(item, '>', '&gt;'), 'left by', 'censored for'), 'followers', 'adherent') AS worded
WHERE scope = 'eligibility' OR (item ~ '^(left by|followers)' AND count > 0);
SELECT alike(words, format('%% Statin %s began in this arm %% Other %%', count(*)), 'and those who began in an arm')
FROM diagram, analysed JOIN clinic.treatments USING (patient_id) WHERE (drug, start) = ('statin', 0) GROUP BY words;

SELECT set_has('SELECT label FROM table_1', $$VALUES (''' @LDL'), ('''=site: a;''=1+1')$$, 'what a spreadsheet would run gets an apostrophe');
SELECT is_empty($$SELECT value FROM exported, json_each_text(to_json(exported))
                  WHERE value ~ '(^|[;\t\n])[ "]*[-=+@]' AND value !~ '^[-+][0-9][0-9.,%]*$' OR value ~ '[^\t\n -~]'$$,
                'so only numbers begin with a sign; and the page''s own signs are ASCII');

UPDATE art.saved_checks SET verdict = 'fail' WHERE (regime, check_name) = ('Statin', 'effective_size');
SELECT matches(string_agg(a, '|'), 'Statin \(failed a check\).*"Statin" may be unreliable', 'a table says what failed a check')
FROM dtr.table_rows('art', 'contrast');
SELECT throws_ok($$SELECT dtr.table_rows('art', 'table_9')$$, '42704', 'run 1 of schema "art" has no table "table_9"', 'an unknown name is refused');
SELECT throws_ok($$SELECT dtr.table_rows('art', NULL)$$, '22004', NULL, 'and NULL');

-- Trials open on days 0, 10 and 20. The 20 young start on day 10, and so enter two; the 10 old never do, and enter three.
CREATE TABLE periods AS
SELECT id AS patient_id, CASE WHEN id <= 20 THEN 'young' ELSE 'old' END AS band, CASE WHEN id <= 20 THEN 10 END AS treatment,
       NULL::int AS death, 100 AS last_contact FROM generate_series(1, 30) AS id;
SELECT FROM dtr.risks(dtr.with_trials(dtr.cohort('periods', covariates => '{band}'), every => 10, trials => 3), horizons => '{5}',
                      rules => '{Wait: never start}', outcomes => '{treatment}', weighted => false, bootstraps => 0, save_to => 'trials');
SELECT results_eq($$SELECT a, b, c FROM dtr.table_rows('trials', 'table_1') WHERE b IS NOT NULL AND a IS DISTINCT FROM 'band: young'$$,
                  $$VALUES (NULL, 'All, at their first trial', 'Wait (failed a check)'), ('Patients', '30', '30'), ('Person-trials', '30', '50'),
                           ('band: old', '10 (33.3%)', '30 (60.0%)')$$, 'with trials, an arm of Table 1 is of person-trials');
SELECT matches(regexp_replace(dtr.figure('trials', 'flow'), '(<[^>]*>|\n)+', ' ', 'g'),
               '30 \[70\] patients analysed Wait 50 person-trials began in this arm With the 20 who did not: 20 \[20\] censored .* 30 \[50\] adherent',
               'the diagram has both counts');
SELECT matches(string_agg(c, ' '), 'in 70 person-trials.*opening of each trial.*every 10 days after it, up to 3 in all',
               'and the protocol has the trials') FROM dtr.table_rows('trials', 'protocol');

-- Of 61 flags, only the last has to do with treatment.
SELECT format('CREATE TABLE wide AS SELECT id AS patient_id, CASE WHEN id %% 2 = 0 THEN 0 END AS treatment, NULL::int AS death,
               100 AS last_contact, %s, (id %% 2 = 0 AND id %% 10 > 0)::int AS f61 FROM generate_series(1, 400) AS id',
              string_agg(format('(id / 2 %% %s = 0)::int AS f%s', n + 1, n), ', ')) FROM generate_series(1, 60) AS n \gexec
SELECT FROM dtr.risks(dtr.cohort('wide', covariates => ARRAY(SELECT 'f' || generate_series(1, 61))), horizons => '{50}',
                      outcomes => '{treatment}', weighted => false, bootstraps => 0, save_to => 'wide');
SELECT is(count(*), 61::bigint, 'a long Table 1 is exported whole') FROM dtr.table_rows('wide', 'table_1') WHERE a ~ '^f\d+: 1$';
SELECT ok(regexp_count(shown, '<th scope="row">f') = 40 AND shown ~ '>f61: 1<.*Only the rows with the largest SMDs',
          'and the page keeps the rows that differ most')
FROM split_part(split_part(dtr.report('wide'), 'id="table_table_1"', 2), '<details>', 1) AS shown;
SELECT ok(regexp_count(svg, '>f\d+</text>') = 2 * 15 AND substring(svg FROM '>(f\d+)</text>') = 'f61', 'as does the Love plot')
FROM dtr.figure('wide', 'balance') AS svg;
SELECT FROM dtr.risks(dtr.cohort('wide', covariates => ARRAY(SELECT 'f' || generate_series(1, 60))), horizons => '{50}',
                      outcomes => '{treatment}', bootstraps => 0, save_to => 'wide');
SELECT matches(dtr.report('wide'), 'id="care".*among the 60 recorded variables [^.]* ridge penalty.*<h2 id="protocol"', 'shrinkage is said at the top');
SELECT * FROM finish();
