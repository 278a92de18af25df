-- With default formulas, 40,000 simulated patients give back the truth; without weights they do not.
SELECT no_plan();
SET client_min_messages = error;

SELECT dtr.simulate_tables('public', 40000);
CREATE FUNCTION analysis(weighted boolean)
RETURNS TABLE (horizon float8, regime text, measure text, estimate float8, std_error float8) LANGUAGE sql AS $$
    SELECT horizon, regime, measure, estimate, std_error
    FROM dtr.compare(dtr.cohort('patients', 'visits', marker => 'cd4', covariates => '{age,sex,stage,waz}'),
                     '{200,350,500}', '{730}', weighted => weighted, bootstraps => 30, imputations => 3)
$$;

-- Errors in standard errors, of the estimate and of the truth together. The truth's variance is at most
-- 40,000 / 200,000 of the estimate's.
CREATE TABLE errors AS
SELECT regime, measure, (weighted.estimate - truth) / (weighted.std_error * sqrt(1.2)) AS weighted,
       (plain.estimate - truth) / (plain.std_error * sqrt(1.2)) AS unweighted
FROM dtr.simulate_truth('{200,350,500}', '{730}', 200000)
JOIN analysis(true) AS weighted USING (horizon, regime, measure)
JOIN analysis(false) AS plain USING (horizon, regime, measure)
WHERE regime <> 'never';

SELECT is(count(*), 12::bigint, 'every rule has every measure') FROM errors;
-- With about 30 degrees of freedom, chance takes one of twelve past 3.5 less than one time in fifty.
SELECT ok(abs(weighted) < 3.5, format('%s, %s: %s standard errors from the truth', regime, measure, round(weighted::numeric, 1)))
FROM errors;
SELECT ok(max(abs(unweighted)) > 3.5, format('%s: unweighted, up to %s', regime, round(max(abs(unweighted))::numeric, 1)))
FROM errors GROUP BY regime;

SELECT * FROM finish();
