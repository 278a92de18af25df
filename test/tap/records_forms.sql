-- The same records, however they are kept, give the same result to the last bit.
SET client_min_messages = error;
SELECT * FROM no_plan();
SELECT dtr.simulate_tables('clinic', n => 300);
CREATE TABLE p AS
SELECT patient_id, round(age::numeric, 1)::float8 AS age, sex, stage, treatment, death, last_contact FROM clinic.patients;
CREATE TABLE v AS SELECT patient_id, visit_time, cd4, round(waz::numeric, 2)::float8 AS waz FROM clinic.visits;

CREATE FUNCTION result(cohort dtr.cohort) RETURNS text LANGUAGE sql
RETURN (SELECT md5(string_agg(c::text, '')) FROM dtr.compare(cohort, '{350}', '{365}', bootstraps => 3, imputations => 2) c);

-- `options` continues the call of dtr.cohort.
CREATE FUNCTION result_of(patients text, visits text, options text DEFAULT '') RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    found text;
BEGIN
    EXECUTE 'CREATE TEMP VIEW some_patients AS ' || patients;
    EXECUTE 'CREATE TEMP VIEW some_visits AS ' || visits;
    EXECUTE format($q$SELECT result(dtr.cohort('some_patients', 'some_visits', 'cd4', '{age,sex,stage,waz}' %s))$q$, options)
        INTO found;
    DROP VIEW some_patients, some_visits;
    RETURN found;
END $$;

SELECT result_of('TABLE p', 'TABLE v') AS clean \gset
SELECT isnt(result_of('TABLE p', 'SELECT * FROM v WHERE (patient_id, visit_time) <> (SELECT patient_id, visit_time FROM v WHERE cd4 > 0 LIMIT 1)'),
            :'clean', 'one visit fewer changes the result');
SELECT is(result_of('SELECT * FROM p ORDER BY md5(p::text)', 'SELECT * FROM v ORDER BY md5(v::text)'), :'clean', 'row order');

SELECT is(result_of(format('SELECT %s AS patient_id, age, sex, stage, treatment, death, last_contact FROM p', a),
                    format('SELECT %s AS patient_id, visit_time, cd4, waz FROM v', b)), :'clean', 'ids: ' || what)
FROM (VALUES
    ('patient_id + 9007199254740992', '(patient_id + 9007199254740992)::text', 'bigint beyond 2^53, and text'),
    ('patient_id::numeric(9, 2)', 'patient_id::smallint', 'numeric and smallint'),
    ('patient_id::float8', $$lpad(patient_id::text, 6, '0')$$, 'float and text with zeros'),
    ('patient_id::text', $$patient_id || '.0'$$, 'text written from floats'),
    ('patient_id::char(8)', $$' ' || patient_id$$, 'padded text'),
    ($$lpad(to_hex(patient_id), 32, '0')::uuid$$, $$upper(lpad(to_hex(patient_id), 32, '0')::uuid::text)$$, 'uuid and its text')
) t(a, b, what);

CREATE DOMAIN years AS numeric CHECK (VALUE >= 0);
CREATE DOMAIN child_years AS years;
SELECT format('CREATE TYPE stages AS ENUM (''unused'', %s)', string_agg(DISTINCT quote_literal(stage), ', ' ORDER BY quote_literal(stage) DESC))
FROM p WHERE stage IS NOT NULL \gexec
SELECT is(result_of($$SELECT patient_id, age::child_years, sex = 'M' AS sex, stage::stages, treatment::smallint,
                             death::numeric, last_contact::real FROM p$$,
                    'SELECT patient_id, visit_time::bigint, cd4::numeric, waz::real FROM v'),
          :'clean', 'numeric types, domains, boolean and enum');

SELECT is(result_of($$SELECT patient_id::text, ' ' || age AS age, sex::char(3), stage || ' ' AS stage,
                             coalesce(treatment::text, 'NA') AS treatment, coalesce(death::text, '') AS death,
                             last_contact::varchar FROM p$$,
                    $$SELECT patient_id::text, visit_time || '.0' AS visit_time, coalesce(cd4::text, '.') AS cd4,
                             coalesce(waz::text, 'NA') AS waz FROM v$$), :'clean', 'text columns');

