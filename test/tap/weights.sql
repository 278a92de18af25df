-- Compliance, weights and estimates for six patients, worked out by hand.
SELECT no_plan();
SET client_min_messages = error;

CREATE TABLE patients (patient_id int, treatment int, death int, last_contact int);
INSERT INTO patients VALUES
    (1, 0, NULL, 20), (2, 2, NULL, 20), (3, NULL, 1, 1), (4, 5, NULL, 20), (5, NULL, NULL, 20), (6, NULL, NULL, 20);
CREATE TABLE visits (patient_id int, visit_time int, cd4 int);
INSERT INTO visits VALUES
    (1, 0, 300), (2, 0, 300), (3, 0, 300), (4, 0, 400), (4, 4, 300), (5, 0, 400), (6, 0, 300),
    (1, 10, 500), (2, 10, 450), (4, 10, 420), (5, 10, 350), (6, 10, 200);
CREATE VIEW mirrored AS SELECT patient_id, visit_time, 1000 - cd4 AS cd4 FROM visits;
CREATE VIEW late AS SELECT * FROM visits WHERE (patient_id, visit_time) <> (2, 0);
\set cohort 'dtr.cohort(''patients'', ''visits'', ''cd4'')'

SELECT results_eq(
    $$SELECT patient_id::int, triggered_at::int, ended_at::int, follows
      FROM dtr.compliance(dtr.cohort('patients', 'visits', 'cd4'), '{350}', 10, grace => 2) WHERE regime = '< 350'$$,
    $$VALUES (1, 0, 10, true), (2, 0, 10, true), (3, 0, 1, true), (4, 4, 10, true), (5, NULL, 10, true),
             (6, 0, 2, false)$$,
    'a start on the last day of grace follows the rule, and a value at the threshold does not trigger it');
SELECT is(array_agg(follows ORDER BY unmeasured), '{true,false}', 'a patient with no entry value is treated or waits')
FROM unnest('{treat,wait}'::text[]) AS unmeasured,
     dtr.compliance(dtr.cohort('patients', 'late', 'cd4'), '{350}', 10, unmeasured_at_entry => unmeasured)
WHERE regime = '< 350' AND patient_id = '2';

-- With no terms, the hazard of starting is 1/6 on day 0, 1/4 on day 2 and 1/3 on day 5.
CREATE TABLE expected (method text, regime text, patient_id text, numerator float8, ratio float8);
INSERT INTO expected VALUES
    ('dtr', 'never', 3, exp(-3/4.), exp(1/6.)),
    ('dtr', 'never', 5, exp(-3/4.), exp(3/4.)),
    ('dtr', 'never', 6, exp(-3/4.), exp(3/4.)),
    ('dtr', '< 350', 1, exp(-1/5.), 1 / (1 - exp(-5/12.))),
    ('dtr', '< 350', 2, exp(-1/5.), 1 / (1 - exp(-5/12.))),
    ('dtr', '< 350', 3, exp(-1/5.), (1 - exp(-1/4.)) / (1 - exp(-5/12.))),
    ('dtr', '< 350', 4, exp(-1/5.), exp(5/12.) / (1 - exp(-1/3.))),
    ('dtr', '< 350', 5, exp(-1/5.), exp(3/4.)),
    ('dtr', 'immediate', 1, exp(-3/5.), 1 / (1 - exp(-5/12.))),
    ('dtr', 'immediate', 2, exp(-3/5.), 1 / (1 - exp(-5/12.))),
    ('dtr', 'immediate', 3, exp(-3/5.), (1 - exp(-1/4.)) / (1 - exp(-5/12.))),
    ('hu_hogan', 'never', 3, exp(-1/6.), exp(1/6.)),
    ('hu_hogan', 'never', 5, exp(-3/4.), exp(3/4.)),
    ('hu_hogan', 'never', 6, exp(-3/4.), exp(3/4.)),
    ('hu_hogan', '< 350', 1, exp(-5/6.), 6 * exp(1/6.)),
    ('hu_hogan', '< 350', 5, exp(-5/6.), exp(3/4.)),
    ('hu_hogan', 'immediate', 1, exp(-5/6.), 6 * exp(1/6.));
SELECT set_eq(
    $$SELECT method, regime, patient_id, round(numerator::numeric, 10) AS s, round(weight::numeric, 10)
      FROM (VALUES ('dtr', 2), ('hu_hogan', 0)) AS m(method, grace),
           dtr.weights(dtr.cohort('patients', 'visits', 'cd4'), '{350}', 10, method, grace => grace,
                       truncation => '{0,1}', weight_model => '1')$$,
    $$SELECT method, regime, patient_id, round(numerator::numeric, 10) AS s, round((numerator * ratio)::numeric, 10)
      FROM expected$$,
    'weights of both methods');

