-- Prints each answer that is no longer that of the release, then how many were compared.
-- Fits stop at a tolerance, so another compiler or starting point moves their last digits.
SET client_min_messages = error;
CREATE FUNCTION pg_temp.agree(was jsonb, now jsonb) RETURNS boolean LANGUAGE sql RETURN
    CASE WHEN jsonb_typeof(was) = 'number' AND jsonb_typeof(now) = 'number'
         THEN abs(was::float8 - now::float8) <= 1e-6 * abs(was::float8) + 1e-12
         ELSE was IS NOT DISTINCT FROM now END;
CREATE TEMPORARY TABLE compared AS
SELECT schema || '.' || name AS name, answer AS was, stored.rows_of(relation) AS now
FROM stored.answers, unnest('{asked,materialised}'::text[]) AS schema, to_regclass(schema || '.' || name) AS relation
WHERE relation IS NOT NULL;

SELECT format('%s had %s rows, and has %s', name, jsonb_array_length(was), jsonb_array_length(now))
FROM compared WHERE NOT coalesce(jsonb_array_length(was) = jsonb_array_length(now), false);
SELECT DISTINCT ON (name) format('%s, row %s: %s was %s, and is %s', name, i + 1, key, value, now -> i -> key)
FROM compared, generate_series(0, jsonb_array_length(was) - 1) AS i, jsonb_each(was -> i)
WHERE NOT pg_temp.agree(value, now -> i -> key)
ORDER BY name, i;
SELECT count(*) || ' compared' FROM compared;
