-- The default model of starting: what the search finds, and that cells with no starts, or nothing else, are normal.
SELECT no_plan();
SET client_min_messages = error;

-- Saves a quick run in the cohort's own schema, and gives the terms that were added to the smooth formula.
CREATE FUNCTION found(schema text, covariates text[] DEFAULT '{age,stage}', arguments text DEFAULT '')
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    formula text;
BEGIN
    EXECUTE format($query$SELECT count(*) FROM dtr.compare(dtr.cohort('%1$I.patients', '%1$I.visits', 'cd4', %2$L), '{350}',
                          '{730}', marker_scale => 'sqrt', imputations => 1, bootstraps => 0, lost_hazard => '{1}',
                          lost_shift => '{0}', save_to => %1$L %3$s)$query$, schema, covariates, arguments);
    EXECUTE format('SELECT weight_model FROM %I.runs ORDER BY run_id DESC LIMIT 1', schema) INTO formula;
    RETURN coalesce(substring(formula FROM 'I\(.*'), '');
END $$;

SELECT dtr.simulate_tables('hiv', 2000);
SELECT is(found('hiv', '{age,sex,stage,waz}'), '', 'nothing is added where treatment depends smoothly on the marker');
SELECT found('hiv', '{age}', $$, weight_model => 'sqrt(cd4) + age + since(cd4)'$$);
SELECT results_eq('SELECT ties FROM hiv.runs ORDER BY run_id', '{grouped,efron}'::text[],
                  'the default groups the heavy ties of entry, where a formula that is given keeps Efron''s');

SELECT dtr.simulate_tables(clinic, 4000, clinic => clinic)
FROM unnest('{guideline,moving_limit,illness,falling_marker,sites,periodic}'::text[]) AS clinic;
SELECT matches(found('guideline'), 'cd4 < 350 AND since\(cd4\) < 31', 'a limit that acts on fresh results is found');
\set cohort 'dtr.cohort(''guideline.patients'', ''guideline.visits'', ''cd4'', ''{age,stage}'')'
SELECT results_eq(format('SELECT * FROM dtr.weights(%s, ''{350}'', 730)', :'cohort'),
                  format('SELECT * FROM dtr.weights(%s, ''{350}'', 730, weight_model => %L)', :'cohort', weight_model),
                  'passing the formula back gives the same weights')
FROM guideline.runs;
SELECT results_eq($$SELECT results::bigint, round(observed::numeric, 9) FROM guideline.starting ORDER BY marker$$,
                  $$SELECT count(*), round(avg((treatment <= visit_time + 30 IS TRUE)::integer), 9)
                    FROM guideline.patients JOIN guideline.visits USING (patient_id)
                    JOIN guideline.starting ON cd4 >= coalesce(at_least, 0) AND cd4 < coalesce(below, 'Infinity')
                    WHERE visit_time <= least(treatment, 730) GROUP BY marker ORDER BY marker$$,
                  'the view "starting" counts the results and the starts after them');
SELECT ok(count(*) > 10 AND max(abs(observed - fitted) / sqrt(fitted / results)) < 3.5, 'the fitted share follows the observed')
FROM guideline.starting;
SELECT matches(dtr.report('guideline'), '<small>cd4 is below 350[^<]*</small></th><td>[0-9].*<figure id="starting">',
               'the report says what drove treatment, in words and in a figure');
SELECT found('guideline', arguments => $$, weight_model => 'cd4 + since(cd4)'$$);
SELECT ok(max(abs(observed - fitted)) > 0.15, 'and parts from it under a model that misses the limit') FROM guideline.starting;
SELECT is(found('guideline', arguments => $$, method => 'hu_hogan'$$), '', 'the paper''s method has no search');
SELECT is(found('guideline', arguments => $$, weight_model => 'cd4'$$), '', 'nor has a formula that is given');

SELECT ok(terms ~ 'cd4 \S+ 200' AND terms ~ 'cd4 \S+ 350' AND terms ~ 'cd4 \S+ 500'
          AND terms ~ 'calendar \S+ ''2011-0[5-9]' AND terms ~ 'calendar \S+ ''2013-0[5-9]',
          'a moving limit is found, with its dates to within two months')
