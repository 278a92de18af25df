-- Notices and warnings under min_count: two patients were treated before entry, and three have a rare stage.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
RESET client_min_messages;
SELECT FROM dtr.simulate_tables('few', n => 150);
UPDATE few.patients SET treatment = -3 WHERE patient_id IN (1, 2);
UPDATE few.patients SET stage = 'Zebra' WHERE patient_id IN (3, 4, 5);
SELECT regime, followers, events, estimate IS NULL AS withheld
FROM dtr.risks(dtr.cohort('few.patients', covariates => '{stage}'), horizons => '{60}', outcomes => '{death}',
               dropout_model => '1', bootstraps => 0, min_count => 5)
WHERE measure = 'risk';

SELECT FROM dtr.risks(dtr.cohort('few.patients'), horizons => '{60}', save_to => 'few', save_patients => true, min_count => 5);
SELECT FROM dtr.risks(dtr.cohort('few.patients'), horizons => '{6000}', min_count => 5);
SET client_min_messages = warning;
DROP SCHEMA few CASCADE;
