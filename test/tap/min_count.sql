-- With min_count, nothing that is saved, returned or drawn gives a small count. The searches know no view or column:
-- they read the catalogue, and each must find something in the same run without min_count.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 603, clinic => 'illness');

-- Three patients of a rare stage, two with a rare result, two with no age, one on a dose, two with a stroke, two
-- treated before entry, and one with records after death.
ALTER TABLE clinic.patients ADD dose float8 DEFAULT 0, ADD stroke integer, ADD smokes boolean DEFAULT false;
ALTER TABLE clinic.visits ADD test text DEFAULT 'negative';
UPDATE clinic.patients SET stage = 'Zebra' WHERE patient_id IN (5, 6, 7);
UPDATE clinic.visits SET test = CASE WHEN patient_id IN (8, 9) THEN 'Quagga' ELSE 'positive' END WHERE patient_id < 200;
UPDATE clinic.patients SET age = NULL WHERE patient_id IN (15, 16);
UPDATE clinic.patients SET dose = 8191 WHERE patient_id = 17;
UPDATE clinic.patients SET smokes = true WHERE patient_id IN (18, 19, 20);
UPDATE clinic.patients SET stroke = last_contact / 4 WHERE patient_id IN (21, 22);
UPDATE clinic.patients SET treatment = -3 WHERE patient_id IN (25, 26);
UPDATE clinic.patients SET death = 1, last_contact = 900, treatment = 50 WHERE patient_id = 27;
UPDATE clinic.patients SET patient_id = 770027 WHERE patient_id = 27;

CREATE FUNCTION cohort(on_invalid text DEFAULT 'exclude') RETURNS dtr.cohort
RETURN dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage,dose,smokes,test}', events => '{illness,stroke}',
                  on_invalid => on_invalid);

-- Neighbouring thresholds and horizons differ by few patients, and few follow the last rule.
CREATE TABLE calls (kind text, call text);
INSERT INTO calls VALUES
('compare', $$dtr.compare(cohort(), '{200,340,345,350,500}', '{360,365,730}', rules => '{usual care,time >= 725}',
                          weight_model => 'cd4 + age + stage + test + smokes + factor(dose)', calibrate => true,
                          imputations => 2, bootstraps => 10, %s)$$),
('unweighted', $$dtr.compare(cohort(), '{345,350}', '{10,360,365}', rules => '{usual care}', weighted => false,
                             imputations => 2, bootstraps => 10, %s)$$),
('risks', $$dtr.risks_site(cohort(), '{345,350}', '{360,365}', rules => '{time >= 5}', subgroups => 'stage', dropout_model => '1',
                      bootstraps => 10, %s)$$);
SELECT format('CREATE TABLE returned_%s_%s AS SELECT * FROM %s', kind, side,
              format(call, format('save_to => %L, min_count => %s', kind || '_' || side, least_count))),
       format('ALTER TABLE returned_%1$s_%2$s SET SCHEMA %1$s_%2$s', kind, side)
FROM calls, (VALUES ('open', 'NULL'), ('safe', '5')) AS sides (side, least_count) \gexec

CREATE TABLE cells (kind text, side text, relation text, name text, type regtype, value text);
SELECT format($$INSERT INTO cells SELECT DISTINCT %L, %L, %L, %L, %L::regtype, %4$I::text FROM %6$s WHERE %4$I IS NOT NULL$$,
              split_part(nspname, '_', 1), split_part(nspname, '_', 2), regexp_replace(relname, '_[a-z]+_(open|safe)$', ''),
              attname, atttypid::regtype, attrelid::regclass)
FROM pg_attribute JOIN pg_class ON attrelid = pg_class.oid JOIN pg_namespace ON relnamespace = pg_namespace.oid
WHERE nspname ~ '_(open|safe)$' AND relkind IN ('r', 'v') AND attnum > 0
  AND (relkind = 'v' OR nspname ~ 'safe' OR relname ~ '^returned') \gexec
