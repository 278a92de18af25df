-- Risks in a clinic that follows a guideline, beside the truth. `risks_report` is the HTML file to write.
\set QUIET on
\pset footer off
SELECT dtr.simulate_tables('ward', n => 10000, clinic => 'illness') \gset

\echo
\echo dtr.risks: 10,000 simulated patients, of whom the ill are treated sooner, drop out more and die more.
\timing on
CREATE TABLE ward.result AS
SELECT * FROM dtr.risks(
    dtr.cohort('ward.patients', 'ward.visits', marker => 'cd4', covariates => '{age,sex,stage,waz}',
               events => '{illness}'),
    thresholds => '{350,500}', rules => ARRAY['cd4 < threshold OR illness'], horizons => '{730}',
    outcomes => ARRAY['death', 'illness or death', 'treatment'], save_to => 'risks');
\timing off

-- The truth is a plain count, among patients who all follow the rule and are never lost.
CREATE TABLE ward.truth AS
SELECT regime, outcome, avg(coalesce(day <= 730, false)::int) AS truth
FROM (SELECT DISTINCT regime, threshold FROM ward.result) AS rules,
     dtr.simulate_records(100000, seed => 0, clinic => 'illness', dropout => 0, entry_only => true,
                          threshold => CASE WHEN regime IN ('never', 'immediate') THEN threshold END,
                          rule => CASE WHEN regime LIKE 'cd4%' THEN regime END),
     LATERAL (VALUES ('death', death), ('illness or death', least(illness, death)),
                     ('treatment', treatment)) AS outcomes(outcome, day)
GROUP BY regime, outcome;

\echo
\pset title 'Risk by day 730, in percent, if treatment starts ...'
SELECT outcome, regime, round(100 * estimate::numeric, 1) AS estimate,
       round(100 * ci_lower::numeric, 1) || '-' || round(100 * ci_upper::numeric, 1) AS "95% interval",
       round(100 * truth, 1) AS truth
FROM ward.result JOIN ward.truth USING (regime, outcome)
WHERE measure = 'risk' ORDER BY outcome, threshold;

SELECT dtr.report('risks') \g (format=unaligned tuples_only title='') :risks_report
