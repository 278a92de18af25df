-- What the views, the checks, the report and pooling say of rules with clauses.
SELECT no_plan();
SET client_min_messages = error;
SELECT dtr.simulate_tables(clinic, 1500, clinic => clinic) FROM unnest('{comparator,current_users,doses}'::text[]) clinic \g /dev/null
CREATE FUNCTION cohort_of(clinic text, users text) RETURNS dtr.cohort
RETURN dtr.with_treatments(
    dtr.cohort((clinic || '.patients')::regclass, (clinic || '.visits')::regclass, marker => 'ldl',
               covariates => '{age,weak,sex}', events => '{myopathy}'),
    (clinic || '.treatments')::regclass, stop => CASE WHEN clinic <> 'doses' THEN 'stop' END, users => users);
CREATE FUNCTION speaks_only_of_starting(page text) RETURNS boolean
RETURN page ~* 'when to start|immediate|never starting|taken to continue|assumed to continue|start of treatment|model: \)';

-- An active comparator.
\set arms 'ARRAY[''Statin: start statin'', ''Ezetimibe: start ezetimibe'', ''Kept: start statin; never stop statin'', ''stop statin 0.5 times as often'']'
CREATE TABLE found AS
SELECT * FROM dtr.risks(cohort_of('comparator', 'starting'), rules => :arms, horizons => '{180}', outcomes => '{myopathy}',
                        reference => 'Ezetimibe', bootstraps => 8, save_to => 'arms', save_patients => true);
SELECT results_eq($$SELECT DISTINCT sort_key::int, estimand FROM arms.risks ORDER BY 1$$,
                  $$VALUES (0, 'intention to treat'), (1, 'intention to treat'), (2, 'per protocol'), (3, 'neither'),
                           (4, 'neither')$$, 'each rule has its estimand');
SELECT is_empty($$SELECT * FROM arms.checks WHERE verdict = 'fail'$$, 'a sound active comparator fails no check');
SELECT is_empty($$SELECT * FROM arms.checks WHERE regime LIKE '%as often' AND check_name LIKE '%positivity'$$,
                'a scaled hazard needs no positivity');
SELECT set_eq($$SELECT model FROM arms.checks WHERE regime = 'Kept' AND check_name = 'trigger_positivity'$$,
              '{start statin,start ezetimibe,stop statin}'::text[], 'positivity is judged for each process of a rule');

CREATE VIEW first_drug AS
SELECT DISTINCT ON (patient_id) patient_id, age, drug, stop FROM comparator.treatments JOIN comparator.patients USING (patient_id)
ORDER BY patient_id, start, drug;
SELECT results_eq(
    $$SELECT count::bigint FROM arms.flow WHERE regime = 'Kept' AND item IN ('left by stopping statin', 'left by starting ezetimibe')
      ORDER BY item$$,
    $$SELECT count(*) FROM first_drug WHERE drug = 'ezetimibe' OR stop <= 180 GROUP BY drug ORDER BY drug$$,
    'artificial censoring is counted by its reason');
SELECT is_empty($$SELECT regime FROM arms.flow WHERE item = 'followers' OR item LIKE 'left by %'
                  GROUP BY 1 HAVING sum(count) <> 1500$$, 'the reasons and the followers add up to the cohort');

WITH arm AS (SELECT regime, avg(age) AS plain, sum(age * weight) / sum(weight) AS weighted
             FROM dtr.weights(cohort_of('comparator', 'starting'), rules => :arms, horizon => 180) w
             JOIN comparator.patients p ON p.patient_id::text = w.patient_id GROUP BY 1)
SELECT ok(count(*) = 4 AND max(greatest(abs(unweighted_from_reference - (arm.plain - other.plain) / sd),
                                        abs(weighted_from_reference - (arm.weighted - other.weighted) / sd))) < 1e-9
          AND count(weighted_from_reference) = 4, 'the SMDs between arms are those of plain SQL')
