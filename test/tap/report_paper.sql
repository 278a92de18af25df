-- The report's protocol, methods and table of follow-up: each says what the run did, and nothing else.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 500, clinic => 'illness');
INSERT INTO clinic.patients (patient_id, age, treatment, last_contact) VALUES (9001, 12, -5, 100);
ALTER TABLE clinic.patients ADD "<b>%s" float8;
UPDATE clinic.patients SET "<b>%s" = patient_id % 7;
CREATE FUNCTION cohort(death text DEFAULT 'death', eligible text DEFAULT NULL, study_end text DEFAULT NULL) RETURNS dtr.cohort
RETURN dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,<b>%s}', events => '{illness}',
                  death => death, eligible => eligible, study_end => study_end);

CREATE FUNCTION part(page text, opening text, closing text) RETURNS text
RETURN split_part(split_part(page, opening, 2), closing, 1);
CREATE FUNCTION methods(page text) RETURNS text RETURN part(page, '<div id="methods" class="box">', '</div>');
CREATE FUNCTION protocol(page text) RETURNS text RETURN part(page, '<table id="table_protocol"', '</table>');
CREATE TABLE pages (name text, page text);
CREATE PROCEDURE keep(name text) LANGUAGE sql AS $$ INSERT INTO pages VALUES (name, dtr.report('art')) $$;

SELECT FROM dtr.compare(cohort(), '{350}', '{365}', method => 'hu_hogan', quantiles => '{0.25,0.5}', align_outcomes => true,
                        inference => 'bootstrap', bootstraps => 3, imputations => 2, level => 0.9, save_to => 'art');
CALL keep('paper');
SELECT FROM dtr.compare(cohort(), '{250,350}', '{365}', dropout => 'weight', rules => '{cd4 < threshold OR illness,usual care}',
                        weight_model => 'cd4 + age', dropout_model => '1', ties => 'breslow', truncation => '{0.01,1}',
                        bootstraps => 0, imputations => 1, save_to => 'art');
CALL keep('weighted loss');
SELECT FROM dtr.compare(cohort(death => NULL), '{350}', '{365}', weighted => false, bootstraps => 0, imputations => 2, save_to => 'art');
CALL keep('no deaths');
SELECT FROM dtr.risks(dtr.cohort('clinic.patients'), horizons => '{365}', outcomes => '{death}', weighted => false, grace => 60,
                      bootstraps => 0, save_to => 'art');
CALL keep('no marker');
SELECT FROM dtr.compare(cohort(), dtr.grid(200, 500, 50), '{200,730}', bootstraps => 10, imputations => 3, save_to => 'art');
CALL keep('default');
SELECT FROM dtr.risks(cohort(eligible => 'cd4 < 700', study_end => '600'), '{350}', '{365,550}', rules => '{time >= 90}',
                      subgroups => 'sex', calibrate => true, truncation => '{0,0.99}', bootstraps => 20, save_to => 'art');
CALL keep('risks');

-- Each phrase is in the methods, or the protocol, of just the runs that are named.
CREATE FUNCTION only_in(place text, phrase text, VARIADIC runs text[]) RETURNS text LANGUAGE sql AS $$
    SELECT is(ARRAY(SELECT name FROM pages WHERE CASE place WHEN 'methods' THEN methods(page) ELSE protocol(page) END ~ phrase ORDER BY 1),
              ARRAY(SELECT unnest(runs) ORDER BY 1), place || ': ' || phrase)
