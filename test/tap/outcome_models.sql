-- Modelled risks, states and numbers of starts: against R's from test/reference/strategies.R, and against plain SQL.
SELECT no_plan();
SET client_min_messages = error;
\i test/reference/monthly.sql
CREATE TABLE expected (regime text, outcome text, measure text, estimate float8);
\copy expected FROM 'test/reference/charts.csv' CSV HEADER

\set cohort 'dtr.with_treatments(dtr.cohort(''with_strokes'', ''visits'', ''ldl'', ''{weak}'', events => ''{stroke}''), ''treatments'')'
\set models 'ties => ''grouped'', weight_model => ''stop a ~ weak; start a ~ I(ldl >= 130) + weak; start b ~ on(a) + weak'''

CREATE TABLE found AS
SELECT * FROM dtr.risks(:cohort, rules => (SELECT array_agg(DISTINCT regime) FROM expected), :models,
                        horizons => '{150,300}', bootstraps => 0,
                        outcomes => ARRAY['death ~ weak + ldl + on(a)', 'stroke ~ weak + ldl + on(a)',
                                          'stroke or death ~ weak + ldl + on(a)', 'on(a)', 'LDL<110', 'starts(a)']);
SELECT cmp_ok(max(coalesce(abs(f.estimate - e.estimate) / greatest(e.estimate, 0.01), 1)), '<', 1e-6::float8,
              format('the %s of %s is R''s under every rule', measure, outcome))
FROM expected AS e LEFT JOIN (SELECT * FROM found WHERE horizon = 300) AS f USING (regime, outcome, measure)
GROUP BY outcome, measure;
SELECT set_eq($$SELECT measure FROM found WHERE outcome IN ('on(a)', 'starts(a)')$$, '{share,days,mean}'::text[],
              'states and starts have their own measures, and no risk');

-- Too many distinct times for each to have a point on the grid. Nobody is lost, so usual care is a plain mean.
CREATE TABLE people AS
SELECT patient_id, patient_id % 2 AS sex, CASE WHEN patient_id % 7 > 0 THEN 150 * chance(patient_id, 0, 'start') END AS treatment,
       CASE WHEN patient_id % 7 > 0 THEN 400 ELSE 200 END * chance(patient_id, 0, 'death')
       + 150 * chance(patient_id, 0, 'start') AS death
FROM generate_series(1, 3000) AS patient_id;
ALTER TABLE people ADD last_contact float8;
UPDATE people SET last_contact = death;
CREATE TABLE loads AS
SELECT patient_id, k * (20 + 30 * chance(patient_id, 0, 'gap')) AS visit_time, 100 * chance(patient_id, k, 'rna') AS rna
FROM people, generate_series(0, 12) AS k WHERE k * (20 + 30 * chance(patient_id, 0, 'gap')) < death;
CREATE TABLE plain AS
SELECT sex, (treatment <= 200 IS TRUE)::int AS starts,
       sum(greatest(least(next, death, 200) - visit_time, 0) * (rna < 50)::int) AS days,
       bool_or(rna < 50 AND visit_time <= 200 AND least(next, death) > 200)::int AS share
FROM people JOIN (SELECT *, lead(visit_time) OVER (PARTITION BY patient_id ORDER BY visit_time) AS next FROM loads) AS v
     USING (patient_id)
GROUP BY patient_id, sex, treatment;
\set people 'dtr.cohort(''people'', ''loads'', ''rna'', ''{sex}''), horizons => ''{200}'', weight_model => ''rna'''
CREATE TABLE states AS
SELECT * FROM dtr.risks(:people, thresholds => '{30,60}', outcomes => ARRAY['rna < 50', 'starts()', 'on()', 'death ~ 1'],
                        ties => 'grouped', subgroups => 'sex', bootstraps => 200, save_to => 'states');
CREATE VIEW means AS
SELECT sex::text AS subgroup, outcome, measure, avg(value) AS mean, stddev_pop(value) / sqrt(count(*)) AS error
FROM plain, LATERAL (VALUES ('rna < 50', 'days', days), ('rna < 50', 'share', share),
                            ('starts(treatment)', 'mean', starts)) AS v (outcome, measure, value)