INSERT INTO cells
SELECT kind, side, 'report', 'page', 'text', dtr.report(kind || '_' || side) FROM calls, unnest('{open,safe}'::text[]) AS side;
INSERT INTO cells
SELECT kind, 'safe', 'figure', name, 'text', dtr.figure(kind || '_safe', name) FROM calls, dtr.figures(kind || '_safe')
WHERE name IN ('risk_curves', 'balance', 'flow');
INSERT INTO cells
SELECT kind, 'safe', 'export', name, 'text', string_agg(array_to_string(ARRAY(SELECT value FROM json_each_text(to_json(line))), ' '), ' ')
FROM calls, unnest('{contrast,table_1,flow,follow_up}'::text[]) AS name, dtr.table_rows(kind || '_safe', name) AS line GROUP BY kind, name;

SELECT is_empty($$SELECT viewname FROM pg_views WHERE schemaname ~ '_safe$' EXCEPT SELECT relation FROM cells WHERE side = 'safe'$$,
                'the runs fill every view');
SELECT is_empty($$SELECT value FROM cells WHERE value ~ 'does not declare what it holds'$$, 'every saved column declares what it holds');

-- A whole number is taken for a count of patients unless it is named here.
CREATE VIEW counts AS
SELECT kind, side, relation, name, value::bigint AS count FROM cells
WHERE type IN ('bigint', 'integer') AND name !~ '^(run_id|line|sort_key|df|.*_rules|failed_checks|.*format_version|knots|imputations|seed)$';

CREATE TABLE found (search text, kind text, side text, place text, value text);

INSERT INTO found SELECT 'a count', kind, side, relation || '.' || name, count FROM counts WHERE count BETWEEN 1 AND 4;

INSERT INTO found
SELECT 'the difference of any two counts', kind, side, place, gap
FROM (SELECT kind, side, relation || '.' || name, count - lag(count) OVER (PARTITION BY kind, side ORDER BY count) FROM counts)
     AS gaps (kind, side, place, gap)
WHERE gap BETWEEN 1 AND 4;

-- If all are multiples of 5, so is a total less any number of parts.
INSERT INTO found SELECT 'a count that can leave a remainder', kind, side, relation || '.' || name, count FROM counts WHERE count % 5 <> 0;

-- A share, a mean or a function of them gives its counts away if it keeps all its digits. The same run without min_count says
-- which those are. Rounded counts can give the same fraction, but only with a denominator of a fifth of the cohort or less.
CREATE TABLE long_figures AS
SELECT DISTINCT kind, side, relation || '.' || name AS place, value::float8::numeric AS figure FROM cells
WHERE type = 'float8'::regtype AND value ~ '[1-9][0-9.]{7}';
INSERT INTO found
SELECT 'an exact figure', kind, side, place, figure FROM long_figures
WHERE (kind, place, round(figure, 11)) IN (SELECT kind, place, round(figure, 11) FROM long_figures WHERE side = 'open')
  AND (side = 'open' OR NOT EXISTS (SELECT FROM generate_series(1, 120) AS d WHERE abs(figure * d - round(figure * d)) < 1e-9));

-- A number from 1 to 4 in any text, or in the report's tables, is taken for a count unless it is one of these.
CREATE TABLE no_counts (pattern) AS VALUES
    ('\w\([^()]*(\([^()]*\))?[^()]*\)(\[\d\]| in \[[^)]*\))?'), ('and \d more|\d such rules|run 1 of|Its value is 1;|includes 1\.'),
    ('hazard x \d|at \d times|death rate +\d|imputed \d times|Table 1\.|limit is 1,'),
    ('\d+ findings|in \d+ of \d+ cases|\d knots|(variance|Loss to follow-up) +1 '), ('^1$|(_model|format_version|imputations|knots|seed|truncation_upper) +\d'), ('\d to [-+ 0-9]|to \+\d');
CREATE VIEW prose AS
SELECT kind, side, relation || '.' || name AS place,
       regexp_replace(regexp_replace(value, '<style>[^<]*|<pre>SELECT[^<]*|<text[^>]*>[^<]*', ' ', 'g'), '<[a-z/][^>]*>|&#?\w+;', ' ', 'g') AS words
FROM cells WHERE type = 'text'::regtype AND name !~ '^(arguments|repeat_sql|seed|server_version|term)$';
INSERT INTO found
SELECT 'a count in words', kind, side, place, phrase[1]
FROM prose, regexp_matches(regexp_replace(words, (SELECT string_agg(pattern, '|') FROM no_counts), '', 'g'),
                           '((?:\S+ +){0,3}\(?(?<![\w.,])([1-4])(?![\w%]|[.,]\d)(?: *\S+){0,3})', 'g') AS phrase;