$$;
SELECT only_in('methods', phrase, VARIADIC runs) FROM (VALUES
    ('meeting the condition &#8220;cd4 &lt; 700', '{risks}'::text[]),
    ('Start at time zero', '{paper}'),
    ('within 60 days of time zero', '{no marker}'),
    ('cd4 is first measured below 350; .* 7 such rules, with thresholds of 200 to 500', '{default}'),
    ('cd4 is below 350, or illness is present; .* thresholds of 250 and 350', '{weighted loss}'),
    ('days since time zero is at least 90', '{risks}'),
    ('usual care&#8221;: Start when these patients did', '{weighted loss,no marker,risks}'),
    ('if it had not been measured by then', '{paper}'),
    ('end of the study or day 550', '{risks}'),
    ('within 100 days either side at the first horizon and 180 at the last', '{default}'),
    ('moved to the horizon', '{paper}'),
    ('0.25 and 0.5 quantiles', '{paper}'),
    ('mortality|as the worst|model of death', '{paper,weighted loss,default}'),
    ('no information on deaths', '{no deaths}'),
    ('per-protocol effect, had nobody been lost', '{weighted loss,risks}'),
    ('per-protocol effect, with loss to follow-up as observed', '{paper,default}'),
    ('not adjusted for confounding', '{no deaths,no marker}'),
    ('[Ww]eight', '{paper,weighted loss,default,risks}'),
    ('inverse density', '{paper}'),
    ('Breslow&#8217;s ties\) of the time to starting treatment with the terms &#8220;cd4 \+ age&#8221;', '{weighted loss}'),
    ('chosen from the data among the recorded variables \(cd4, age, sex, &lt;b&gt;%s, illness\)', '{paper,default,risks}'),
    ('starts were timed as in usual care', '{weighted loss,default,risks}'),
    ('censoring weights \(IPCW\), from a Cox model with no covariates', '{weighted loss}'),
    ('truncated at their 5% and 95% quantiles', '{paper}'),
    ('truncated below at their 1% quantile', '{weighted loss}'),
    ('truncated above at their 99% quantile', '{risks}'),
    ('weights were calibrated', '{risks}'),
    ('not truncated', '{default}'),
    ('proof of survival', '{paper}'),
    ('imputed', '{paper,weighted loss,no deaths,default}'),
    ('survival of patients last seen', '{paper,default}'),
    ('Aalen-Johansen', '{no marker,risks}'),
    ('Death competed', '{risks}'),
    ('smoothed', '{default}'),
    ('levels of sex.*Wald', '{risks}'),
    ('90% confidence intervals .* in 3 bootstrap.*von Hippel', '{paper}'),
    ('Rubin', '{default}'),
    ('No confidence intervals', '{weighted loss,no deaths,no marker}'),
    ('outcomes imputed for the lost', '{paper,no deaths,default}'),
    ('cd4', '{paper,weighted loss,no deaths,default,risks}')) AS expected (phrase, runs);
SELECT only_in('protocol', phrase, VARIADIC runs) FROM (VALUES
    ('meeting the condition &#8220;cd4 &lt; 700', '{risks}'::text[]),
    ('Of 501 patients in the records, 500 were analysed', '{paper,weighted loss,no deaths,no marker,default}'),
    ('had nobody been lost', '{weighted loss,risks}'),
    ('no confounding at all.*No weights', '{no deaths,no marker}'),
    ('per-protocol effect.*no unmeasured confounding.*uninformative censoring', '{weighted loss}'),
    ('truncated', '{paper,weighted loss,risks}'),
    ('calibrated', '{risks}'),
    ('no information on deaths', '{no deaths}'),
    ('imputed 3 times. Intervals from 10 ', '{default}')) AS expected (phrase, runs);

SELECT is(ARRAY(SELECT found[1] FROM regexp_matches(protocol(page), '<th scope="row">([A-Z][^<]*)', 'g') AS found),
          '{Eligibility,Strategies,Assignment,Time zero and follow-up,Outcomes,Contrast,Assumptions,Analysis}',
          name || ': the protocol is whole') FROM pages;
SELECT ok(bool_and(substring(page FROM '<h2 id="(\w+)"') = 'protocol' AND strpos(page, 'id="care"') BETWEEN 1 AND strpos(page, '<h2')),
          'it is the first section, under what to be careful of') FROM pages;
