-- Conditions on decimals that lie on a boundary, or one last digit beside it, against PostgreSQL's numeric.
SET client_min_messages = error;
SELECT * FROM no_plan();

-- Values of every size from 0.01 to 50 million. z misses a relation to x and y by -1, 0 or 1 in the fourth decimal.
CREATE TABLE base AS
SELECT i, i * 7919 % 4999 * 0.01 * 10::numeric ^ (i % 7) + i % 97 * 0.01 + 0.01 AS x, i * 31 % 89 * 0.1 + 0.1 AS y, (i % 3 - 1) * 0.0001 AS miss
FROM generate_series(1, 600) i;
CREATE TABLE relations (name text, z text, left_side text, right_side text);
INSERT INTO relations VALUES ('rise', 'x + 0.3', 'z - x', '0.3'), ('sum', 'x + y', 'z', 'x + y'), ('fall', 'x - y', 'z - x', '-y'),
                             ('share', '0.8 * x', 'z', '0.8 * x'), ('product', 'x * y', 'x * y - z', '0'), ('ratio', '1.5 * x', 'z / x', '1.5'),
                             ('percent', '1.1 * x', '100 * (z - x) / x', '10'), ('zero divisor', 'x + y', '1 / (z - x - y)', '0');

CREATE FUNCTION agrees(relation relations) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    condition text;
    in_sql text;
    cohort dtr.cohort;
BEGIN
    DROP TABLE IF EXISTS p;
    EXECUTE format('CREATE TABLE p AS SELECT i AS patient_id, NULL::int AS treatment, NULL::int AS death, 100 AS last_contact,
                                             x, y, %s + miss AS z FROM base', relation.z);
    cohort := dtr.cohort('p', covariates => '{x,y,z}');
    FOREACH condition IN ARRAY '{<,<=,=,>=,>}'::text[] LOOP
        CONTINUE WHEN condition = '=' AND relation.name = 'zero divisor';
        condition := concat_ws(' ', relation.left_side, condition, relation.right_side);
        in_sql := 'SELECT patient_id::text FROM p WHERE ' || replace(condition, '/ (z - x - y)', '/ nullif(z - x - y, 0)');
        RETURN NEXT set_eq(format('SELECT patient_id FROM dtr.compliance(%L::dtr.cohort, rules => ARRAY[%L], horizon => 50)
                                   WHERE regime = %2$L AND triggered_at = 0', cohort, condition), in_sql, 'the rule ' || condition);
        RETURN NEXT set_eq(format($q$SELECT patient_id FROM dtr.compliance(dtr.cohort('p', covariates => '{x,y,z}', eligible => %L),
                                                                           rules => '{never}', horizon => 50)$q$, condition),
                           in_sql, 'eligible ' || condition);
    END LOOP;
END $$;
SELECT agrees(relations) FROM relations;

-- Each patient has two results on one day, which are averaged.
CREATE TABLE pairs AS
SELECT i AS patient_id, NULL::int AS treatment, NULL::int AS death, 100 AS last_contact, i / 20 * 0.1 AS a, i % 20 * 0.1 AS b FROM generate_series(0, 399) i;
CREATE TABLE results AS SELECT patient_id, 0 AS visit_time, unnest(ARRAY[a, b]) AS m FROM pairs;
SELECT set_eq(format($$SELECT patient_id::int, round(threshold::numeric, 2)
                       FROM dtr.compliance(dtr.cohort('pairs', 'results', 'm'), ARRAY(SELECT k * 0.05::float8 FROM generate_series(1, 37) k), 50, %s)
                       WHERE triggered_at = 0 AND regime <> 'immediate'$$, setting),
              format('SELECT patient_id, k * 0.05 FROM pairs, generate_series(1, 37) k WHERE (a + b) / 2 %s k * 0.05', sign),
              'means against calculated thresholds, with ' || setting)
FROM (VALUES ($$direction => 'below'$$, '<'), ($$direction => 'above'$$, '>'), ($$rules => '{m <= threshold}'$$, '<=')) t(setting, sign);
SELECT is(count(triggered_at), 3::bigint, 'a fifteenth digit still counts')
FROM dtr.compliance(dtr.cohort('pairs', 'results', 'm'), '{0.950000000000001}', 50,
                    rules => ARRAY['m > 0.949999999999999', '9.99999999999998 < 9.99999999999999'])
WHERE patient_id = '19' AND regime <> 'immediate';

-- Creatinine rises by 0.1 to 0.4 on day 10. From 0.3 on, five in six start that day; below it, one in six.
CREATE TABLE renal AS
SELECT i AS patient_id, CASE WHEN (rise >= 0.3) = (i / 4 % 6 > 0) THEN 10 END AS treatment, NULL::int AS death, 100 AS last_contact,
       0.5 + i / 24 * 0.1 AS first, rise
FROM generate_series(0, 959) i, LATERAL (SELECT 0.1 + i % 4 * 0.1 AS rise) r;
CREATE TABLE labs AS SELECT patient_id, 10 * k AS visit_time, first + k * rise AS creat, (k * rise >= 0.3)::int AS injured
FROM renal, generate_series(0, 1) k;
CREATE FUNCTION weights(covariates text[], model text) RETURNS TABLE (patient_id text, regime text, weight numeric)
BEGIN ATOMIC
    SELECT patient_id, regime, round(weight::numeric, 6)
    FROM dtr.weights(dtr.cohort('renal', 'labs', 'creat', covariates), '{0}', 50, weight_model => model);
END;
SELECT set_eq($$SELECT * FROM weights('{}', 'I(creat - previous(creat) >= 0.3)')$$, $$SELECT * FROM weights('{injured}', 'I(injured = 1)')$$,
              'a condition in a formula equals a column that numeric calculated');
SELECT count(*) FROM dtr.risks(dtr.cohort('renal', 'labs', 'creat'), '{0}', horizons => '{50}', bootstraps => 0, save_to => 'found') \g /dev/null
SELECT matches(weight_model, '^[^I]*I\(creat (<|>=) previous\(creat\) \+ 0\.3\)$', 'the search finds that cut, and no other') FROM found.runs;

SELECT * FROM finish();
