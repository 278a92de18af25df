-- Rules that are written out, in every function that takes them.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('public', 600);
CREATE FUNCTION clinic() RETURNS dtr.cohort LANGUAGE sql
    AS $$SELECT dtr.cohort('patients', 'visits', 'cd4', '{age,stage,waz}')$$;
\set quick 'horizons => ''{365}'', imputations => 2, bootstraps => 10'
\set numbers 'threshold, measure, estimate, std_error, ci_lower, ci_upper, difference, difference_lower, followers, effective_n'

SELECT results_eq(
    format('SELECT %s, standing, win_share FROM dtr.compare(clinic(), dtr.grid(200, 500, 50), %s, %s, rules => %L)',
           :'numbers', :'quick', setting, ARRAY[rule]),
    format('SELECT %s, standing, win_share FROM dtr.compare(clinic(), dtr.grid(200, 500, 50), %s, %s)',
           :'numbers', :'quick', setting),
    format('%s is the plain thresholds bit for bit, with %s', rule, setting))
FROM (VALUES ('cd4 < threshold', $$method => 'dtr'$$), ('threshold > cd4', $$method => 'hu_hogan'$$),
             ('cd4 > threshold', $$direction => 'above'$$)) AS cases (rule, setting);

\set rules 'ARRAY[''time >= 90'', ''cd4 < 350'', ''Usual care'', ''cd4 < 250 OR waz < -2'', ''never'', ''time >= 90'']'
CREATE TABLE mixed AS
SELECT * FROM dtr.compare(clinic(), dtr.grid(200, 500, 50), :quick, rules => :rules, save_to => 'mixed') WITH ORDINALITY;
SELECT results_eq(
    $$SELECT regime, threshold FROM mixed WHERE measure = 'median' AND ordinality > 35 ORDER BY ordinality$$,
    $$VALUES ('< 500', 500::float8), ('immediate', 'Infinity'), ('time >= 90', NULL), ('cd4 < 350', NULL), ('usual care', NULL),
             ('cd4 < 250 OR waz < -2', NULL)$$,
    'other rules follow the continuum, as written and once each');
-- Sums over runs are taken in another order, so these two hold up to rounding.
CREATE FUNCTION agree(a mixed, b record) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN abs(a.estimate / b.estimate - 1) < 1e-9 AND abs(a.std_error / b.std_error - 1) < 1e-9
       AND abs(a.effective_n / b.effective_n - 1) < 1e-9;
END $$;
SELECT is(count(*) FILTER (WHERE agree(mixed, alone)), 9 * 5::bigint, 'they change nothing along it')
FROM mixed JOIN dtr.compare(clinic(), dtr.grid(200, 500, 50), :quick) AS alone USING (regime, measure);
SELECT is(count(*) FILTER (WHERE agree(mixed, plain)), 3::bigint,
          'a threshold off the continuum has the estimates that it has on it')
FROM mixed JOIN mixed AS plain USING (measure)
WHERE mixed.regime = 'cd4 < 350' AND plain.regime = '< 350' AND measure !~ 'smooth';
SELECT is(count(DISTINCT estimate), 1::bigint, 'and keeps its own where the continuum is smoothed')
FROM mixed WHERE regime = 'cd4 < 350' AND measure ~ 'mortality';
SELECT is((SELECT count(*) FROM mixed.best WHERE best_threshold IS NULL), 0::bigint, 'the best threshold is a threshold');
SELECT set_eq(format('SELECT %s FROM (%s) AS again', :'numbers', repeat_sql), format('SELECT %s FROM mixed', :'numbers'),
              'repeat_sql repeats the rules')
FROM mixed.runs;
SELECT set_eq(format('SELECT DISTINCT regime FROM mixed.%s WHERE regime IS NOT NULL', view), 'SELECT regime FROM mixed',
              view || ' has every rule')
