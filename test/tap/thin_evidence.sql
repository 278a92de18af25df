-- Where few followers, or few deaths, carry an estimate.
SELECT no_plan();
SET client_min_messages = error;

-- Half of those still waiting start at each of five visits. One in 8 waits past three, and 1 in 32 past all.
CREATE TABLE patients AS
SELECT i AS patient_id, (SELECT 10 * min(k) FROM generate_series(0, 4) AS k WHERE i >> k & 1 = 1) AS treatment,
       NULL::integer AS death, 100 AS last_contact
FROM generate_series(0, 1599) AS i;
CREATE TABLE visits AS
SELECT patient_id, t AS visit_time, 300 + patient_id / 32 AS cd4 FROM patients, generate_series(0, 50, 10) AS t;
SELECT FROM dtr.compare(dtr.cohort('patients', 'visits', 'cd4', time_unit => 'days'), '{}', '{25,45}', grace => 0,
                        weight_model => '1', ties => 'grouped', bootstraps => 0, save_to => 'waits');
SELECT results_eq($$SELECT horizon, round(value::numeric, 6), verdict FROM waits.checks
                    WHERE term = 'waiting long' AND regime = 'never' ORDER BY horizon$$,
                  $$VALUES (25::float8, 0.0, 'pass'), (45, 1, 'fail')$$,
                  'a run of likely waits fails once under 1 in 10 get through it');

-- Under "never", 10 followers have weight 10, and 720 have 1.25, of whom 6 die.
TRUNCATE patients, visits;
INSERT INTO patients
SELECT i, CASE WHEN i % 10 < CASE WHEN i <= 100 THEN 9 ELSE 2 END THEN 0 END, CASE WHEN i BETWEEN 502 AND 507 THEN 20 END,
       CASE WHEN i BETWEEN 502 AND 507 THEN 20 ELSE 100 END
FROM generate_series(1, 1000) AS i;
INSERT INTO visits
SELECT patient_id, t, CASE WHEN patient_id <= 100 THEN 100 ELSE 400 END FROM patients, unnest('{0,50}'::integer[]) AS t
WHERE t <= last_contact;
-- qbeta(0.975, n p + 1, n (1 - p)), with p = 0.0075 and n = 1000^2 / 2125.
SELECT ok(abs(estimate - 0.0075) < 1e-9 AND abs(ci_upper - 0.02017408919) < 1e-8 AND ci_lower > 0,
          'a few deaths with small weights get Clopper and Pearson''s upper limit')
FROM dtr.compare(dtr.cohort('patients', 'visits', 'cd4', time_unit => 'days'), '{}', '{50}', weight_model => 'I(cd4 < 350)')
WHERE regime = 'never' AND measure = 'mortality';

SELECT * FROM finish();
