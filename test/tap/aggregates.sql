-- Each aggregate on rows few enough to work out by hand.
SELECT no_plan();

CREATE FUNCTION near(actual float8, expected float8, what text) RETURNS text
RETURN ok(abs(actual - expected) <= 1e-9 * greatest(abs(expected), 1), what);

-- Five at risk and one event; then four at risk, two events and one censored; then one censored.
CREATE TABLE spans (time float8, event boolean, weight float8);
INSERT INTO spans VALUES (1, true, 2), (2, true, 1), (2, true, 1), (2, false, 0.5), (3, false, 0.5),
    (NULL, true, 1), (0.5, NULL, 1);
CREATE VIEW curve AS SELECT dtr.nelson_aalen(time, event) AS curve FROM spans;

SELECT results_eq('SELECT time, at_risk, events, cumulative_hazard FROM curve, dtr.steps(curve)',
                  'VALUES (1::float8, 5::float8, 1::float8, 0.2::float8), (2, 4, 2, 0.7)',
                  'the censored are at risk at their own time, and rows with a NULL are skipped');
SELECT near(dtr.survival_at(curve, t), exp(-hazard), 'survival at ' || t)
FROM curve, (VALUES ('-Infinity'::float8, 0), (0.999, 0), (1, 0.2), (2, 0.7), ('Infinity', 0.7)) v (t, hazard);
SELECT near(dtr.survival_at(dtr.nelson_aalen(time, event, weight), 2), exp(-2 / 5.0 - 2 / 3.0), 'weighted survival')
FROM spans;
SELECT is(dtr.nelson_aalen(time, event::integer), dtr.nelson_aalen(time, event), 'events may be 0 and 1') FROM spans;
SELECT is(dtr.survival_at(dtr.nelson_aalen(time, event) FILTER (WHERE NOT event), 9), 1::float8,
          'a curve with no events stays at 1') FROM spans;
SELECT is((dtr.nelson_aalen(time, true)).events, '{2}', 'times that differ by rounding are tied')
FROM (VALUES (0.3), (0.1::float8 + 0.2::float8)) v (time);

-- With r = exp(coef) the likelihood is r / (2 r + 1) x 1 / (r + 1), greatest at r^2 = 1 / 2. The fourth row
-- starts at the last event time, so it is never at risk.
CREATE TABLE three (start, stop, event, x) AS VALUES (0, 1, 1, 1), (0, 2, 1, 0), (0, 2, 0, 1), (2, 3, 0, 1e6);
SELECT unnest(ARRAY[
    near(estimate, ln(r), 'Cox coefficient'), near(hazard_ratio, r, 'its hazard ratio'),
    near(std_error, (2 * r / (2 * r + 1) ^ 2 + r / (r + 1) ^ 2) ^ -0.5, 'its standard error'),
    near(ci_upper, r * exp(1.959963984540054 * std_error), 'its interval'),
    near((fit).loglik, ln(r / (2 * r + 1) / (r + 1)), 'the log-likelihood'),
    near((fit).null_loglik, -ln(6::float8), 'and at 0'), is(term, 'dose', 'the term is named')])
FROM (SELECT dtr.cox(start, stop, event, ARRAY[x]), sqrt(0.5::float8) FROM three) f (fit, r), dtr.summary(fit, '{dose}');

-- Efron: two tied events of weights 1 and 3, among a total of 6, face 6 and then 4, each with the mean weight.
SELECT near((dtr.cox(0, 1, event, '{}', weight)).loglik, -2 * ln(24::float8), 'Efron''s ties with weights')
FROM (VALUES (true, 1), (true, 3), (false, 2)) v (event, weight);
SELECT is((dtr.cox(start, stop, false, ARRAY[x])).coef, '{NULL}', 'no events give no coefficient') FROM three;

CREATE TABLE weighted (x float8, weight float8);
INSERT INTO weighted VALUES ('-Infinity', 0.1), (0, 0), (1, 0.2), (2, 0.3), (3, 0.4), (9, 0);
SELECT is(dtr.weighted_quantile(x, weight, tau), expected, 'weighted quantile at ' || tau)
FROM weighted, (VALUES (0, '-Infinity'::float8), (0.1, '-Infinity'), (0.11, 1), (0.3, 1), (0.6, 2), (0.61, 3), (1, 3))
    v (tau, expected) GROUP BY tau, expected;
SELECT is(array_agg(running), '{5,1,3,3}', 'an aggregate serves as a window function')
FROM (SELECT dtr.weighted_quantile(x, 1, 0.5) OVER (ORDER BY i)
      FROM unnest('{5,1,3,9}'::float8[]) WITH ORDINALITY v (x, i)) w (running);

