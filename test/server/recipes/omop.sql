-- The example clinic recast as a blood pressure study, in clean tables and in OMOP's.
CREATE TABLE readings AS SELECT patient_id, visit_time, 180 - cd4 / 10 AS systolic FROM clinic.visits WHERE cd4 < 1500;
DELETE FROM readings WHERE patient_id NOT IN (SELECT patient_id FROM readings WHERE visit_time = 0);
CREATE TABLE adults AS
SELECT patient_id, 20 + round(age)::int AS age, CASE sex WHEN 'M' THEN 'male' ELSE 'female' END AS sex,
       treatment, death, last_contact
FROM clinic.patients WHERE patient_id IN (SELECT patient_id FROM readings);

CREATE SCHEMA omop;
CREATE TABLE omop.person AS
SELECT patient_id AS person_id, CASE sex WHEN 'male' THEN 8507 ELSE 8532 END AS gender_concept_id,
       2010 - age AS year_of_birth FROM adults;
CREATE TABLE omop.observation_period AS
SELECT patient_id AS person_id, date '2009-01-01' AS observation_period_start_date,
       date '2010-01-01' + last_contact AS observation_period_end_date FROM adults;
CREATE TABLE omop.measurement AS
SELECT patient_id AS person_id, 3004249 AS measurement_concept_id, date '2010-01-01' + visit_time AS measurement_date,
       0 AS operator_concept_id, systolic::numeric AS value_as_number, 8876 AS unit_concept_id FROM readings;
CREATE TABLE omop.drug_exposure AS
SELECT patient_id AS person_id, 19078106 AS drug_concept_id,
       date '2010-01-01' + treatment + refill AS drug_exposure_start_date
FROM adults, generate_series(0, 60, 30) refill WHERE treatment IS NOT NULL;
CREATE TABLE omop.death AS
SELECT patient_id AS person_id, date '2010-01-01' + death AS death_date FROM adults WHERE death IS NOT NULL;

-- Awkward cases: -1 dies just after her period; -2 comes of age and has a second period; -3 is already treated.
INSERT INTO omop.person VALUES (-1, 8532, 1970), (-2, 8507, 1992), (-3, 0, 1960);
INSERT INTO omop.observation_period VALUES
    (-1, '2010-01-01', '2012-12-31'), (-2, '2009-01-01', '2010-12-31'), (-2, '2014-01-01', '2015-12-31'),
    (-3, '2010-01-01', '2012-12-31');
INSERT INTO omop.measurement VALUES
    (-1, 3012888, '2010-02-01', 0, 80, 8876), (-1, 3004249, '2010-03-01', 0, 18, 0),
    (-1, 3004249, '2010-04-01', 4171756, 60, 8876), (-1, 3004249, '2010-05-01', NULL, 135, 8876),
    (-1, 3004249, '2011-01-15', 4172703, 150, 8876), (-2, 3004249, '2009-06-01', 0, 110, 8876),
    (-2, 3004249, '2010-06-01', 0, 120, 8876), (-2, 3004249, '2014-06-01', 0, 170, 8876),
    (-3, 3004249, '2010-05-01', 0, 160, 8876);
INSERT INTO omop.drug_exposure VALUES
    (-1, 1127433, '2010-06-01'), (-1, 19080128, '2011-02-01'), (-1, 19078106, '2011-08-01'),
    (-2, 19078106, '2014-06-02'), (-3, 19078106, '2010-02-01');
INSERT INTO omop.death VALUES (-1, '2013-01-20'), (-2, '2015-12-31');