FROM arms.balance JOIN arm USING (regime), arm other, (SELECT stddev(age) AS sd FROM comparator.patients) cohort
WHERE covariate = 'age' AND other.regime = 'Ezetimibe';

SELECT ok(NOT speaks_only_of_starting(page) AND page LIKE '%Patients at their first start%' AND page LIKE '%Odds ratio%'
          AND page LIKE '%Kept&#8221;</th><td>Start statin, at once; never stop statin;%(per protocol)%'
          AND page LIKE '%Censored for stopping statin%', 'the report describes an active comparator')
FROM dtr.report('arms') page;

-- Workers, subgroups, min_count and pooling.
SELECT throws_like(format($$SELECT dtr.risks(cohort_of('comparator', 'starting'), rules => %L, horizons => '{180}',
                                             reference => 'immediate')$$, :arms), '%is not one of the rules%',
                   'dtr.risks has no other reference to fall back on');
CREATE TABLE rounded AS
SELECT * FROM dtr.risks(cohort_of('comparator', 'starting'), rules => :arms, horizons => '{180}', outcomes => '{myopathy}',
                        reference => 'Ezetimibe', bootstraps => 8, subgroups => 'sex', min_count => 10, save_to => 'rounded');
SELECT is(count(DISTINCT (subgroup, regime))::int, 15, 'each subgroup has every rule') FROM rounded WHERE measure = 'risk';
SELECT ok(bool_and(count % 10 = 0), 'min_count rounds the reasons') FROM rounded.flow WHERE item LIKE 'left by %';
SELECT ok(bool_and(own.weighted_from_reference IS NOT DISTINCT FROM own.weighted_difference - other.weighted_difference)
          AND count(own.weighted_from_reference) > 0, 'and an SMD between arms tells no more than the two rounded ones')
FROM rounded.balance own JOIN rounded.balance other USING (covariate) WHERE other.regime = 'Ezetimibe';
CREATE TABLE sites AS SELECT site, 1500 AS patients, found.* FROM found, unnest('{a,b}'::text[]) site;
SELECT ok(count(*) = 5 AND max(abs(pooled.difference - found.difference)) < 1e-12, 'two equal sites pool to either')
FROM dtr.pool('sites') pooled JOIN found USING (regime, measure) WHERE measure = 'risk';
UPDATE sites SET note = 'best, but the estimate is better under "start; never stop", not ranked';
SELECT is_empty($$SELECT * FROM dtr.pool('sites') WHERE note LIKE '%never stop%'$$, 'a semicolon in a rule ends no clause of a note');

-- Deprescribing.
SELECT count(*) FROM dtr.risks(cohort_of('current_users', 'current'), horizons => '{180}', outcomes => '{death,treatment}',
    rules => ARRAY['stop statin; never restart statin', 'never stop statin', 'may stop statin when myopathy',
                   'Nobody: start ezetimibe when time >= 0.5 within 0; never stop statin'],
    bootstraps => 0, save_to => 'stopping') \g /dev/null
SELECT is_empty($$SELECT * FROM stopping.checks WHERE verdict = 'fail' AND regime <> 'Nobody'$$, 'sound deprescribing fails no check');
SELECT alike(finding, '%by not starting ezetimibe.', 'a rule that nobody follows is explained')
FROM stopping.checks WHERE regime = 'Nobody' AND check_name = 'effective_size';
SELECT is(count::bigint, (SELECT count(DISTINCT patient_id) FROM current_users.treatments WHERE start BETWEEN 0 AND 180),
          'treatment that is under way at time zero is no start') FROM stopping.flow WHERE scope = 'cohort' AND item = 'starts';
SELECT ok(NOT speaks_only_of_starting(page) AND page LIKE '%Patients on treatment at time zero%' AND page NOT LIKE '%not yet treated%'
          AND page LIKE '%may stop statin only while myopathy%', 'the report describes deprescribing') FROM dtr.report('stopping') page;

