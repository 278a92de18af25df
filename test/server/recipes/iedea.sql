-- The example clinic in IeDEA's tables, with percentages among the counts.
CREATE SCHEMA iedea;
CREATE TABLE iedea.tblBAS AS
SELECT patient_id::text AS PATIENT, enrolled AS ENROL_D, enrolled + treatment AS RECART_D
FROM clinic.patients, LATERAL (SELECT date '2008-01-01' + patient_id AS enrolled) e;
CREATE TABLE iedea.tblLTFU AS
SELECT PATIENT, ENROL_D + death AS DEATH_D, ENROL_D + last_contact AS L_ALIVE_D
FROM clinic.patients JOIN iedea.tblBAS ON PATIENT = patient_id::text;
CREATE TABLE iedea.tblLAB_CD4 AS
SELECT PATIENT, ENROL_D + visit_time AS CD4_D, CASE CD4_U WHEN 1 THEN cd4 ELSE cd4 / 30.0 END AS CD4_V, CD4_U
FROM clinic.visits JOIN iedea.tblBAS ON PATIENT = patient_id::text, generate_series(1, 2) CD4_U
WHERE cd4 IS NOT NULL;

-- An unknown date in each column, and a patient with no row in tblLTFU.
INSERT INTO iedea.tblBAS VALUES
    ('A', '1911-11-11', NULL), ('B', '2009-01-01', '1911-11-11'), ('C', '2009-01-01', NULL), ('D', '2009-01-01', NULL),
    ('E', '2009-01-01', NULL);
INSERT INTO iedea.tblLTFU VALUES
    ('A', NULL, '2010-01-01'), ('B', NULL, '2010-01-01'), ('C', '1911-11-11', '2010-01-01'), ('D', NULL, '1911-11-11');
INSERT INTO iedea.tblLAB_CD4 VALUES ('D', '1911-11-11', 300, 1), ('D', '2009-05-01', 280, 1);
