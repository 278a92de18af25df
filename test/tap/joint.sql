-- dtr.joint_model and dtr.impute.
SELECT no_plan();
SET client_min_messages = error;

SELECT dtr.simulate_tables('clinic', 400);
CREATE VIEW patients AS SELECT * FROM clinic.patients;
CREATE VIEW visits AS SELECT patient_id, visit_time, cd4 FROM clinic.visits;
CREATE FUNCTION cohort(patients text DEFAULT 'patients', visits text DEFAULT 'visits') RETURNS dtr.cohort
LANGUAGE sql AS $$SELECT dtr.cohort(patients::regclass, visits::regclass, marker => 'cd4', covariates => '{age,sex}')$$;

-- Means 2, 6 and 10: the mean squares are 2 within and 32 between, so the variances are 2 and 15.
-- Of the three at risk on day 1, the one with x = 1 and one other die: Efron's score is 0 at a ratio of sqrt(6).
CREATE TABLE three (patient_id, x, treatment, death, last_contact) AS
VALUES (1, 1, NULL::int, 1, 1), (2, 0, NULL, 1, 1), (3, 0, NULL, NULL, 1);
CREATE TABLE six (patient_id, visit_time, y) AS VALUES (1, 0, 1), (1, 1, 3), (2, 0, 5), (2, 1, 7), (3, 0, 9), (3, 1, 11);
SELECT results_eq(
    $$SELECT submodel, term, round(estimate::numeric, 5)
      FROM dtr.joint_model(dtr.cohort('three', 'six', marker => 'y', covariates => '{x}'), marker_model => '1',
                           random_effects => '1', death_model => 'x', marker_scale => 'identity')$$,
    $$VALUES ('marker', '(intercept)', 6), ('variance', 'sd((intercept))', round(sqrt(15.0), 5)),
             ('variance', 'sd(residual)', round(sqrt(2.0), 5)), ('death', 'x', round(ln(6.0) / 2, 5))$$,
    'three patients, by hand');

CREATE VIEW early_patients AS
SELECT patient_id, age, sex, CASE WHEN treatment <= 500 THEN treatment END AS treatment,
       CASE WHEN death <= 500 THEN death END AS death, least(last_contact, 500) AS last_contact
FROM patients;
CREATE VIEW early_visits AS SELECT * FROM visits WHERE visit_time <= 500;
SELECT results_eq($$SELECT * FROM dtr.joint_model(cohort(), until => 500)$$,
                  $$SELECT * FROM dtr.joint_model(cohort('early_patients', 'early_visits'))$$,
                  'until is the same as ending the records');

CREATE TABLE draws AS SELECT * FROM dtr.impute(cohort(), '{730,365}', imputations => 3);
SELECT results_eq('SELECT imputation, count(DISTINCT (patient_id, horizon)) FROM draws GROUP BY 1 ORDER BY 1',
                  'VALUES (1, 800::bigint), (2, 800), (3, 800)', 'a row for each imputation, patient and horizon');
SELECT is_empty('SELECT * FROM draws WHERE dead <> (outcome IS NULL)', 'just the dead have no outcome');
SELECT is_empty(
    $$SELECT * FROM draws JOIN patients ON draws.patient_id::int = patients.patient_id
      LEFT JOIN LATERAL (SELECT cd4 FROM visits
                         WHERE patient_id = patients.patient_id AND cd4 IS NOT NULL AND abs(visit_time - horizon) <= 180
                         ORDER BY abs(visit_time - horizon), visit_time LIMIT 1) AS nearest ON true
      WHERE imputed <> NOT (death <= horizon IS TRUE OR last_contact >= horizon AND cd4 IS NOT NULL)
         OR outcome <> cd4 OR dead AND last_contact > horizon OR NOT dead AND death <= horizon$$,
    'what the records show is kept, and the rest is marked as imputed');
SELECT set_eq($$SELECT * FROM dtr.impute(cohort(), '{365,730}', imputations => 2)$$,
              'SELECT * FROM draws WHERE imputation < 3', 'an imputation depends on the seed and its number');
SELECT isnt_empty($$SELECT * FROM dtr.impute(cohort(), '{365,730}', imputations => 2, seed => 2) EXCEPT TABLE draws$$,
                  'the seed matters');
SELECT cmp_ok(count(*) FILTER (WHERE imputed), '<', (SELECT count(*) FROM draws WHERE imputed),
              'hu_hogan takes a measurement as proof of survival')
FROM dtr.impute(cohort(), '{365,730}', imputations => 3, method => 'hu_hogan');

SELECT results_eq($$SELECT DISTINCT outcome, imputed FROM dtr.impute(dtr.cohort('three', 'six', marker => 'y'), '{1}',
                                                                   marker_model => 'no_such_term') WHERE NOT dead$$,
                  'VALUES (11::float8, false)', 'with nothing missing no model is fitted');

