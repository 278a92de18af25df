-- What must not change an aggregate's result: the order of rows, the plan, and copies in place of weights.
SELECT no_plan();
SET client_min_messages = warning;

DO 'BEGIN PERFORM setseed(0.5); END';
CREATE TABLE sample WITH (parallel_workers = 2) AS
SELECT id, id % 3 AS site, start, start + ceil(-20 * ln(1 - random()) / exp(x)) AS stop, random() < 0.6 AS event,
       x, (id % 2)::float8 AS flag, x + random() AS y, random() + 0.1 AS weight, 1 + id % 4 AS copies
FROM (SELECT id, floor(random() * 10) AS start, round((2 * random())::numeric, 1)::float8 AS x
      FROM generate_series(1, 12000) id) draws;
ANALYZE sample;

CREATE FUNCTION all_of(source text) RETURNS text RETURN '
    SELECT site, dtr.nelson_aalen(stop, event, weight), dtr.cox(start, stop, event, ARRAY[x, flag], weight),
           dtr.aalen_johansen(start, stop, event, flag = 1, weight),
           dtr.weighted_quantile(y, weight, 0.3), dtr.quantile_regression(stop, ARRAY[1, x, flag], weight, 0.3),
           dtr.quantile_msm(y, start, weight, 0.5), dtr.mortality_msm(event, start, weight), dtr.rubin(y, weight),
           dtr.rubin(y, weight) FILTER (WHERE id <= 6) AS few, dtr.rubin(y, weight) FILTER (WHERE id < 0) AS none
    FROM ' || source || ' GROUP BY site';
CREATE FUNCTION plan_of(statement text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || statement INTO plan;
    RETURN plan;
END $$;

SET max_parallel_workers_per_gather = 0;
DO $$BEGIN EXECUTE 'CREATE TABLE serial AS ' || all_of('sample'); END$$;
SELECT results_eq(all_of('(SELECT * FROM sample ORDER BY random()) shuffled') || ' ORDER BY site',
                  'TABLE serial ORDER BY site', 'the order of rows changes no bit');
SELECT is(dtr.cox(start, stop, event, ARRAY[x, flag], weight) FILTER (WHERE site = 1),
          (SELECT cox FROM serial WHERE site = 1), 'FILTER equals GROUP BY') FROM sample;

SET max_parallel_workers_per_gather = 2;
SET parallel_setup_cost = 0;
SET parallel_leader_participation = off;
CREATE TEMP TABLE explained AS SELECT plan_of('CREATE TABLE parallel AS ' || all_of('sample')) AS plan;
SELECT ok(plan @? '$.** ? (@."Workers Launched" > 0).Plans.** ? (@."Partial Mode" == "Partial")',
          'workers make partial states') FROM explained;
SELECT results_eq('TABLE parallel ORDER BY site', 'TABLE serial ORDER BY site', 'a parallel plan changes no bit');
RESET ALL;

-- Partitions are combined in one process, so these states are sure to be split.
CREATE TABLE parts (LIKE sample) PARTITION BY RANGE (id);
CREATE TABLE early PARTITION OF parts FOR VALUES FROM (0) TO (5000);
CREATE TABLE late PARTITION OF parts DEFAULT;
INSERT INTO parts TABLE sample;
ANALYZE parts;
SET enable_partitionwise_aggregate = on;
SET max_parallel_workers_per_gather = 0;
SELECT ok(plan_of(all_of('parts')) @? '$.** ? (@."Partial Mode" == "Finalize")', 'partitions make partial states');
SELECT results_eq(all_of('parts') || ' ORDER BY site', 'TABLE serial ORDER BY site', 'which change no bit');
SELECT throws_like('SELECT dtr.weighted_quantile(y, 1, 0.1 + (id / 5000 > 0)::integer / 2.0) FROM parts',
                   'tau % is 0.1 in one row and 0.6 in another', 'states with unlike settings are not combined');
SELECT throws_ok('SELECT dtr.cox(0, 1, true, array_fill(x, ARRAY[1 + (id >= 5000)::integer])) FROM parts', '2202E');
RESET ALL;

CREATE VIEW copied AS SELECT sample.* FROM sample, generate_series(1, copies);
CREATE FUNCTION alike(a float8[], b float8[]) RETURNS boolean
RETURN (SELECT bool_and(coalesce(abs(x - y) <= 1e-9 * abs(y), false)) FROM unnest(a, b) pairs (x, y));
SELECT ok(alike((SELECT ARRAY[dtr.survival_at(dtr.nelson_aalen(stop, event, copies), 15),
                              dtr.weighted_quantile(y, copies, 0.7), (dtr.quantile_msm(y, start, copies, 0.5)).objective]
                     || (dtr.quantile_regression(y, ARRAY[1, x], copies, 0.7)).coef FROM sample),
                (SELECT ARRAY[dtr.survival_at(dtr.nelson_aalen(stop, event), 15),
                              dtr.weighted_quantile(y, 1, 0.7), (dtr.quantile_msm(y, start, 1, 0.5)).objective]
                     || (dtr.quantile_regression(y, ARRAY[1, x], 1, 0.7)).coef FROM copied)),
          'a weight of k equals k copies');
SELECT ok(alike((SELECT (dtr.cox(start + 1000, stop + 1000, event, ARRAY[1e4 * x + 1e9, flag], 1e-9 * weight)).coef
                 FROM sample WHERE site = 1),
                (SELECT ARRAY[(cox).coef[1] / 1e4, (cox).coef[2]] FROM serial WHERE site = 1)),
          'Cox''s fit follows a change of origin and units');
SELECT is(dtr.weighted_quantile(y, 1, 0.35), percentile_disc(0.35) WITHIN GROUP (ORDER BY y),
          'with equal weights the quantile is percentile_disc') FROM sample;

-- Long curves are stored out of line, and survival_at keeps the last that it unpacked.
CREATE TABLE curves AS SELECT site, dtr.nelson_aalen(y, event) AS curve FROM sample GROUP BY site;
SELECT is(count(*) FILTER (WHERE dtr.survival_at(curve, time) = survival), (SELECT count(*) FROM sample WHERE event),
          'stored curves give their own steps') FROM curves, dtr.steps(curve);
SELECT is(count(DISTINCT dtr.survival_at(curve, t)), 6::bigint, 'also when the curves alternate')
FROM (SELECT curve, t FROM curves, generate_series(1, 2) t ORDER BY t, site) mixed;
UPDATE curves SET curve.time[1000] = -1 WHERE site = 2;
SELECT throws_like('SELECT dtr.survival_at(curve, 1) FROM (TABLE curves ORDER BY site) ordered', '%time[1000]%',
                   'an edited curve is noticed after sound ones');

SET dtr.max_memory = '1MB';
SELECT throws_ok('SELECT dtr.cox(start, stop, event, ARRAY[x]) FROM sample', '53400', NULL, 'a fit is held to the limit');
SELECT throws_ok('SELECT dtr.weighted_quantile(i, 1, 0.5) FROM generate_series(1, 100000) i', '53400', NULL,
                 'as are the rows gathered');
RESET ALL;

SELECT * FROM finish();