FROM found('moving_limit') AS terms;
SELECT matches(found('falling_marker'), 'cd4 < 0\.(7[5-9]|8[0-5]?) \* previous\(cd4\)', 'a falling marker is found');
SELECT matches(found('illness', '{age,stage,ill}'), 'ill = . AND cd4 \S+ 350', 'an illness that overrides the limit is found');

ALTER TABLE sites.patients RENAME site TO "Site, ""as"" coded";
UPDATE sites.patients SET "Site, ""as"" coded" = $$St. John's) + (north$$ WHERE "Site, ""as"" coded" = 'north';
SELECT ok(terms LIKE $$%"Site, ""as"" coded" %'St. John''s) + (north'%$$ AND terms ~ 'cd4 \S+ 500' AND terms ~ 'cd4 \S+ 250',
          'sites'' own limits are found, and their names stay text')
FROM found('sites', ARRAY['age', 'stage', 'Site, "as" coded']) AS terms;

-- Three pairs of units, whose limits are 200, 300 and 400. Starting is likely below the limit, and less so within 100
-- of it. The ids follow the units, and there are starts enough for the search to begin on a sample.
CREATE SCHEMA units;
SELECT setseed(0);
CREATE TABLE units.visits AS
SELECT i AS patient_id, 0 AS visit_time, 100 + 10 * floor(50 * random()) AS cd4 FROM generate_series(0, 17999) AS i;
CREATE TABLE units.patients AS
SELECT patient_id, chr(65 + patient_id / 3000) AS unit, NULL::integer AS death, 1000 AS last_contact,
       CASE WHEN random() < CASE WHEN cd4 < own_limit THEN 0.8 WHEN cd4 < own_limit + 100 THEN 0.3 ELSE 0.08 END
            THEN 0 END AS treatment
FROM units.visits, LATERAL (SELECT 200 + patient_id / 6000 * 100 AS own_limit) AS limits;
SELECT bag_eq(format('SELECT string_to_table(%L, '' + '')', found('units', '{unit}')),
              ARRAY[$$I(unit IN ('A', 'B') AND cd4 < 200)$$, $$I(unit IN ('A', 'B', 'C', 'D') AND cd4 < 300)$$,
                    $$I(unit IN ('C', 'D', 'E', 'F') AND cd4 < 400)$$, $$I(unit IN ('E', 'F') AND cd4 < 500)$$],
              'each limit has one term, which names the units that keep it');

SELECT matches(found('periodic'), 'stage .* AND time < 1\)', 'a covariate that acts differently at entry is found');
SELECT is(ties, 'grouped', 'ties are grouped where many start at once') FROM periodic.runs;
SELECT is_empty($$SELECT * FROM periodic.checks WHERE verdict = 'fail' AND regime IS DISTINCT FROM 'never'$$,
                'starts only at visits fail no check');

-- Of 1,000 patients, 600 start on scattered days and 200 on one day. Each who is left stands for five; Efron's rule gives 4.99.
CREATE TABLE bunched AS
SELECT i AS patient_id, CASE WHEN i <= 600 THEN 1 + i % 120 WHEN i <= 800 THEN 200 END AS treatment, NULL::integer AS death,
       400 AS last_contact FROM generate_series(1, 1000) AS i;
SELECT results_eq($$SELECT DISTINCT round((weight / numerator)::numeric, 6)
                    FROM dtr.weights(dtr.cohort('bunched'), horizon => 300, rules => '{never start}')$$,
                  'VALUES (5.0)', 'the default groups ties where only a quarter of the starts are heavily tied');
SELECT results_eq($$SELECT DISTINCT round((weight / numerator)::numeric, 6)
                    FROM dtr.weights(dtr.cohort('bunched'), horizon => 150, rules => '{never start}')$$,
                  'SELECT round(exp(sum(1.0 / at_risk)), 6) FROM generate_series(401, 1000) AS at_risk',
                  'and keeps Efron''s rule for light ones');

