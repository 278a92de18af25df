-- Several groupings, and conditions. Each must give what a column of its own gives.
SELECT no_plan();
SET client_min_messages = error;
SELECT dtr.simulate_tables('ward', clinic => 'illness', n => 600);
CREATE TABLE people AS
SELECT p.*, CASE WHEN patient_id % 10 > 0 THEN age END AS known_age, CASE WHEN patient_id % 10 > 0 THEN age >= 16 END AS older,
       (SELECT cd4 < 400 FROM ward.visits v WHERE v.patient_id = p.patient_id AND v.visit_time = 0) AS low,
       patient_id % 3 AS floor, patient_id % 2 AS "a;b", CASE WHEN patient_id % 2 = 0 THEN 'x;y' ELSE 'z' END AS code,
       patient_id::int AS number, patient_id % 49 AS wide
FROM ward.patients p;
CREATE FUNCTION cohort(patients regclass DEFAULT 'people') RETURNS dtr.cohort
RETURN dtr.cohort(patients, 'ward.visits', marker => 'cd4', events => '{illness}', covariates => '{sex,known_age,older,low,floor,a;b,code,number,wide}');
CREATE FUNCTION run_with(subgroups text, schema text DEFAULT NULL, calibrate bool DEFAULT false, min_count int DEFAULT NULL, bootstraps int DEFAULT 20)
RETURNS text[] LANGUAGE sql AS $$
    SELECT array_agg(subgroup) FILTER (WHERE (regime, measure, outcome) = ('usual care', 'risk', 'illness or death') AND subgroup IS NOT NULL)
    FROM dtr.risks(cohort(), '{300,400}', '{730}', outcomes => '{illness or death,treatment}', weight_model => 'cd4', dropout_model => 'cd4',
                   subgroups => subgroups, calibrate => calibrate, bootstraps => bootstraps, save_to => schema, min_count => min_count)
$$;

SELECT is(run_with('known_age>=16; floor ;cd4 < 400', 'several'),
          '{known_age >= 16,NOT (known_age >= 16),floor = 0,floor = 1,floor = 2,cd4 < 400,NOT (cd4 < 400)}', 'each subgroup says what it is');
SELECT FROM run_with('older', 'older') a, run_with('floor', 'floor') b, run_with('low', 'low') c;
CREATE VIEW alone AS
SELECT CASE subgroup WHEN 'true' THEN 'known_age >= 16' WHEN 'false' THEN 'NOT (known_age >= 16)' END AS name, * FROM older.risks
UNION ALL SELECT 'floor = ' || subgroup, * FROM floor.risks WHERE subgroup IS NOT NULL
UNION ALL SELECT CASE subgroup WHEN 'true' THEN 'cd4 < 400' ELSE 'NOT (cd4 < 400)' END, * FROM low.risks WHERE subgroup IS NOT NULL;
SELECT bag_eq(format(rows, 'subgroup', 'several.risks'), format(rows, 'name', 'alone'), 'the rows are those of each grouping alone')
FROM (VALUES ('SELECT %s, outcome, regime, measure, round(estimate::numeric, 7), round(std_error::numeric, 7) AS error, followers, events FROM %s')) q (rows);
SELECT bag_eq($$SELECT subgroup_by, regime, contrast, df, round(p_value::numeric, 7) FROM several.subgroup_tests WHERE outcome <> 'treatment'$$,
              $$SELECT name, regime, contrast, df, round(p_value::numeric, 7)
                FROM (SELECT 'known_age >= 16' AS name, * FROM older.subgroup_tests UNION ALL SELECT 'floor', * FROM floor.subgroup_tests
                      UNION ALL SELECT 'cd4 < 400', * FROM low.subgroup_tests) t WHERE outcome <> 'treatment'$$, 'and so are the tests');
