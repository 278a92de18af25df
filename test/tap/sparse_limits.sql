-- With less than one death, Clopper and Pearson's limit is at least that of none: 1 - 0.025^(1/n).
SET client_min_messages = error;
SELECT plan(2);
SELECT dtr.simulate_tables('clinic');
CREATE TABLE sparse AS
SELECT * FROM dtr.compare(
    dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex,stage,waz}'),
    '{200,350,500}', '{3,5,7,10,14}', bootstraps => 20)
WHERE measure = 'mortality' AND estimate * effective_n < 1;

SELECT isnt_empty('SELECT FROM sparse WHERE estimate > 0 AND effective_n > 1000',
                  'some rules have part of a death among many patients');
SELECT is_empty('SELECT * FROM sparse WHERE (ci_upper >= 1 - 0.025 ^ (1 / effective_n) - 1e-12) IS NOT TRUE',
                'no upper limit is below that of no deaths');
SELECT * FROM finish();
