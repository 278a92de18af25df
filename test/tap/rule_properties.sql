-- Random conditions on random records: triggers are those of plain SQL, and nothing looks ahead.
SELECT no_plan();
SET client_min_messages = error;
SET jit = off;
SELECT FROM setseed(0.11);

CREATE FUNCTION pick(n int) RETURNS int LANGUAGE sql AS 'SELECT floor(random() * n)::int';
CREATE FUNCTION one_of(VARIADIC choices text[]) RETURNS text LANGUAGE sql
    AS 'SELECT choices[1 + pick(cardinality(choices))]';

CREATE TABLE patients AS
SELECT i AS patient_id, date '2013-06-01' + pick(40) AS entry, nullif(pick(10), 0) AS age,
       nullif(one_of('t', 'f', ''), '')::boolean AS smoker, nullif(pick(90), 0) AS start, 30 + pick(30) AS days
FROM generate_series(1, 40) AS i;
ALTER TABLE patients ADD treatment date, ADD death date, ADD last_contact date;
UPDATE patients SET treatment = CASE WHEN start <= days THEN entry + start END, last_contact = entry + days;

CREATE FUNCTION random_visits() RETURNS TABLE (patient_id int, day int, visit_time date, x float8, y float8, stage text)
LANGUAGE sql AS $$
    SELECT patient_id, day, entry + day, CASE WHEN random() < 0.8 THEN pick(10) END,
           CASE WHEN random() < 0.5 THEN pick(10) - 5 END, nullif(one_of('A', 'B', 'C', '', ''), '')
    FROM patients, generate_series(0, days) AS day WHERE random() < CASE day WHEN 0 THEN 0.7 ELSE 0.15 END $$;
CREATE TABLE visits AS SELECT * FROM random_visits();

-- What is known on each day, and half a day later, which stands for all times up to the next.
CREATE TABLE known AS
WITH grid AS (
    SELECT p.patient_id, age, smoker, half / 2.0::float8 AS time, entry + half / 2 AS calendar, x, y, stage
    FROM patients AS p CROSS JOIN generate_series(0, 2 * days) AS half
    LEFT JOIN visits AS v ON v.patient_id = p.patient_id AND half = 2 * day),
histories AS (
    SELECT patient_id, age, smoker, time, calendar,
           array_agg(x) FILTER (WHERE x IS NOT NULL) OVER so_far AS xs, count(x) OVER so_far AS n_x,
           array_agg(y) FILTER (WHERE y IS NOT NULL) OVER so_far AS ys, count(y) OVER so_far AS n_y,
           array_agg(stage) FILTER (WHERE stage IS NOT NULL) OVER so_far AS stages, count(stage) OVER so_far AS n_stage,
           first_value(x) OVER so_far AS at_entry_x, min(x) OVER so_far AS lowest_x, max(y) OVER so_far AS highest_y,
           time - max(time) FILTER (WHERE x IS NOT NULL) OVER so_far AS since_x,
           time - max(time) FILTER (WHERE y IS NOT NULL) OVER so_far AS since_y
    FROM grid WINDOW so_far AS (PARTITION BY patient_id ORDER BY time))
SELECT *, xs[n_x] AS x, xs[n_x - 1] AS previous_x, ys[n_y] AS y, stages[n_stage] AS stage,
       stages[n_stage - 1] AS previous_stage
FROM histories ORDER BY patient_id, time;

CREATE FUNCTION random_test() RETURNS text LANGUAGE sql AS $$
    SELECT format(one_of(
        'x %s %s', 'y + 5 %s %s', 'age %s %s', 'previous(x) %s %s', 'lowest(x) %s %s', 'highest(y) * 2 %s %s',
        'x - at_entry(x) %s %s - 5', 'x %s 0.8 * previous(x)', 'time %s 5 * %s', 'since(x) %s %s', '%2$s %1$s since(y)',
        '30 - time %s x + %s', 'since(x) %s since(y) + %s', 'calendar %s ''2013-07-1%s''', 'x BETWEEN 2 AND %2$s',
        'stage IN (''A'', ''C'')', 'stage <> previous(stage)', 'smoker', 'y IS NULL', '(x %s %s) IS NOT TRUE'),
        one_of('<', '<=', '>', '>=', '=', '<>'), pick(10)) $$;

-- Each condition in dtr's spelling and in SQL's.
CREATE FUNCTION random_condition(depth int, may_hold boolean, OUT rule text, OUT sql text) LANGUAGE plpgsql AS $$
DECLARE
    form text := CASE WHEN depth > 0 THEN one_of('%s AND %s', '(%s) AND (%s)', '%s OR %s', 'NOT (%s)', 'held') END;
    days int := pick(12);
    a record;
    b record;
BEGIN
    IF form IS NULL THEN
        rule := random_test();
        sql := regexp_replace(rule, '(\w+)\((\w+)\)', '\1_\2', 'g');
    ELSIF form = 'held' AND may_hold THEN
        a := random_condition(depth - 1, false);
        rule := format('held(%s, %s)', a.rule, days);
        sql := format('(time >= %2$s AND bool_and((%1$s) IS TRUE) OVER '
                      '(PARTITION BY patient_id ORDER BY time RANGE %2$s PRECEDING))', a.sql, days);
    ELSE
        form := replace(form, 'held', 'NOT %s');
        a := random_condition(depth - 1, may_hold);
        b := random_condition(pick(depth), may_hold);
        rule := format(form, a.rule, b.rule);
        sql := format(form, a.sql, b.sql);
    END IF;