SELECT is(count(DISTINCT subgroup_by), 3::bigint, 'each grouping has a test') FROM several.subgroup_tests WHERE p_value IS NOT NULL;
SELECT is(sum(followers)::bigint, (SELECT count(known_age) FROM people), 'NULL is on neither side of a condition')
FROM several.risks WHERE (subgroup_by, outcome, regime, measure) = ('known_age >= 16', 'treatment', 'usual care', 'risk');
SELECT is(array_agg(name), '{forest_1,forest_1_2,forest_1_3}', 'each has its figure') FROM dtr.figures('several') WHERE name ~ '^forest';
SELECT ok(strpos(dtr.figure('several', 'forest_1_2'), format('; p = %s<', round(p_value::numeric, 3))) > 0, 'with its own test')
FROM several.subgroup_tests WHERE (subgroup_by, outcome, regime, contrast) = ('floor', 'illness or death', 'immediate', 'difference');
SELECT FROM run_with('older; floor', 'several', true, bootstraps => 0) a, run_with('floor', 'floor', true, bootstraps => 0) b;
SELECT bag_eq($$SELECT right(subgroup, 1), round(estimate::numeric, 7) FROM several.risks WHERE subgroup_by IS DISTINCT FROM 'older'$$,
              $$SELECT subgroup, round(estimate::numeric, 7) FROM floor.risks$$, 'calibrated too');

SELECT is(run_with('a;b', bootstraps => 0), '{0,1}', 'a name wins over the semicolon in it');
SELECT is(run_with($$"a;b"; code = 'x;y'$$, bootstraps => 0), $${a;b = 0,a;b = 1,code = 'x;y',NOT (code = 'x;y')}$$, 'quotes hide a semicolon');
SELECT throws_ok(format('SELECT run_with(%L)', subgroups), code, message)
FROM (VALUES ('sex; sx', '42703', 'subgroups names "sx", which is not a covariate of the cohort'),
             ('sex;', '42703', 'subgroups names "", which is not a covariate of the cohort'),
             ('agee > 3', '42703', 'subgroups uses "agee", which is not a variable of the cohort'),
             ('cd4 < threshold', '22023', 'subgroups cannot use "threshold"'),
             ('floor; floor = 1', '22023', 'subgroups gives "floor = 1" twice'),
             ('wide; sex', '54000', 'subgroups would make more than 50 subgroups in all'),
             (repeat('sex;', 10) || 'sex', '54000', 'subgroups has 11 covariates and conditions, and the limit is 10')) v (subgroups, code, message);

-- In the third, the first and the second less the last leave 2 patients.
SELECT throws_ok(format('SELECT run_with(%L, min_count => 5)', subgroups), '22023', 'these subgroups could single out fewer than min_count patients')
FROM (VALUES ('number > 300; number > 302'), ('number > 2'),
             ('number <= 102; number > 100 AND number <= 200 OR number > 590; number <= 200 OR number > 590')) v (subgroups);
SELECT lives_ok($$SELECT run_with('number > 300; number > 340; floor', 'shared', min_count => 5)$$, 'larger cells are taken');
SELECT is_empty('SELECT FROM shared.risks WHERE followers % 5 > 0 OR events % 5 > 0', 'and their counts are rounded');

-- One site has nobody on floor 2.
CREATE VIEW lower_floors AS SELECT * FROM people WHERE floor < 2;
CREATE TABLE sites AS
SELECT site::text, r.* FROM unnest('{people,lower_floors}'::regclass[]) site,
     dtr.risks_site(cohort(site), horizons => '{730}', outcomes => '{death}', weight_model => 'cd4', subgroups => 'floor; number > 300', bootstraps => 10) r;
SELECT results_eq($$SELECT subgroup, patients FROM dtr.pool('sites')
                    WHERE (regime, measure) = ('usual care', 'risk') AND subgroup IN ('floor = 2', 'number > 300') AND estimate > 0 ORDER BY 1$$,
                  $$VALUES ('floor = 2', 200::bigint), ('number > 300', 500)$$, 'pooling weighs each subgroup by its own size');
SELECT finish();
