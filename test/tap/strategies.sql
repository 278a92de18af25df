-- Weights and risks under rules with clauses, against R's from test/reference/strategies.R.
SELECT no_plan();
SET client_min_messages = error;
\i test/reference/monthly.sql
CREATE TABLE expected (regime text, risk float8, sum float8, sum_by_id float8, greatest float8);
\copy expected FROM 'test/reference/strategies.csv' CSV HEADER

\set cohort 'dtr.with_treatments(dtr.cohort(''patients'', ''visits'', ''ldl'', ''{weak}''), ''treatments'')'
\set models 'ties => ''grouped'', weight_model => ''stop a ~ weak; start a ~ I(ldl >= 130) + weak; start b ~ on(a) + weak'''
\set rules 'rules => (SELECT array_agg(regime) FROM expected)'

CREATE TABLE weights AS
SELECT regime, patient_id::int, weight / numerator AS ratio FROM dtr.weights(:cohort, :rules, :models, horizon => 300);
SELECT ok(abs(sum(ratio) / e.sum - 1) < 1e-6 AND abs(sum(ratio * patient_id) / sum_by_id - 1) < 1e-6
          AND abs(max(ratio) / e.greatest - 1) < 1e-6, 'weights: ' || regime)
FROM expected AS e LEFT JOIN weights USING (regime) GROUP BY regime, e.sum, sum_by_id, e.greatest;

CREATE TABLE risks AS
SELECT regime, estimate FROM dtr.risks(:cohort, :rules, :models, horizons => '{300}', outcomes => '{death}', bootstraps => 0)
WHERE measure = 'risk';
SELECT ok(abs(estimate / risk - 1) < 1e-6, 'risk: ' || regime) FROM expected LEFT JOIN risks USING (regime);
SELECT set_eq('SELECT regime FROM risks', $$SELECT regime FROM expected UNION SELECT 'usual care'$$,
              'never and immediate are not added to rules with clauses');

SELECT throws_ok(format($$SELECT dtr.weights(%s, rules => '{start a within 90 evenly}', horizon => 300, method => 'hu_hogan')$$,
                        :'cohort'), '22023', NULL, 'the paper''s weights, which have no timing, refuse one');

SELECT set_eq($$SELECT DISTINCT outcome FROM dtr.risks(dtr.with_treatments(dtr.cohort('patients'), 'treatments', users => 'starting'),
                                                       rules => '{start a,start b}', horizons => '{90}', bootstraps => 0)$$,
              ARRAY['death'], 'where everyone starts at time zero, treatment is no default outcome');

-- The thresholds of a continuum share their clones, and must fare as they do alone.
\set banded '''start a when ldl >= 160; may start a when ldl >= threshold; never stop a'''
SELECT results_eq(
    format($$SELECT threshold, patient_id, round((weight / numerator)::numeric, 9)
             FROM dtr.weights(%s, '{100,110,120,130,140}', rules => ARRAY[%L], horizon => 300, weight_model => 'weak')
             ORDER BY 1, 2$$, :'cohort', :banded),
    format($$SELECT t::float8, patient_id, round((weight / numerator)::numeric, 9) FROM generate_series(100, 140, 10) AS t,
             dtr.weights(%s, rules => ARRAY[replace(%L, 'threshold', t::text)], horizon => 300, weight_model => 'weak')
             ORDER BY 1, 2$$, :'cohort', :banded),
    'a threshold may stand in any clause');

-- The weak stop more. A model that omits this loses them at each visit, and calibration must restore their total.
CREATE TABLE weak_totals AS
SELECT calibrate, horizon, sum(weight / numerator * weak) AS total
FROM unnest('{f,t}'::boolean[]) AS calibrate, unnest('{120,150}'::float8[]) AS horizon,
     dtr.weights(:cohort, rules => '{start a within 90; never stop a}', weight_model => '1', ties => 'grouped',
                 horizon => horizon, calibrate => calibrate) AS w
JOIN visits AS v ON v.patient_id = w.patient_id::int AND visit_time = 150 GROUP BY 1, 2;
CREATE VIEW kept AS
SELECT calibrate, after.total / before.total AS share FROM weak_totals AS before JOIN weak_totals AS after USING (calibrate)
WHERE before.horizon = 120 AND after.horizon = 150;
SELECT cmp_ok(share, '<', 0.9::float8, 'a wrong model of stopping loses the weak') FROM kept WHERE NOT calibrate;
SELECT cmp_ok(abs(1 - share), '<', (SELECT (1 - share) / 2 FROM kept WHERE NOT calibrate), 'calibration restores most of them')
FROM kept WHERE calibrate;

SELECT * FROM finish();
