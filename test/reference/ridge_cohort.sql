-- Cohorts with wards and diagnoses, for test/tap/ridge.sql and ridge.R.
\i test/reference/instants_cohorts.sql
CREATE TABLE charts AS
SELECT patient_id, age, male, 'w' || ward AS ward, ward AS ward_number, happens(patient_id, 'asthma', -2)::int AS asthma,
       CASE WHEN patient_id % 11 > 0 THEN round(20 + 15 * uniform(patient_id, 'bmi')) END AS bmi
FROM people, LATERAL (SELECT floor(30 * uniform(patient_id, 'ward'))::int AS ward) AS drawn;

CREATE FUNCTION waiting(id int, draw text, log_hazard float8) RETURNS int IMMUTABLE
    LANGUAGE sql AS $$SELECT ceil(-ln(uniform(id, draw)) / exp(log_hazard))::int$$;
CREATE TABLE inpatients AS
SELECT charts.*, CASE WHEN start <= least(dies, leaves, 150) THEN start END AS treatment,
       CASE WHEN dies <= least(leaves, 150) THEN dies END AS death, least(dies, leaves, 150) AS last_contact
FROM charts, waiting(patient_id, 'start', -5 + age / 100.0 + asthma + ward_number % 3 / 2.0) AS start,
     waiting(patient_id, 'dies', -6 + asthma / 2.0 + ward_number % 2) AS dies,
     waiting(patient_id, 'leaves', -6 + male / 2.0 - asthma) AS leaves;
CREATE VIEW prompt AS SELECT * FROM charts JOIN (SELECT patient_id, treatment, death, last_contact FROM new_users) AS n USING (patient_id);
