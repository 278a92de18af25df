CREATE TYPE dtr.cohort AS (
    patients text,
    visits text,
    marker text,
    covariates text[],
    id text,
    entry text,
    treatment text,
    death text,
    last_contact text,
    visit_time text,
    lookback float8,
    on_invalid text,
    time_zone text,
    date_order text
);
COMMENT ON TYPE dtr.cohort IS 'Names the relations and columns that hold a cohort''s records; made by dtr.cohort()';

CREATE FUNCTION dtr.cohort(
    patients regclass,
    visits regclass,
    marker text,
    covariates text[] DEFAULT '{}',
    id text DEFAULT 'patient_id',
    entry text DEFAULT 'entry',
    treatment text DEFAULT 'treatment',
    death text DEFAULT 'death',
    last_contact text DEFAULT 'last_contact',
    visit_time text DEFAULT 'visit_time',
    lookback float8 DEFAULT 90,
    on_invalid text DEFAULT 'error',
    time_zone text DEFAULT NULL,
    date_order text DEFAULT NULL
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_cohort' LANGUAGE C STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.cohort IS 'Describes a table of patients and a table of their visits; reads no rows';

CREATE FUNCTION dtr.problems(cohort dtr.cohort)
RETURNS TABLE (patient_id text, severity text, problem text, detail text, column_name text)
AS 'MODULE_PATHNAME', 'dtr_problems' LANGUAGE C STABLE;
COMMENT ON FUNCTION dtr.problems IS 'Lists every error, warning and note about a cohort''s records, by patient';