-- In each expression, `entry` is a date that differs by patient, and %1$s a number of days.
CREATE FUNCTION result_with_times(entry_is text, time_is text, options text DEFAULT '') RETURNS text LANGUAGE sql
RETURN result_of(
    format('SELECT patient_id, age, sex, stage, %s AS entry, %s AS treatment, %s AS death, %s AS last_contact
            FROM p, LATERAL (SELECT %s AS entry) e', format(time_is, 0), format(time_is, 'treatment'),
           format(time_is, 'death'), format(time_is, 'last_contact'), entry_is),
    format('SELECT patient_id, %s AS visit_time, cd4, waz FROM v, LATERAL (SELECT %s AS entry) e',
           format(time_is, 'visit_time'), entry_is), options);

\set dated 'make_date(2014, 1, 1) + patient_id'
SET TimeZone = 'Pacific/Auckland';
SET DateStyle = 'SQL, DMY';
SELECT is(result_with_times(entry_is, time_is, options), :'clean', 'times: ' || what)
FROM (VALUES
    ('16000.1 + patient_id', 'entry + %s', '', 'day numbers'),
    (:'dated', 'entry + %s', '', 'dates'),
    ('make_date(1950, 6, 7) + 97 * patient_id', 'entry + %s', '', 'all dates shifted'),
    (:'dated', $$entry + %s + time '13:47:01.5'$$, '', 'timestamps'),
    (:'dated', $$(entry + %s + time '23:30') AT TIME ZONE 'UTC'$$, '', 'timestamptz'),
    (:'dated', $$(entry + %s)::timestamp AT TIME ZONE 'America/New_York'$$, $$, time_zone => 'America/New_York'$$,
     'local midnights across daylight saving'),
    (:'dated', $$to_char(entry + %s, 'YYYY-MM-DD')$$, '', 'ISO text'),
    (:'dated', $$to_char(entry + %s, 'DDMONYYYY')$$, '', 'text from SAS'),
    (:'dated', $$to_char(entry + %s, 'YYYYMMDD')::int$$, '', 'dates as eight digits'),
    (:'dated', $$to_char(entry + %s, 'MM/DD/YYYY')$$, $$, date_order => 'mdy'$$, 'a stated order')
) t(entry_is, time_is, options, what);

CREATE TABLE zoned_patients AS
SELECT patient_id, age, sex, stage, date '2014-03-01' AS entry, (date '2014-03-01' + treatment + time '12:00') AT TIME ZONE 'UTC' AS treatment,
       date '2014-03-01' + death AS death, date '2014-03-01' + last_contact AS last_contact FROM p;
SELECT result_of('TABLE zoned_patients', 'TABLE v') AS mixed \gset
SET TimeZone = 'America/Los_Angeles';
SET DateStyle = 'German';
SELECT is(result_of('TABLE zoned_patients', 'TABLE v'), :'mixed', 'mixed types ignore TimeZone and DateStyle');
RESET TimeZone;
RESET DateStyle;

SELECT is(result_of('TABLE p UNION ALL SELECT * FROM p WHERE patient_id < 9', 'TABLE v UNION ALL TABLE v'), :'clean',
          'duplicate patients and visits');
SELECT is(result_of('TABLE p', 'SELECT patient_id, visit_time, cd4 + d AS cd4, waz FROM v, (VALUES (-0.5), (0.5)) t(d)'), :'clean',
          'repeated measurements are averaged');
SELECT is(result_of('TABLE p', 'SELECT patient_id, visit_time, cd4, NULL AS waz FROM v UNION ALL SELECT patient_id, visit_time, NULL, waz::text FROM v'),
          :'clean', 'a row for each thing measured');
