-- A clinic that prescribes statins by LDL, in clean tables and in OMOP's.
SELECT dtr.simulate_tables('practice', n => 800, clinic => 'pharmacy');
CREATE TABLE adults AS
SELECT patient_id, 2010 - round(age)::int AS year_of_birth, CASE sex WHEN 'M' THEN 'male' ELSE 'female' END AS sex, death, last_contact
FROM practice.patients;
CREATE VIEW courses AS SELECT * FROM practice.treatments WHERE drug = 'statin';

CREATE SCHEMA omop;
CREATE TABLE omop.person AS
SELECT patient_id AS person_id, CASE sex WHEN 'male' THEN 8507 ELSE 8532 END AS gender_concept_id, year_of_birth FROM adults;
CREATE TABLE omop.observation_period AS
SELECT patient_id AS person_id, date '2008-06-01' AS observation_period_start_date,
       date '2010-01-01' + last_contact AS observation_period_end_date FROM adults;
CREATE TABLE omop.measurement AS
SELECT patient_id AS person_id, 3009966 AS measurement_concept_id, date '2010-01-01' + visit_time AS measurement_date,
       0 AS operator_concept_id, ldl::numeric AS value_as_number, 8840 AS unit_concept_id FROM practice.visits;
CREATE TABLE omop.drug_exposure AS
SELECT patient_id AS person_id, CASE drug WHEN 'statin' THEN 1539411 ELSE 0 END AS drug_concept_id,
       date '2010-01-01' + refill AS drug_exposure_start_date, date '2010-01-01' + least(refill + 90, stop) AS drug_exposure_end_date
FROM practice.treatments JOIN adults USING (patient_id), generate_series(start, coalesce(stop - 1, last_contact), 90) refill;
CREATE TABLE omop.death AS
SELECT patient_id AS person_id, date '2010-01-01' + death AS death_date FROM adults WHERE death IS NOT NULL;

-- Person -1 has results that do not count, and dies after her period; -2 enters in a second period; -3 is treated in the washout.
INSERT INTO omop.person VALUES (-1, 8532, 1970), (-2, 8507, 1962), (-3, 0, 1960);
INSERT INTO omop.observation_period VALUES
    (-1, '2009-01-01', '2010-12-31'), (-2, '2009-01-01', '2009-12-31'), (-2, '2014-01-01', '2015-12-31'),
    (-3, '2010-01-01', '2012-12-31');
INSERT INTO omop.measurement VALUES
    (-1, 3004249, '2010-02-01', 0, 140, 8876), (-1, 3009966, '2010-03-01', 0, 140, 0),
    (-1, 3009966, '2010-04-01', 4171756, 140, 8840), (-1, 3009966, '2010-12-01', NULL, 120, 8840),
    (-2, 3009966, '2009-06-01', 0, 110, 8840), (-2, 3009966, '2014-06-01', 0, 110, 8840),
    (-2, 3009966, '2015-12-21', 4172703, 110, 8840), (-3, 3009966, '2011-05-01', 0, 160, 8840);
INSERT INTO omop.drug_exposure VALUES (-3, 1539463, '2010-02-01', '2010-03-01');
INSERT INTO omop.death VALUES (-1, '2011-01-20');
