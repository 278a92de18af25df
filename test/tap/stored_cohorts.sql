-- A dtr.cohort value keeps the fourteen fields of version 1.0, and carries later settings in the last of them.
SET client_min_messages = error;
SELECT no_plan();
SELECT FROM dtr.simulate_tables('clinic', 300);

CREATE FUNCTION with_last_field(last text) RETURNS dtr.cohort LANGUAGE sql RETURN
    ROW('clinic.patients', 'clinic.visits', 'cd4', '{}', 'patient_id', NULL, 'treatment', 'death', 'last_contact',
        'visit_time', 90, 'error', NULL, last)::dtr.cohort;

SELECT is(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4'), with_last_field(NULL), 'a ROW of fourteen fields is a cohort');
SELECT is(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', date_order => 'dmy'),
          '(clinic.patients,clinic.visits,cd4,{},patient_id,,treatment,death,last_contact,visit_time,90,error,,dmy)'::dtr.cohort,
          'and so is their text');

CREATE TABLE kept AS SELECT dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{stage}', date_order => 'dmy',
    events => '{}', eligible => $$stage <> 'C' OR "cd4" < 5000$$, time_unit => 'days')::text::dtr.cohort AS cohort;
SELECT is((cohort).date_order::jsonb,
          jsonb_build_object('date_order', 'dmy', 'events', '{}', 'eligible', $$stage <> 'C' OR "cd4" < 5000$$, 'time_unit', 'days'),
          'later settings survive a trip through text') FROM kept;
SELECT FROM kept, dtr.compare(cohort, '{350}', '{365}', bootstraps => 0, imputations => 2, save_to => 'art');
SELECT alike(repeat_sql, $$%date_order => 'dmy', events => '{}', eligible => 'stage <> ''C'' OR "cd4" < 5000', time_unit => 'days')%$$,
             'and are read back as the arguments that they were') FROM art.runs;

SELECT throws_ok($$SELECT dtr.problems(with_last_field('{"sampled": "yes"}'))$$, '0A000',
                 'the cohort has a setting "sampled", which this version of dtr does not know');
SELECT throws_ok($$SELECT dtr.problems(with_last_field('{"eligible": [1]}'))$$, '22023',
                 'the setting eligible of the cohort is not a string');
SELECT throws_ok($$SELECT dtr.problems(with_last_field('{"date_order": "ymd"}'))$$, '22023', 'date_order cannot be "ymd"');
SELECT throws_ok($$SELECT dtr.problems(with_last_field('{"eligible'))$$, '22P02', NULL, 'broken JSON is refused');
SELECT throws_ok($$SELECT dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', date_order => '{}')$$, '22023',
                 'date_order cannot be "{}"');

SELECT throws_ok($$SELECT FROM kept, dtr.compare(cohort, '{350}')$$, '22023', 'horizons has no values');
SELECT throws_ok($$SELECT FROM kept, dtr.weights(cohort, '{350}')$$, '22004', 'horizon cannot be NULL');
SELECT throws_ok($$SELECT FROM kept, dtr.compliance(cohort, '{350}')$$, '22004', 'horizon cannot be NULL');
SELECT finish();
