-- The aggregates' memory is refused by name, and an edited curve is refused wherever it comes.
SET client_min_messages = error;
SELECT no_plan();
SET max_parallel_workers_per_gather = 0;
SELECT setseed(0.5);
CREATE TABLE sample AS SELECT i, random() * 3650 + 1 AS t, random() AS u FROM generate_series(1, 40000) i;

-- The refusals met while the limit is bisected to the least that is enough.
CREATE FUNCTION refusals(aggregate text, n integer DEFAULT 40000) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    low integer := 0;
    high integer := 32;
BEGIN
    WHILE high - low > 1 LOOP
        PERFORM set_config('dtr.max_memory', ((low + high) / 2)::text, true);
        BEGIN
            EXECUTE format('SELECT %s FROM sample WHERE i <= %s', aggregate, n);
            high := (low + high) / 2;
        EXCEPTION WHEN configuration_limit_exceeded THEN
            low := (low + high) / 2;
            RETURN NEXT substring(SQLERRM FROM '(.*) needs about');
        END;
    END LOOP;
    RESET dtr.max_memory;
END $$;
CREATE FUNCTION wide(i integer, p integer) RETURNS float8[] LANGUAGE sql
AS 'SELECT array_agg(sin(i * j * 1.1 + j * j)) FROM generate_series(1, p) j';

SELECT is((SELECT array_agg(DISTINCT refusals) FROM refusals(aggregate, n)), ARRAY[name],
          aggregate || ' is refused by its name')
FROM (VALUES ('dtr.cox(0, t, true, ARRAY[u, sin(i), cos(i), t * u])', 40000, 'dtr.cox'),
             ('dtr.cox(0, 1 + i / 2, true, ARRAY[u])', 40000, 'dtr.cox'),
             ('dtr.cox(0, ceil(t), u < 0.1, ARRAY[sin(i)])', 40000, 'dtr.cox'),
             ('dtr.cox(0, t, true, wide(i, 200))', 300, 'dtr.cox'),
             ('dtr.nelson_aalen(t, true)', 40000, 'dtr.nelson_aalen'),
             ('dtr.aalen_johansen(t * u, t, u < 0.5, true)', 40000, 'dtr.aalen_johansen'),
             ('dtr.quantile_regression(t, ARRAY[1, u], 1, 0.5)', 40000, 'dtr.quantile_regression'),
             ('dtr.quantile_regression(t, wide(i, 200), 1, 0.5)', 210, 'dtr.quantile_regression'),
             ('dtr.quantile_msm(t, i % 1000, 1, 0.5)', 40000, 'dtr.quantile_msm'),
             ('dtr.mortality_msm(u < 0.3, i % 1000, 1)', 40000, 'dtr.mortality_msm'),
             ('dtr.rubin(t, u)', 40000, 'dtr.rubin')) job (aggregate, n, name);

-- A hash plan spills only when it starts a group, and all 1,000 start at once. Reading them all takes 16 MB.
SET dtr.max_memory = '2MB';
SET enable_sort = off;
CREATE TEMP SEQUENCE rows_read;
SELECT throws_ok($$SELECT dtr.weighted_quantile(nextval('rows_read'), 1, 0.5)
                   FROM (SELECT generate_series(1, 1000000) i) many GROUP BY i % 1000$$,
                 '53400', NULL, 'many small groups are held to the limit');
SELECT cmp_ok(currval('rows_read') * 16, '<=', 2::bigint * 1024 * 1024, 'before their rows pass it');
RESET enable_sort;

-- Each aggregate is afforded alone. The outer one holds its rows while the inner one works.
SET dtr.max_memory = '3MB';
SELECT lives_ok('SELECT dtr.weighted_quantile(t, 1, 0.5) FROM sample', 'one aggregate fits');
SELECT throws_ok($$SELECT dtr.weighted_quantile(
                       CASE i WHEN 40000 THEN (SELECT dtr.weighted_quantile(t, 1, 0.5) FROM sample) ELSE t END, 1, 0.5)
                   FROM sample$$, '53400', NULL, 'those of two steps of a plan are counted together');
RESET ALL;
SET client_min_messages = error;

SELECT throws_ok('SELECT dtr.nelson_aalen(i, true) FROM (SELECT generate_series(1, 10000001) i) many', '54000',
                 'the curve has 10000001 steps, but may have at most 10000000', 'a curve too long to dump is refused');

-- A curve that is built for each row lies where the last one did.
CREATE TABLE curves AS
SELECT n, id, dtr.nelson_aalen(t, true) AS c
FROM unnest('{300,3000}'::integer[]) n, generate_series(1, n) t, generate_series(1, 2) id GROUP BY n, id;
UPDATE curves SET c.cumulative_hazard[100] = -5 WHERE id = 2;
SELECT throws_like(format($$
    SELECT dtr.survival_at(ROW(1, (c).time, (c).at_risk, (c).events, (c).cumulative_hazard, (c).n)::dtr.curve, %s)
    FROM (SELECT c FROM curves, generate_series(1, %s) WHERE n = %s ORDER BY id) ordered$$, t, repeats, n),
    '%cumulative_hazard[100]%', format('an edited curve of %s steps is refused at %s, after %s sound ones', n, t, repeats))
FROM (VALUES (300, 100, 1), (300, 50, 40), (3000, 50, 1), (3000, 100, 40)) v (n, t, repeats);

SELECT * FROM finish();
