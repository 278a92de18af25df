-- repeat_sql states every choice that dtr made, and gives the run's numbers again.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 400);
CREATE TABLE clinic.odd AS
SELECT patient_id, treatment, death, last_contact, age AS "Age (years)", stage || ' isn''t known' AS stage, 1 AS constant FROM clinic.patients;

CREATE FUNCTION repeats(cohort text, arguments text, pinned text[]) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    run jsonb;
BEGIN
    DROP TABLE IF EXISTS returned;
    EXECUTE format($sql$CREATE TABLE returned AS SELECT * FROM dtr.compare(dtr.cohort(%s, visits => 'clinic.visits', marker => 'cd4'),
                        '{300,400}', '{365}', bootstraps => 4, imputations => 2, save_to => 'art' %s)$sql$, cohort, arguments);
    SELECT to_jsonb(runs) INTO run FROM art.runs ORDER BY run_id DESC LIMIT 1;
    RETURN NEXT is(ARRAY(SELECT name FROM unnest(pinned) AS name
                         WHERE run ->> name IS NULL OR strpos(run ->> 'repeat_sql', format(' %s => %L', name, run ->> name)) = 0),
                   '{}', 'nothing is left to choose: ' || cohort || arguments);
    RETURN NEXT results_eq(run ->> 'repeat_sql', 'TABLE returned', 'and the rows are the same to the last bit');
END $$;

\set choices '{weight_model,ties,marker_model,random_effects,variance_model,death_model,grace}'
SELECT repeats($$'clinic.patients', covariates => '{age,sex,stage,waz}'$$, '', :'choices');
SELECT repeats($$'clinic.patients', covariates => '{age}'$$, $$, method => 'hu_hogan'$$, :'choices');
SELECT repeats($$'clinic.odd', covariates => '{Age (years),stage,constant}'$$, $$, marker_scale => 'AUTO'$$, :'choices');
SELECT repeats($$'clinic.patients'$$, $$, joint_fit => 'likelihood', weighted => false$$, '{quadrature_points,marker_model}');
SELECT repeats($$'clinic.patients', last_contact => NULL$$, $$, weight_model => 'cd4'$$, '{weight_model}');
SELECT ok(bool_and(arguments !~ 'marker_model' AND arguments ~* 'marker_scale => ''auto'''), 'arguments holds only what was passed') FROM art.runs;
SELECT * FROM finish();
