-- Without weights, mortality is the plain share of the followers who die, however many rules ask the same.
SELECT plan(2);

CREATE TABLE patients AS
SELECT i AS patient_id, CASE WHEN i % 4 = 0 THEN 10 END AS treatment,
       CASE WHEN i % 7 = 0 OR i > 380 THEN 100 END AS death, 400 AS last_contact
FROM generate_series(1, 400) i;
UPDATE patients SET last_contact = death WHERE death IS NOT NULL;
CREATE TABLE visits AS
SELECT patient_id, t AS visit_time, 400 + patient_id % 100 AS cd4
FROM patients, unnest('{0,365}'::int[]) t WHERE t <= last_contact;

-- The rules that never trigger are not neighbours, so a patient has several runs with the same past.
CREATE TABLE result AS
SELECT regime, estimate
FROM dtr.compare(dtr.cohort('patients', 'visits', marker => 'cd4'), horizons => '{365}', weighted => false,
                 rules => ARRAY['cd4 < 100', 'cd4 < 900', 'cd4 < 200', 'cd4 < 950', 'cd4 < 300'], bootstraps => 0)
WHERE measure = 'mortality';

SELECT is(count(*), 4::bigint, 'those who never start')
FROM result
WHERE regime IN ('never', 'cd4 < 100', 'cd4 < 200', 'cd4 < 300')
  AND abs(estimate - (SELECT avg((death IS NOT NULL)::int) FROM patients WHERE treatment IS NULL)) < 1e-12;
SELECT is(count(*), 3::bigint, 'those who start at once')
FROM result
WHERE regime IN ('immediate', 'cd4 < 900', 'cd4 < 950')
  AND abs(estimate - (SELECT avg((death IS NOT NULL)::int) FROM patients WHERE treatment = 10)) < 1e-12;

SELECT * FROM finish();