SELECT is(result_of($$TABLE p UNION ALL VALUES (-1, 9, 'X', 'mild', -30, NULL::int, 400)$$,
                    'TABLE v UNION ALL VALUES (-1, 0, 5, 0), (999, 0, 5, 0), (NULL, 0, 5, 0), (1, NULL, 5, 0), (1, -91, 5, 0)'),
          :'clean', 'an ineligible patient, unknown patients, and visits with no time or before the lookback');
SELECT is(result_of('TABLE p', 'SELECT patient_id, CASE visit_time WHEN 0 THEN -90 ELSE visit_time END AS visit_time, cd4, waz FROM v'),
          :'clean', 'entry values from the lookback');
SELECT is(result_of($$SELECT patient_id, age, sex, stage, coalesce(treatment, float8 'Infinity') AS treatment,
                             coalesce(death, float8 'NaN') AS death, CASE WHEN death IS NULL THEN last_contact ELSE 2000 END AS last_contact FROM p$$,
                    $$SELECT patient_id, visit_time, coalesce(cd4, numeric 'NaN') AS cd4, coalesce(waz, 'NaN') AS waz FROM v$$),
          :'clean', 'NaN, infinity, and last contact after death');
SELECT is(result_with_times(:'dated', $$coalesce(entry + %s, '9999-12-31')$$), :'clean', '9999-12-31 for never');
SELECT is(result_of('SELECT patient_id, age, sex, stage, treatment, death, NULL::int AS last_contact FROM p',
                    'TABLE v UNION ALL SELECT patient_id, last_contact, NULL, NULL FROM p'),
          :'clean', 'last contact from the last record');
SELECT is(result_of($$TABLE p UNION ALL VALUES (-1, 9, 'X', 'mild', 30, 20, 20), (-2, 9, 'F', 'mild', NULL, 20, 20)$$,
                    'TABLE v UNION ALL VALUES (-1, 0, 5, 0), (-2, 21, 5, 0)', $$, on_invalid => 'exclude'$$),
          :'clean', 'excluded patients leave no trace');

CREATE TABLE useless AS SELECT *, 1 AS one, 'x' AS letter, NULL::float8 AS no_number, NULL::text AS no_text FROM p;
SELECT is(result(dtr.cohort('useless', 'v', 'cd4', '{age,sex,stage,waz,one,letter,no_number,no_text}')), :'clean',
          'constant and empty covariates');

CREATE SCHEMA "Наша клиника";
CREATE MATERIALIZED VIEW "Наша клиника"."Patient List" ("Patient ID", "Âge", "性别", "a""b", "ART start", "select", "Last.Seen") AS TABLE p;
CREATE TABLE "Visits; --" ("Patient ID" int, "When" int, "CD4 count" int, "WAZ" float8) PARTITION BY HASH ("When");
CREATE TABLE part_0 PARTITION OF "Visits; --" FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE part_1 PARTITION OF "Visits; --" FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO "Visits; --" TABLE v;
SELECT is(result(dtr.cohort('"Наша клиника"."Patient List"', '"Visits; --"', 'CD4 count', ARRAY['Âge', '性别', 'a"b', 'waz'],
                            id => '"Patient ID"', treatment => 'ART start', death => 'select', last_contact => 'Last.Seen',
                            visit_time => 'When')), :'clean', 'odd names, a materialised view and a partitioned table');

CREATE TEMP TABLE passing AS TABLE p;
CREATE TABLE kept AS SELECT dtr.cohort('passing', 'v', 'cd4', '{age,sex,stage,waz}') AS cohort;
SELECT is((cohort).patients || ' ' || (cohort).visits, 'pg_temp.passing public.v', 'names are kept with their schemas') FROM kept;
CREATE SCHEMA decoy;
CREATE TABLE decoy.v (LIKE v);
SET search_path = decoy, public;
SELECT is(result(cohort), :'clean', 'a temporary table, and a stored cohort under another search_path') FROM kept;
RESET search_path;

SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT is(result_of('TABLE p', 'TABLE v'), :'clean', 'parallel scans');

SELECT * FROM finish();