-- Four points lie on 1 + 2 x, and the fifth is 95 above it.
CREATE TABLE points (x, y) AS VALUES (0, 1), (1, 3), (2, 100), (3, 7), (4, 9);
SELECT unnest(ARRAY[is((fit).coef, '{1,2}', 'the median line ignores the outlier'),
                    near((fit).objective, 47.5, 'whose loss is half its residual')])
FROM (SELECT dtr.quantile_regression(y, ARRAY[1, x], 1, 0.5) FROM points) f (fit);
SELECT is((dtr.quantile_regression(y, '{1}', 1 + x, 0.9)).coef, '{100}', 'an intercept alone is a weighted quantile')
FROM points;
SELECT is((dtr.quantile_regression(y, ARRAY[1, 0, x, 2 - x], 1, 0.5)).coef, '{1,NULL,2,NULL}',
          'later collinear columns are dropped') FROM points;

-- The medians lie on 10 + threshold / 100, which a natural spline holds exactly.
SELECT near(dtr.predict(fit, threshold), expected, 'structural median at ' || threshold)
FROM (SELECT dtr.quantile_msm(median + noise, threshold, 1, 0.5)
      FROM (SELECT t::float8, 10 + t / 100 FROM generate_series(100, 600, 100) t
            UNION ALL VALUES ('-Infinity'::float8, 3), ('Infinity', 40)) rules (threshold, median),
           unnest('{-7,0,2}'::float8[]) noise) f (fit),
     (VALUES ('-Infinity'::float8, 3), (250, 12.5), (700, 17), ('Infinity', 40)) v (threshold, expected);
SELECT is(dtr.predict(dtr.quantile_msm(y, x, 1, 0.5, 2), 'Infinity'), NULL, 'no prediction for a rule with no rows')
FROM points;

-- Odds of 1 / 4 at 100 and of 1 at 300, so with two knots they are 1 / 2 halfway.
CREATE TABLE fates (threshold, dead, weight) AS VALUES ('-Infinity'::float8, true, 3), ('-Infinity', false, 1),
    (100, true, 1), (100, false, 4), (300, true, 2), (300, false, 2);
SELECT near(dtr.predict(fit, threshold), expected, 'structural mortality at ' || threshold)
FROM (SELECT dtr.mortality_msm(dead, threshold, weight) FROM fates) f (fit),
     (VALUES ('-Infinity'::float8, 0.75), (100, 0.2), (200, 1 / 3.0), (500, 0.8)) v (threshold, expected);
SELECT is(dtr.predict(dtr.mortality_msm(false, threshold, weight), 200), 0::float8, 'no deaths give no mortality')
FROM fates;
SELECT near(dtr.predict(dtr.mortality_msm(dead, 7, weight), 200), 6 / 13.0, 'one threshold gives a constant') FROM fates;
SELECT throws_ok('SELECT dtr.mortality_msm(dead, threshold, (threshold = 100)::integer) FROM fates', '22DT2');

-- Between: 1. Within: 2 / 3. Total: 2 / 3 + 4 / 3 = 2, of which 2 / 3 is from imputing, so df = 2 / (2 / 3)^2.
SELECT unnest(ARRAY[near(estimate, 2, 'pooled estimate'), near(std_error, sqrt(2), 'its standard error'),
                    near(df, 4.5, 'its degrees of freedom'),
                    near(missing_information, 2 / 3.0 + 2 / 7.5 / 3, 'its missing information')])
FROM (SELECT (dtr.rubin(e, v)).* FROM (VALUES (1, 0.5), (2, 0.5), (3, 1)) v (e, v)) pooled;
SELECT unnest(ARRAY[is(df, 'Infinity', 'equal estimates have infinite degrees of freedom'),
                    near(ci_upper, 0.1 + 2 * 1.6448536269514722, 'and a normal interval at the level asked for')])
FROM (SELECT (dtr.rubin(0.1, 4, 0.9)).* FROM generate_series(1, 7)) pooled;

SELECT is(num_nonnulls(dtr.nelson_aalen(x, true), dtr.cox(0, x, true, '{1}'), dtr.weighted_quantile(x, 1, 0.5),
                       dtr.quantile_regression(x, '{1}', 1, 0.5), dtr.quantile_msm(x, 1, 1, 0.5), dtr.rubin(x, 1)),
          0, 'no rows, or only NULLs, give NULL')
FROM (VALUES (NULL::float8)) v (x) GROUP BY GROUPING SETS ((), (x));
SELECT is(num_nonnulls(dtr.nelson_aalen(1, true, 0), dtr.cox(0, 1, true, '{1}', 0), dtr.weighted_quantile(1, 0, 0.5),
                       dtr.quantile_regression(1, '{1}', 0, 0.5), dtr.quantile_msm(1, 1, 0, 0.5),
                       dtr.cox(0, 1, true, '{NULL}')), 0, 'so do rows with no weight');

SELECT * FROM finish();
