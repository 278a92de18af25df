-- A failed check stands in the note of each row that it bears on, since many clients show no warning.
SELECT no_plan();
SET client_min_messages = error;
SET max_parallel_workers_per_gather = 0;

SELECT FROM dtr.simulate_tables('coded', n => 800);
UPDATE coded.visits SET cd4 = 9999 WHERE (patient_id + visit_time) % 40 = 0;
CREATE TABLE compared AS
SELECT * FROM dtr.compare_site(dtr.cohort('coded.patients', 'coded.visits', 'cd4', '{age,sex}'), '{350}', '{730}',
                               bootstraps => 10, imputations => 2);
SELECT is(count(*) FILTER (WHERE note ~ 'the analysis fails on [^;]*coded_value'), 9::bigint,
          'a failed check of the records is in every row of dtr.compare') FROM compared;
SELECT is(count(*) FILTER (WHERE note ~ 'its weights fail on [^;]*positivity'), 3::bigint,
          'that of a rule''s weights is in each of its measures') FROM compared WHERE regime = 'never';
SELECT is_empty($$SELECT note FROM compared WHERE note ~ '(weights fail|analysis fails|reference fails).*\1'$$, 'none is named twice');

CREATE TABLE plain AS SELECT 'a' AS site, * FROM compared;
CREATE TABLE flagged AS SELECT * FROM dtr.pool('plain');
ALTER TABLE plain DROP fails_on;
SELECT is(count(*) FILTER (WHERE note ~ 'at a: fails on [^;]*coded_value' AND note !~ 'coded_value.*coded_value'), 9::bigint,
          'each pooled row names it once') FROM flagged;
SELECT results_eq($$SELECT note FROM dtr.pool('plain')$$, 'SELECT note FROM flagged', 'and the notes say as much as fails_on');

-- Half start at entry; a fifth die, evenly over 100 days; three have a stroke.
CREATE TABLE p AS
SELECT i AS patient_id, i % 3 = 0 AS male, CASE WHEN i % 2 = 0 THEN 0 END AS treatment,
       CASE WHEN i % 5 = 0 THEN i / 10 END AS death, CASE WHEN i <= 3 THEN 5 END AS stroke, 100 AS last_contact
FROM generate_series(1, 1000) i;
SELECT FROM dtr.risks(dtr.cohort('p', events => '{stroke}', covariates => '{male}'), horizons => '{2,100}', grace => 0,
                      outcomes => '{death,stroke}', subgroups => 'male', bootstraps => 20, save_to => 'few');
CREATE VIEW noted AS
SELECT 'risks' AS source, outcome, horizon, note FROM few.risks
UNION ALL SELECT 'curves', outcome, CASE WHEN time <= 2 THEN 2 ELSE 100 END, note FROM few.curves
UNION ALL SELECT 'sensitivity', outcome, horizon, note FROM few.sensitivity
UNION ALL SELECT 'subgroup_tests', outcome, horizon, note FROM few.subgroup_tests;
SELECT ok(bool_and(coalesce(note ~ 'the analysis fails on events', false) = (outcome = 'stroke' OR horizon = 2)),
          source || ' names too few events for that outcome and horizon, and no other')
FROM noted GROUP BY source ORDER BY source;
SELECT is(count(DISTINCT source), 4::bigint, 'each of those views has rows') FROM noted;
SELECT doesnt_match(dtr.report('few'), 'class="note">[^<]*the analysis fails on', 'the report does not repeat it under each table');

-- Only 30 start at entry, which is too few for "immediate".
UPDATE p SET treatment = NULL WHERE patient_id % 66 > 1;
SELECT results_eq($$SELECT regime, note ~ 'its weights fail on effective_size' IS TRUE, note ~ 'the reference fails on effective_size' IS TRUE
                    FROM dtr.risks(dtr.cohort('p'), horizons => '{100}', grace => 0, outcomes => '{death}', reference => 'immediate',
                                   bootstraps => 0) WHERE measure = 'risk'$$,
                  $$VALUES ('never', false, true), ('immediate', true, false), ('usual care', false, true)$$,
                  'a failure of the reference is in the rows that are set against it');
SELECT * FROM finish();
