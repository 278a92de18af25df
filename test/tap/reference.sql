-- Weights, risks and coefficients in simulated clinics, against R's from test/reference/expected.R.
SELECT plan(15);
SET client_min_messages = error;
CREATE TABLE expected (cohort text, subject text, quantity text, value float8);
\copy expected FROM 'test/reference/expected.csv' CSV HEADER

SELECT FROM dtr.simulate_tables('small', 400, clinic => 'illness', dropout => 3) AS small,
            dtr.simulate_tables('large', 2000, clinic => 'illness', dropout => 3) AS large;
CREATE TABLE cohorts AS
SELECT name, dtr.cohort((name || '.patients')::regclass, (name || '.visits')::regclass, 'cd4', '{age,sex}',
                        events => '{illness}') AS cohort
FROM unnest('{small,large}'::text[]) AS name;
\set rules 'thresholds => ''{200,350,500}'', rules => ''{cd4 < 350 OR illness,usual care}'', grace => 30'
\set starting 'weight_model => ''I(cd4 < 350 OR illness) * since(cd4) + I(cd4 IS NULL)'', ties => ''efron'''
\set leaving 'dropout_model => ''illness + treated + sex'''

CREATE TABLE found (cohort text, subject text, quantity text, estimate float8, std_error float8);
INSERT INTO found
SELECT name, regime, outcome || ' ' || measure, estimate, std_error
FROM cohorts, dtr.risks(cohort, :rules, :starting, :leaving, horizons => '{730}', bootstraps => 50,
                        outcomes => '{death,illness,illness or death,treatment}');
INSERT INTO found
SELECT name, regime, unnest(ARRAY['weights sum', 'weights sum by id', 'weights greatest']),
       unnest(ARRAY[sum(weight / numerator), sum(weight / numerator * patient_id::int), max(weight / numerator)])
FROM cohorts, dtr.weights(cohort, :rules, :starting, horizon => 730) GROUP BY name, regime;
INSERT INTO found
SELECT name, regime, 'paper sum by id', sum(weight / numerator * patient_id::int)
FROM cohorts, dtr.weights(cohort, '{200,350,500}', 730, 'hu_hogan', :starting, grace => 30, truncation => '{0,1}',
                          unmeasured_at_entry => 'wait') GROUP BY name, regime;
INSERT INTO found
SELECT name, regime, measure, estimate, std_error
FROM cohorts, dtr.compare(cohort, :rules, :starting, :leaving, horizons => '{730}', dropout => 'weight', bootstraps => 30,
                          imputations => 2, marker_scale => 'sqrt', save_to => name || '_run');
INSERT INTO found SELECT 'small', model, term, estimate FROM small_run.coefficients WHERE model = 'dropout';
INSERT INTO found SELECT 'large', model, term, estimate FROM large_run.coefficients WHERE model = 'dropout';
\set joint 'marker_scale => ''sqrt'', marker_model => ''time + age'', random_effects => ''time'', variance_model => ''1'''
INSERT INTO found
SELECT name, 'marker', term, estimate FROM cohorts, dtr.joint_model(cohort, :joint, death_model => 'cd4');

CREATE VIEW pairs AS
SELECT *, abs(estimate - value) / greatest(abs(value), 1e-3) AS relative, abs(estimate - value) / nullif(std_error, 0) AS errors
FROM expected JOIN found USING (cohort, subject, quantity);
CREATE FUNCTION agree(n int, chosen text, close text, what text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    total int;
    misses text;
BEGIN
    EXECUTE format($q$SELECT count(*), string_agg(pairs::text, E'\n') FILTER (WHERE (%s) IS NOT TRUE) FROM pairs WHERE %s$q$,
                   close, chosen) INTO total, misses;
    RETURN is((total, misses)::text, (n, NULL)::text, what);
END $$;

SELECT agree(42, $$quantity ~ '^weights'$$, 'relative < 1e-6', 'each rule has R''s weights');
SELECT agree(10, $$quantity ~ '^paper'$$, 'relative < 1e-6', 'also by the paper''s method');
SELECT agree(6, $$subject = 'dropout'$$, 'relative < 1e-6', 'the coefficients of drop-out are coxph''s');
SELECT agree(14, $$quantity = 'mortality'$$, 'relative < 1e-6', 'dtr.compare weighs for drop-out as R does');
SELECT agree(8, $$subject = 'marker'$$, 'relative < 1e-4', 'the marker model has nlme''s REML values');
SELECT cmp_ok(max(log_likelihood) - min(log_likelihood), '<', 1e-3::float8, 'the full likelihood is stable under finer quadrature')
FROM cohorts, (VALUES (NULL), (15)) AS q (points),
     dtr.joint_model(cohort, :joint, death_model => 'cd4', joint_fit => 'likelihood', quadrature_points => points)
WHERE name = 'small';

-- The small cohort has its weights summed at every event, and the large one at about 64 times.
SELECT agree(7, format($$cohort = 'small' AND quantity = %L$$, quantity), 'relative < 1e-6', quantity || ' is exact in a small cohort')
FROM unnest('{death risk,death restricted_mean,death hazard_ratio,illness risk,illness or death risk,treatment risk}'::text[]) AS quantity;
SELECT agree(34, $$cohort = 'large' AND quantity ~ '^(death|illness) ' AND std_error > 0$$, 'errors < 0.1',
             'in a large one they are within a tenth of a standard error');
SELECT agree(3, $$cohort = 'large' AND quantity = 'treatment risk' AND subject ~ '^<'$$, 'errors < 0.2',
             'and the share treated under a threshold is within a fifth');

SELECT ok(count(*) = 6 AND bool_and(abs(estimate - truth) < 3 * std_error),
          'weighted for drop-out, mortality and the median are within three standard errors of the truth with nobody lost')
FROM dtr.simulate_truth('{350}', '{730}', 40000, clinic => 'illness', dropout => 0, rules => '{usual care}')
JOIN found ON (cohort, subject, quantity) = ('large', regime, measure)
WHERE measure IN ('mortality', 'median') AND regime <> 'never';
SELECT * FROM finish();
