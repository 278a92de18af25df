-- Two drugs compared among new users, per protocol, beside the truth. `drugs_report` is the HTML file to write.
\set QUIET on
\pset footer off
SELECT dtr.simulate_tables('lipids', n => 20000, clinic => 'comparator') \gset
SELECT ARRAY['Statin: start statin; never stop statin; never start ezetimibe',
             'Ezetimibe: start ezetimibe; never stop ezetimibe; never start statin'] AS rules \gset

\echo
\echo dtr.risks: 20,000 simulated new users of two drugs. The frail get ezetimibe more often, stop more and die more.
\timing on
CREATE TABLE lipids.result AS
SELECT * FROM dtr.risks(
    dtr.with_treatments(dtr.cohort('lipids.patients', 'lipids.visits', marker => 'ldl',
                                   covariates => '{age,sex,weak}', events => '{myopathy}'),
                        'lipids.treatments', users => 'starting'),
    rules => :'rules', reference => 'Ezetimibe', horizons => '{365}', outcomes => '{death}', save_to => 'drugs');
\timing off

\echo
\pset title 'Risk of death within a year, in percent, had everyone started this drug and stayed on it alone'
SELECT regime AS drug, round(100 * estimate::numeric, 1) AS estimate,
       round(100 * ci_lower::numeric, 1) || '-' || round(100 * ci_upper::numeric, 1) AS "95% interval",
       round(100 * truth::numeric, 1) AS truth
FROM lipids.result
JOIN (SELECT regime, truth
      FROM dtr.simulate_truth(rules => :'rules', horizons => '{365}', clinic => 'comparator', grace => 0, n => 200000)
      WHERE measure = 'mortality') AS simulated USING (regime)
WHERE measure = 'risk' AND regime <> 'usual care' ORDER BY regime DESC;

SELECT dtr.report('drugs') \g (format=unaligned tuples_only title='') :drugs_report
