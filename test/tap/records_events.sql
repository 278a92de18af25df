-- events, study_end, and a cohort with no marker.
SET client_min_messages = error;
SELECT * FROM no_plan();
SELECT dtr.simulate_tables('c', n => 800, clinic => 'illness');

CREATE FUNCTION results(cohort dtr.cohort, model text DEFAULT NULL) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(concat_ws(' ', regime, measure, estimate, followers), '; ' ORDER BY threshold, measure)
        FROM dtr.compare(cohort, '{350}', '{730}', weight_model => model, bootstraps => 0, imputations => 2));
CREATE FUNCTION findings(cohort dtr.cohort) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(concat_ws(' ', patient_id, problem), '; ') FROM dtr.problems(cohort));
-- Each patient's trigger under "immediate" is 0, so this gives the end of follow-up or the start of treatment.
CREATE FUNCTION ends(cohort dtr.cohort) RETURNS text LANGUAGE sql
RETURN (SELECT string_agg(patient_id || '=' || ended_at || CASE WHEN follows THEN '' ELSE ' treated' END, ', ' ORDER BY patient_id)
        FROM dtr.compliance(cohort, '{0}', 9999) WHERE regime = 'never');

-- An event is the covariate that one would build by hand.
CREATE VIEW by_hand AS
SELECT patient_id, visit_time, cd4, NULL::int AS illness FROM c.visits
UNION ALL SELECT patient_id, 0, NULL, 0 FROM c.patients WHERE illness IS DISTINCT FROM 0
UNION ALL SELECT patient_id, illness, NULL, 1 FROM c.patients WHERE illness IS NOT NULL;
CREATE VIEW ill AS SELECT dtr.cohort('c.patients', 'c.visits', 'cd4', '{age}', events => '{illness}');
SELECT is(results((TABLE ill), 'cd4 + illness'),
          results(dtr.cohort('c.patients', 'by_hand', 'cd4', '{age,visits.illness}'), 'cd4 + illness'),
          'an event is 0 from entry and 1 from its time on');
SELECT count(*) AS n FROM dtr.compare((TABLE ill), '{350}', '{730}', bootstraps => 0, imputations => 2, save_to => 'run') \gset
SELECT matches(weight_model, '\millness\M', 'it enters the default model of starting') FROM run.runs;
SELECT is(patients::bigint, (SELECT count(*) FROM c.patients WHERE illness > 0 AND illness <= 730), 'the baseline table counts it')
FROM run.baseline WHERE variable = 'new illness';
SELECT doesnt_match(marker_model || death_model, 'illness', 'and not the joint model') FROM run.runs;
SELECT is_empty($$SELECT FROM dtr.compliance((TABLE ill), horizon => 9999, rules => '{illness}') c JOIN c.patients p ON p.patient_id::text = c.patient_id
                  WHERE regime = 'illness' AND triggered_at IS DISTINCT FROM illness$$, 'as a rule it triggers at its time');

CREATE TABLE p (patient_id text, entry date, treatment date, death date, last_contact date, stroke date);
CREATE TABLE v (patient_id text, visit_time date, cd4 int);
INSERT INTO p VALUES ('before', '2020-01-01', NULL, NULL, '2020-01-31', '2019-01-01'),
                     ('during', '2020-01-01', '2020-01-11', NULL, '2020-01-31', '2020-01-11'),
                     ('fatal', '2020-01-01', NULL, '2020-01-21', NULL, '2020-01-21'),
                     ('late', '2020-01-01', NULL, NULL, '2020-01-31', '2020-02-10'),
                     ('never', '2020-01-01', NULL, NULL, '2020-01-31', NULL);
INSERT INTO v SELECT patient_id, entry, 400 FROM p;
SELECT is(findings(dtr.cohort('p', 'v', 'cd4', events => '{stroke}')), 'before event before entry; late record after last contact',
          'events outside follow-up are findings');
