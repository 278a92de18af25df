-- What is past a stated limit, or past dtr.max_memory, is refused with the figure.
SET client_min_messages = error;
SELECT no_plan();
SELECT dtr.simulate_tables('clinic', 500);
ALTER TABLE clinic.patients ADD ward text, ADD bed text;
UPDATE clinic.patients SET ward = 'ward ' || patient_id % 201, bed = 'bed ' || patient_id % 200;

-- The SQLSTATE, message and hint of a call, or "accepted".
CREATE FUNCTION refusal(arguments text, thresholds text DEFAULT '''{350}''', horizons text DEFAULT '''{365}''',
                        covariates text DEFAULT '{age,sex,stage}') RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    EXECUTE format($call$SELECT FROM dtr.compare(
        dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => %L), %s, %s, %s)$call$,
        covariates, thresholds, horizons, arguments);
    RETURN 'accepted';
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN concat_ws(' ', SQLSTATE, SQLERRM, hint);
END $$;

CREATE FUNCTION numbers(n integer, divisor float8 DEFAULT 1) RETURNS text
RETURN quote_literal(ARRAY(SELECT i / divisor FROM generate_series(1, n) i));

SELECT is(refusal('bootstraps => 0, imputations => 2', thresholds => numbers(1000)), 'accepted', '1,000 thresholds');
SELECT is(refusal('bootstraps => 0, imputations => 2', horizons => numbers(100, 0.2)), 'accepted', '100 horizons');
SELECT is(refusal('bootstraps => 0, imputations => 1000'), 'accepted', '1,000 imputations');

SELECT matches(outcome, '^54000 .*\m' || stated || '\M', 'refused: ' || what)
FROM (VALUES
    ('thresholds', 1000, refusal('seed => 1', thresholds => numbers(1001))),
    ('a grid', 1000, refusal('seed => 1', thresholds => 'dtr.grid(0, 1e9, 1e-9)')),
    ('horizons', 100, refusal('seed => 1', horizons => numbers(101))),
    ('quantiles', 99, refusal('quantiles => ' || numbers(100, 101))),
    ('resamples', 100000, refusal('bootstraps => 100001')),
    ('the most resamples an integer holds', 100000, refusal('bootstraps => 2147483647')),
    ('imputations', 1000, refusal('imputations => 1001')),
    ('quadrature points', 31, refusal($$joint_fit => 'likelihood', quadrature_points => 32$$)),
    ('hazards of the lost', 25, refusal($$save_to => 'saved', lost_hazard => $$ || numbers(26))),
    ('categories', 200, refusal($$weight_model => 'ward'$$, covariates => '{ward}')),
    ('covariates', 1500,
     refusal('seed => 1', covariates => ARRAY(SELECT 'c' || i FROM generate_series(1, 1501) i)::text)),
    ('formula length', 20000, refusal($$weight_model => 'age' || repeat(' + age', 1000000)$$)),
    ('formula depth', 20, refusal($$marker_model => repeat('(', 5000) || 'age' || repeat(')', 5000)$$)),
    ('terms', 200, refusal(format('weight_model => %L', (
        SELECT string_agg('(' || concat_ws(' + ', x, 'sqrt(' || x || ')', 'log(' || x || ')', 'ns(' || x || ', 2)') || ')', ' * ')
        FROM unnest('{age,cd4}'::text[]) x) || ' * sex * stage * since(cd4) * bed'), covariates => '{age,sex,stage,bed}')),
    ('columns', 500, refusal($$weight_model => 'bed * ns(age, 4)'$$, covariates => '{age,bed}'))
) cases (what, stated, outcome);

-- 100,000 resamples of 1,000 imputations of 9 estimates are 7.2e9 bytes, or 6,866 MB.
SELECT matches(refusal('bootstraps => 100000, imputations => 1000'),
               '^53400 .* about 6[89]\d\d MB .* dtr.max_memory is 4096 MB.* Lower imputations, bootstraps',
               'a job past the default memory limit is refused with its need and what to lower');

SET dtr.max_memory = '16MB';
SELECT is(refusal('bootstraps => 20'), 'accepted', 'a small job fits a small limit');
SELECT matches(refusal('bootstraps => 20000'), '^53400 .* dtr.max_memory is 16 MB', 'and a larger one does not');
INSERT INTO clinic.visits SELECT 1, 0, 350 FROM generate_series(1, 300000);
SET dtr.max_memory = '2MB';
SELECT matches(refusal('bootstraps => 20'), '^53400 reading', 'nor do records that are too many to hold');

-- Calibration needs far more than can be foreseen before the fits, so these jobs are stopped on their way.
RESET dtr.max_memory;
DROP SCHEMA clinic CASCADE;
SELECT dtr.simulate_tables('clinic', 3000);
CREATE FUNCTION under_limit(megabytes integer) RETURNS text LANGUAGE sql AS $$
    SELECT set_config('dtr.max_memory', megabytes::text, true);
    SELECT refusal('bootstraps => 2, imputations => 2, calibrate => true', 'dtr.grid(200, 500, 2)', 'dtr.grid(200, 400, 50)')
$$;
SELECT matches(under_limit(megabytes), '^53400 this analysis .* Lower imputations',
               'memory that runs out after the fits is refused with the same advice')
FROM unnest('{22,28}'::integer[]) megabytes;

SELECT * FROM finish();
