-- What only the pattern of a whole column gives away. The expected values hold by construction.
SET client_min_messages = error;
SELECT * FROM no_plan();

CREATE FUNCTION findings(cohort dtr.cohort) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(concat_ws(' ', severity, problem, column_name, n), '; ' ORDER BY problem, column_name)
        FROM (SELECT severity, problem, column_name, count(*) AS n FROM dtr.problems(cohort)
              WHERE severity <> 'note' GROUP BY 1, 2, 3) f);
CREATE FUNCTION risk(cohort dtr.cohort, outcome text, horizon float8 DEFAULT 365) RETURNS numeric LANGUAGE sql
RETURN (SELECT round(estimate::numeric, 6)
        FROM dtr.risks(cohort, horizons => ARRAY[horizon], outcomes => ARRAY[outcome], grace => 2, weight_model => '1', bootstraps => 0)
        WHERE measure = 'risk' AND regime = 'usual care');

-- Half are lost on day 30. Of the rest, one in five has a stroke on day 100, and another dies on day 200.
CREATE TABLE sound AS
SELECT i AS patient_id, e AS entry, CASE WHEN i % 3 = 0 THEN e + 5 END AS treatment,
       CASE WHEN i % 10 = 2 THEN e + 100 END AS stroke, CASE WHEN i % 10 = 0 THEN e + 200 END AS death,
       e + CASE WHEN i % 2 = 1 THEN 30 WHEN i % 10 = 0 THEN 200 ELSE 500 END AS last_contact
FROM generate_series(1, 300) i, LATERAL (SELECT date '2015-01-01' + i * 2 AS e) x;
-- The same patients, with other expressions for some columns; `form` is then applied to every time.
CREATE FUNCTION changed(entry text DEFAULT 'entry', treatment text DEFAULT 'treatment', stroke text DEFAULT 'stroke',
                        death text DEFAULT 'death', last_contact text DEFAULT 'last_contact', form text DEFAULT '%s',
                        unit text DEFAULT NULL)
RETURNS dtr.cohort LANGUAGE plpgsql AS $$
DECLARE
    name text := 'v' || md5(concat_ws('|', entry, treatment, stroke, death, last_contact, form, unit));
BEGIN
    EXECUTE format('CREATE OR REPLACE VIEW %I AS SELECT patient_id, %s AS entry, %s AS treatment, %s AS stroke, %s AS death, %s AS last_contact FROM sound',
                   name, format(form, entry), format(form, treatment), format(form, stroke), format(form, death), format(form, last_contact));
    RETURN dtr.cohort(name::regclass, events => '{stroke}', time_unit => unit);
END $$;

SELECT is(findings(cohort), expected, what) FROM (VALUES
    (changed(), NULL, 'sound dates'),
    (changed(treatment => $$coalesce(treatment, '1970-01-01')$$), 'error placeholder date treatment 200', 'an early date for never treated'),
    (changed(treatment => $$coalesce(treatment, '2001-02-03')$$), 'error placeholder date treatment 200', 'one that is on no list'),
    (changed(treatment => $$CASE patient_id WHEN 1 THEN '1915-01-01' ELSE coalesce(treatment, '1970-01-01') END$$),
     'error placeholder date treatment 200', 'a stray date does not hide it'),
    (changed(treatment => $$coalesce(treatment, '1970-01-01')$$, stroke => $$coalesce(stroke, '1960-01-01')$$),
     'error placeholder date stroke 270; error placeholder date treatment 200', 'nor does another placeholder'),
    (changed(treatment => $$coalesce(treatment, '1970-01-01')$$, stroke => $$date '1960-01-01' + 60 * patient_id$$),
     'error placeholder date treatment 200', 'nor a long history in another column'),
    (changed(stroke => $$date '1970-01-01'$$), 'error placeholder date stroke 300', 'a column of nothing else'),
    (changed(entry => $$CASE WHEN patient_id <= 20 THEN '1970-01-01' ELSE entry END$$), 'error placeholder date entry 20', 'an unknown entry'),
    (changed(death => $$coalesce(death, '2099-12-31')$$), 'warning placeholder for never death 270', 'a late date for alive'),
    (changed(last_contact => $$coalesce(death, '2099-12-31')$$),
     'warning no last contact last_contact 270; error placeholder time last_contact 1', 'a late date for still followed'),
    (changed(death => $$coalesce(death, entry + 9999)$$, form => '(%s) - entry'), 'error placeholder time death 1', '9999 days for alive'),
    (changed(treatment => $$coalesce(treatment, '1960-01-01')$$, form => $$(%s) - date '1960-01-01'$$),
     'error placeholder time treatment 1; warning treated before entry treatment 200', 'day 0 of a calendar in numbers'),
    (changed(death => 'NULL::date', last_contact => $$date '2030-12-31'$$), NULL, 'the end of a study is no placeholder'),
    (changed(entry => $$date '1958-03-03'$$), NULL, 'nor is one entry for all'),
    (changed(treatment => $$CASE WHEN death IS NULL THEN date '2024-01-01' END$$, last_contact => $$coalesce(death, '2031-01-01')$$),
     NULL, 'nor a campaign within follow-up'),
    (changed(stroke => $$make_date(1980 + nullif(patient_id % 8, 7) * 5, 7, 1)$$), NULL, 'nor history in steps of five years')
) t(cohort, expected, what);
SELECT changed(treatment => $$coalesce(treatment, '1970-01-01')$$) AS epoch,
       changed(death => $$coalesce(death, '2099-12-31')$$, stroke => $$coalesce(stroke, '2050-01-01')$$) AS future \gset