-- Outside the flow and the numbers at risk, such a number may be a tick of an axis.
INSERT INTO found
SELECT 'a count in words', kind, side, 'numbers at risk', number[1]
FROM cells, regexp_matches(value, '(?:At risk on day|The flow of patients"|patients read)[^\n]*', 'g') AS part,
     regexp_matches(part[1], '[>(]([1-4])[< ]', 'g') AS number
WHERE relation IN ('report', 'figure');

INSERT INTO found
SELECT 'a rare name or value', kind, side, relation || '.' || name, left(value, 200)
FROM cells WHERE name <> 'line' AND value ~ 'Zebra|Quagga|(?<![.0-9])8,?191\M|\m770027\M';

SELECT is_empty(format($$SELECT * FROM found WHERE side = 'safe' AND search = %L$$, search), 'with min_count, nothing has ' || search)
FROM (SELECT DISTINCT search FROM found) AS searches;
SELECT is(count(DISTINCT (search, kind)), 6 * 3::bigint, 'without it, each search finds something in each run') FROM found WHERE side = 'open';
SELECT is(count(DISTINCT (search, kind)), 2 * 3::bigint, 'and in each report') FROM found WHERE side = 'open' AND place = 'report.page';

SELECT ok(bool_and(abs(patients / 5 - round(patients / 5)) < 1e-9), 'a risk times its followers is a multiple of 5')
FROM (SELECT estimate * followers FROM unweighted_safe.estimates WHERE measure = 'mortality'
      UNION ALL SELECT unweighted_estimate * followers FROM compare_safe.estimates WHERE measure ~ 'mortality'
      UNION ALL SELECT estimate * followers FROM risks_safe.risks WHERE measure = 'risk') AS products (patients);

CREATE VIEW steps AS
SELECT shown.side, time, events - lag(events, 1, 0::bigint) OVER curve AS events
FROM (SELECT 'safe', line FROM risks_safe.saved_curves WHERE risk IS NOT NULL
      UNION ALL SELECT 'open', line FROM risks_open.saved_curves WHERE risk IS NOT NULL) AS shown (side, line)
JOIN risks_open.saved_curves USING (line) WINDOW curve AS (PARTITION BY side, subgroup, outcome, regime ORDER BY time);
SELECT results_eq($$SELECT side, bool_or(events BETWEEN 1 AND 4) FROM steps WHERE time < 360 GROUP BY 1 ORDER BY 1$$,
                  $$VALUES ('open', true), ('safe', false)$$, 'in truth, no step of a curve before a horizon is of 1 to 4 events');
SELECT cmp_ok(max(hidden), '<', 10::bigint, 'and no point that is left out is 10 events past the last one shown')
FROM (SELECT open.events - coalesce(max(open.events) FILTER (WHERE safe.risk IS NOT NULL) OVER curve, 0),
             bool_or(safe.risk IS NOT NULL) OVER (PARTITION BY open.subgroup, open.outcome, open.regime)
      FROM risks_open.saved_curves AS open JOIN risks_safe.saved_curves AS safe USING (line) WHERE open.subgroup IS NULL
      WINDOW curve AS (PARTITION BY open.subgroup, open.outcome, open.regime ORDER BY open.time)) AS points (hidden, is_drawn)
WHERE is_drawn;

-- What is left is still right.
CREATE VIEW pairs AS
SELECT open, safe, 5.0 / safe.followers AS step FROM risks_open.saved_risks AS open JOIN risks_safe.saved_risks AS safe USING (line)
WHERE open.measure = 'risk';
SELECT ok(bool_and(abs((safe).estimate - (open).estimate) <= step / 2 + 1e-12 AND abs((safe).followers - (open).followers) <= 2),
          'a risk moves by at most half of 5 patients'' worth') FROM pairs;
