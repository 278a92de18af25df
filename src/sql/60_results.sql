-- Saved results

CREATE FUNCTION dtr.remove_runs(schema text, keep integer DEFAULT 1, older_than interval DEFAULT '0')
RETURNS bigint
AS 'MODULE_PATHNAME', 'dtr_remove_runs' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.remove_runs IS
'Removes from a result schema the runs that are older than older_than, except the latest keep; returns how many.';

CREATE FUNCTION dtr.report(schema text, run_id bigint DEFAULT NULL)
RETURNS text
AS 'MODULE_PATHNAME', 'dtr_report' LANGUAGE c STABLE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.report IS
'The latest run of a result schema, or the run given, as one self-contained HTML page.';