SELECT throws_like(format($$SELECT risk(%L, 'death')$$, :'epoch'), 'placeholder date: 200 rows in column "treatment"%', 'an early placeholder stops an analysis');
SELECT is(risk(:'future', 'death'), 0.2, 'a late one gives the true risk of death');
SELECT is(risk(:'future', 'stroke'), 0.2, 'and of an event');
CREATE VIEW undated AS
SELECT patient_id, t AS visit_time, patient_id AS x FROM sound, LATERAL (VALUES (entry), ('2099-12-31')) v(t);
SELECT is(findings(dtr.cohort('sound', 'undated', 'x')), 'warning visit with no time visit_time 300', 'a placeholder among visits');

-- Years and months.
SELECT alike(findings(changed(form => form, unit => unit)), '%error year and month in place of a date entry 1%', what)
FROM (VALUES ($$to_char(%s, 'YYYYMM')$$, NULL, 'YYYYMM as text'), ($$to_char(%s, 'YYYYMM')::int$$, 'months', 'as numbers said to be months'),
             ($$to_char(%s, 'IYYYIW')$$, NULL, 'YYYYWW')) t(form, unit, what);
SELECT is(findings(changed(form => $$to_date(to_char(%s, 'YYYYMM'), 'YYYYMM')$$)), NULL, 'the advice cures it');
SELECT is(findings(changed(form => 'extract(year FROM %s)')), 'warning times that may not be days 1', 'years alone');
SELECT is(findings(changed(form => 'extract(year FROM %s)', unit => 'years')), NULL, 'which time_unit cures');
SELECT is(findings(changed(form => $$(%s) - date '1470-01-01'$$)), NULL, 'days of the same size are days');

-- Admitted at 14:00. A third start that day and a third the next; a quarter die on day 3, some after a result that morning.
CREATE TABLE stamps AS
SELECT i AS patient_id, d + interval '14 hours' AS entry, CASE i % 3 WHEN 0 THEN d WHEN 1 THEN d + interval '1 day' END AS treatment,
       CASE WHEN i % 4 = 0 THEN d + interval '3 days' ELSE '9999-12-31 23:59:59' END AS death, d + interval '60 days 1 hour' AS last_contact
FROM generate_series(1, 120) i, LATERAL (SELECT timestamp '2015-01-01' + i * interval '1 day' AS d) x;
CREATE TABLE results AS
SELECT patient_id, entry AS visit_time, 60 + patient_id % 47 AS creatinine FROM stamps
UNION ALL SELECT patient_id, entry + interval '67 hours', 90 FROM stamps WHERE patient_id % 8 < 4;
CREATE VIEW admitted AS SELECT dtr.cohort('stamps', 'results', 'creatinine');
SELECT is(findings((TABLE admitted)), 'warning placeholder for never death 90; warning timestamps that are dates death 1; '
          'warning timestamps that are dates treatment 1', 'midnights are said to be dates');
SELECT is(risk((TABLE admitted), 'death', 28), 0.25, 'all deaths count');
SELECT is(risk((TABLE admitted), 'treatment', 28), 0.666667, 'and so do starts on the day of admission');
UPDATE stamps SET treatment = treatment + interval '9 hours' WHERE patient_id = 1;
SELECT alike(findings((TABLE admitted)), '%treated before entry treatment 40', 'one clock time makes instants of them');
SELECT is(findings(changed(form => '(%s)::timestamp')), NULL, 'nothing is said where all times are midnight');

-- Values, as expressions in a uniform u, a normal z and a counter k.
CREATE TABLE draws AS
SELECT patient_id, entry + j AS visit_time, k, (k * 7919 % 3001 + 0.5) / 3001 AS u,
       sqrt(-2 * ln((k * 7919 % 3001 + 0.5) / 3001)) * cos(k) AS z
FROM sound, generate_series(0, 9) j, LATERAL (SELECT patient_id * 10 + j AS k) k;
CREATE FUNCTION measured(marker text, x text DEFAULT 'z') RETURNS dtr.cohort LANGUAGE plpgsql AS $$
DECLARE
    name text := 'v' || md5(marker || x);