SELECT ok(bool_and(methods(page) || protocol(page) !~ '<b>%|&#8211;|  | [.,;]|\.\.|\(\)'), 'no sentence has a gap or markup') FROM pages;
SELECT ok(bool_and(page ~ 'What only the authors can supply.*Ethics approval'), 'the authors get their list') FROM pages;

CREATE VIEW follow_up AS SELECT a AS item, b AS never, d AS immediate FROM dtr.table_rows('art', 'follow_up') WHERE b IS NOT NULL OR e IS NOT NULL;
SELECT set_has('SELECT lower(item), immediate FROM follow_up', $$
    SELECT CASE WHEN item = 'followers' THEN 'adherent' WHEN item ~ '^left by' THEN replace(item, 'left by', 'censored for')
                ELSE 'adherent: ' || item END, count::text FROM art.flow
    WHERE (horizon, regime) = (550, 'immediate') AND item <> 'person-days' AND count > 0
    UNION ALL SELECT 'person-years', round(count / 365.25)::text FROM art.flow WHERE (horizon, regime, item) = (550, 'immediate', 'person-days')
    UNION ALL SELECT 'events: illness', events::text FROM art.risks
    WHERE (horizon, regime, outcome, measure) = (550, 'immediate', 'illness', 'risk') AND subgroup IS NULL$$,
    'the table gives a rule''s time, why it ended, and its events');

UPDATE art.saved_checks SET verdict = CASE WHEN (check_name, regime) = ('effective_size', 'never') THEN 'fail' ELSE 'pass' END;
SELECT matches(methods(dtr.report('art')), 'for &#8220;never&#8221; may be unreliable.*effective size', 'the methods own up to a failed check');
UPDATE art.saved_checks SET verdict = 'pass';
SELECT matches(methods(dtr.report('art')), 'None of .* checks failed', 'or say that none failed');

UPDATE art.saved_runs SET min_count = 5, patients = 500;
UPDATE art.saved_flow SET count = 500 WHERE item = 'patients read';
SELECT matches(methods(dtr.report('art')), 'We analysed about 500 patients. .* multiples of 5,', 'rounded counts are not taken as exact');

SELECT set_eq($$SELECT name FROM pages WHERE page ~ 'hazards model of death'$$, '{paper,default}'::text[],
              'the page names a model of death only where deaths were imputed');

UPDATE art.saved_flow SET count = NULL WHERE regime = 'never' OR scope <> 'rule';
UPDATE art.saved_runs SET patients = NULL;
SELECT doesnt_match(methods(page) || protocol(page), 'analysed|&#8211;', 'a count that is not there is left unsaid')
FROM dtr.report('art') AS page;
SELECT ok(bool_and(never IS NULL OR never = '<5') AND count(*) >= 7, 'and nothing in the table is derived from it')
FROM follow_up WHERE item !~ '^Events';

-- Four hospitals, and cover that starts 100 days before entry and ends on day 500.
CREATE VIEW insured AS SELECT *, patient_id % 4 AS hospital FROM clinic.patients;
CREATE VIEW cover AS SELECT patient_id, -100 AS start, 500 AS stop FROM clinic.patients;
SELECT FROM dtr.risks(dtr.with_clusters(dtr.with_enrolment(dtr.cohort('insured'), 'cover', washout => 90), 'hospital'),
                      horizons => '{450}', outcomes => '{death}', dropout_model => '1', bootstraps => 5, save_to => 'art');
CALL keep('claims');
SELECT only_in('protocol', phrase, 'claims')
FROM unnest('{enrolled for at least 90 days,the end of enrolment,"5 bootstrap resamples of whole clusters, by hospital"}'::text[]) AS phrase;
SELECT matches(part(page, '</nav>', '<h2'), 'only 4 effective clusters.*id="care".*take patients as independent.*deaths after enrolment',
               'few clusters, and what the run noted, are at the top') FROM pages WHERE name = 'claims';
SELECT matches(string_agg(a, ' '), 'only 4 effective clusters', 'a row''s note is exported with its table') FROM dtr.table_rows('art', 'contrast');
SELECT * FROM finish();
