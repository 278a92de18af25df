-- Outcomes with "before", and negative controls.
SELECT no_plan();
SET client_min_messages = error;
CREATE TABLE life AS
SELECT i AS patient_id, 50 + i % 30 AS age, 1 + i * 7 % 61 AS infarct, 1 + i * 11 % 53 AS transplant, 1 + i * 13 % 71 AS death,
       1 + i * 17 % 97 AS loss, i * 5 % 89 AS treatment
FROM generate_series(1, 300) i;
UPDATE life SET transplant = CASE patient_id % 10 WHEN 0 THEN infarct WHEN 1 THEN death ELSE transplant END;
-- The records that remain if follow-up ends at `ends`.
CREATE PROCEDURE observe(name text, ends text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TABLE %I AS
        SELECT patient_id, age, last_contact, CASE WHEN infarct <= last_contact THEN infarct END AS infarct,
               CASE WHEN transplant <= last_contact THEN transplant END AS transplant,
               CASE WHEN treatment <= last_contact THEN treatment END AS treatment, CASE WHEN death <= last_contact THEN death END AS death
        FROM life, LATERAL (SELECT least(%s, death, 45)) e (last_contact)', name, ends);
END $$;
CREATE FUNCTION cohort(patients regclass) RETURNS dtr.cohort
RETURN dtr.cohort(patients, covariates => '{age}', events => '{infarct,transplant}', time_unit => 'days');
CALL observe('censored', 'loss');
SELECT ok(count(*) FILTER (WHERE infarct = transplant) > 0 AND count(*) FILTER (WHERE death = transplant) > 0, 'there are ties of both kinds')
FROM censored;

-- The values of R's survival, from test/reference/competing.R.
CREATE TABLE found AS
SELECT * FROM dtr.risks(cohort('censored'), horizons => '{10,40}', grace => 5, dropout_model => '1', bootstraps => 10, save_to => 'run',
                        outcomes => '{infarct BEFORE  transplant,death before transplant,death before infarct or transplant}');
SELECT ok(abs(r.estimate - risk) < 1e-10 AND abs(m.estimate - mean) < 1e-10, format('%s by day %s is as in R', outcome, horizon))
FROM (VALUES ('infarct before transplant', 10, 0.146225172156, 9.297469655045),
             ('infarct before transplant', 40, 0.348142709984, 31.068337845559),
             ('death before transplant', 10, 0.135963462017, 9.370582875588),
             ('death before transplant', 40, 0.356412189187, 31.539732334457),
             ('death before infarct or transplant', 10, 0.125346357702, 9.401857501496),
             ('death before infarct or transplant', 40, 0.277195721530, 33.070708921724)) survfit (outcome, horizon, risk, mean)
LEFT JOIN (SELECT * FROM found WHERE (regime, measure) = ('usual care', 'risk')) r USING (outcome, horizon)
LEFT JOIN (SELECT * FROM found WHERE (regime, measure) = ('usual care', 'restricted_mean')) m USING (outcome, horizon);
SELECT ok(abs(estimate - 1.0387496888) < 1e-6, 'the hazard ratio is that of coxph')
FROM dtr.risks(cohort('censored'), horizons => '{40}', grace => 5, weighted => false, bootstraps => 0, outcomes => '{death before transplant}')
WHERE (regime, measure) = ('never', 'hazard_ratio');
SELECT ok(bool_and(coalesce(note ~ 'after a competing event', false)), 'a restricted mean says what it counts')
FROM found WHERE measure = 'restricted_mean';
SELECT ok(dtr.report('run') ~ 'named after \S+ competes', 'and the report says what competes');

-- Under every rule, an event competes as death does.
CALL observe('ended', 'least(loss, transplant)');
CREATE TABLE as_death AS SELECT patient_id, age, last_contact, infarct, treatment, least(death, transplant) AS death FROM ended;
SELECT results_eq(
    format(call, $$cohort('ended')$$, 'infarct before transplant'),
    format(call, $$dtr.cohort('as_death', covariates => '{age}', events => '{infarct}', time_unit => 'days')$$, 'infarct'),
    'weighted estimates and their errors are those of records in which the transplant is a death')
FROM (VALUES ($$SELECT regime, measure, round(estimate::numeric, 8), round(std_error::numeric, 8), round(effective_n::numeric, 6), events
                FROM dtr.risks(%s, horizons => '{30}', grace => 5, weight_model => 'age', dropout_model => 'age', bootstraps => 10,
                               outcomes => '{%s}')$$)) c (call);

-- Follow-up ends at the competing event, and nobody is lost before it.
CALL observe('stays', 'transplant');
SELECT is((round(estimate::numeric, 10), round(effective_n::numeric, 6)),
          ((SELECT round(avg((death <= least(transplant, 44))::int), 10) FROM life), 300.0), 'the risk is a plain share, with ties as outcomes')
FROM dtr.risks(cohort('stays'), horizons => '{44}', grace => 5, outcomes => '{death before transplant}', bootstraps => 0, save_to => 'run')
WHERE (regime, measure) = ('usual care', 'risk');
SELECT is_empty($$SELECT check_name FROM run.checks WHERE check_name ~ '^(dropout|follow_up$|last_visit|study_end)' AND verdict <> 'pass'$$,
                'and no check takes it for drop-out');
SELECT ok(estimate IS NULL AND note ~ 'ends at another event', 'death at any time is hidden there')
FROM dtr.risks(cohort('stays'), horizons => '{44}', grace => 5, outcomes => '{death,death before transplant}', bootstraps => 0)
WHERE (outcome, regime, measure) = ('death', 'usual care', 'risk');
CREATE TABLE earlier AS TABLE censored;
UPDATE earlier SET transplant = -5 WHERE patient_id <= 20;
SELECT results_eq($$SELECT followers FROM dtr.risks(cohort('earlier'), horizons => '{40}', grace => 5, bootstraps => 0,
                                                    outcomes => '{infarct,infarct before transplant}')
                    WHERE (regime, measure) = ('usual care', 'risk')$$, '{300,280}'::int[], 'a competing event before time zero leaves the patient out');

SELECT throws_ok(format($$SELECT dtr.risks(cohort('censored'), horizons => '{40}', outcomes => ARRAY[%L])$$, outcome), code, message)
FROM (VALUES ('infarct before transplan', '42703', '"transplan" is not an outcome'),
             ('infarct before ', '42703', '"" is not an outcome'),
             ('death before infarct before transplant', '42703', '"infarct before transplant" is not an outcome'),
             ('infarct or death before infarct', '22023', 'the outcome "infarct or death before infarct" competes with itself'),
             ('death before treatment', '22023', 'treatment cannot compete in "death before treatment", since the rules decide it'),
             ('negative control:', '42703', '"" is not an outcome'),
             ('negative control: treatment', '22023', 'treatment cannot be a negative control, since the rules decide it')) v (outcome, code, message);

-- Events whose names hold the new words keep their meaning.
CREATE TABLE named AS SELECT *, infarct AS "death before transplant", infarct AS "negative control: infarct" FROM censored;
SELECT is((count(DISTINCT events), count(standing)), (1::bigint, 3::bigint), 'a name wins over the words in it')
FROM dtr.risks(dtr.cohort('named', events => '{infarct,transplant,death before transplant,negative control: infarct}', time_unit => 'days'),
               horizons => '{40}', grace => 5, outcomes => '{infarct,death before transplant,negative control: infarct}', bootstraps => 10, save_to => 'run')
WHERE (regime, measure) = ('usual care', 'risk');
SELECT ok(dtr.report('run') !~ 'named after|Negative controls', 'in the report too');

-- Frailty brings on treatment and fractures. Treatment does nothing to fractures.
SELECT setseed(0.1);
CREATE TABLE drawn AS
SELECT i, i % 2 AS frail, floor(-ln(random()) * 150 / (1 + 4 * (i % 2))) AS start, ceil(-ln(random()) * 200) AS dies,
       ceil(-ln(random()) * 1500 / (1 + 5 * (i % 2))) AS fracture FROM generate_series(1, 4000) i;
CREATE PROCEDURE open_clinic(death text, slower int DEFAULT 1) LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS clinic;
    EXECUTE format('CREATE TABLE clinic AS
        SELECT i AS patient_id, frail, i %% 7 AS noise, last_contact, CASE WHEN begins <= last_contact THEN begins END AS treatment, death,
               CASE WHEN fracture <= last_contact THEN fracture END AS fracture
        FROM drawn, LATERAL (SELECT %s, start * %s) d (death, begins), LATERAL (SELECT coalesce(death, 400)) e (last_contact)', death, slower);
END $$;
-- Here treatment prevents every later death, so under usual care the frail are the likelier to survive.
CALL open_clinic('CASE WHEN dies < least(start, 400) THEN dies END');
CREATE FUNCTION run_with(covariate text, schema text, min_count int DEFAULT NULL, bootstraps int DEFAULT 40,
                        outcomes text[] DEFAULT '{death,Negative Control:fracture}') RETURNS bigint LANGUAGE sql AS $$
    SELECT count(*) FROM dtr.risks(dtr.cohort('clinic', covariates => ARRAY[covariate], events => '{fracture}'), horizons => '{180,365}', grace => 60,
                                   weight_model => covariate, outcomes => outcomes, bootstraps => bootstraps, save_to => schema, min_count => min_count)
$$;
SELECT FROM run_with('frail', 'selected');
SELECT ok(verdict = 'caution' AND finding ~ 'survival may explain', 'a hazard that survival has moved is no failure')
FROM selected.checks WHERE check_name = 'negative_control';
CALL open_clinic('CASE WHEN dies < 40 THEN dies END');
UPDATE clinic SET treatment = NULL WHERE frail = 1 AND (patient_id > 100 OR treatment <= 60);
SELECT FROM run_with('frail', 'unfollowed');
SELECT ok(verdict = 'caution' AND finding ~ '"immediate".*positivity', 'nor is one under a rule that no frail patient follows')
FROM unfollowed.checks WHERE check_name = 'negative_control';
CALL open_clinic('CASE WHEN dies < 40 THEN dies END', 5);
SELECT FROM run_with('frail', 'adjusted'), run_with('noise', 'confounded') c, run_with('noise', 'shared', 5) s, run_with('frail', 'untested', NULL, 0) u;
SELECT results_eq($$SELECT (SELECT verdict FROM adjusted.checks WHERE check_name = name), (SELECT verdict FROM confounded.checks WHERE check_name = name),
                           (SELECT verdict FROM shared.checks WHERE check_name = name), (SELECT verdict FROM untested.checks WHERE check_name = name)
                    FROM (VALUES ('negative_control')) n (name)$$, $$VALUES ('pass', 'fail', 'fail', 'caution')$$,
                  'a control passes if adjusted, fails if confounded, with min_count too, and is not passed untested');
SELECT is_empty($$SELECT note FROM (SELECT note FROM confounded.risks UNION ALL SELECT note FROM confounded.curves) n
                  WHERE coalesce(note, '') !~ 'the analysis fails on .*negative_control'$$, 'the failure is in every note');
SELECT is_empty($$SELECT FROM adjusted.risks WHERE note ~ 'negative_control' OR (outcome <> 'death' AND standing IS NOT NULL)
                  UNION ALL SELECT FROM adjusted.best WHERE outcome <> 'death'$$, 'a control is not ranked');
SELECT ok(page ~ 'Negative controls</h3>.*<b>fail</b>.*Risk of negative control: fracture' AND page !~ 'Risk of negative.*Negative controls</h3>',
          'the report has it apart') FROM dtr.report('confounded') page;
SELECT is(outcomes, E'death\nnegative control: fracture', 'runs records it') FROM adjusted.runs;
SELECT FROM run_with('frail', 'alone', outcomes => '{negative control: fracture}');
SELECT ok(dtr.report('alone') ~ 'Negative controls</h3>', 'a run may have nothing else');
CREATE TABLE sites AS
SELECT site, r.* FROM (VALUES ('a', 'frail'), ('b', 'noise')) s (site, covariate),
     dtr.risks_site(dtr.cohort('clinic', covariates => ARRAY[covariate], events => '{fracture}'), horizons => '{365}', grace => 60,
                    weight_model => covariate, outcomes => '{death before fracture,negative control: fracture}', bootstraps => 30) r;
SELECT ok(count(estimate) = 6 AND bool_and(note ~ 'b: fails on [^;]*negative_control'), 'pooled rows name the site whose control failed')
FROM dtr.pool('sites') WHERE measure = 'risk';
SELECT finish();