SELECT is(ends(dtr.cohort('p', 'v', 'cd4', events => '{stroke}', eligible => 'stroke')),
          'before=30, during=0 treated, fatal=0, late=0',
          'an event holds from entry if it was earlier, precedes treatment and death that day, and shows that the patient was alive');
UPDATE p SET stroke = '2020-01-22' WHERE patient_id = 'fatal';
SELECT alike(findings(dtr.cohort('p', 'v', 'cd4', events => '{stroke}')), '%fatal record after death%', 'an event after death is an error');
CREATE VIEW p_hours AS SELECT *, stroke + time '18:00' AS evening, (stroke IS NOT NULL)::int AS flag, true AS yes FROM p WHERE patient_id <> 'fatal';
SELECT alike(ends(dtr.cohort('p_hours', 'v', 'cd4', events => '{evening}')), '%during=10.75 treated%',
             'a treatment known only by its day comes after that day''s event');
SELECT alike(findings(dtr.cohort('p_hours', 'v', 'cd4', events => '{flag}')), 'flag in place of a time%', 'a flag is no event');
SELECT throws_ok(format($$SELECT dtr.cohort('p_hours', 'v', 'cd4', %s)$$, arguments), state, NULL, arguments) FROM (VALUES
    ($$events => '{strok}'$$, '42703'), ($$events => '{yes}'$$, '42804'), ($$events => '{death}'$$, '22023'),
    ($$events => '{stroke,Stroke}'$$, '42701'), ($$covariates => '{flag}', events => '{flag}'$$, '42701'),
    ($$events => '{stroke,NULL}'$$, '22023'), ($$events => array_fill('x'::text, '{21}')$$, '54000'),
    ($$study_end => 'soon'$$, '22023'), ($$study_end => 'Infinity'$$, '22023')) t(arguments, state);

-- study_end.
CREATE TABLE dated AS
SELECT patient_id, age, e AS entry, e + treatment AS treatment, e + death AS death, e + last_contact AS last_contact, e + illness AS illness
FROM c.patients, LATERAL (SELECT date '2015-01-01' + patient_id * 2 AS e) e;
CREATE TABLE dated_visits AS SELECT patient_id, entry + visit_time AS visit_time, cd4 FROM c.visits JOIN dated USING (patient_id);
CREATE VIEW cut AS
SELECT patient_id, age, entry, CASE WHEN treatment <= e THEN treatment END AS treatment, CASE WHEN death <= e THEN death END AS death,
       least(last_contact, e) AS last_contact, CASE WHEN illness <= e THEN illness END AS illness
FROM dated, make_date(2018, 12, 31) e WHERE entry <= e;
CREATE VIEW cut_visits AS SELECT * FROM dated_visits WHERE visit_time <= '2018-12-31';
CREATE VIEW ended AS SELECT dtr.cohort('dated', 'dated_visits', 'cd4', '{age}', events => '{illness}', study_end => '2018-12-31');
SELECT is(results((TABLE ended)), results(dtr.cohort('cut', 'cut_visits', 'cd4', '{age}', events => '{illness}')),
          'study_end equals cutting the records by hand');
SELECT count(*) AS n FROM dtr.compare((TABLE ended), '{350}', '{730}', bootstraps => 0, imputations => 2, save_to => 'ended') \gset
SELECT is((SELECT count::bigint FROM ended.flow WHERE scope <> 'rule' AND item = t.item), expected, item) FROM (VALUES
    ('left out: patients who entered after study_end', (SELECT count(*) FROM dated WHERE entry > '2018-12-31')),
    ('patients with records after study_end', (SELECT count(*) FROM dated WHERE entry <= '2018-12-31' AND last_contact > '2018-12-31')),
    ('deaths after study_end', (SELECT count(*) FROM dated WHERE entry <= '2018-12-31' AND death > '2018-12-31')),
    ('visits after study_end', (SELECT count(*) FROM dated_visits JOIN cut USING (patient_id) WHERE visit_time > '2018-12-31')),
    ('losses', (SELECT count(*) FROM cut WHERE death IS NULL AND last_contact < least(entry + 730, '2018-12-31'))),
    ('reached study_end', (SELECT count(*) FROM cut WHERE death IS NULL AND last_contact = '2018-12-31' AND last_contact < entry + 730)))
    t(item, expected);