BEGIN
    EXECUTE format('CREATE OR REPLACE VIEW %I AS SELECT patient_id, visit_time, %s AS m, %s AS x FROM draws', name, marker, x);
    RETURN dtr.cohort('sound', name::regclass, 'm', '{x}');
END $$;
\set zeros 'CASE WHEN k % 10 = 0 THEN 0 ELSE round(400 * exp(z / 2)) END'
\set units 'CASE WHEN k % 7 = 0 THEN (7.5 * exp(z / 6) - 2.15) * 10.929 ELSE 7.5 * exp(z / 6) END'
SELECT is(findings(measured(marker)), 'warning ' || expected || ' m 1', what) FROM (VALUES
    (:'zeros', 'value that looks like a code', 'zeros for not measured'),
    (:'units', 'values in two separate ranges', 'HbA1c in % and mmol/mol'),
    ('exp(z / 2) * CASE WHEN k % 30 = 0 THEN 1 ELSE 88.4 END', 'values in two separate ranges', 'a few creatinines in mg/dL'),
    ('round((37 + z / 2)::numeric, 1) * (1 + 0.8 * (k % 2)) + 32 * (k % 2)', 'values in two separate ranges', 'Celsius and Fahrenheit'),
    ('CASE WHEN k % 2 = 0 THEN 0 ELSE round(50 * 10 ^ (4 * u)) END', NULL, 'a viral load of 0 is no code'),
    ('greatest(0, 1.5 + z)', NULL, 'nor is a floor at 0'),
    ('CASE WHEN k % 3 = 0 THEN 0 ELSE ceil(-4 * ln(u)) END', NULL, 'nor a count with many zeros'),
    ('sqrt(floor((8 + 4 * z) ^ 2 * (z > -2)::int))', NULL, 'nor the root of a count'),
    ('CASE WHEN k % 2 = 0 THEN 20 ELSE round(400 * 10 ^ (3 * u)) END', NULL, 'a limit of detection is no second range'),
    ('10 * 2 ^ (k % 12)', NULL, 'nor are titres'),
    ('exp(3 * z)', NULL, 'nor is a long tail')) t(marker, expected, what);
CREATE FUNCTION verdicts(cohort dtr.cohort) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    PERFORM dtr.risks(cohort, horizons => '{365}', weight_model => '1', bootstraps => 0, save_to => 'run');
    RETURN (SELECT string_agg(check_name || ' ' || verdict, '; ') FROM run.checks WHERE check_name IN ('coded_value', 'mixed_units'));
END $$;
SELECT is(verdicts(measured(:'zeros')), 'coded_value fail', 'a pile of zeros fails a check');
SELECT is(verdicts(measured(:'units')), 'mixed_units fail', 'so do two units in the marker');
SELECT measured(:'units') AS mixed \gset
SELECT ok(bool_and(coalesce(note, '') ~ 'mixed_units|two units'), 'which stands in every row')
FROM dtr.risks(:'mixed', horizons => '{365}', weight_model => '1', bootstraps => 0);
SELECT is(verdicts(measured('u', :'units')), 'mixed_units caution', 'a covariate may truly have two ranges');

-- Of each 100 with nodes = 0 or 1, 20 are treated at entry and 20 others die. Those with no nodes had a stroke before entry.
CREATE TABLE staged AS
SELECT i AS patient_id, i % 2 AS nodes, CASE WHEN i % 5 = 0 THEN 0 END AS treatment, CASE WHEN i % 5 = 1 THEN 100 + i END AS death,
       CASE WHEN i % 2 = 0 THEN -i END AS stroke, 900 AS last_contact FROM generate_series(1, 200) i;
SELECT is(findings(dtr.cohort('staged', covariates => '{nodes}', events => '{stroke}', eligible => condition)), expected, condition)
FROM (SELECT 'warning died before eligible death %s; warning never eligible patient_id %s; warning treated before eligible treatment %1$s') f(f),
LATERAL (VALUES ('nodes > 0', 'warning never eligible patient_id 100'), ('NOT stroke', 'warning never eligible patient_id 100'),
                ('nodes > 0 AND time > 500', format(f, 20, 100)), ('NOT (nodes = 0 OR time <= 500)', format(f, 20, 100)),
                ('nodes > 0 OR time > 1000', format(f, 20, 60))) t(condition, expected);

-- study_end is text. The 118 who enter after the 182nd patient's 2015-12-31 are left out.
SELECT is(findings(dtr.cohort('sound', study_end => (SELECT to_char(entry, 'YYYY-MM-DD') FROM sound WHERE patient_id = 182))),
          findings(dtr.cohort('sound', study_end => '2015-12-31')), 'study_end from a query');
SELECT alike(findings(dtr.cohort('sound', study_end => date '2015-12-31'::text)), '%entry after study_end entry 118%', 'from a date');
SELECT is(findings(dtr.cohort('staged', study_end => 800::text)), 'warning follow-up past study_end patient_id 160', 'from a number');

SELECT * FROM finish();
