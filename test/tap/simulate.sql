-- The simulator, against figures worked out from the model in src/simulate/README.md.
SELECT no_plan();

CREATE TABLE visits AS SELECT * FROM dtr.simulate(20000, 3);
CREATE TABLE patients AS SELECT * FROM visits WHERE visit_time = 0;

SELECT results_eq('SELECT * FROM dtr.simulate(50, 3)',
                  'SELECT * FROM visits WHERE patient_id <= 50 ORDER BY patient_id, visit_time',
                  'a patient depends only on the seed and the id');
SELECT results_ne('SELECT * FROM dtr.simulate(5, 3)', 'SELECT * FROM dtr.simulate(5, 4)', 'the seed matters');
SELECT set_eq('SELECT * FROM dtr.simulate(50, 3, entry_only => true)',
              'SELECT * FROM patients WHERE patient_id <= 50', 'entry_only gives a row for each patient');
SELECT is_empty($$SELECT * FROM visits
                  WHERE greatest(visit_time, treatment) > last_contact OR death <> last_contact
                     OR last_contact <> round(last_contact) OR treatment <> round(treatment) OR marker < 0$$,
                'records agree with each other, in whole days');
SELECT ok(count(DISTINCT treatment) = count(treatment) AND count(DISTINCT death) = count(death),
          'with timestamps no events tie')
FROM dtr.simulate(2000, timestamps => true, entry_only => true);

-- Random figures are allowed four standard errors.
SELECT ok(abs(sum((treatment = 0 IS TRUE)::int - chance)) < 4 * sqrt(sum(chance * (1 - chance))),
          'starts on the day of entry have the stated hazard')
FROM patients,
     LATERAL (SELECT (sqrt(marker) - 18.7) / 5.5) AS s(score),
     LATERAL (SELECT CASE stage WHEN 'A' THEN -0.15 WHEN 'B' THEN 0.05 WHEN 'C' THEN 0.35 ELSE 0 END
                     - 0.08 * (age - 14.5) * sqrt(12) / 9 - 0.45 * score - 0.2 * tanh(score)
                     - 0.2 * coalesce(covariate + 1, 0)) AS n(need),
     LATERAL (SELECT 1 - exp(-0.28 * exp(need))) AS c(chance)
WHERE marker IS NOT NULL;

-- With no link to the marker the hazard is constant. The normal reserve is integrated out on a grid.
CREATE FUNCTION unlinked_mortality(multiple float8) RETURNS float8 LANGUAGE sql AS $$
    SELECT sum(share * 0.1 * exp(-z * z / 2) / sqrt(2 * pi())
               * (1 - exp(-multiple * 0.028 * 731 / 365 * exp(risk - 0.2 * z))))
    FROM (VALUES (0.42, -0.2), (0.4, 0), (0.18, 0.45)) AS stages(share, risk), generate_series(-6, 6, 0.1) AS z
$$;
SELECT ok(abs(truth - expected) < 4 * sqrt(expected / 50000), regime || ' has the mortality of its hazard')
FROM dtr.simulate_truth('{}', '{730}', 50000, link => 0, grace => 0),
     unlinked_mortality(CASE regime WHEN 'never' THEN 1 ELSE exp(-0.35) END) AS expected
WHERE measure = 'mortality';
-- At this rate patients stay for 35 days on average, so the hazard is tripled for 95% of the time.
SELECT ok(abs(truth - expected) < 4 * sqrt(expected / 50000), 'the lost die three times as often')
FROM dtr.simulate_truth('{}', '{730}', 50000, link => 0, dropout => 100, lost_mortality => 3),
     unlinked_mortality(0.05 + 0.95 * 3) AS expected
WHERE measure = 'mortality' AND regime = 'never';

CREATE VIEW under_rule AS
SELECT min(treatment) AS treatment, min(death) AS death, min(last_contact) AS last_contact,
       min(visit_time) FILTER (WHERE marker > 7.5) AS triggered
