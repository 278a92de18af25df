-- dtr.with_clusters, by hand. test/validate/clusters.R sets it beside a cluster bootstrap in R.
SET client_min_messages = error;
SELECT no_plan();
SELECT dtr.simulate_tables('c', n => 300, dropout => 0);

-- Each patient twice, in a cluster of two, is no more evidence than each patient once.
CREATE TABLE twice AS
SELECT 2 * patient_id + copy AS patient_id, patient_id AS pair, age, treatment, death, last_contact
FROM c.patients, generate_series(0, 1) copy;
CREATE TABLE twice_visits AS SELECT 2 * patient_id + copy AS patient_id, visit_time, cd4 FROM c.visits, generate_series(0, 1) copy;
CREATE FUNCTION risks(cohort dtr.cohort) RETURNS TABLE (regime text, estimate float8, std_error float8, width float8, n float8)
LANGUAGE sql BEGIN ATOMIC
    SELECT regime, estimate, std_error, ci_upper - ci_lower, effective_n
    FROM dtr.risks(cohort, rules => '{usual care,start 2 times as often}', horizons => '{730}', outcomes => '{death}',
                   weight_model => 'age', ties => 'breslow', bootstraps => 400)
    WHERE measure = 'risk';
END;
\set twice 'dtr.cohort(''twice'', ''twice_visits'', ''cd4'', ''{age}'')'
CREATE TABLE once AS SELECT * FROM risks(dtr.cohort('c.patients', 'c.visits', 'cd4', '{age}'));
CREATE TABLE paired AS SELECT * FROM risks(dtr.with_clusters(:twice, 'pair'));
SELECT is(count(*), 2::bigint, 'there are two rules') FROM once;
SELECT ok(abs(p.estimate / o.estimate - 1) < 1e-6 AND abs(p.std_error / o.std_error / sqrt(round(o.n) / (round(o.n) - 1)) - 1) < 1e-6,
          regime || ': pairs have the standard error of single patients, times sqrt(G / (G - 1))')
FROM once o JOIN paired p USING (regime);
SELECT ok(abs(p.width / o.width - 1) < 0.03 AND t.width < 0.85 * o.width, regime || ': and their interval, which is lost with no clusters')
FROM once o JOIN paired p USING (regime) JOIN risks(:twice) t USING (regime);

-- Five wards of 40, in which 4, 8, 12, 16 and 20 die on day 10. Nobody falls. One large ward is added later.
CREATE TABLE wards AS
SELECT 100 * ward + bed AS patient_id, ward, ward <= 2 AS north, ward = 5 AS last, bed % 2 AS odd, NULL::int AS fall,
       CASE WHEN bed <= 15 + ward THEN 2 + bed % 7 END AS treatment, CASE WHEN bed <= 4 * ward THEN 10 END AS death, 30 AS last_contact
FROM generate_series(1, 5) ward, generate_series(1, 40) bed;
\set wards 'dtr.with_clusters(dtr.cohort(''wards'', covariates => ''{north,last,odd}'', events => ''{fall}'', time_unit => ''days''), ''ward'')'
\set question 'rules => ''{usual care,never start}'', horizons => ''{20}'', weighted => false'
CREATE TABLE found AS SELECT * FROM dtr.risks(:wards, :question, outcomes => '{death,fall,starts()}', subgroups => 'last; odd',
                                              bootstraps => 2000, save_to => 'run') WHERE regime = 'usual care';
