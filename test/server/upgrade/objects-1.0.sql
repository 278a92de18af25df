-- What a user of version 1.0 may have made. This file runs on the library of a release.
-- Later versions may correct default formulas, rankings and notes, so the views give formulas and leave those columns out.
SELECT FROM dtr.simulate_tables('clinic', 300);
CREATE TABLE clinic.spans AS
SELECT patient_id, age, sex, coalesce(death, last_contact) + 1.0 AS days, death IS NOT NULL AS dead,
       1 + patient_id % 3 AS weight, 200 + 50 * (patient_id % 7) AS threshold
FROM clinic.patients;

CREATE SCHEMA stored;
CREATE TABLE stored.cohorts (
    name text PRIMARY KEY,
    cohort dtr.cohort DEFAULT dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}'));
INSERT INTO stored.cohorts VALUES
    ('default', DEFAULT),
    ('row', ROW('clinic.patients', 'clinic.visits', 'cd4', '{age}', 'patient_id', NULL, 'treatment', 'death', 'last_contact',
                'visit_time', 30, 'exclude', 'UTC', 'dmy'));
CREATE TABLE stored.lists AS SELECT array_agg(cohort ORDER BY name) AS cohorts FROM stored.cohorts;
CREATE VIEW stored.fitting AS
SELECT dtr.nelson_aalen(days, dead) AS curve, dtr.cox(0, days, dead, ARRAY[age]) AS cox,
       dtr.quantile_regression(days, ARRAY[1, age], weight, 0.5) AS quantile,
       dtr.quantile_msm(days, threshold, weight, 0.5) AS quantile_msm, dtr.mortality_msm(dead, threshold, weight, 3) AS mortality_msm,
       dtr.rubin(age, weight) AS pooled
FROM clinic.spans;
CREATE TABLE stored.fits AS TABLE stored.fitting;
CREATE VIEW stored.one AS SELECT cohort FROM stored.cohorts WHERE name = 'default';

\set models 'marker_model => ''time + treated + age'', random_effects => ''time'', variance_model => ''1'', death_model => ''cd4 + age'''
\set numbers 'horizon, regime, threshold::text, measure, estimate, std_error, ci_lower, ci_upper, difference, difference_lower, difference_upper, followers, effective_n'

-- Each view of this schema is compared with its recorded answer.
CREATE SCHEMA asked;
CREATE VIEW asked.cohort_positional AS
SELECT * FROM dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age}', 'patient_id', NULL, 'treatment', 'death',
                         'last_contact', 'visit_time', 30, 'exclude', 'UTC', 'mdy');
CREATE VIEW asked.cohort_named AS SELECT dtr.cohort(marker => 'cd4', visits => 'clinic.visits', patients => 'clinic.patients')::text;
CREATE VIEW asked.cohort_row AS
SELECT count(*) FROM dtr.compliance(ROW('clinic.patients', 'clinic.visits', 'cd4', '{}', 'patient_id', NULL, 'treatment', 'death',
                                        'last_contact', 'visit_time', 90, 'error', NULL, NULL), '{350}', 365) WHERE follows;
CREATE VIEW asked.problems AS
SELECT count(*) FILTER (WHERE severity = 'error') FROM stored.lists, unnest(cohorts) AS cohort, dtr.problems(cohort);
CREATE VIEW asked.grid AS SELECT dtr.grid(200, 500, step => 75);

CREATE VIEW asked.compare_positional AS
SELECT :numbers FROM stored.one, dtr.compare(cohort, '{250,400}', '{365}', 'dtr', 'below', 'higher', 60, 'wait', '{0,1}', 120,
    false, '{0.5}', 4, true, 'cd4 + age', 'efron', 'time + treated + age', 'time', '1', 'cd4 + age', 'sqrt', 'two_step', NULL,
    2, 4, 'rubin', 0.9, 7, 'never', NULL, false, NULL, NULL);
CREATE VIEW asked.compare_named AS
SELECT :numbers FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age}'),
    horizons => '{365}', thresholds => dtr.grid(250, 450, 50), weight_model => 'cd4 + age', ties => 'breslow', :models,
    imputations => 2, bootstraps => 0);
CREATE VIEW asked.compare_as_printed AS
SELECT :numbers FROM stored.one, dtr.compare(cohort, '{350}', '{365}', 'hu_hogan', imputations => 2, bootstraps => 0);
CREATE VIEW asked.compare_by_default AS
SELECT horizon, regime, measure, followers FROM stored.one, dtr.compare(cohort, '{350}', '{365}', imputations => 2, bootstraps => 0);
CREATE VIEW asked.compliance_positional AS
SELECT name, rows.* FROM stored.cohorts, dtr.compliance(cohort, '{350}', 365, 'dtr', 'below', 45, 'treat') AS rows WHERE patient_id ~ '00?$';
CREATE VIEW asked.compliance_named AS
SELECT rows.* FROM stored.one, dtr.compliance(horizon => 200, thresholds => '{300}', cohort => cohort) AS rows WHERE patient_id ~ '1$';
CREATE VIEW asked.weights_positional AS
SELECT rows.* FROM stored.one, dtr.weights(cohort, '{350}', 365, 'dtr', 'below', 45, 'wait', '{0,1}', 'cd4', 'efron', 500) AS rows WHERE patient_id ~ '2$';
CREATE VIEW asked.weights_named AS
SELECT rows.* FROM stored.one, dtr.weights(cohort, '{350}', horizon => 365, weight_model => 'cd4 + sex', ties => 'efron') AS rows WHERE patient_id ~ '3$';
CREATE VIEW asked.joint_model AS
SELECT submodel, term, estimate, std_error FROM stored.one, dtr.joint_model(cohort, :models);
CREATE VIEW asked.impute AS
SELECT rows.* FROM stored.one, dtr.impute(cohort, '{365}', :models, imputations => 2) AS rows WHERE patient_id ~ '4$';

