-- A cohort of the paper's size, analysed and shown beside the truth. `report` is the HTML file to write.
\set QUIET on
\pset footer off
SELECT dtr.simulate_tables('demo', n => 1962) \gset

\echo dtr.compare: 33 rules on 1,962 simulated patients, with calibrated weights, 200 resamples and 20 imputations.
\timing on
CREATE TABLE demo.result AS
SELECT * FROM dtr.compare(
    dtr.cohort('demo.patients', 'demo.visits', marker => 'cd4', covariates => '{age,sex,stage,waz}'),
    thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', calibrate => true,
    save_to => 'art', save_patients => true);
\timing off

CREATE VIEW demo.cells AS
SELECT horizon, measure, regime, line, cell,
       array_position('{mortality,median,survivor_mean}', measure) AS measure_order
FROM demo.result JOIN dtr.simulate_truth('{200,350,500}', '{365,730}') USING (horizon, regime, measure),
     LATERAL (SELECT CASE measure WHEN 'mortality' THEN 'FM0.000' ELSE 'FM9990' END) AS f(digits),
     LATERAL (VALUES (1, to_char(estimate, digits)),
                     (2, to_char(ci_lower, digits) || '-' || to_char(ci_upper, digits)),
                     (3, to_char(truth, digits))) AS l(line, cell);

\echo
\pset title 'Start treatment when CD4 first falls below ...'
SELECT CASE WHEN (measure_order, line) = (1, 1) THEN horizon END AS day,
       (ARRAY[replace(measure, '_', ' '), '  95% interval', '  truth'])[line] AS measure,
       min(cell) FILTER (WHERE regime = 'never') AS never,
       min(cell) FILTER (WHERE regime = '< 200') AS "< 200",
       min(cell) FILTER (WHERE regime = '< 350') AS "< 350",
       min(cell) FILTER (WHERE regime = '< 500') AS "< 500",
       min(cell) FILTER (WHERE regime = 'immediate') AS immediate
FROM demo.cells GROUP BY horizon, measure_order, cells.measure, line ORDER BY horizon, measure_order, line;
\echo The median is of CD4 with death counted as 0. The mean among survivors is not a causal quantity.

SELECT dtr.report('art') \g (format=unaligned tuples_only title='') :report