FROM dtr.simulate(3000, 5, 'diabetes', timestamps => true, dropout => 0, threshold => 7.5, grace => 20)
GROUP BY patient_id;
SELECT is_empty($$SELECT * FROM under_rule
                  WHERE (treatment IS NOT NULL AND treatment BETWEEN triggered AND triggered + 20 IS NOT TRUE)
                     OR (treatment IS NULL AND triggered + 20 < last_contact)$$,
                'under a rule everyone starts within the grace period of their trigger');
SELECT is(truth, (SELECT avg((death <= 730 IS TRUE)::int::float8) FROM under_rule),
          'the truth is the mortality of those same patients')
FROM dtr.simulate_truth('{7.5}', '{730}', 3000, 5, 'diabetes', timestamps => true, dropout => 0, grace => 20)
WHERE regime = '> 7.5' AND measure = 'mortality';
-- With a window this wide, everyone who was ever measured has a measured outcome; the others are about 1 in 1,000.
SELECT ok(abs(truth / (SELECT avg(marker) FROM (
              SELECT DISTINCT ON (patient_id) marker FROM dtr.simulate(3000, 5, dropout => 0, threshold => 'Infinity')
              WHERE marker IS NOT NULL AND death <= 30 IS NOT TRUE
              ORDER BY patient_id, abs(visit_time - 30), visit_time) AS nearest) - 1) < 0.001,
          'the true outcome is the nearest measurement')
FROM dtr.simulate_truth('{}', '{30}', 3000, 5, dropout => 0, outcome_window => 2000)
WHERE regime = 'immediate' AND measure = 'survivor_mean';
SELECT is(truth, 0::float8, 'a count''s quantile among the deaths is 0')
FROM dtr.simulate_truth('{}', '{730}', 2000, quantiles => '{0.01}') WHERE regime = 'never' AND measure = 'p1';
SELECT is(truth, NULL, 'that of HbA1c is NULL')
FROM dtr.simulate_truth('{}', '{730}', 2000, clinic => 'diabetes', quantiles => '{0.99}')
WHERE regime = 'never' AND measure = 'p99';

SELECT lives_ok($$SELECT dtr.simulate_tables('A "new" schema', 50, 3)$$, 'the schema is created');
SELECT set_eq('SELECT patient_id, visit_time, cd4 FROM "A ""new"" schema".visits WHERE cd4 IS NOT NULL',
              'SELECT patient_id, visit_time::int, marker::int FROM visits WHERE patient_id <= 50 AND marker >= 0',
              'the tables hold the rows of dtr.simulate');
SELECT throws_ok($$SELECT dtr.simulate_tables('A "new" schema')$$, '42P07', NULL, 'no table is overwritten');
SELECT lives_ok($$SELECT dtr.simulate_tables('pg_temp', 5, clinic => 'diabetes', timestamps => true)$$,
                'the tables can be temporary');
SELECT lives_ok('SELECT entry, visit_time - entry, hba1c, egfr FROM pg_temp.patients NATURAL JOIN pg_temp.visits',
                'the diabetes clinic has its own columns');
SELECT lives_ok('SELECT * FROM dtr.simulate(200, dropout => 100, lost_mortality => 100, noise => 100, link => 100)',
                'extreme settings end');

SELECT throws_ok('SELECT dtr.simulate(0)', '22023', 'n cannot be 0');
SELECT throws_ok('SELECT dtr.simulate(NULL)', '22004', 'n cannot be NULL');
SELECT throws_ok('SELECT dtr.simulate_tables(NULL)', '22004', 'schema cannot be NULL');
SELECT throws_ok('SELECT dtr.simulate(2000000000)', '54000', 'n cannot be 2000000000');
SELECT throws_ok('SELECT dtr.simulate(5, noise => -1)', '22023', 'noise cannot be -1');
SELECT throws_ok($$SELECT dtr.simulate(5, clinic => 'hvi')$$, '22023', 'clinic cannot be "hvi"');
SELECT throws_ok($$SELECT dtr.simulate_truth('{}', '{2000}')$$, '22023', 'horizons cannot include 2000');

SELECT * FROM finish();
