-- dtr.weights, dtr.impute and the aggregates, joined in plain SQL, give the estimates of dtr.compare.
SELECT plan(1);
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic');

CREATE TABLE study AS
SELECT dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex,stage,waz}') AS cohort,
       dtr.grid(200, 500, 50) AS thresholds;

CREATE TABLE weights AS SELECT w.* FROM study, dtr.weights(cohort, thresholds, 730) AS w;

CREATE TABLE outcomes AS SELECT i.* FROM study, dtr.impute(cohort, '{730}') AS i;

CREATE VIEW followers AS
SELECT imputation, regime, threshold, weight, dead, outcome, coalesce(outcome, 0) AS composite
FROM weights JOIN outcomes USING (patient_id);

CREATE TABLE by_rule AS
SELECT imputation, regime, threshold,
       sum(weight * dead::int) / sum(weight) AS mortality,
       dtr.weighted_quantile(composite, weight, 0.5) AS median,
       sum(weight * outcome) / sum(weight) FILTER (WHERE NOT dead) AS survivor_mean
FROM followers GROUP BY imputation, regime, threshold;

CREATE TABLE curves AS
SELECT imputation,
       dtr.quantile_msm(composite, threshold, weight, 0.5) AS median_curve,
       dtr.mortality_msm(dead, threshold, weight) AS mortality_curve
FROM followers GROUP BY imputation;

CREATE TABLE by_hand AS
SELECT regime, measure, avg(estimate) AS estimate
FROM by_rule JOIN curves USING (imputation),
     LATERAL (VALUES ('mortality', mortality), ('median', median), ('survivor_mean', survivor_mean),
                     ('smoothed_median', dtr.predict(median_curve, threshold)),
                     ('smoothed_mortality', dtr.predict(mortality_curve, threshold))) AS m(measure, estimate)
GROUP BY regime, measure;

SELECT is(count(*), 45::bigint, 'all five measures of all nine rules agree')
FROM study, dtr.compare(cohort, thresholds, '{730}', bootstraps => 0) AS c JOIN by_hand USING (regime, measure)
WHERE abs(by_hand.estimate / c.estimate - 1) < 1e-8;

SELECT * FROM finish();
