\echo Use "ALTER EXTENSION dtr UPDATE" to load this file. \quit

-- A superuser runs this, and another role may have made the schema dtr. With that schema off the path, every
-- unqualified function, operator and type below is PostgreSQL's own. The path is restored when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

-- What version 1.2 adds, each statement as it stands in dtr--1.2.sql.

CREATE FUNCTION dtr.simulate_treatments(
    n integer, seed bigint DEFAULT 1, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    threshold float8 DEFAULT NULL, grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait',
    rule text DEFAULT NULL)
RETURNS TABLE (patient_id integer, drug text, start float8, stop float8, days_supply float8)
AS 'MODULE_PATHNAME', 'dtr_simulate_treatments' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr.simulate_treatments IS
    'A row for each episode of treatment, refill or dose of the patients of dtr.simulate.';

CREATE OR REPLACE FUNCTION dtr.simulate_tables(
    schema text, n integer DEFAULT 2000, seed bigint DEFAULT 1,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    source constant text := 'dtr.simulate_records($1, $2, $3, $4, $5, $6, $7, $8, entry_only => $9)';
    kind constant text := lower(clinic);
    pharmacy constant boolean :=
        kind IN ('pharmacy', 'refills', 'useless_drugs', 'comparator', 'current_users', 'doses');
    entry constant text := CASE WHEN timestamps THEN 'entered' WHEN kind = 'moving_limit' THEN 'entered::date' END;
    as_time constant text := CASE WHEN timestamps THEN 'entered + %1$s * interval ''24 hours'''
                                  ELSE concat(entry || ' + ', '%1$s::integer') END || ' AS %1$s';
    patient_columns constant text := concat_ws(
        ', ', 'patient_id, age, sex', CASE WHEN pharmacy THEN 'illness::integer AS myopathy' ELSE 'stage' END,
        CASE kind WHEN 'sites' THEN 'site' END, entry || ' AS entry',
        CASE WHEN pharmacy IS NOT TRUE THEN format(as_time, 'treatment') END,
        CASE kind WHEN 'illness' THEN format(as_time, 'illness') END,
        format(as_time, 'death'), format(as_time, 'last_contact'));
    visit_columns constant text := concat_ws(
        ', ', 'patient_id', format(as_time, 'visit_time'),
        CASE WHEN kind = 'diabetes' THEN 'marker AS hba1c, covariate AS egfr'
             WHEN pharmacy THEN 'marker::integer AS ldl, covariate::integer AS weak'
             ELSE 'marker::integer AS cd4, covariate AS waz' END,
        CASE kind WHEN 'illness' THEN '(visit_time >= illness IS TRUE)::integer AS ill' END);
BEGIN
    IF schema IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'schema cannot be NULL';
    END IF;
    IF schema <> 'pg_temp' AND to_regnamespace(quote_ident(schema)) IS NULL THEN
        EXECUTE format('CREATE SCHEMA %I', schema);
    END IF;
    EXECUTE format('CREATE TABLE %I.patients AS SELECT %s FROM %s', schema, patient_columns, source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, true;
    EXECUTE format('CREATE TABLE %I.visits AS SELECT %s FROM %s WHERE num_nulls(marker, covariate) < 2',
                   schema, visit_columns, source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, false;
    IF pharmacy THEN
        EXECUTE format('CREATE TABLE %I.treatments AS SELECT patient_id, drug, start::integer%s
                        FROM dtr.simulate_treatments($1, $2, $3, $4, $5, $6, $7, $8)', schema,
                       CASE kind WHEN 'refills' THEN ', days_supply::integer' WHEN 'doses' THEN ''
                                 ELSE ', stop::integer' END)
            USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link;
    END IF;
END
$body$;
COMMENT ON FUNCTION dtr.simulate_tables IS
    'Creates the tables of a simulated clinic in a schema, which it creates if need be.';

CREATE FUNCTION dtr.with_treatments(
    cohort dtr.cohort,
    treatments regclass,
    drug text DEFAULT 'drug',
    start text DEFAULT 'start',
    stop text DEFAULT 'stop',
    days_supply text DEFAULT NULL,
    gap float8 DEFAULT 0,
    users text DEFAULT 'new'
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_treatments' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_treatments IS
    'Adds a table of episodes, refills or doses of one or more treatments to a cohort; reads no rows';

CREATE FUNCTION dtr.with_enrolment(
    cohort dtr.cohort,
    periods regclass,
    start text DEFAULT 'start',
    stop text DEFAULT 'stop',
    gap float8 DEFAULT 0,
    washout float8 DEFAULT 0
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_enrolment' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_enrolment IS
    'Adds a table of periods of enrolment, which time zero and follow-up must lie within; reads no rows';

CREATE FUNCTION dtr.with_clusters(cohort dtr.cohort, cluster text) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_clusters' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_clusters IS
    'Names a column of the patients, such as their hospital, whose groups resamples draw whole; reads no rows';

CREATE FUNCTION dtr.tables(schema text, run_id bigint DEFAULT NULL)
RETURNS TABLE (name text, title text)
AS 'MODULE_PATHNAME', 'dtr_tables' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION dtr.tables IS 'The tables in the report of the latest run of a result schema, or of the run given.';

CREATE FUNCTION dtr.table_rows(schema text, name text, run_id bigint DEFAULT NULL)
RETURNS TABLE (
    a text, b text, c text, d text, e text, f text, g text, h text, i text, j text, k text, l text, m text,
    n text, o text, p text, q text, r text, s text, t text, u text, v text, w text, x text, y text, z text)
AS 'MODULE_PATHNAME', 'dtr_table_rows' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION dtr.table_rows IS
    'One of the tables that dtr.tables lists, as the rows of a spreadsheet: its headings, its rows and its notes.';

CREATE FUNCTION dtr.with_trials(cohort dtr.cohort, every float8, trials integer DEFAULT NULL) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_trials' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_trials IS
    'Opens a trial every so many days from entry, for each patient who is then eligible; reads no rows';
