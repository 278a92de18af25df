-- Each check fails on a cohort that is built to break it, and not on the sound cohort that it is made from.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('sound', n => 2000, seed => 5);

-- The checks of the sound cohort, changed by `edit`, under further arguments.
CREATE FUNCTION checks_after(edit text, arguments text DEFAULT '', horizon float8 DEFAULT 365)
RETURNS TABLE (name text, verdict text, subject text) LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS patients, visits;
    CREATE TABLE patients AS TABLE sound.patients;
    CREATE TABLE visits AS TABLE sound.visits;
    EXECUTE edit;
    DELETE FROM visits v WHERE NOT EXISTS (SELECT FROM patients p WHERE p.patient_id = v.patient_id AND visit_time <= last_contact);
    EXECUTE format($query$SELECT count(*) FROM dtr.compare(dtr.cohort('patients', 'visits', 'cd4', '{sex,stage,waz}'),
                          '{200,500}', ARRAY[%s], marker_scale => 'sqrt', imputations => 2, lost_hazard => '{1}',
                          lost_shift => '{0}', save_to => 'art' %s %s)$query$, horizon,
                   CASE WHEN arguments !~ 'bootstraps' THEN ', bootstraps => 0' END, ', ' || nullif(arguments, ''));
    RETURN QUERY SELECT check_name, c.verdict, concat_ws(' ', regime, model, term) FROM art.checks c;
END $$;
CREATE TABLE seen (cohort text, name text, verdict text, subject text);
CREATE PROCEDURE see(cohort text, edit text, arguments text DEFAULT '', horizon float8 DEFAULT 365) LANGUAGE sql AS $$
    INSERT INTO seen SELECT cohort, * FROM checks_after(edit, arguments, horizon)
$$;

CALL see('sound', 'SELECT', 'bootstraps => 10');
CALL see('two years', 'SELECT', horizon => 730);
CALL see('a horizon past most follow-up', 'SELECT', horizon => 1440);
CALL see('60 patients', 'DELETE FROM patients WHERE patient_id > 60');
CALL see('many terms for 60 patients', 'DELETE FROM patients WHERE patient_id > 60',
         $$bootstraps => 30, weight_model => 'ns(cd4, 6) * sex + ns(waz, 5) + stage'$$);
CALL see('no visits on treatment', 'DELETE FROM visits v USING patients p WHERE p.patient_id = v.patient_id AND visit_time > treatment');
CALL see('no starts', 'UPDATE patients SET treatment = NULL');
CALL see('the marker left out of the weights', 'SELECT', $$weight_model => 'sex'$$);
CALL see('men never start, unmodelled', $$UPDATE patients SET treatment = NULL WHERE sex = 'M'$$,
         $$weight_model => 'sqrt(cd4) + since(cd4)'$$);
CALL see('men never start', $$UPDATE patients SET treatment = NULL WHERE sex = 'M'$$,
         $$weight_model => 'sqrt(cd4) + since(cd4) + sex'$$);
CALL see('men start only early, women only late', $$
    UPDATE patients SET treatment = NULL WHERE (sex = 'M') = (treatment > 60) AND patient_id % 10 > 0$$,
    $$weight_model => 'sqrt(cd4) + since(cd4) + sex'$$);
CALL see('men die early, women late', $$
    UPDATE patients SET death = day, last_contact = day, treatment = CASE WHEN treatment <= day THEN treatment END
    FROM (SELECT patient_id AS id, patient_id % 97 + CASE sex WHEN 'M' THEN 1 ELSE 400 END AS day FROM patients) planned
    WHERE id = patient_id AND patient_id % 12 = 0 AND day < last_contact$$);
CALL see('a straight marker model', 'UPDATE visits SET cd4 = (sqrt(cd4) + 4) ^ 2 WHERE visit_time BETWEEN 150 AND 250',
         $$marker_model => 'time + time_treated'$$);
CALL see('a noisy assay for a while', $$
    UPDATE visits SET cd4 = (sqrt(cd4) + 6 * (patient_id % 3 - 1)) ^ 2 WHERE visit_time BETWEEN 200 AND 290$$,
         $$variance_model => '1'$$);
CALL see('typing errors', 'UPDATE visits SET cd4 = cd4 * 10 WHERE (patient_id + visit_time) % 40 = 0');
CALL see('a start that the covariates all but decide', $$
    UPDATE visits SET waz = CASE WHEN visit_time = 0 THEN patient_id % 101 / 12. END;
    UPDATE patients SET treatment = CASE WHEN day <= last_contact THEN day END
    FROM (SELECT patient_id AS id, floor(-ln((patient_id * 7919 % 1009 + 0.5) / 1009) * 30000 / exp(patient_id % 101 / 12.)) AS day
          FROM patients) planned WHERE id = patient_id$$, $$weight_model => 'waz'$$, 120);

SELECT is_empty($$SELECT * FROM seen WHERE cohort = 'sound' AND verdict = 'fail' AND subject !~ '^never'$$,
                'the sound cohort fails nothing, but for never');
SELECT ok(EXISTS (SELECT FROM seen s WHERE (s.cohort, s.name, verdict) = (broken.cohort, broken.name, 'fail')
                                       AND s.subject ~ broken.subject), format('%s fails with %s', name, cohort))
FROM (VALUES
    ('two years', 'positivity', '^never'),
    ('a horizon past most follow-up', 'follow_up', ''),
    ('a horizon past most follow-up', 'imputed_share', ''),
    ('60 patients', 'deaths', ''),
    ('60 patients', 'effective_size', '^< 200'),
    ('many terms for 60 patients', 'failed_resamples', ''),
    ('no visits on treatment', 'marker_on_treatment', '^immediate'),
    ('no starts', 'starts', ''),
    ('no starts', 'effective_size', '^immediate'),
    ('the marker left out of the weights', 'balance', '^never cd4'),
    ('men never start, unmodelled', 'balance', '^immediate sex'),
    ('men never start', 'weight_calibration', '^immediate'),
    ('men never start', 'positivity', '^immediate'),
    ('men never start', 'infinite_coefficients', '^initiation sex'),
    ('men start only early, women only late', 'proportional_hazards', '^initiation sex'),
    ('men die early, women late', 'proportional_hazards', '^death sex'),
    ('a straight marker model', 'residual_trend', ''),
    ('a noisy assay for a while', 'residual_spread', ''),
    ('typing errors', 'residual_shape', ''),
    ('a start that the covariates all but decide', 'weight_tail', '^immediate')) AS broken (cohort, name, subject);
SELECT ok(bool_or(verdict = 'caution'), 'few deaths among followers call for caution')
FROM seen WHERE (cohort, name) = ('60 patients', 'follower_deaths');
SELECT is_empty($$SELECT * FROM art.saved_checks WHERE finding !~ '\.$' OR advice !~ '\.$' OR finding ~ '\m(nan|inf)\M'
                                                    OR num_nulls(finding, advice, verdict, value) > 0$$,
                'every check has a value, a verdict and its sentences');
SELECT * FROM finish();