SELECT ok(bool_and((safe).estimate IS NOT NULL), 'and is kept if it has 15 events and followers worth 5')
FROM pairs WHERE (open).estimate IS NOT NULL AND (open).events >= 15 AND (open).effective_n >= 5;
SELECT ok(bool_and((safe).estimate IS NULL AND (safe).difference IS NULL AND (safe).note ~ '^withheld'),
          'one with under 5 is withheld, and says so')
FROM pairs WHERE (open).events < 5 AND ((open).outcome, (open).regime) <> ('treatment', 'never');
SELECT ok(avg(((safe).std_error ^ 2 - (open).std_error ^ 2) / (step ^ 2 / 12)) BETWEEN 0.5 AND 2, 'its variance gains that of the rounding')
FROM pairs WHERE (safe).std_error > 0;
SELECT is_empty($$SELECT model, term FROM compare_safe.coefficients WHERE term ~ 'rare|dose|smokes|stroke|^age is NULL' AND estimate IS NOT NULL$$,
                'a term that few patients have shows no coefficient');
SELECT ok(bool_or(term = 'stage = B' AND estimate IS NOT NULL), 'and a common one does') FROM compare_safe.coefficients;
SELECT results_eq($$SELECT level, patients FROM compare_safe.baseline WHERE level ~ 'rare'$$,
                  $$VALUES ('(rare_1)', NULL::bigint), ('(rare_1)', NULL)$$, 'a rare category has neither its name nor its count');
SELECT ok(bool_and((regexp_replace(value, '</text>\n<text[^>]*>', ' ', 'g') ~ 'Small counts are withheld') = (side = 'safe')), 'the report and each figure and table say that they withhold')
FROM cells WHERE relation IN ('report', 'figure', 'export');
SELECT alike(value, '%>&lt;5 patients treated before<%', 'a withheld count is drawn as <5')
FROM cells WHERE (kind, side, relation) = ('risks', 'safe', 'report');
SELECT ok(min_count = 5 AND notes ~ '^counts of patients are rounded to multiples of 5', 'and so does the run') FROM risks_safe.runs;
SELECT results_eq(format('SELECT estimate, std_error, followers, events FROM (%s) AS again', repeat_sql),
                  'SELECT estimate, std_error, followers, events FROM risks_safe.returned_risks_safe',
                  'repeat_sql gives the same figures, with no save_to') FROM risks_safe.runs;

CREATE VIEW network AS SELECT site, returned.* FROM risks_safe.returned_risks_safe AS returned, unnest('{a,b}'::text[]) AS site;
SELECT results_eq($$SELECT round(estimate::numeric, 9), patients FROM dtr.pool('network')
                    WHERE (horizon, outcome, regime, measure) = (365, 'illness', 'usual care', 'risk') AND subgroup IS NULL$$,
                  $$SELECT round(estimate::numeric, 9), 1200::bigint FROM risks_safe.risks
                    WHERE (horizon, outcome, regime, measure) = (365, 'illness', 'usual care', 'risk') AND subgroup IS NULL AND estimate > 0$$,
                  'dtr.pool takes such rows');

CREATE FUNCTION run(arguments text) RETURNS text
RETURN format($$SELECT * FROM dtr.risks(cohort(), horizons => '{365}', outcomes => '{death}', dropout_model => '1', bootstraps => 0, %s)$$,
              arguments);
SELECT results_eq(run($$weight_model => 'I(stage = ''Zebra'')', min_count => 5$$),
                  run($$weight_model => 'I(stage = ''(rare_1)'')', min_count => 5$$), 'a formula may use either name of a rare category');

-- The check on events fails under 10. If it passed a count that is withheld under 11, that count would be 10.
CREATE TABLE ten AS SELECT id AS patient_id, CASE WHEN id % 2 = 0 THEN 5 END AS treatment, CASE WHEN id <= 10 THEN 50 END AS death,
                           CASE WHEN id <= 10 THEN 50 ELSE 400 END AS last_contact FROM generate_series(1, 400) AS id;
SELECT FROM dtr.risks(dtr.cohort('ten'), horizons => '{365}', bootstraps => 0, save_to => 'eleven', min_count => 11);
SELECT results_eq($$SELECT verdict, value FROM eleven.checks WHERE check_name = 'events'$$, $$VALUES ('fail', NULL::float8)$$,
                  'a verdict does not tell one withheld count from another');

