-- Random rules on random records of two drugs: no record after a day changes adherence up to that day.
SELECT no_plan();
SET client_min_messages = error;
SET jit = off;
SELECT FROM setseed(0.21);

CREATE FUNCTION pick(n int) RETURNS int LANGUAGE sql AS 'SELECT floor(random() * n)::int';
CREATE FUNCTION one_of(VARIADIC choices text[]) RETURNS text LANGUAGE sql
    AS 'SELECT choices[1 + pick(cardinality(choices))]';
CREATE FUNCTION random_condition() RETURNS text LANGUAGE sql AS $$
    SELECT one_of('x >= 5', 'x < 3', 'x > previous(x)', 'on(a)', 'NOT on(b)', 'time_on(a) >= 6', 'time_off(b) >= 4',
                  'starts(a) >= 2', 'time >= 12', 'held(x >= 3, 5)', 'since(x) > 3 AND on(b)') $$;
CREATE FUNCTION random_clause(change text) RETURNS text LANGUAGE sql AS $$
    SELECT one_of(NULL, NULL, NULL, 'never ' || change, 'may ' || change || ' when ' || random_condition(),
                  change || ' 2 times as often',
                  change || one_of('', ' when ' || random_condition(), ' whenever ' || random_condition())
                         || one_of('', ' within 0', ' within 9 evenly', ' within 14 at the latest')
                         || one_of('', '; never ' || change, '; may ' || change || ' when ' || random_condition())) $$;
CREATE TABLE rules AS
SELECT concat_ws('; ', random_clause('start a'), random_clause('stop a'), random_clause('start b'), random_clause('stop b')) AS rule
FROM generate_series(1, 90);
DELETE FROM rules WHERE rule = '';
UPDATE rules SET rule = rule || '; until ' || random_condition() WHERE random() < 0.2;

-- Two versions of the records, which agree up to day 20.
CREATE TABLE all_visits AS
SELECT i AS patient_id, day AS visit_time, pick(10) AS x, CASE WHEN day > 20 THEN 1 + pick(2) ELSE 0 END AS version
FROM generate_series(1, 150) AS i, generate_series(0, 40) AS day WHERE day = 0 OR random() + 0 * i < 0.3;
CREATE TABLE all_fills AS
SELECT i AS patient_id, drug, day AS start, 1 + pick(8) AS days, CASE WHEN day > 20 THEN 1 + pick(2) ELSE 0 END AS version
FROM generate_series(1, 150) AS i, generate_series(0, 40) AS day, unnest('{a,b}'::text[]) AS drug
WHERE random() + 0 * (i + day + length(drug)) < 0.08;
CREATE TABLE patients AS SELECT i AS patient_id, NULL::int AS death, 50 AS last_contact FROM generate_series(1, 150) AS i;
CREATE VIEW visits1 AS SELECT * FROM all_visits WHERE version <> 2;
CREATE VIEW visits2 AS SELECT * FROM all_visits WHERE version <> 1;
CREATE VIEW fills1 AS SELECT * FROM all_fills WHERE version <> 2;
CREATE VIEW fills2 AS SELECT * FROM all_fills WHERE version <> 1;

CREATE TABLE adherence AS
SELECT version, gap, regime, patient_id, CASE WHEN NOT follows THEN ended_at END AS censored
FROM generate_series(1, 2) AS version, unnest('{0,3}'::float8[]) AS gap,
     dtr.compliance(dtr.with_treatments(dtr.cohort('patients', ('visits' || version)::regclass, 'x'),
                                        ('fills' || version)::regclass, days_supply => 'days', gap => gap),
                    rules => (SELECT array_agg(rule) FROM rules), horizon => 45, grace => 5);

SELECT bag_eq('SELECT gap, regime, patient_id, censored FROM adherence WHERE version = 1 AND censored <= 20',
              'SELECT gap, regime, patient_id, censored FROM adherence WHERE version = 2 AND censored <= 20',
              'later records change nothing');
SELECT cmp_ok(avg((censored <= 20)::int), '>', 0.2, 'many are censored by then') FROM adherence;
SELECT cmp_ok(count(*), '>', 500::bigint, 'and the later records do change what comes later')
FROM adherence AS a JOIN adherence AS b USING (gap, regime, patient_id)
WHERE a.version = 1 AND b.version = 2 AND a.censored IS DISTINCT FROM b.censored;

-- The forms of version 1.1 are cases of the same mechanism.
SELECT FROM dtr.simulate_tables('clinic', 600, clinic => 'illness');
CREATE VIEW untreated AS SELECT patient_id, age, illness, death, last_contact FROM clinic.patients;
CREATE VIEW episodes AS SELECT patient_id, treatment AS start, NULLIF(treatment, treatment) AS stop
FROM clinic.patients WHERE treatment IS NOT NULL;
CREATE FUNCTION risks_under(cohort dtr.cohort, rule text) RETURNS TABLE (outcome text, measure text, estimate numeric, se numeric)
LANGUAGE sql AS $$
    SELECT outcome, measure, round(estimate::numeric, 9), round(std_error::numeric, 9)
    FROM dtr.risks(cohort, rules => ARRAY[rule], horizons => '{730}', bootstraps => 10, weight_model => 'cd4 + since(cd4)',
                   dropout_model => 'illness + treated')
    WHERE regime = rule AND estimate IS NOT NULL $$;
\set columns 'dtr.cohort(''clinic.patients'', ''clinic.visits'', ''cd4'', ''{age}'', events => ''{illness}'')'
CREATE TABLE bare AS SELECT * FROM risks_under(:columns, 'cd4 < 350 OR illness');
SELECT cmp_ok(count(*), '>=', 5::bigint, 'the bare condition has estimates') FROM bare;
SELECT bag_eq(format($$SELECT * FROM risks_under(%s, 'start when cd4 < 350 OR illness')$$, :'columns'), 'TABLE bare',
              '"start when C" equals the bare condition');
SELECT bag_eq($$SELECT * FROM risks_under(dtr.with_treatments(dtr.cohort('untreated', 'clinic.visits', 'cd4', '{age}',
                                                                         events => '{illness}'), 'episodes'),
                                          'cd4 < 350 OR illness')$$, 'TABLE bare',
              'one open episode equals the column');

SELECT * FROM finish();