CREATE VIEW asked.simulate_positional AS SELECT * FROM dtr.simulate(2, 5, 'diabetes', true, 1, 1, 1, 1, 7.5, 30, 'wait', false);
CREATE VIEW asked.simulate_named AS SELECT * FROM dtr.simulate(seed => 3, n => 2);
CREATE VIEW asked.truth_positional AS
SELECT * FROM dtr.simulate_truth('{350}', '{365}', 200, 0, 'hiv', false, 1, 1, 1, 1, 30, 'wait', '{0.5}', NULL);
CREATE VIEW asked.truth_named AS SELECT * FROM dtr.simulate_truth(horizons => '{200}', thresholds => '{250}', n => 200);

CREATE VIEW stored.stored_and_new AS SELECT 'stored' AS made, * FROM stored.fits UNION ALL SELECT 'new', * FROM stored.fitting;
CREATE VIEW asked.fits AS
SELECT made, dtr.survival_at(curve, 365), dtr.predict(quantile_msm, 325) AS median, dtr.predict(mortality_msm, 325) AS mortality,
       (pooled).*, (SELECT dtr.weighted_quantile(age, weight, 0.25) FROM clinic.spans)
FROM stored.stored_and_new;
CREATE VIEW asked.steps AS SELECT made, rows.* FROM stored.stored_and_new, dtr.steps(curve) AS rows WHERE "time" < 300;
CREATE VIEW asked.summaries AS
SELECT made, term, estimate, std_error FROM stored.stored_and_new, dtr.summary(cox, '{age}')
UNION ALL SELECT made, term, estimate, std_error FROM stored.stored_and_new, dtr.summary(quantile)
UNION ALL SELECT made, term, estimate, NULL FROM stored.stored_and_new, dtr.summary(mortality_msm);

-- A function whose body is parsed once, as a view is, and one that is parsed at each call.
CREATE FUNCTION stored.followers_parsed() RETURNS bigint LANGUAGE sql
    RETURN (SELECT count(*) FROM stored.one, dtr.compliance(cohort, '{200,350}', 365) WHERE follows);
CREATE FUNCTION stored.followers_as_text() RETURNS bigint LANGUAGE sql
    AS $$SELECT count(*) FROM stored.one, dtr.compliance(cohort, '{200,350}', 365) WHERE follows$$;
CREATE VIEW asked.functions AS SELECT stored.followers_parsed(), stored.followers_as_text();

-- A result schema with two runs, grants and a dependent view.
CREATE SCHEMA art AUTHORIZATION analyst;
CREATE SCHEMA writing;
CREATE VIEW writing.tables AS SELECT count(*) FROM dtr.simulate_tables('pg_temp', 5);
CREATE VIEW writing.run AS
SELECT count(*) FROM stored.one, dtr.compare(cohort, '{350}', '{365}', weight_model => 'cd4 + age', ties => 'efron', :models,
                                             imputations => 2, bootstraps => 4, save_to => 'art', save_patients => true);
GRANT USAGE ON SCHEMA clinic, writing TO analyst;
GRANT SELECT ON ALL TABLES IN SCHEMA clinic, writing TO analyst;
SET ROLE analyst;
TABLE writing.run;
TABLE writing.run;
GRANT USAGE ON SCHEMA art TO dashboard;
SELECT format('GRANT SELECT ON art.%I TO dashboard', viewname) FROM pg_views WHERE schemaname = 'art' AND viewname !~ '^patient_' \gexec
RESET ROLE;
CREATE VIEW asked.dashboard AS SELECT :numbers FROM art.estimates;
CREATE VIEW asked.report AS
SELECT run, strpos(page, format('run %s of art', run)) > 0 AS named, strpos(page, round(100 * estimate::numeric, 1) || '%') > 0 AS drawn
FROM generate_series(1, 2) AS run, dtr.report('art', run) AS page, art.saved_estimates
WHERE (run_id, regime, measure) = (run, 'immediate', 'mortality');
CREATE VIEW asked.remove_runs AS SELECT dtr.remove_runs('art', keep => 10);

-- The rows of the first two runs, with the columns that they have now.
SELECT format('CREATE VIEW stored.%I AS SELECT count(*), md5(string_agg(r::text, '''' ORDER BY r::text COLLATE "C")) FROM (SELECT * FROM art.%1$I WHERE run_id <= 2) AS r', tablename)
FROM pg_tables WHERE schemaname = 'art' \gexec
SELECT 'CREATE VIEW asked.old_runs AS ' || string_agg(format('SELECT %L AS name, * FROM stored.%1$I', tablename), ' UNION ALL ')
FROM pg_tables WHERE schemaname = 'art' \gexec