UPDATE ten SET death = 50, last_contact = 50 WHERE patient_id % 2 = 1 AND patient_id < 100;
UPDATE ten SET death = NULL WHERE patient_id = 2;
SELECT FROM dtr.risks(dtr.cohort('ten'), horizons => '{365}', outcomes => '{death}', bootstraps => 20, save_to => 'ranked', min_count => 5);
SELECT matches(caveat, 'withheld under "immediate", and may be better', 'a ranking names the rule whose few deaths kept it out') FROM ranked.best;

SELECT throws_ok(run($$save_to => 'risks_open', min_count => 5$$), '55000', 'schema "risks_open" holds runs without min_count');
SELECT throws_ok(run($$save_to => 'risks_safe'$$), '55000', 'schema "risks_safe" takes only runs with min_count => 5');
SELECT throws_ok(run($$save_to => 'risks_safe', min_count => 6$$), '55000', 'schema "risks_safe" takes only runs with min_count => 5');
SELECT lives_ok(run($$save_to => 'risks_safe', min_count => 5$$), 'it takes another with the same');
SELECT FROM dtr.remove_runs('risks_open', keep => 0);
SELECT lives_ok(run($$save_to => 'risks_open', min_count => 5$$), 'an emptied schema takes one');
SELECT throws_ok(run($$save_to => 'more', save_patients => true, min_count => 5$$), '22023', 'save_patients cannot be used with min_count');
SELECT throws_ok(run('min_count => 1'), '22023', 'min_count cannot be 1');

CREATE FUNCTION error_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
    hint text;
BEGIN
    EXECUTE query;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS detail = pg_exception_detail, hint = pg_exception_hint;
    RETURN concat_ws(' ', sqlerrm, detail, hint);
END $$;
SELECT ok(error_of(format(query, 'NULL')) ~ secret AND error_of(format(query, 5)) !~ secret, 'an error does not show ' || secret)
FROM (VALUES ($$SELECT dtr.risks(cohort('error'), horizons => '{365}', min_count => %s)$$, '770027|1 row'),
             ($$SELECT dtr.risks(dtr.cohort('clinic.patients', covariates => '{stage}', eligible => 'stage = ''Zebro''', on_invalid => 'exclude'),
                                 horizons => '{365}', min_count => %s)$$, 'Zebra')) AS errors (query, secret);

SELECT matches(error_of($$SELECT dtr.risks(cohort('error'), horizons => '{365}', min_count => 5)$$), ': # rows in column',
               'nor does its grammar tell one row from several');

-- Run k has k patients who stand apart: in a code, in their days of follow-up, and in their number of measurements.
CREATE TABLE apart AS
SELECT k, id AS patient_id, CASE WHEN id > 100 THEN 0 END AS treatment, NULL::int AS death,
       CASE WHEN id <= k THEN 30 ELSE 400 END AS last_contact, CASE WHEN id <= k THEN 99 ELSE 1 + id % 2 END AS high,
       CASE WHEN id <= k THEN -9 ELSE id % 2 END AS low, 20 + id % 50 AS age
FROM generate_series(1, 7) AS k, generate_series(1, 200) AS id;
SELECT format('CREATE VIEW apart_%1$s AS SELECT * FROM apart WHERE k = %1$s', k),
       format($$CREATE VIEW seen_%1$s AS SELECT patient_id, visit_time, 300 + patient_id AS cd4
                FROM apart_%1$s, generate_series(0, last_contact, 40) AS visit_time$$, k),
       format($$SELECT FROM dtr.risks(dtr.cohort('apart_%1$s', 'seen_%1$s', 'cd4', '{high,low,age}'), horizons => '{365}', grace => 0,
                    weight_model => '1', dropout_model => '1', bootstraps => 0, min_count => 5, save_to => 'apart')$$, k)
FROM generate_series(1, 7) AS k \gexec
SELECT is(count(*) FILTER (WHERE mean IS NULL AND std_dev IS NULL AND median IS NOT NULL), 4::bigint,
          variable || ' has a median, but no mean or standard deviation, if 1 to 4 patients stand apart')