-- Repeated doses, on a continuum that has no ends.
SELECT count(*) FROM dtr.risks(cohort_of('doses', 'new'), thresholds => dtr.grid(130, 170, 10), horizons => '{90}',
    rules => ARRAY['start whenever ldl > threshold'], outcomes => '{death}', bootstraps => 0, save_to => 'repeated') \g /dev/null
SELECT ok(NOT speaks_only_of_starting(page) AND page NOT LIKE '%>never<%' AND page LIKE '%Along the thresholds%',
          'the report draws no never and no immediate') FROM dtr.report('repeated') page;

SELECT ok(abs(sum(results * (observed - fitted))) < 0.05 * sum(results * observed),
          'results between doses are followed by as many doses as their model expects')
FROM repeated.starting WHERE model = 'start apheresis';

-- At each visit a fifth of the untreated start. The gap between a patient's visits is 60 days, or 45 to 75.
SELECT setseed(0.2) \g /dev/null
CREATE TABLE drawn AS SELECT i AS patient_id, floor(ln(random()) / ln(0.8)) AS visit FROM generate_series(1, 1500) i;
CREATE FUNCTION visiting(gap text) RETURNS dtr.cohort LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('DROP TABLE IF EXISTS patients, visits;
        CREATE TABLE patients AS SELECT patient_id, CASE WHEN %1$s * visit <= 360 THEN %1$s * visit END AS treatment,
                                        NULL::float8 AS death, 400 AS last_contact FROM drawn;
        CREATE TABLE visits AS SELECT patient_id, visit_time, round(300 + 200 * random()) AS cd4
        FROM drawn, generate_series(0, 360, %1$s) visit_time', gap);
    RETURN dtr.cohort('patients', 'visits', marker => 'cd4');
END $$;
CREATE FUNCTION failures(cohort dtr.cohort, rules text[]) RETURNS TABLE (regime text, note text)
BEGIN ATOMIC
    SELECT regime, note FROM dtr.risks(cohort, rules => rules, horizons => '{200}', outcomes => '{treatment}', bootstraps => 0)
    WHERE measure = 'risk' AND note LIKE '%weights fail%';
END;
SELECT visiting('60') AS aligned \gset
SELECT is_empty(format($$SELECT * FROM failures(%L, '{start within 183,start within 183 evenly}')$$, :'aligned'),
                'visits on the same days can be planned for');
SELECT visiting('(45 + patient_id % 31)') AS irregular \gset
SELECT is(count(*)::int, 3, 'irregular ones cannot, under any timing')
FROM failures(:'irregular', '{start within 183,start within 183 evenly,start within 183 at the latest}')
WHERE note LIKE '%later_visits%';
SELECT is_empty(format('SELECT * FROM failures(%L, %L)', :'irregular',
                       ARRAY['start within 10', 'start 3 times as often',
                             'start when time >= 120 AND since(cd4) = 0 within 0; may start when true']),
                'each piece of advice passes the checks');

SELECT count(*) FROM dtr.compare(:'irregular', rules => ARRAY['Late: start when cd4 < 350', 'never'], horizons => '{200}',
                                 bootstraps => 0, imputations => 2, save_to => 'named') \g /dev/null
SELECT ok(reference = 'Late' AND notes LIKE '%the reference is the first rule%', 'dtr.compare falls back on the first rule')
FROM named.runs;
SELECT ok(page LIKE '%Late&#8221;</th><td>Start treatment when%never&#8221;</th>%' AND page NOT LIKE '%immediate&#8221;</th>%',
          'and its report lists the rules that were written') FROM dtr.report('named') page;
SELECT set_eq($$SELECT item FROM named.flow WHERE item LIKE 'left by %'$$,
              '{left by starting early,left by not starting}'::text[], 'one lasting treatment keeps the released items');
SELECT * FROM finish();
