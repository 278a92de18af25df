-- The saved diagnostics, each worked out again in plain SQL from the records and the weights.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 800);
INSERT INTO clinic.patients (patient_id, age, treatment, last_contact) VALUES (9001, 12, -5, 100);

CREATE FUNCTION cohort() RETURNS dtr.cohort LANGUAGE sql
RETURN dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}');
SELECT count(*) AS rows FROM dtr.compare(cohort(), '{250,400}', '{200,500}', truncation => '{0.01,0.99}',
                                         bootstraps => 0, imputations => 2, align_outcomes => false,
                                         save_to => 'art', save_patients => true) \gset

CREATE TABLE patient AS
SELECT p.*, v.cd4, death <= 500 IS TRUE AS dead, death <= 500 IS NOT TRUE AND last_contact < 500 AS lost,
       EXISTS (SELECT FROM clinic.visits w WHERE w.patient_id = p.patient_id AND w.cd4 IS NOT NULL
                                             AND w.visit_time BETWEEN 320 AND 680) AS measured
FROM clinic.patients p LEFT JOIN clinic.visits v ON v.patient_id = p.patient_id AND v.visit_time = 0
WHERE p.patient_id <> 9001;
CREATE TABLE follower AS
SELECT w.regime, w.weight, raw.weight AS raw, raw.weight / raw.numerator AS ratio, p.*
FROM dtr.weights(cohort(), '{250,400}', 500, truncation => '{0.01,0.99}') w
JOIN dtr.weights(cohort(), '{250,400}', 500) raw USING (patient_id, regime)
JOIN patient p ON p.patient_id::text = w.patient_id;