FROM apart.saved_baseline WHERE run_id <= 4 AND variable ~ '^(high|low|days of|marker meas)' GROUP BY variable;
SELECT is_empty($$SELECT * FROM apart.saved_balance WHERE run_id <= 4 AND covariate IN ('high', 'low')
                  AND coalesce(unweighted_difference, weighted_difference) IS NOT NULL$$, 'nor a standardised difference');
SELECT ok(count(mean) = 3 AND count(DISTINCT (mean, std_dev)) < 3, variable || ' does not tell 5, 6 and 7 such patients apart')
FROM apart.saved_baseline WHERE run_id >= 5 AND variable IN ('high', 'days of follow-up') GROUP BY variable;
SELECT ok(bool_and(abs(mean - 44.5) <= 0.5 AND abs(std_dev - 14.47) < 0.5), 'an ordinary number keeps both')
FROM apart.saved_baseline WHERE variable = 'age' HAVING count(mean + std_dev) = 7;
-- With k lost, the others weigh about 200 / (200 - k), which is under 1.025.
SELECT results_eq($$SELECT DISTINCT mean, median, calibration_error FROM apart.saved_weight_summary WHERE regime = 'usual care' AND run_id <= 4$$,
                  $$VALUES (1::float8, 1::float8, NULL::float8)$$, 'the weights do not count the few who were lost');
SELECT FROM dtr.risks(dtr.cohort('apart_2', covariates => '{high,age}'), horizons => '{365}', grace => 0, weight_model => 'high + age',
                      dropout_model => '1', subgroups => 'high', bootstraps => 0, min_count => 5, save_to => 'apart');
SELECT set_eq('SELECT term FROM apart.coefficients WHERE std_error IS NOT NULL', '{age}'::text[], 'nor does a standard error count a rare code');
SELECT set_eq('SELECT subgroup FROM apart.risks', '{NULL,1,2,(rare_1)}'::text[], 'a rare code does not name its subgroup');

-- 12 of 200 die under never, and 90 others start on day 150. So the risk stays 0.06 while its step grows from 5 / 200
-- to 5 / 110: rounded alone, it would fall from 0.05 to 0.045.
CREATE TABLE level AS
SELECT id AS patient_id, CASE WHEN id > 110 THEN 150 END AS treatment, CASE WHEN id <= 12 THEN 5 * id END AS death,
       CASE WHEN id <= 12 THEN 5 * id ELSE 400 END AS last_contact FROM generate_series(1, 200) AS id;
CREATE VIEW level_risks AS
SELECT * FROM dtr.risks(dtr.cohort('level'), horizons => '{100,300,301}', outcomes => '{death}', weight_model => '1', bootstraps => 0, min_count => 5);
SELECT results_eq($$SELECT estimate FROM level_risks WHERE (regime, measure) = ('never', 'risk') ORDER BY horizon$$,
                  '{0.05,0.05,0.05}'::float8[], 'rounding does not make a risk fall');
SELECT FROM dtr.simulate_tables('falls', n => 1000);
SELECT FROM dtr.risks(dtr.cohort('falls.patients', 'falls.visits', 'cd4', '{age,sex}'), '{200,350,500}', '{180,270,365,366,545,730}',
                      bootstraps => 0, min_count => 11, subgroups => 'sex', save_to => 'falls');
SELECT ok(min(rise) >= 0, 'nor ' || figure)
FROM (SELECT 'a curve', risk - lag(risk) OVER (PARTITION BY subgroup, outcome, regime ORDER BY time) FROM falls.curves WHERE risk IS NOT NULL
      UNION ALL
      SELECT 'a saved ' || measure, estimate - lag(estimate) OVER (PARTITION BY subgroup, outcome, regime, measure ORDER BY horizon)
      FROM falls.risks WHERE measure IN ('risk', 'restricted_mean') AND estimate IS NOT NULL) AS steps (figure, rise) GROUP BY figure;
SELECT ok(bool_and(risk IS NOT DISTINCT FROM estimate), 'and a curve meets each horizon''s risk')
FROM falls.curves AS c JOIN falls.risks AS r ON (c.outcome, c.regime, c.time, coalesce(c.subgroup, ''), 'risk') =
                                               (r.outcome, r.regime, r.horizon, coalesce(r.subgroup, ''), r.measure);

SELECT * FROM finish();