GROUP BY outcome, measure, ROLLUP (sex);
-- A standard error from 200 resamples is good to 5%.
SELECT ok(abs(estimate / mean - 1) < 1e-9 AND abs(std_error / error - 1) < 0.2,
          format('%s and its standard error are those of plain SQL, for sex %s', m.measure, coalesce(m.subgroup, 'any')))
FROM means AS m LEFT JOIN states AS s
     ON regime = 'usual care' AND (s.outcome, s.measure, s.subgroup) IS NOT DISTINCT FROM (m.outcome, m.measure, m.subgroup);
SELECT is(events, (SELECT sum(share) FROM plain), 'the events of a state are the patients in it')
FROM (SELECT events::bigint FROM states
      WHERE regime = 'usual care' AND outcome = 'rna < 50' AND measure = 'share' AND subgroup IS NULL) AS s;
SELECT is(max(estimate), 0::float8, 'nobody is on treatment under never')
FROM states WHERE regime = 'never' AND outcome IN ('on(treatment)', 'starts(treatment)');

-- With no terms everyone has the same chance, so each rule has Kaplan and Meier's curve of the whole cohort.
SELECT cmp_ok(max(abs(modelled_risk - (SELECT avg((death <= time)::int) FROM people))), '<', 1e-4::float8,
              'a model with no terms gives the cohort''s curve under every rule')
FROM (SELECT time, coalesce(modelled_risk, 9) AS modelled_risk FROM states.curves) AS c;
SELECT ok(bool_and(abs(std_error / sqrt(estimate * (1 - estimate) / 3000) - 1) < 0.2),
          'and, since resamples refit it, the binomial standard error')
FROM states WHERE measure = 'modelled_risk';
SELECT set_eq($$SELECT regime, subgroup, modelled_risk, modelled_lower, modelled_upper FROM states.curves WHERE time = 200$$,
              $$SELECT regime, subgroup, estimate, ci_lower, ci_upper FROM states WHERE measure = 'modelled_risk'$$,
              'its curve and band end at the horizon''s row');
SELECT is(count(standing), 0::bigint, 'neither a state nor a modelled risk is ranked') FROM states WHERE measure <> 'risk';

-- The untreated die sooner here, which that model leaves out.
SELECT is(verdict, 'fail', 'a model that misses an effect of treatment fails its check')
FROM states.checks WHERE check_name = 'modelled_risk' AND regime = 'never';
SELECT ok(bool_and((note LIKE '%modelled_risk%' IS TRUE) = (outcome = 'death')), 'which bears on that outcome alone') FROM states;

\set job 'rules => ARRAY[''start a within 60'', ''never start a''], horizons => ''{300}'', bootstraps => 30'
CREATE TABLE by_default AS
SELECT * FROM dtr.risks(:cohort, :job, :models, outcomes => '{death,death ~ .,stroke ~ .,on(a),starts(a)}', save_to => 'defaults');
SELECT ok(outcomes LIKE ALL ('{%on(a)%,%time_on(b)%,%on(a):ldl%,%previous(ldl)%,%at_entry(ldl)%,%est(ldl)%,%weak%}')
          AND outcomes NOT LIKE '%stroke ~%stroke%', 'the default has history and treatments, and not the outcome itself')
FROM defaults.runs;
SELECT set_eq(format($$SELECT regime, outcome, measure, estimate, std_error
                       FROM dtr.risks(%s, %s, %s, outcomes => (SELECT string_to_array(outcomes, E'\n') FROM defaults.runs))$$,
                     :'cohort', :'job', :'models'),
              'SELECT regime, outcome, measure, estimate, std_error FROM by_default', 'the saved formulas repeat the run');
SELECT set_eq(format($$SELECT regime, outcome, measure, estimate, std_error
                       FROM dtr.risks(%s, %s, %s, outcomes => '{death,stroke,on(a),starts(a)}')$$, :'cohort', :'job', :'models'),
              $$SELECT regime, outcome, measure, estimate, std_error FROM by_default WHERE measure <> 'modelled_risk'$$,
              'a model changes no other estimate');
SELECT is(array_agg(DISTINCT verdict), '{pass}', 'a right model passes its check')
FROM defaults.checks WHERE check_name = 'modelled_risk';
SELECT ok(dtr.report('defaults') LIKE ALL ('{%Modelled risk of stroke%,%Days alive with on(a)%,%Mean of starts(a)%}'),
          'the report shows each measure');