SELECT ok(abs(std_error / (stddev / sqrt(5)) - 1) < 3 / sqrt(2 * 2000), 'the standard error is that of the mean of the wards'' risks')
FROM found, (SELECT stddev(ward / 10.0) FROM generate_series(1, 5) ward) s WHERE outcome = 'death' AND measure = 'risk' AND subgroup IS NULL;
SELECT is(round(((ci_upper - estimate) / std_error)::numeric, 4), 2.7764, 'a mean has Student''s t with 4 degrees of freedom')
FROM found WHERE measure = 'mean' AND subgroup IS NULL;
SELECT is(round(ci_upper::numeric, 6), round(1 - 0.025 ^ (1 / 5.0), 6), 'with no events, the exact limit counts wards')
FROM found WHERE outcome = 'fall' AND measure = 'risk' AND subgroup IS NULL;
SELECT alike(note, '%only 5 effective clusters%', 'the row says that they are few') FROM found WHERE measure = 'mean' AND subgroup IS NULL;
SELECT ok(ci_upper IS NULL AND note LIKE '%one cluster has most of the weight%', 'a subgroup that is one ward has no interval')
FROM found WHERE outcome = 'death' AND measure = 'risk' AND subgroup = 'last = true';
SELECT is(c.ci_upper, f.ci_upper, 'the band of the curve meets the interval')
FROM run.curves c JOIN found f USING (outcome, regime) WHERE time = 20 AND c.subgroup IS NULL AND f.subgroup IS NULL AND measure = 'risk';
SELECT is(count, 5::bigint, 'the flow counts the clusters') FROM (SELECT count::bigint FROM run.flow WHERE item = 'clusters analysed') f;
SELECT set_eq(format('SELECT * FROM (%s) r WHERE regime = ''usual care''', rtrim(repeat_sql, ';')), 'TABLE found', 'repeat_sql keeps them') FROM run.runs;

-- The order of rows, and the type of the column, do not matter.
CREATE VIEW renamed AS SELECT patient_id, md5(pair::text)::uuid AS pair, age, treatment, death, last_contact FROM twice ORDER BY md5(patient_id::text);
SELECT results_eq($$SELECT * FROM risks(dtr.with_clusters(dtr.cohort('renamed', 'twice_visits', 'cd4', '{age}'), 'pair'))$$, 'TABLE paired');

-- Sizes of 200, 40, 40, 40, 40 and 40 are worth 400^2 / 48000 = 3.3 clusters.
INSERT INTO wards SELECT 1000 + bed, 6, false, false, bed % 2, NULL, NULL, CASE WHEN bed <= 9 THEN 10 END, 30 FROM generate_series(1, 200) bed;
SELECT alike(note, '%only 3 effective clusters%', 'unequal clusters count for fewer')
FROM dtr.risks(:wards, :question, outcomes => '{death}', bootstraps => 20) WHERE regime = 'usual care' AND measure = 'risk';

-- dtr.compare, under either method, and with min_count.
CREATE VIEW sites AS SELECT *, patient_id % 4 AS site FROM c.patients;
SELECT ok((ci_upper - estimate) / std_error > 3.18, method || ': four sites give at most 3 degrees of freedom')
FROM unnest('{dtr,hu_hogan}'::text[]) method,
     dtr.compare(dtr.with_clusters(dtr.cohort('sites', 'c.visits', 'cd4', '{age}'), 'site'), '{350}', '{365}', method => method,
                 bootstraps => 10, imputations => 2, min_count => 5)
WHERE regime = 'never' AND measure = 'survivor_mean';

-- Refusals.
SELECT throws_ok(format('SELECT dtr.with_clusters(%s, %s)', :'twice', argument), state, message) FROM (VALUES
    ('NULL', '22004', 'cluster cannot be NULL in a cohort'),
    ($$'site'$$, '42703', 'column "site" does not exist in public.twice')) v(argument, state, message);
UPDATE wards SET ward = NULL WHERE patient_id = 101;
SELECT results_eq(format($$SELECT patient_id, problem FROM dtr.problems(%s) WHERE severity = 'error'$$, :'wards'), $$VALUES ('101', 'missing cluster')$$);
UPDATE wards SET ward = 1;
SELECT throws_ok(format('SELECT dtr.risks(%s, %s)', :'wards', :'question'), NULL, 'all patients are in one cluster of "ward"');
SELECT finish();
