-- What a user reads when the records, or their description, are wrong.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
RESET client_min_messages;
CREATE TEMP TABLE patients (patient_id int, sex text, entry date, treatment date, death date, last_contact date, died boolean);
CREATE TEMP TABLE visits (patient_id text, visit_time text, cd4 text);
INSERT INTO patients VALUES
    (1, 'F', '2015-03-04', '2015-04-01', NULL, '2016-01-01'),
    (2, 'F', '2015-03-04', NULL, '2015-06-01', '2015-06-01'),
    (3, 'f', '2015-03-04', NULL, NULL, NULL),
    (4, 'M', '2015-03-04', '2014-01-01', NULL, '2016-01-01'),
    (5, 'M', '2015-03-04', '1911-11-11', NULL, '2016-01-01'),
    (6, 'M', '2015-03-04', NULL, NULL, '2016-01-01');
INSERT INTO visits VALUES
    ('1', '2015-03-04', '300'), ('1', '2015-03-04', '320'), ('2', '2015-03-04', '<50'), ('2', '2015-07-01', '90'),
    ('3', '2015-05-01', '500'), ('5', '2015-03-04', '1,234'), ('6', '2015-03-04', 'NA'), ('7', '2015-03-04', '100');

SELECT dtr.cohort('patients', 'visits', 'cd5');
SELECT dtr.cohort('patients', 'visits', 'cd4', '{sxe}');
SELECT dtr.cohort('patients', 'visits', 'cd4', visit_time => 'date');
SELECT dtr.cohort('patients', 'visits', 'cd4', on_invalid => 'exlude');
SELECT dtr.cohort('patients', 'visits', 'cd4', death => 'died');

\pset format unaligned
SELECT * FROM dtr.problems(dtr.cohort('patients', 'visits', 'cd4', '{sex}'));
SELECT * FROM dtr.compliance(dtr.cohort('patients', 'visits', 'cd4', '{sex}'), '{350}', 100);
SELECT patient_id, triggered_at, follows
FROM dtr.compliance(dtr.cohort('patients', 'visits', 'cd4', '{sex}', on_invalid => 'exclude'), '{350}', 100)
WHERE threshold = 350;

ALTER TABLE patients RENAME entry TO enrolled;
SELECT * FROM dtr.compliance(dtr.cohort('patients', 'visits', 'cd4'), '{350}', 100);