-- Both queries give a key and an array of numbers.
CREATE FUNCTION agree(saved text, expected text, description text) RETURNS text LANGUAGE sql RETURN is_empty(format(
    'SELECT * FROM (%s) saved (key, a) FULL JOIN (%s) expected (key, b) USING (key), unnest(a, b) AS u (x, y)
     WHERE abs(x - y) <= 1e-9 * (1 + abs(y)) IS NOT TRUE', saved, expected), description);

SELECT results_eq($$SELECT item ~ '^left out', count FROM art.flow WHERE scope = 'patients'$$,
                  'VALUES (false, 801::bigint), (true, 1), (false, 800)', 'flow counts who was left out');
SELECT agree($$SELECT regime, array_agg(count ORDER BY line) FROM art.saved_flow
               WHERE scope = 'rule' AND horizon = 500 AND item !~ '^(left|person)' GROUP BY 1$$,
             $$SELECT regime, ARRAY[count(*), count(*) FILTER (WHERE treatment <= 500), sum(dead::int), sum(lost::int),
                                    sum((lost OR NOT dead AND NOT measured)::int)] FROM follower GROUP BY 1$$,
             'flow counts each rule''s followers, starts, deaths, losses and imputed outcomes');
SELECT agree($$SELECT (horizon, regime)::text, array_agg(count ORDER BY line) FROM art.saved_flow
               WHERE item ~ '^(left by|person)' GROUP BY 1$$,
             $$SELECT (horizon, regime)::text, ARRAY[count(*) FILTER (WHERE NOT follows AND treatment < coalesce(triggered_at, 'Infinity')),
                                                     count(*) FILTER (WHERE NOT follows AND ended_at = triggered_at + 30),
                                                     sum(ended_at)]
               FROM unnest('{200,500}'::float8[]) horizon, dtr.compliance(cohort(), '{250,400}', horizon) c
               JOIN patient p ON p.patient_id::text = c.patient_id GROUP BY 1$$,
             'and who left each rule, by starting early or by not starting, and the days before that');
SELECT is(array_agg(DISTINCT patients), '{800}', 'they and the followers are the whole cohort')
FROM (SELECT sum(count) FROM art.flow WHERE item ~ '^(left by|followers)' GROUP BY horizon, regime) AS rules (patients);

SELECT agree($$SELECT variable, ARRAY[patients, mean, std_dev, lower_quartile, median, upper_quartile, missing_share]
               FROM art.baseline WHERE variable IN ('cd4', 'age')$$,
             $$SELECT name, ARRAY[count(x), avg(x), stddev(x)] || percentile_cont('{.25,.5,.75}'::float8[]) WITHIN GROUP (ORDER BY x)
                            || avg((x IS NULL)::int)::float8
               FROM patient, LATERAL (VALUES ('cd4', cd4), ('age', age)) AS v (name, x) GROUP BY 1$$,
             'baseline describes numbers');
SELECT agree($$SELECT coalesce(level, variable), ARRAY[patients, share] FROM art.baseline
               WHERE variable = 'sex' OR variable = 'died' AND horizon = 500$$,
             $$SELECT sex, ARRAY[count(*), count(*) / 800.] FROM patient GROUP BY 1
               UNION ALL SELECT 'died', ARRAY[count(*), count(*) / 800.] FROM patient WHERE dead$$,
             'and categories and events');
SELECT agree($$SELECT 1, ARRAY[mean] FROM art.baseline WHERE variable ~ 'measurements' AND horizon = 200$$,
             $$SELECT 1, ARRAY[count(cd4) / 800.] FROM clinic.visits WHERE visit_time <= 200$$, 'and measurements');

SELECT agree($$SELECT regime, ARRAY[followers, effective_n, mean, std_dev, minimum, maximum, largest_share, p01, median, p99,
                                    calibration] FROM art.weight_summary WHERE horizon = 500$$,
             $$SELECT regime, ARRAY[count(*), sum(weight) ^ 2 / sum(weight ^ 2), avg(weight), stddev(weight), min(weight),
                                    max(weight), max(weight) / sum(weight)]
                              || percentile_cont('{.01,.5,.99}'::float8[]) WITHIN GROUP (ORDER BY weight) || sum(ratio) / 800
               FROM follower GROUP BY 1$$, 'weight_summary describes the weights');
SELECT agree($$SELECT regime, ARRAY[tail_index] FROM art.weight_summary WHERE horizon = 500$$,
             $$SELECT regime, ARRAY[avg(ln(raw)) FILTER (WHERE place <= tail) - max(ln(raw)) FILTER (WHERE place > tail)]
               FROM (SELECT regime, raw, row_number() OVER (PARTITION BY regime ORDER BY raw DESC) AS place,
                            floor(least(0.2 * count(*) OVER rule, 3 * sqrt(count(*) OVER rule))) AS tail
                     FROM follower WINDOW rule AS (PARTITION BY regime)) ranked WHERE place <= tail + 1 GROUP BY 1$$,
             'its tail index is Hill''s, before truncation');
SELECT agree($$SELECT regime || at_least, ARRAY[followers, weight_share] FROM art.weight_histogram WHERE horizon = 500$$,
             $$SELECT regime || CASE WHEN multiple < 1 / 32. THEN 0 ELSE 2 ^ floor(ln(multiple) / ln(2)) END,
                      ARRAY[count(*), sum(multiple / n)]
               FROM (SELECT regime, weight / avg(weight) OVER rule AS multiple, count(*) OVER rule AS n
                     FROM follower WINDOW rule AS (PARTITION BY regime)) relative GROUP BY 1$$,
             'weight_histogram bins them');
SELECT agree($$SELECT patient_id || regime, ARRAY[weight] FROM art.patient_weights WHERE horizon = 500$$,
             $$SELECT patient_id || regime, ARRAY[weight] FROM follower$$, 'patient_weights are those of dtr.weights');

CREATE VIEW feature AS
SELECT patient_id, name, x, avg(x) OVER cohort AS mean,
       CASE WHEN name IN ('cd4', 'age') THEN stddev_samp(x) OVER cohort ELSE stddev_pop(x) OVER cohort END AS sd
FROM patient, LATERAL (VALUES ('cd4', cd4), ('age', age), ('cd4 is missing', (cd4 IS NULL)::int),
                              ('sex = F', (sex = 'F')::int), ('sex = M', (sex = 'M')::int)) AS v (name, x)
WHERE x IS NOT NULL WINDOW cohort AS (PARTITION BY name);
SELECT agree($$SELECT regime || covariate, ARRAY[cohort_mean, weighted_mean, unweighted_difference, weighted_difference]
               FROM art.balance WHERE horizon = 500$$,
             $$SELECT regime || name, ARRAY[mean, sum(weight * x) / sum(weight), (avg(x) - mean) / sd,
                                            (sum(weight * x) / sum(weight) - mean) / sd]
               FROM follower JOIN feature USING (patient_id) GROUP BY regime, name, mean, sd$$,
             'balance compares followers with the cohort');

CREATE AGGREGATE product(float8) (sfunc = float8mul, stype = float8, initcond = 1);
CREATE TABLE course AS SELECT * FROM dtr.compliance(cohort(), '{250,400}', 500);
CREATE TABLE leaving AS
SELECT regime, ended_at, count(*) FILTER (WHERE NOT follows)
       / sum(count(*)) OVER (PARTITION BY regime ORDER BY ended_at DESC) AS hazard FROM course GROUP BY 1, 2;
SELECT agree($$SELECT regime || time, ARRAY[following] FROM art.compliance$$,
             $$SELECT regime || time, ARRAY[product(1 - hazard::float8) FILTER (WHERE ended_at <= time)]
               FROM art.compliance JOIN leaving USING (regime) GROUP BY regime, time$$, 'compliance is Kaplan and Meier''s');
SELECT ok(array_agg(time) @> '{0,30,200,500}' AND count(DISTINCT time) <= 34, 'on a bounded grid with the key days')
FROM art.compliance;
CREATE TABLE halves AS SELECT i AS patient_id, CASE WHEN i % 2 = 0 THEN 0 END AS treatment, NULL::int AS death, 400 AS last_contact
FROM generate_series(1, 100) i;
SELECT FROM dtr.risks(dtr.cohort('halves'), horizons => '{365}', grace => 0, bootstraps => 0, save_to => 'tied');
SELECT set_eq('SELECT regime, following FROM tied.compliance', $$VALUES ('never', 0.5::float8), ('immediate', 0.5), ('usual care', 1)$$,
              'where half start at time zero, half follow each rule');

-- With sex alone in the model there are two groups. The life table has 32 steps, so it is near Kaplan and Meier's.
SELECT count(*) AS rows FROM dtr.compare(cohort(), '{250,400}', '{500}', weight_model => 'sex', bootstraps => 0,
                                         imputations => 2, save_to => 'by_sex') \gset
SELECT ok(max(abs(least_chance - expected)) < 0.005 AND count(*) = 4, 'least_chance is that of the group that follows least')
FROM by_sex.weight_summary JOIN (
    SELECT DISTINCT regime, min(exp(sum(ln(1 - hazard)))) OVER (PARTITION BY regime) AS expected
    FROM (SELECT regime, sex, count(*) FILTER (WHERE NOT follows)
                 / sum(count(*)) OVER (PARTITION BY regime, sex ORDER BY ended_at DESC) AS hazard
          FROM course JOIN patient p ON p.patient_id::text = course.patient_id GROUP BY regime, sex, ended_at) steps
    GROUP BY regime, sex) groups USING (regime);

SELECT set_eq('SELECT DISTINCT model FROM art.coefficients', '{initiation,marker,variance,death}'::text[],
              'coefficients has every model');
SELECT agree($$SELECT term, ARRAY[hazard_ratio, hazard_ratio_upper] FROM art.coefficients WHERE model = 'initiation'$$,
             $$SELECT term, ARRAY[exp(estimate), exp(estimate + 1.959963984540054 * std_error)] FROM art.coefficients
               WHERE model = 'initiation'$$, 'with hazard ratios and their limits');
SELECT ok(min(measurements) >= 20 AND sum(measurements) FILTER (WHERE against = 'time')
              = (SELECT count(cd4) FROM clinic.visits WHERE visit_time <= 680),
          'residuals holds every measurement, in bins of 20 or more') FROM art.residuals;

SELECT bag_eq($$SELECT patient_id, time, marker FROM art.patient_trajectories WHERE kind = 'measured'$$,
              $$SELECT patient_id::text, visit_time::float8, cd4::float8 FROM clinic.visits
                WHERE cd4 IS NOT NULL AND visit_time <= 680
                  AND patient_id::text IN (SELECT patient_id FROM art.patient_trajectories)$$,
              'trajectories hold their patients'' measurements');
SELECT is((SELECT count(DISTINCT patient_id) FROM art.patient_trajectories WHERE kind = 'fitted'), 9::bigint,
          'and nine fitted curves');
SELECT * FROM finish();