CREATE TABLE result AS
SELECT * FROM dtr.compare(:cohort, '{350}', '{10}', grace => 2, weight_model => '1', quantiles => '{0.05,0.5}',
                          bootstraps => 0);
CREATE TABLE above AS
SELECT * FROM dtr.compare(dtr.cohort('patients', 'mirrored', 'cd4'), '{650}', '{10}', direction => 'above',
                          grace => 2, weight_model => '1', quantiles => '{0.5,0.95}', bootstraps => 0);
CREATE VIEW by_hand AS
SELECT regime, count(*) AS followers, sum(ratio) ^ 2 / sum(ratio ^ 2) AS effective_n,
       sum(ratio) FILTER (WHERE cd4 IS NULL) / sum(ratio) AS mortality,
       sum(ratio * cd4) / sum(ratio) FILTER (WHERE cd4 IS NOT NULL) AS survivor_mean
FROM expected e LEFT JOIN visits v ON v.patient_id::text = e.patient_id AND visit_time = 10
WHERE method = 'dtr' GROUP BY regime;
SELECT is(count(*), 6::bigint, 'mortality, the survivors'' mean, followers and effective sizes')
FROM result r JOIN by_hand h USING (regime, followers)
WHERE abs(r.effective_n - h.effective_n) < 1e-10
  AND abs(estimate - CASE measure WHEN 'mortality' THEN mortality WHEN 'survivor_mean' THEN survivor_mean END) < 1e-9;
-- Under < 350, the weights by outcome are 0.65 (dead), 2.12 (350), 5.35 (420), 2.93 (450) and 2.93 (500).
SELECT results_eq($$SELECT regime, estimate::int, difference::int FROM result WHERE measure = 'median'$$,
                  $$VALUES ('never', 200, -250), ('< 350', 420, -30), ('immediate', 450, 0)$$,
                  'medians, and their differences from immediate');
SELECT is(estimate, 0::float8, 'a quantile among the deaths is 0 where higher is better')
FROM result WHERE (regime, measure) = ('never', 'p5');
SELECT results_eq($$SELECT regime, threshold, estimate::int FROM above WHERE measure = 'median'$$,
                  $$VALUES ('never', 'Infinity'::float8, 800), ('> 650', 650, 580), ('immediate', '-Infinity', 550)$$,
                  'a marker that triggers above mirrors one that triggers below');
SELECT is((estimate, split_part(note, ';', 1)), (NULL::float8, 'this quantile falls among the deaths'::text),
          'a quantile among the deaths is NULL where lower is better')
FROM above WHERE (regime, measure) = ('never', 'p95');
SELECT ok(bool_and(standing IS NULL AND note ~ '^not ranked: its weights fail on effective_size'),
          'so few patients rank no rule') FROM result WHERE measure = 'median';

CREATE VIEW untreated AS SELECT patient_id, NULL::int AS treatment, death, last_contact FROM patients;
SELECT is((count(estimate), min(followers), min(split_part(note, '; its weights fail', 1))),
          (0::bigint, 1, 'nobody started treatment when this rule called for it; the reference "immediate" has no '
                         'estimate, so for differences use reference => ''never'''::text),
          'a rule followed only by dying in the grace period has no estimate')
FROM dtr.compare(dtr.cohort('untreated', 'visits', 'cd4'), '{350}', '{10}', grace => 2, bootstraps => 0)
WHERE regime = 'immediate';

SELECT is(dtr.grid(200, 230, 10), '{200,210,220,230}', 'a grid includes both ends');
SELECT is(dtr.grid(6.5, 7, 0.1), '{6.5,6.6,6.7,6.8,6.9,7}', 'a grid holds the decimals that one would type');

-- Half start at once, so never and immediate have 10 followers each.
CREATE TABLE halves AS
SELECT id AS patient_id, CASE WHEN id <= 10 THEN 0 END AS treatment, NULL::int AS death, 90 AS last_contact FROM generate_series(1, 20) AS id;
SELECT results_eq($$SELECT regime, count(*), min(patient_id::int) FROM dtr.weights(dtr.cohort('halves'), horizon => 60, grace => 0)
                    WHERE weight > 0 GROUP BY 1 ORDER BY 1$$,
                  $$VALUES ('immediate', 10::bigint, 1), ('never', 10, 11)$$, 'dtr.weights needs neither thresholds nor rules');
SELECT results_eq($$SELECT regime, count(*), min(patient_id::int) FROM dtr.compliance(dtr.cohort('halves'), horizon => 60, grace => 0)
                    WHERE follows GROUP BY 1 ORDER BY 1$$,
                  $$VALUES ('immediate', 10::bigint, 1), ('never', 10, 11)$$, 'nor does dtr.compliance');

SELECT * FROM finish();
