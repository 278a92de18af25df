-- The aggregates' output and messages, as a user sees them.
\set SHOW_CONTEXT never
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
RESET client_min_messages;

CREATE TEMP TABLE trial (days float8, died boolean, dose float8, spared integer);
INSERT INTO trial VALUES (1, true, 3, 0), (2, true, 1, 0), (3, true, 4, 0), (4, false, 1, 1), (5, true, 2, 0),
    (6, true, 0, 0), (7, false, 2, 1), (8, true, NULL, 0);

SELECT time, at_risk, events, round(survival::numeric, 3) AS survival
FROM dtr.steps((SELECT dtr.nelson_aalen(days, died) FROM trial));

-- A row with a NULL, a collinear column and an infinite coefficient
SELECT term, CASE WHEN note IS NULL THEN round(hazard_ratio::numeric, 3) END AS hazard_ratio, round(p::numeric, 2) AS p, note
FROM dtr.summary((SELECT dtr.cox(0, days, died, ARRAY[dose, 2 * dose, spared]) FROM trial), '{dose,twice,spared}');
SELECT (dtr.cox(0, days, false, ARRAY[spared])).coef FROM trial;
SELECT (dtr.cox(0, days, died, ARRAY[days::integer % 2], 0.5)).events FROM trial;
SELECT (dtr.rubin(1, 4)).std_error;

-- Bad rows
SELECT dtr.cox(2, days, died, ARRAY[dose]) FROM trial;
SELECT dtr.cox(1, 1 + 1e-10, true, '{1}');
SELECT dtr.cox(0, 1, 2, '{1}');
SELECT dtr.cox(0, 1, true, '{1,NaN}');
SELECT dtr.cox(0, 'Infinity', true, '{1}');
SELECT dtr.cox(0, 1, true, '{{1},{2}}');
SELECT dtr.cox(0, 1, true, array_fill(1, '{501}'));
SELECT dtr.cox(0, 1, true, x) FROM (VALUES ('{1,2}'::float8[]), ('{1}')) rows (x);
SELECT dtr.nelson_aalen(1, true, -0.5);
SELECT dtr.weighted_quantile('NaN', 1, 0.5);
SELECT dtr.weighted_quantile(1, 1, 50);
SELECT dtr.weighted_quantile(dose, 1, days / 10) FROM trial;
SELECT dtr.quantile_regression(1, '{1}', 1, 1);
SELECT dtr.quantile_regression(1e200, '{1}', 1, 0.5);
SELECT dtr.quantile_msm('-Infinity', 1, 1, 0.5);
SELECT dtr.quantile_msm(1, 1, 1, 0.5, 1);
SELECT dtr.rubin(1, -1);

-- Bad readings
SELECT dtr.survival_at(dtr.nelson_aalen(1, true), 'NaN');
SELECT dtr.summary(dtr.quantile_regression(1, '{1}', 1, 0.5), '{a,b}');
SELECT dtr.summary(dtr.quantile_regression(1, '{1}', 1, 0.5), level => 95);

-- Values that were built or edited by hand
SELECT dtr.survival_at('(2,{1},{2},{1},{0.5},2)', 1);
SELECT dtr.survival_at('(1,{1},{2},{1},{},2)', 1);
SELECT dtr.survival_at('(1,{NULL},{2},{1},{0.5},2)', 1);
SELECT dtr.steps('(1,{1},{2},{3},{1.5},2)');
SELECT dtr.steps('(1,{1},{2},{1},{0.1},2)');
SELECT dtr.steps('(,,,,,)');
SELECT dtr.summary('(1,{1},{-1},{{1}},{f},0,0,t,1,1,1)'::dtr.cox_fit);
SELECT dtr.summary('(1,{1},{1},{{1}},{},0,0,t,1,1,1)'::dtr.cox_fit);
SELECT dtr.summary('(1,{{1}},{1},0.5,0,1)'::dtr.quantile_fit);
SELECT dtr.predict('(1,"{2,1}","{0,0}",f,,,0.5,0,2)', 1);
SELECT dtr.predict('(1,"{1,2}",{0},f,,,0.5,0,2)', 1);
