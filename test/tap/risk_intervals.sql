-- The limits of dtr.risks' contrasts keep the skew of each rule's own.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 3000, clinic => 'guideline');
CREATE TABLE found AS
SELECT * FROM dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), '{350}', '{730}', bootstraps => 50,
                        weight_model => 'I(cd4 < 350) * since(cd4)', dropout_model => 'treated');
CREATE VIEW pairs AS
SELECT a, b FROM found a JOIN found b USING (outcome, measure) WHERE (a.regime, b.regime) = ('immediate', 'usual care');

-- The formula that joins two intervals, solved for their correlation: all limits must give the same one.
CREATE FUNCTION correlation(reach float8, a float8, b float8) RETURNS float8 RETURN (a ^ 2 + b ^ 2 - reach ^ 2) / (2 * a * b);
SELECT ok(abs(correlation((a).difference - (a).difference_lower, (a).estimate - (a).ci_lower, (b).ci_upper - (b).estimate) - r) < 1e-6
          AND abs(correlation(ln((a).ratio_upper / (a).ratio), ln((a).ci_upper / (a).estimate),
                              ln((b).estimate / (b).ci_lower)) - r) < 1e-6 AND r BETWEEN 0.1 AND 0.9,
          (a).measure || ': the difference and the ratio join the two rules'' limits')
FROM pairs, correlation((a).difference_upper - (a).difference, (a).ci_upper - (a).estimate, (b).estimate - (b).ci_lower) r
WHERE (a).outcome = 'death' AND (a).measure <> 'hazard_ratio';

SELECT ok(abs(ln((730 - ci_lower) / ci_lower) + ln((730 - ci_upper) / ci_upper) - 2 * ln((730 - estimate) / estimate)) < 1e-9,
          'a restricted mean''s limits are even on the logit scale')
FROM found WHERE (outcome, measure, regime) = ('death', 'restricted_mean', 'usual care');
SELECT ok(ratio_lower > 1 AND ratio_upper > ratio, 'a share treated of nearly 1 has limits for its ratio')
FROM found WHERE (outcome, measure, regime) = ('treatment', 'risk', 'immediate');

SELECT * FROM finish();
