-- Records that cannot answer the question give a plain answer, NULL or an error, never a made-up number.
SET client_min_messages = error;
SELECT * FROM no_plan();
SELECT dtr.simulate_tables('clinic', n => 400);

-- Compares rules after a change to copies of the tables, p and v, and keeps the rows in `found`.
CREATE PROCEDURE compare_after(change text, horizon float8 DEFAULT 365) LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS p, v, found;
    CREATE TABLE p AS TABLE clinic.patients;
    CREATE TABLE v AS TABLE clinic.visits;
    EXECUTE change;
    CREATE TABLE found AS
    SELECT * FROM dtr.compare(dtr.cohort('p', 'v', 'cd4', '{age,sex}'), '{350}', ARRAY[horizon], bootstraps => 30, imputations => 5);
END $$;

CALL compare_after('SELECT');
CREATE TABLE in_full AS TABLE found;

UPDATE v SET cd4 = -1 WHERE ctid = (SELECT min(ctid) FROM v WHERE visit_time = 0);
SELECT throws_like(format($$SELECT dtr.compare(dtr.cohort('p', 'v', 'cd4'), '{350}', '{365}', marker_scale => %L)$$, scale),
                   format('marker_scale %L needs "cd4"%%', scale), 'a negative marker on the scale ' || scale)
FROM unnest('{sqrt,log}'::text[]) scale;

CALL compare_after('UPDATE p SET death = NULL');
SELECT is(count(*), 3::bigint, 'no deaths: mortality is 0, with an interval that has width')
FROM found WHERE measure = 'mortality' AND estimate = 0 AND ci_lower = 0 AND ci_upper > 0.005;

CALL compare_after('UPDATE p SET treatment = NULL');
SELECT results_eq('SELECT DISTINCT regime, followers::int, round(effective_n)::int FROM found WHERE estimate IS NOT NULL',
                  $$VALUES ('never', 400, 400)$$, 'no starts: only never is estimated, from everyone alike');

CALL compare_after('UPDATE p SET treatment = 0');
SELECT results_eq('SELECT DISTINCT regime, followers::int, round(effective_n)::int FROM found WHERE estimate IS NOT NULL',
                  $$VALUES ('immediate', 400, 400)$$, 'everyone started at entry: only immediate is estimated');

CALL compare_after('DELETE FROM v USING p WHERE v.patient_id = p.patient_id AND visit_time > treatment');
SELECT is_empty($$SELECT * FROM found WHERE regime <> 'never' AND measure <> 'mortality' AND estimate IS NOT NULL$$,
                'nobody seen after starting: the marker on treatment is not estimated');
SELECT is(count(*), 3::bigint, 'nobody seen after starting: deaths are still counted')
FROM found JOIN in_full f USING (regime, measure) WHERE measure = 'mortality' AND f.estimate BETWEEN found.ci_lower AND found.ci_upper;

CALL compare_after('DELETE FROM v WHERE (SELECT count(*) FROM v e WHERE e.patient_id = v.patient_id AND e.visit_time < v.visit_time) >= 2');
SELECT is(count(*), 9::bigint, 'two visits each: every interval holds the estimate from all visits')
FROM found JOIN in_full f USING (regime, measure) WHERE f.estimate BETWEEN found.ci_lower AND found.ci_upper;

CALL compare_after('DELETE FROM v WHERE visit_time > 100; UPDATE p SET death = 100, treatment = CASE WHEN treatment < 100 THEN treatment END');
SELECT results_eq('SELECT DISTINCT measure, estimate FROM found ORDER BY 1',
                  $$VALUES ('median', 0::float8), ('mortality', 1), ('survivor_mean', NULL)$$, 'everyone dies');

SELECT throws_ok($$CALL compare_after('SELECT', 5000)$$, '22DT2', 'horizon 5000 is past all follow-up', 'a horizon past all follow-up');
SELECT throws_ok($$CALL compare_after('TRUNCATE p')$$, '22DT2', 'no patients: public.p is empty', 'no patients');
SELECT throws_like($$CALL compare_after('TRUNCATE v')$$, 'marker never measured%', 'no visits');
SELECT throws_like($$CALL compare_after('UPDATE v SET cd4 = 300')$$, '%"cd4" has only one value', 'a constant marker');

SELECT * FROM finish();