CREATE TABLE sites AS
SELECT site, r.* FROM unnest('{north,south}'::text[]) AS site,
                      dtr.risks_site(:cohort, :job, :models, outcomes => '{death ~ weak,on(a),starts(a)}') AS r;
SELECT ok(bool_and(abs(p.estimate - s.estimate) < 1e-9) AND count(DISTINCT measure) = 4, 'two like sites pool to their estimates')
FROM dtr.pool('sites') AS p JOIN sites AS s USING (regime, outcome, measure)
WHERE measure IN ('modelled_risk', 'share', 'days', 'mean') AND regime = 'usual care';

-- With no terms, usual care's chances are the observed shares, so the two risks differ only if the order at an instant does.
CREATE TABLE tied AS
SELECT patient_id, NULL::int AS treatment, death, coalesce(death, CASE patient_id % 5 WHEN 0 THEN 2 ELSE 4 END) AS last_contact,
       CASE WHEN patient_id % 5 > 0 AND patient_id % 11 < 5 AND patient_id % 11 <= coalesce(death, 4) THEN patient_id % 11 END AS stroke,
       CASE WHEN patient_id % 5 > 0 AND patient_id % 13 < 5 AND patient_id % 13 <= coalesce(death, 4) THEN patient_id % 13 END AS discharge
FROM generate_series(1, 600) AS patient_id, LATERAL (SELECT CASE WHEN patient_id % 7 < 4 THEN patient_id % 7 END AS death) AS d;
SELECT cmp_ok(max(estimate) - min(estimate), '<', 1e-9::float8, 'events at time zero, ties and losses: ' || outcome)
FROM dtr.risks(dtr.cohort('tied', events => '{stroke,discharge}'), horizons => '{3}', grace => 0, ties => 'grouped', dropout_model => '1',
               outcomes => '{stroke ~ 1,death before discharge ~ 1,stroke or death before discharge ~ 1}', bootstraps => 0)
WHERE regime = 'usual care' AND measure IN ('risk', 'modelled_risk') GROUP BY outcome;

-- Half the patients are in a state for good, and only they are lost. Those who stay must stand for them just once.
CREATE TABLE leaving AS
SELECT patient_id, patient_id % 2 AS sex, NULL::float8 AS treatment, NULL::float8 AS death,
       CASE patient_id % 2 WHEN 1 THEN least(-200 * ln(chance(patient_id, 0, 'loss')), 300) ELSE 300 END AS last_contact
FROM generate_series(1, 6000) AS patient_id;
SELECT cmp_ok(abs(estimate - 100), '<', 0.02::float8, 'weights for drop-out restore the days of the lost')
FROM dtr.risks(dtr.cohort('leaving', covariates => '{sex}'), horizons => '{200}', dropout_model => 'sex',
               outcomes => '{sex = 1}', bootstraps => 0)
WHERE regime = 'usual care' AND measure = 'days';

-- Calibration and truncation reach the means: in a state that always holds, they are those of being alive.
CREATE TABLE adjusted AS
SELECT * FROM dtr.risks(:people, thresholds => '{20,30,60}', outcomes => ARRAY['death', 'rna >= 0'], calibrate => true,
                        truncation => '{0,0.95}', bootstraps => 0);
SELECT ok(bool_and(abs(s.estimate - CASE s.measure WHEN 'days' THEN d.estimate ELSE 1 - d.estimate END) < 1e-6),
          'such a state gives survival and the restricted mean')
FROM adjusted AS s JOIN adjusted AS d USING (regime)
WHERE (s.measure, d.measure) IN (('share', 'risk'), ('days', 'restricted_mean'));

SELECT throws_ok(format('SELECT dtr.risks(%s, %s, outcomes => %L)', :'cohort', :'job', outcomes), state, NULL, what)
FROM (VALUES ('{treatment ~ .}', '22023', 'treatment has no outcome model'),
             ('{on(a) ~ .}', '22023', 'nor has a state'),
             ('{death ~ ldl,death ~ .}', '22023', 'an outcome has one model'),
             ('{death ~}', '42601', 'a formula cannot be empty'),
             ('{death ~ hdl}', '42703', 'a formula names covariates'),
             ('{hdl < 50}', '42703', 'and so does a state'),
             ('{ldl}', '42703', 'a number is no outcome')) AS v (outcomes, state, what);
SELECT * FROM finish();
