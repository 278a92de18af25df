-- A query with many groups gets each of an aggregate's messages once, and no more than ten notices.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
RESET client_min_messages;
\set VERBOSITY terse

SELECT count(*) FILTER (WHERE (fit).infinite[1]) AS infinite
FROM (SELECT dtr.cox(0, i, i % 2 = 0, ARRAY[i % 2]) AS fit
      FROM generate_series(1, 1000) g, generate_series(1, 6) i GROUP BY g) fits;

-- Group g has g rows with a NULL, and the last has a warning too.
SET enable_hashagg = off;
SELECT count(fit)
FROM (SELECT dtr.cox(0, abs(i) + 1, i % 2 = 0, ARRAY[CASE WHEN i < 1 THEN NULL WHEN g = 50 THEN i % 2 ELSE i % 3 END]) AS fit
      FROM generate_series(1, 50) g, generate_series(1 - g, 9) i GROUP BY g) fits;
