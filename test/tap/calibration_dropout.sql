-- The weights of starting are calibrated to the cohort as it would be with nobody lost, not to those who stayed.
SELECT plan(4);
SET client_min_messages = error;

-- Four equal groups. On day 50, most of those who are neither old nor frail are lost, and a tenth of the others. On
-- day 100, 80% start where old = frail and 20% elsewhere, which the model of starting is not told. Death on day 170
-- is linear in the two, so weights that restore both totals give the cohort's risk of a half.
CREATE TABLE lives AS
SELECT row_number() OVER () AS patient_id, old, frail,
       i % 20 < CASE WHEN old OR frail THEN 2 ELSE 16 END AS lost,
       i / 20 % 5 < CASE WHEN old = frail THEN 4 ELSE 1 END AS starts,
       i / 100 % 10 < 1 + 4 * old::int + 4 * frail::int AS dies
FROM generate_series(0, 1999) AS i, (VALUES (false), (true)) AS a (old), (VALUES (false), (true)) AS b (frail);
CREATE TABLE patients AS
SELECT patient_id, old, frail, CASE WHEN starts AND NOT lost THEN 100 END AS treatment,
       CASE WHEN dies AND NOT lost THEN 170 END AS death,
       CASE WHEN lost THEN 50 WHEN dies THEN 170 ELSE 200 END AS last_contact
FROM lives;
CREATE TABLE visits AS
SELECT patient_id, visit_time, CASE visit_time WHEN 0 THEN 500 ELSE 300 END AS cd4
FROM patients JOIN generate_series(0, 200, 100) AS visit_time ON visit_time <= last_contact;
\set job 'dtr.cohort(''patients'', ''visits'', ''cd4'', ''{old,frail}''), ''{350}'', ''{190}'', grace => 0, bootstraps => 0'
\set models 'weight_model => ''1'', ties => ''grouped'', dropout_model => ''I(old OR frail)'', calibrate => true'

CREATE TABLE found AS
SELECT 'dtr.risks' AS analysis, regime, estimate FROM dtr.risks(:job, :models, outcomes => '{death}') WHERE measure = 'risk'
UNION ALL
SELECT 'dtr.compare', regime, estimate FROM dtr.compare(:job, :models, dropout => 'weight') WHERE measure = 'mortality';
-- The ridge leaves about a hundredth of an imbalance.
SELECT cmp_ok(abs(estimate - 0.5), '<', 0.005::float8, format('%s has the cohort''s risk under %s', analysis, regime))
FROM found WHERE regime IN ('never', '< 350');
SELECT * FROM finish();