END $$;

CREATE FUNCTION sql_triggers(sql text) RETURNS TABLE (patient_id text, trigger float8) LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE format('SELECT patient_id::text, min(time) FILTER (WHERE holds) '
                                'FROM (SELECT patient_id, time, %s AS holds FROM known) AS days GROUP BY 1', sql);
END $$;

CREATE TABLE conditions AS
SELECT row_number() OVER (ORDER BY rule) % 3 AS batch, rule, sql
FROM (SELECT DISTINCT (c).* FROM (SELECT random_condition(i % 4, true) AS c FROM generate_series(1, 240) AS i) AS drawn)
    AS distinct_ones;

CREATE FUNCTION compliance_in(visits regclass, horizon float8)
RETURNS TABLE (patient_id text, regime text, threshold float8, triggered_at float8, ended_at float8, follows boolean)
LANGUAGE sql AS $$
    SELECT c.* FROM (SELECT array_agg(rule) AS rules FROM conditions GROUP BY batch) AS batches,
        dtr.compliance(dtr.cohort('patients', visits, 'x', '{age,smoker,y,stage}'), horizon => horizon, grace => 7,
                       rules => rules) AS c
    WHERE regime NOT IN ('never', 'immediate') $$;

CREATE TABLE found AS SELECT * FROM compliance_in('visits', 60);
CREATE TABLE expected AS
SELECT patient_id, rule AS regime, CASE WHEN trigger > floor(trigger) THEN floor(trigger) + 1e-6 ELSE trigger END AS trigger
FROM conditions, sql_triggers(sql);

SELECT ok(count(*) FILTER (WHERE trigger IS NULL) > 500 AND count(*) FILTER (WHERE trigger = 0) > 500
          AND count(*) FILTER (WHERE trigger > floor(trigger)) > 100
          AND count(*) FILTER (WHERE trigger > 0 AND regime ~ 'held') > 500, 'the conditions give triggers of every kind')
FROM expected;
SELECT is_empty(
    $$SELECT * FROM found FULL JOIN expected USING (patient_id, regime)
      WHERE follows IS NULL OR abs(coalesce(triggered_at, -1) - coalesce(trigger, -1)) > 1e-9 LIMIT 5$$,
    'triggers are those of window functions');
SELECT is_empty(
    $$SELECT * FROM found JOIN expected USING (patient_id, regime) JOIN patients AS p ON p.patient_id::text = found.patient_id
      WHERE follows <> CASE WHEN treatment - entry < coalesce(trigger, 'Infinity') THEN false
                            ELSE coalesce(treatment - entry <= trigger + 7, trigger + 7 > days, true) END LIMIT 5$$,
    'and so is who follows each rule');

CREATE TABLE threshold_rules (rule) AS VALUES
    ('x < threshold OR stage = ''C'''), ('time >= 4 * threshold AND y > -3'), ('held(x >= threshold, 5)'),
    ('held(x < 6, threshold)'), ('NOT (x - threshold < 0 OR since(y) < threshold)'), ('x < threshold / 5 * at_entry(x)');
SELECT set_eq(
    format($$SELECT patient_id, regime, triggered_at, ended_at, follows FROM dtr.compliance(%L, dtr.grid(0, 9, 0.5), 60,
             grace => 7, rules => ARRAY[%L])$$, cohort, rule),
    format($$SELECT patient_id, regime, triggered_at, ended_at, follows FROM dtr.compliance(%L, horizon => 60, grace => 7,
             rules => ARRAY(SELECT replace(%L, 'threshold', t::text) FROM unnest(dtr.grid(0, 9, 0.5)) AS t))$$, cohort, rule),
    format('the continuum of %s is its rules one by one', rule))
FROM threshold_rules, LATERAL (SELECT dtr.cohort('patients', 'visits', 'x', '{y,stage}') AS cohort) AS described;

-- After day 20, everything is drawn again: measurements, starts, and the end of follow-up.
CREATE TABLE by_day_20 AS SELECT * FROM compliance_in('visits', 20);
UPDATE patients SET days = 21 + pick(60);
UPDATE patients SET last_contact = entry + days, death = CASE WHEN random() < 0.3 THEN entry + days END,
    treatment = CASE WHEN treatment - entry <= 20 THEN treatment WHEN random() < 0.5 THEN entry + 21 + pick(days - 20) END;
CREATE TABLE other_visits AS SELECT * FROM visits WHERE day <= 20 UNION ALL SELECT * FROM random_visits() WHERE day > 20;
SELECT set_eq($$SELECT * FROM compliance_in('other_visits', 20)$$, 'TABLE by_day_20',
              'records after a time change no trigger and no compliance up to it');
SELECT set_ne($$SELECT * FROM compliance_in('other_visits', 60)$$, 'TABLE found', 'though they do change later ones');

SELECT * FROM finish();