-- Thin data.
CREATE VIEW no_deaths AS SELECT patient_id, age, sex, treatment, NULL::int AS death, last_contact FROM patients;
CREATE VIEW no_starts AS SELECT patient_id, age, sex, NULL::int AS treatment, death, last_contact FROM patients;
CREATE VIEW all_started AS SELECT patient_id, age, sex, 0 AS treatment, death, last_contact FROM patients;
CREATE VIEW numbered AS
SELECT *, row_number() OVER (PARTITION BY patient_id ORDER BY visit_time) AS visit FROM visits WHERE cd4 IS NOT NULL;
CREATE VIEW two_visits AS SELECT * FROM numbered WHERE visit <= 2;
CREATE VIEW one_visit AS SELECT * FROM numbered WHERE visit = 1;
CREATE VIEW untreated_visits AS SELECT visits.* FROM visits JOIN patients USING (patient_id)
WHERE visit_time > treatment IS NOT TRUE;
CREATE TABLE thin (patients, visits, dropped) AS VALUES
    ('no_deaths', 'visits', '{cd4,treated}'::text[]),
    ('no_starts', 'visits', '{time_treated,sd(time_treated),treated}'),
    ('all_started', 'visits', '{time_treated,sd(time_treated),treated}'),
    ('patients', 'untreated_visits', '{time_treated,sd(time_treated)}'),
    ('patients', 'two_visits', '{sd(time),sd(time_treated)}'),
    ('patients', 'one_visit', '{sd((intercept)),sd(time),sd(time_treated)}');
SELECT is((SELECT array_agg(term) FROM dtr.joint_model(
               cohort(patients, visits), marker_model => 'time + time_treated', random_effects => 'time + time_treated',
               death_model => 'cd4 + treated', joint_fit => joint_fit, quadrature_points => 3)
           WHERE estimate IS NULL AND note LIKE 'dropped%'),
          dropped, format('%s, %s, %s: what cannot be estimated is dropped', patients, visits, joint_fit))
FROM thin, unnest('{two_step,likelihood}'::text[]) AS joint_fit;
SELECT ok((SELECT avg(dead::int) < 0.15 AND avg(outcome) BETWEEN 100 AND 900
           FROM dtr.impute(cohort(patients, visits), '{365}', imputations => 5) WHERE imputed),
          format('%s, %s: draws are plausible', patients, visits))
FROM thin;

CREATE VIEW shifted AS SELECT patient_id, visit_time, cd4 - 300 AS cd4 FROM visits;
SELECT ok(min(outcome) < 0, 'a marker that can be negative is drawn so')
FROM dtr.impute(cohort(visits => 'shifted'), '{365}', imputations => 2) WHERE imputed;
SELECT throws_ok($$SELECT dtr.joint_model(cohort(visits => 'shifted'), marker_scale => 'sqrt')$$, '22DT1');
CREATE VIEW with_zero AS SELECT patient_id, visit_time, cd4 * sign(patient_id - 1) AS cd4 FROM visits;
SELECT throws_ok($$SELECT dtr.joint_model(cohort(visits => 'with_zero'), marker_scale => 'log')$$, '22DT1');
SELECT lives_ok($$SELECT dtr.joint_model(cohort(visits => 'with_zero'))$$, 'auto allows for zeros');
CREATE VIEW constant AS SELECT patient_id, visit_time, 5 AS cd4 FROM visits;
SELECT throws_like($$SELECT dtr.joint_model(cohort(visits => 'constant'))$$, '%has only one value');
CREATE VIEW copied AS SELECT patient_id, visit_time, patient_id AS cd4 FROM visits;
SELECT throws_like($$SELECT dtr.joint_model(cohort(visits => 'copied'))$$, 'the marker model did not converge');
SELECT throws_like($$SELECT dtr.impute(cohort(), '{365,2000}')$$, 'horizon 2000 is past all follow-up');
SELECT throws_like($$SELECT dtr.impute(cohort(), NULL)$$, '%horizons%');
SELECT throws_like($$SELECT dtr.joint_model(cohort(), random_effects => 'ns(time, 6)')$$, '%the limit is 6');
SELECT throws_like($$SELECT dtr.joint_model(cohort(), random_effects => 's(time)')$$, '%random_effects%');
SELECT throws_like($$SELECT dtr.joint_model(cohort(), joint_fit => 'likelihood', quadrature_points => 2)$$,
                   'quadrature_points cannot be 2');
SELECT throws_like($$SELECT dtr.joint_model(cohort(), random_effects => 'ns(time, 3)', joint_fit => 'likelihood',
                                            quadrature_points => 31)$$, '%more than 50000 in all');

SELECT * FROM finish();
