-- What a user of version 1.1 may have made besides. It follows objects-1.0.sql, and keeps to its rule: what was
-- stored is compared whole, and of what is computed anew, only estimates under models that are given.
SELECT FROM dtr.simulate_tables('ward', 300, clinic => 'illness');
CREATE TABLE stored.ward AS
SELECT dtr.cohort('ward.patients', 'ward.visits', 'cd4', '{age,sex}', events => '{illness}', eligible => 'cd4 < 900',
                  time_unit => 'days', study_end => '900') AS cohort;
CREATE VIEW stored.fitting_incidence AS
SELECT dtr.aalen_johansen(0, days, dead AND weight = 1, dead AND weight > 1) AS curve FROM clinic.spans;
CREATE TABLE stored.incidence AS TABLE stored.fitting_incidence;

\set weighting 'weight_model => ''cd4 + age'', dropout_model => ''cd4'', ties => ''efron'''
\set deaths 'cohort, ''{350}'', ''{365}'', ''{death}'', ' :weighting
\set estimates 'horizon, regime, measure, estimate, std_error, difference'

CREATE VIEW asked.risks_positional AS
SELECT subgroup, :estimates, followers, events
FROM stored.ward, dtr.risks(cohort, '{350}', '{365}', '{death}', '{cd4 < 300 OR age > 40}', 'sex', 'never', 'below', 60, 'wait',
                            true, 'cd4 + age', 'cd4', 'efron', '{0,1}', 4, 4, 0.9, 7, NULL, false, false, NULL);
CREATE VIEW asked.risks_named AS SELECT :estimates FROM stored.ward, dtr.risks(:deaths, calibrate => true, bootstraps => 0);
CREATE VIEW asked.compare_weighted AS
SELECT :estimates FROM stored.one, dtr.compare(cohort, horizons => '{365}', rules => '{cd4 < 300}', dropout => 'weight',
                                               :weighting, :models, imputations => 2, bootstraps => 0);
CREATE VIEW asked.compare_site AS
SELECT :estimates, patients, level
FROM stored.one, dtr.compare_site(cohort, '{350}', '{365}', weight_model => 'cd4', ties => 'efron', :models, imputations => 2,
                                  bootstraps => 0);
CREATE TABLE stored.sites AS
SELECT 'site ' || seed AS site, rows.*
FROM stored.ward, generate_series(1, 2) AS seed, dtr.risks_site(:deaths, bootstraps => 20, seed => seed) AS rows;
CREATE VIEW asked.risks_site AS SELECT :estimates, patients FROM stored.ward, dtr.risks_site(:deaths, bootstraps => 0);
CREATE VIEW asked.pool AS SELECT :estimates, sites, patients FROM dtr.pool('stored.sites');
CREATE VIEW asked.incidence AS
SELECT dtr.risk_at(curve, 365), rows.*
FROM (TABLE stored.incidence UNION ALL TABLE stored.fitting_incidence) AS curves, dtr.risk_steps(curve) AS rows;
CREATE VIEW asked.simulate_records AS SELECT * FROM dtr.simulate_records(2, clinic => 'sites', rule => 'cd4 < 300');
-- These need Citus, or write. They must still be restored.
CREATE VIEW writing.shards AS
SELECT estimate FROM stored.one, dtr.compare_shards(cohort, '{350}', '{365}')
UNION ALL SELECT estimate FROM stored.one, dtr.risks_shards(cohort, '{350}', '{365}');
CREATE VIEW writing.import AS SELECT dtr.import_csv('pg_temp.imported', 'a,b');

-- A result schema of dtr.risks, and one with min_count.
CREATE VIEW writing.risks AS
SELECT (SELECT count(*) > 0 FROM dtr.risks(:deaths, bootstraps => 4, save_to => 'deaths')) AS deaths,
       (SELECT count(*) > 0 FROM dtr.risks(cohort, '{350}', '{365}', :weighting, bootstraps => 4, save_to => 'sharing',
                                           min_count => 5)) AS sharing
FROM stored.ward;
TABLE writing.risks;
CREATE VIEW asked.saved_report AS
SELECT schema, dtr.report(schema, 1) ~ '<svg.*</html>' AS drawn,
       (SELECT bool_and(dtr.figure(schema, name, 1) ~ '^<svg') FROM dtr.figures(schema, 1)) AS figures
FROM unnest('{deaths,sharing}'::text[]) AS schema;
SELECT 'CREATE VIEW asked.saved_rows AS ' || string_agg(format(
    'SELECT ''%1$s.%2$s'' AS name, count(*), md5(string_agg(r::text, '''' ORDER BY r::text COLLATE "C"))
     FROM (SELECT * FROM %1$I.%2$I WHERE run_id = 1) AS r', schemaname, tablename), ' UNION ALL ')
FROM pg_tables WHERE schemaname IN ('deaths', 'sharing') \gexec
SELECT format('CREATE FUNCTION stored.repeated() RETURNS SETOF float8 LANGUAGE sql AS %L',
              format('SELECT estimate FROM (%s) AS again', repeat_sql)) FROM deaths.runs \gexec
CREATE VIEW asked.repeat_sql AS SELECT * FROM stored.repeated();
