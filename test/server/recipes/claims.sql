-- A clinic that dispenses statins and ezetimibe, in clean tables and as an insurer's extract.
SELECT dtr.simulate_tables('refills', n => 2500, clinic => 'refills');
CREATE SCHEMA clean;
CREATE TABLE clean.everyone AS
SELECT patient_id, entry, 2018 - round(age)::int AS birth_year, sex, entry + death AS death, entry + last_contact AS last_contact,
       entry + (SELECT min(visit_time) FROM refills.visits v WHERE v.patient_id = p.patient_id AND weak::int = 1) AS frailty,
       entry + myopathy AS myopathy
FROM refills.patients p, LATERAL (SELECT date '2018-01-01' + patient_id % 700 AS entry) e;
CREATE TABLE clean.labs AS
SELECT patient_id, entry + visit_time AS taken, ldl, 60 + (patient_id * 7 + visit_time) % 40 AS egfr
FROM refills.visits JOIN clean.everyone USING (patient_id);
CREATE TABLE clean.drugs AS
SELECT patient_id, drug, entry + start AS filled, days_supply AS days FROM refills.treatments JOIN clean.everyone USING (patient_id);

-- Every tenth member joined just before their first visit, so only a late first dispensing has its washout.
CREATE TABLE joined AS SELECT patient_id, entry - CASE WHEN patient_id % 10 = 0 THEN 20 ELSE 400 END AS joined FROM clean.everyone;
CREATE VIEW clean.patients AS
SELECT e.* FROM clean.everyone e JOIN joined USING (patient_id)
WHERE (SELECT min(filled) FROM clean.drugs d WHERE d.patient_id = e.patient_id) >= joined + 365;

-- Cover is renewed each year, by some a fortnight late.
CREATE TABLE enrolment AS
SELECT patient_id, CASE WHEN year = joined OR patient_id % 7 > 0 OR year + 14 > last_contact THEN year ELSE year + 14 END AS start,
       CASE WHEN least(year + 364, last_contact) < '2021-12-31' THEN least(year + 364, last_contact) END AS stop
FROM clean.everyone JOIN joined USING (patient_id),
     LATERAL (SELECT joined + days AS year FROM generate_series(0, least(last_contact, '2021-12-31') - joined, 365) days) y;

-- A registry knows of some deaths after members left.
CREATE TABLE members AS
SELECT patient_id, birth_year, sex, coalesce(death, CASE WHEN patient_id % 5 = 0 THEN last_contact + 90 END) AS death FROM clean.everyone;
CREATE TABLE dispensings AS
SELECT patient_id, CASE WHEN drug = 'ezetimibe' THEN 'C10AX09' WHEN patient_id % 2 = 0 THEN 'C10AA01' ELSE 'C10AA05' END AS atc, filled, days
FROM clean.drugs
UNION ALL SELECT patient_id, 'A10BA02', joined + 5, 90 FROM joined;
CREATE TABLE diagnoses AS
SELECT patient_id, icd10, diagnosed
FROM clean.everyone, LATERAL (VALUES ('R54', frailty), ('R54', frailty + 60), ('G72.0', myopathy), ('I10', entry - 10)) d(icd10, diagnosed)
WHERE diagnosed <= last_contact AND (icd10 <> 'I10' OR patient_id % 3 = 0);
CREATE TABLE results AS
SELECT patient_id, test, taken, value FROM clean.labs, LATERAL (VALUES ('LDL', ldl), ('eGFR', egfr), ('HDL', 50)) r(test, value);