FROM unnest('{estimates,checks,flow,balance,compliance,sensitivity}'::text[]) AS view;
SELECT is_empty($$SELECT * FROM mixed.checks WHERE regime = 'usual care' AND verdict <> 'pass'$$,
                'no check doubts the weights of usual care');

SELECT is(row(count(*), min(weight), max(weight))::text, '(600,1,1)', 'under usual care everyone has weight 1: ' || method)
FROM unnest('{dtr,hu_hogan}'::text[]) AS method,
     dtr.weights(clinic(), horizon => 365, method => method, rules => '{usual care}')
WHERE regime = 'usual care' GROUP BY method;
SELECT ok(bool_and(follows AND triggered_at IS NULL), 'and follows it, with no trigger')
FROM dtr.compliance(clinic(), horizon => 365, rules => '{usual care}') WHERE regime = 'usual care';

-- Six patients whose outcomes are all known. With no terms, the hazard is 1/6 on day 0, 1/4 on day 2 and 1/3 on day 5.
CREATE TABLE few (patient_id, treatment, death, last_contact, never) AS VALUES
    (1, 0, NULL, 20, true), (2, 2, NULL, 20, false), (3, NULL, 1, 1, false), (4, 5, NULL, 20, false),
    (5, NULL, NULL, 20, false), (6, NULL, NULL, 20, false);
CREATE TABLE seen (patient_id, visit_time, cd4) AS VALUES
    (1, 0, 300), (2, 0, 300), (3, 0, 300), (4, 0, 400), (5, 0, 400), (6, 0, 300),
    (1, 10, 500), (2, 10, 450), (4, 10, 420), (5, 10, 350), (6, 10, 200);
\set few 'dtr.cohort(''few'', ''seen'', ''cd4'')'
SELECT results_eq(
    format($$SELECT patient_id::int, round((weight / numerator)::numeric, 12) FROM dtr.weights(%s, horizon => 10, grace => 4,
             weight_model => '1', ties => 'breslow', rules => ARRAY['time >= 2']) WHERE regime = 'time >= 2' ORDER BY 1$$, :'few'),
    $$SELECT id, round(ratio, 12) FROM (VALUES (2, exp(1/6.) / (1 - exp(-7/12.))), (3, exp(1/6.)),
                                               (4, exp(1/6.) / (1 - exp(-7/12.)))) AS by_hand (id, ratio)$$,
    'a delay is weighted for waiting, and then for starting in time');
SELECT results_eq(
    format($$SELECT measure, round(estimate::numeric, 9), difference FROM dtr.compare(%s, '{}', '{10}', grace => 4,
             weight_model => '1', bootstraps => 0, reference => 'usual care')
             WHERE regime = 'usual care' AND measure <> 'median'$$, :'few'),
    $$VALUES ('mortality', round(1 / 6., 9), 0::float8), ('survivor_mean', 384, 0)$$,
    'usual care is what happened, and is added where it is the reference');
SELECT set_eq(
    $$SELECT regime FROM dtr.compliance(dtr.cohort('few', 'seen', 'cd4', '{never}'), horizon => 10, grace => 4,
                                        rules => '{never}') WHERE triggered_at = 0$$,
    ARRAY['immediate', '"never"'], 'a column called never is a condition');

CREATE FUNCTION saved(rules text[], thresholds float8[] DEFAULT NULL, better text DEFAULT NULL) RETURNS mixed.runs
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM dtr.compare(clinic(), thresholds, '{365}', imputations => 2, bootstraps => 0, rules => rules,
                             better => better, weight_model => 'cd4', save_to => 'mixed');
    RETURN (SELECT runs FROM mixed.runs ORDER BY run_id DESC LIMIT 1);
END $$;
SELECT matches(dtr.report('mixed'),
               'cd4 &lt; 250 OR waz &lt; -2&#8221;</th><td>Wait until cd4 is below 250, or waz is below -2; then start within 30 days',
               'the report states a rule in plain words');