-- With nobody lost, no assumption about the lost can matter.
UPDATE dated SET last_contact = '2030-01-01' WHERE death IS NULL;
CREATE FUNCTION moved_by_the_lost(cohort dtr.cohort) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM dtr.compare(cohort, '{350}', '{730}', bootstraps => 0, imputations => 2, save_to => 'lost');
    RETURN (SELECT max(n) > 1 FROM (SELECT count(DISTINCT estimate) AS n FROM lost.sensitivity WHERE lost_hazard IS NOT NULL AND analysis ~ 'drop'
                                    GROUP BY regime, measure) estimates);
END $$;
SELECT is(moved_by_the_lost(dtr.cohort('cut', 'cut_visits', 'cd4')), true, 'without study_end, those followed to it pass for lost');
SELECT is(moved_by_the_lost(dtr.cohort('cut', 'cut_visits', 'cd4', study_end => '2018-12-31')), false, 'with it they do not');

SELECT is(ends(dtr.cohort('p_hours', 'v', 'cd4', study_end => '2020-01-11')), 'before=10, during=10 treated, late=10, never=10',
          'the day of study_end is in the study');
SELECT is(ends(dtr.cohort('p_hours', 'v', 'cd4', events => '{evening}', study_end => '10/01/2020', date_order => 'dmy')),
          'before=10, during=10, late=10, never=10', 'among timestamps it lasts to midnight, and no longer');
CREATE VIEW p_years AS SELECT 1 AS patient_id, 2018 AS entry, 2021 AS treatment, 2022 AS death, 2022 AS last_contact;
CREATE VIEW v_years AS SELECT 1 AS patient_id, 2018 AS visit_time, 400 AS cd4;
SELECT is(ends(dtr.cohort('p_years', 'v_years', 'cd4', time_unit => 'years', study_end => '2020')), '1=730.5', 'it is a number where entry is');
SELECT throws_ok($$SELECT ends(dtr.cohort('p_years', 'v_years', 'cd4', study_end => '2020-01-01'))$$, '22023',
                 'study_end does not suit entry: it is a date, and there is no date of entry');
SELECT throws_ok($$SELECT ends(dtr.cohort('p', 'v', 'cd4', study_end => '2020'))$$, '22023',
                 'study_end does not suit entry: it is a number, and entry is a date');
SELECT throws_like($$SELECT ends(dtr.cohort('p', 'v', 'cd4', study_end => '2019-12-31'))$$, '%entered after study_end%');

-- Functions that model the marker cannot do without one.
SELECT lives_ok($$SELECT dtr.cohort('p', events => '{stroke}')$$, 'a cohort can be described without visits');
SELECT throws_ok($$SELECT dtr.cohort('p', marker => 'cd4')$$, '22004', 'a cohort with a marker needs visits');
SELECT throws_ok($$SELECT dtr.cohort('p', covariates => '{visits.cd4}')$$, '42703', 'covariate "visits.cd4" is not a column of public.p');
SELECT throws_ok(format(call, cohort), '22004', 'this function needs a cohort with visits and a marker', format(call, cohort))
FROM unnest(ARRAY['SELECT dtr.joint_model(%s)', $$SELECT dtr.compare(%s, '{350}', '{9}')$$, $$SELECT dtr.impute(%s, '{9}')$$]) call,
     unnest(ARRAY[$$dtr.cohort('p')$$, $$dtr.cohort('p', 'v')$$]) cohort;

SELECT * FROM finish();
