-- Where weights stand for the lost, each limit of a risk allows for an unseen patient, and contrasts keep that skew.
SELECT plan(11);
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 3000, clinic => 'guideline');
CREATE TABLE found AS
SELECT * FROM dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350}', '{730}', bootstraps => 50,
                        weight_model => 'I(cd4 < 350) * since(cd4)', dropout_model => 'treated');
SELECT FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{500}', '{730}', bootstraps => 50,
                        imputations => 2, weight_model => 'I(cd4 < 350) * since(cd4)', dropout => 'weight',
                        dropout_model => 'treated', save_to => 'art') LIMIT 1;
CREATE VIEW compared AS TABLE art.estimates;
CREATE VIEW deaths AS
SELECT measure, regime, regime = 'usual care' AS is_reference, estimate, std_error, effective_n, ci_lower, ci_upper,
       difference, difference_lower, difference_upper, ratio_lower, ratio_upper
FROM found WHERE outcome = 'death' AND measure <> 'hazard_ratio' AND regime IN ('immediate', 'usual care')
UNION ALL
SELECT measure, regime, regime = 'immediate', estimate, std_error, effective_n, ci_lower, ci_upper,
       difference, difference_lower, difference_upper, risk_ratio_lower, risk_ratio_upper
FROM compared WHERE measure = 'mortality' AND regime IN ('< 500', 'immediate');

-- With half a patient of value y added to n, on the logit scale. 2.009575237 is qt(0.975, 49).
CREATE FUNCTION padded(p float8, error float8, n float8, y float8, side int) RETURNS float8
RETURN (SELECT 1 / (1 + (1 - m) / m * exp(-side * 2.009575237 * spread / (m * (1 - m))))
        FROM (SELECT (n * p + y / 2) / (n + 0.5) AS m) AS centre,
             sqrt((n * error) ^ 2 + (y - m) ^ 2 / 2) AS total, LATERAL (SELECT total / (n + 0.5) AS spread) AS s);
SELECT ok(abs(ci_lower - padded(estimate, std_error, effective_n, 0, -1)) < 1e-8 AND
          abs(ci_upper - padded(estimate, std_error, effective_n, 1, 1)) < 1e-8, format('the limits of %s under %s', measure, regime))
FROM deaths WHERE measure <> 'restricted_mean';
SELECT ok(abs(1 - m.ci_upper / 730 - padded(lost, m.std_error / 730, m.effective_n, 0, -1)) < 1e-8 AND
          abs(1 - m.ci_lower / 730 - padded(lost, m.std_error / 730, m.effective_n, lost / r.estimate, 1)) < 1e-8,
          'the limits of the restricted mean under ' || regime)
FROM deaths m JOIN deaths r USING (regime), LATERAL (SELECT 1 - m.estimate / 730 AS lost) AS l
WHERE (m.measure, r.measure) = ('restricted_mean', 'risk');

-- The formula that joins two intervals, solved for their correlation: all limits must give the same one.
-- At a limit of the ratio, a - ratio x b has a limit of 0.
CREATE FUNCTION correlation(reach float8, a float8, b float8) RETURNS float8 RETURN (a ^ 2 + b ^ 2 - reach ^ 2) / (2 * a * b);
SELECT ok(greatest(abs(correlation(a.difference - a.difference_lower, a.estimate - a.ci_lower, b.ci_upper - b.estimate) - r),
                   abs(correlation(a.estimate - a.ratio_lower * b.estimate, a.estimate - a.ci_lower,
                                   a.ratio_lower * (b.ci_upper - b.estimate)) - r),
                   abs(correlation(a.estimate - a.ratio_upper * b.estimate, a.ci_upper - a.estimate,
                                   a.ratio_upper * (b.estimate - b.ci_lower)) - r)) < 1e-6
          AND r BETWEEN 0.1 AND 0.9 AND a.ratio_lower < a.estimate / b.estimate AND a.estimate / b.estimate < a.ratio_upper,
          measure || ': the difference and the ratio join the two rules'' limits')
FROM deaths a JOIN deaths b USING (measure),
     correlation(a.difference_upper - a.difference, a.ci_upper - a.estimate, b.estimate - b.ci_lower) r
WHERE b.is_reference AND NOT a.is_reference;

SELECT is_empty($$SELECT * FROM compared WHERE measure = 'median'
                  AND abs(difference_lower + difference_upper - 2 * difference) > 1e-6$$, 'a median''s contrasts stay even');
SELECT ok(ratio_lower > 1 AND ratio_upper > ratio, 'a share treated of nearly 1 has limits for its ratio')
FROM found WHERE (outcome, measure, regime) = ('treatment', 'risk', 'immediate');

SELECT * FROM finish();