SELECT matches(notes, pattern, description)
FROM saved(ARRAY['cd4 < 0', 'age >= 0', 'waz < threshold'], '{-100,-90,-2,-1}'), (VALUES
    ('"cd4 < 0" is never true before treatment, so it is the same as never', 'a rule that is never true is noted'),
    ('"age >= 0" is always true at time zero, so it is the same as immediate', 'and one that always is'),
    ('"waz < -90" is never true.* as are the thresholds beyond it', 'and thresholds that are')) AS cases (pattern, description);
SELECT is(row(better, direction, notes ~ 'a lower "cd4" is taken to be')::text, '(lower,above,t)',
          'rules that start at a high marker make a lower one better, and say so')
FROM saved(ARRAY['cd4 > threshold OR stage = ''C'''], '{500,600}');
SELECT is(better, 'higher', 'unless the call says otherwise') FROM saved(ARRAY['cd4 > 500'], better => 'higher');
SELECT matches(notes, 'a higher "cd4" is taken to be', 'a marker that is only the outcome needs no threshold')
FROM saved(ARRAY['waz < -2']);

UPDATE patients SET stage = '<script>''--' WHERE stage = 'C';
SELECT FROM saved(ARRAY[$$stage = '<script>''--' OR waz < threshold$$, $$stage = '<script>''--'$$], '{-3,-2.5,-2,-1.5,-1}');
SELECT ok(page !~ '<script' AND page ~ 'stage is &lt;script&gt;', 'a rule stays text in the report')
FROM dtr.report('mixed') AS page;
SELECT lives_ok(repeat_sql, 'and in repeat_sql') FROM mixed.runs ORDER BY run_id DESC LIMIT 1;

SELECT throws_like(format('SELECT FROM dtr.compliance(clinic(), %L, 365, rules => %L)', thresholds, rules), message, message)
FROM (VALUES
    (NULL, ARRAY['cd5 < 350'], 'a rule uses "cd5", which is not a variable of the cohort'),
    (NULL, ARRAY['stage < 2'], 'a rule cannot compare stage, which is a category, and 2, which is a number'),
    (NULL, ARRAY[''], 'a rule has a syntax error%'),
    (NULL, ARRAY['cd4 < threshold'], '% names the threshold, and there are no thresholds'),
    ('{1}', ARRAY['cd4 < threshold', 'waz < threshold'], 'only one rule can name the threshold'),
    ('{1}', ARRAY['cd4 = threshold'], 'the rule "cd4 = threshold" does not make a continuum'),
    ('{1}', ARRAY['cd4 < threshold AND cd4 > threshold - 100'], '%- 100" does not make a continuum'),
    ('{1}', ARRAY['cd4 < threshold * waz'], '%waz" does not make a continuum'),
    (NULL, ARRAY[NULL], 'rules must be a plain list of texts'),
    (NULL, array_fill('age > 1'::text, '{101}'), 'rules has 101 values, and the limit is 100')) AS cases (thresholds, rules, message);

-- A further rule lists most patients again, so there are far more rows to weigh than distinct histories.
SELECT FROM dtr.simulate_tables('many_rows', 800, 3, 'illness', dropout => 3);
CREATE FUNCTION unweighted_beside(others text[]) RETURNS TABLE (regime text, measure text, estimate numeric)
LANGUAGE sql AS $$
    SELECT regime, measure, round(estimate::numeric, 8)
    FROM dtr.compare(dtr.cohort('many_rows.patients', 'many_rows.visits', 'cd4', '{age,sex,stage}', events => '{illness}'),
                     '{250,400}', '{200}', rules => others, weighted => false, imputations => 2, bootstraps => 0)
    WHERE regime IN ('never', '< 250', '< 400', 'immediate') AND estimate IS NOT NULL
$$;
SELECT set_eq($$SELECT * FROM unweighted_beside('{cd4 < 300 OR illness,cd4 < 200 OR illness}')$$,
              'SELECT * FROM unweighted_beside(NULL)',
              'an unweighted estimate does not depend on which other rules are compared');

SELECT * FROM finish();
