-- The notice that Rubin's intervals are too wide comes where much is imputed, and only where its advice can be taken.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('ordinary', n => 800);
SELECT FROM dtr.simulate_tables('leaky', n => 800, dropout => 4);

CREATE FUNCTION notices(clinic text, inference text = 'rubin', bootstraps int = 4, dropout text = 'impute')
RETURNS int LANGUAGE plpgsql AS $$
BEGIN
    PERFORM dtr.compare(dtr.cohort((clinic || '.patients')::regclass, (clinic || '.visits')::regclass, 'cd4'), '{350}',
                        '{365,730}', imputations => 2, bootstraps => bootstraps, inference => inference,
                        dropout => dropout, weight_model => 'sqrt(cd4) + since(cd4)', save_to => 'art');
    RETURN (SELECT count(*) FROM art.runs, string_to_table(notes, E'\n') AS line
            WHERE run_id = (SELECT max(run_id) FROM art.runs) AND line ~ 'too wide; inference => ''bootstrap''');
END $$;

SELECT is(notices('ordinary'), 0, 'an ordinary cohort draws none');
SELECT is(notices('leaky'), 1, 'heavy drop-out draws one, for both horizons');
SELECT cmp_ok(max(value), '>', 1 / 3.0::float8, 'and its check has the share') FROM art.checks WHERE check_name = 'imputed_share';
SELECT is(notices('leaky', inference => 'bootstrap'), 0, 'none once the advice is taken');
SELECT is(notices('leaky', bootstraps => 0), 0, 'none with no intervals');
SELECT is(notices('leaky', dropout => 'weight'), 0, 'none where the lost are not imputed');
SELECT * FROM finish();
