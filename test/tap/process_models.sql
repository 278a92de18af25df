-- Each start and stop that a rule constrains has a formula, which a saved run can give back.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('pharmacy', n => 600, clinic => 'pharmacy');
SELECT FROM dtr.simulate_tables('refills', n => 600, clinic => 'refills');
SELECT FROM dtr.simulate_tables('comparator', n => 600, clinic => 'comparator');
UPDATE pharmacy.treatments SET drug = 'Ezetimibe; 10 mg' WHERE drug = 'ezetimibe';

CREATE FUNCTION run(clinic text, reading text, arguments text) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS returned;
    EXECUTE format($sql$CREATE TABLE returned AS SELECT * FROM dtr.risks(
        dtr.with_treatments(dtr.cohort('%1$s.patients', '%1$s.visits', 'ldl', '{age,weak}', events => '{myopathy}'),
                            '%1$s.treatments' %2$s),
        rules => '{"start statin; never stop statin"}', horizons => '{180}', bootstraps => 3, save_to => 'saved' %3$s)$sql$,
        clinic, reading, arguments);
    RETURN (SELECT to_jsonb(runs) FROM saved.runs ORDER BY run_id DESC LIMIT 1);
END $$;

CREATE FUNCTION repeats(clinic text, reading text, arguments text, pattern text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    run jsonb := run(clinic, reading, arguments);
BEGIN
    RETURN NEXT matches(run ->> 'weight_model', pattern, clinic || arguments);
    RETURN NEXT ok(strpos(run ->> 'repeat_sql', quote_literal(run ->> 'weight_model')) > 0, 'repeat_sql has every formula');
    -- The notes may differ: an infinite coefficient is doubted only in a formula that was given.
    RETURN NEXT results_eq(format('SELECT estimate, std_error, effective_n FROM (%s) AS again', run ->> 'repeat_sql'),
                           'SELECT estimate, std_error, effective_n FROM returned', 'and gives the same numbers');
END $$;

SELECT repeats('pharmacy', '', $$, weight_model => 'stop statin ~ weak + myopathy'$$,
               '^stop statin ~ weak \+ myopathy; start "Ezetimibe; 10 mg" ~ on\(statin\) .*; start statin ~ on\("Ezetimibe; 10 mg"\) ');
SELECT repeats('pharmacy', '', $$, weight_model => '~ weak', ties => 'breslow'$$,
               '^stop statin ~ weak; start "Ezetimibe; 10 mg" ~ weak; start statin ~ weak$');
SELECT repeats('pharmacy', '', ', calibrate => true', '^stop statin ~ [^~]*time_on\(statin\)');
SELECT repeats('refills', $$, days_supply => 'days_supply'$$, '', '^stop statin ~ [^~]*time_on\(statin\)');
SELECT repeats('comparator', $$, users => 'starting'$$, '', '; start statin ~ .*weak');
SELECT repeats('comparator', $$, users => 'starting'$$, $$, weight_model => 'weak'$$, '; start statin ~ weak$');

SELECT matches(run('refills', $$, days_supply => 'days_supply'$$, $$, weight_model => 'stop ezetimibe ~ age'$$) ->> 'notes',
               'no rule constrains stopping ezetimibe', 'a formula that no rule needs is noted');
SELECT throws_ok($$SELECT run('comparator', '', ', weight_model => ''stop ezetimibe ~ aeg''')$$, '42703',
                 'weight_model for stopping ezetimibe uses "aeg", which is not a variable of the cohort', 'and is checked');
SELECT * FROM finish();