ALTER TABLE moving_limit.patients RENAME stage TO "time";
ALTER TABLE moving_limit.patients RENAME sex TO calendar;
SELECT matches(found('moving_limit', '{time,calendar}'), 'cd4 \S+ 350', 'columns may have the names of the clocks');

-- By hand: with one instant and a model that fits each group, a follower of "immediate" stands for 1 / share.
CREATE TABLE patients AS
SELECT i AS patient_id, CASE WHEN i % 10 < CASE WHEN i <= 100 THEN 9 ELSE 2 END THEN 0 END AS treatment,
       NULL::integer AS death, 100 AS last_contact
FROM generate_series(1, 1000) AS i;
CREATE TABLE visits AS SELECT patient_id, 0 AS visit_time, CASE WHEN patient_id <= 100 THEN 100 ELSE 400 END AS cd4 FROM patients;
SELECT results_eq($$SELECT DISTINCT regime, patient_id::integer <= 100, round((weight / numerator)::numeric, 6)
                    FROM dtr.weights(dtr.cohort('patients', 'visits', 'cd4'), '{}', 50, weight_model => 'I(cd4 < 350)') ORDER BY 1, 2$$,
                  $$VALUES ('immediate', false, 5.0), ('immediate', true, 1.111111), ('never', false, 1.25), ('never', true, 10)$$,
                  'grouped ties give the exact weights for large chances');

UPDATE patients SET treatment = 0 WHERE patient_id % 10 < 5;
SELECT results_eq($$SELECT DISTINCT regime, patient_id::integer <= 100, round((weight / numerator)::numeric, 6)
                    FROM dtr.weights(dtr.cohort('patients', 'visits', 'cd4'), '{}', 50) ORDER BY 1, 2$$,
                  $$VALUES ('immediate', false, 2.0), ('immediate', true, 1.111111), ('never', false, 2), ('never', true, 10)$$,
                  'so does the default, with nothing to find, where most start at once');

-- A guideline that is never broken: everybody starts in one cell, and nobody in the others.
SELECT dtr.simulate_tables('strict', 1000, clinic => 'guideline');
UPDATE strict.patients AS p
SET treatment = (SELECT min(visit_time) FROM strict.visits AS v WHERE v.patient_id = p.patient_id AND cd4 < 350);
SELECT is(found('strict'), 'I(cd4 < 350)', 'a limit is found even where a spline could imitate it');
SELECT ok(followers = 1000 AND abs(effective_n - 1000) < 0.01, 'everyone follows that rule, with equal weights')
FROM strict.estimates WHERE regime = '< 350' AND measure = 'mortality';
SELECT is(array_agg(DISTINCT regime ORDER BY regime), '{immediate,never}', 'only the rules that nobody was offered fail a check')
FROM strict.checks WHERE verdict = 'fail';

-- A default term that separates is no failed fit, whatever the term.
CREATE VIEW hiv.failed_fits AS SELECT * FROM hiv.checks WHERE verdict = 'fail' AND check_name IN ('infinite_coefficients', 'convergence');
UPDATE hiv.patients SET age = NULL
WHERE patient_id = (SELECT min(patient_id) FROM hiv.patients WHERE treatment IS NULL AND last_contact > 100 AND patient_id >= 30);
ALTER TABLE hiv.patients ADD rare text;
UPDATE hiv.patients SET rare = CASE WHEN treatment IS NULL AND patient_id < 30 THEN 'yes' ELSE 'no' END;
SELECT found('hiv', '{age,rare}');
SELECT is_empty('TABLE hiv.failed_fits', 'one missing covariate, or a rare category that never starts, fails no check');
SELECT is(array_agg(term ORDER BY term), '{"age is NULL","rare = yes"}', 'the coefficients say which cells have no starts')
FROM hiv.coefficients WHERE note LIKE 'infinite: in some cell%';
SELECT found('hiv', '{age,rare}', $$, weight_model => 'age + rare'$$);
SELECT is(term, 'rare = yes', 'a term that the user wrote is still doubted, and its missing indicator is not') FROM hiv.failed_fits;

SELECT * FROM finish();
