-- Records what each view of the schema asked gives, on the library of the release.
CREATE SCHEMA materialised;
SELECT format('CREATE MATERIALIZED VIEW materialised.%I AS %s', viewname, definition)
FROM pg_views WHERE schemaname = 'asked' AND viewname !~ '^(dashboard|report|remove_runs|old_runs|saved_.*)$' \gexec

CREATE FUNCTION stored.rows_of(relation regclass) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    answer jsonb;
BEGIN
    EXECUTE format('SELECT jsonb_agg(r) FROM %s AS r', relation) INTO answer;
    RETURN answer;
END $$;
CREATE TABLE stored.answers AS
SELECT viewname::text AS name, stored.rows_of(format('asked.%I', viewname)::regclass) AS answer FROM pg_views WHERE schemaname = 'asked';
