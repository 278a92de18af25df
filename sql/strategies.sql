-- What a user sees of rules with clauses: their names, and what is refused.
SET client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS dtr;
RESET client_min_messages;
\pset format unaligned
CREATE TEMP TABLE p AS SELECT i AS patient_id, NULL::int AS death, 100 AS last_contact, i % 2 AS until FROM generate_series(1, 4) AS i;
CREATE TEMP TABLE v AS SELECT patient_id, 0 AS visit_time, 110 + 10 * patient_id AS ldl FROM p;
CREATE TEMP TABLE t (patient_id int, drug text, start int, stop int);
INSERT INTO t VALUES (1, 'Statin', 0, 40), (2, 'ezetimibe', 10, NULL), (3, 'Statin', 50, NULL);
CREATE FUNCTION pg_temp.followers(VARIADIC rules text[]) RETURNS TABLE (regime text, patients text) LANGUAGE sql AS $$
    SELECT regime, string_agg(patient_id, ' ' ORDER BY patient_id) FILTER (WHERE follows)
    FROM dtr.compliance(dtr.with_treatments(dtr.cohort('p', 'v', 'ldl', '{until}'), 't'), rules => rules, horizon => 90,
                        thresholds => CASE WHEN array_to_string(rules, '') ~ 'threshold' THEN '{125,145}'::float8[] END)
    GROUP BY regime ORDER BY regime COLLATE "C" $$;
\set SHOW_CONTEXT never
SELECT * FROM pg_temp.followers('Patient''s choice: START statin WITHIN 60 days;', 'start "Statin"; never stop statin', 'never',
                                'From threshold: start statin when ldl >= threshold within 50', 'may start ezetimibe when until = 0');
SELECT * FROM pg_temp.followers('start statn');
SELECT * FROM pg_temp.followers('start when ldl > 100');
SELECT * FROM pg_temp.followers('start statin; start statin when ldl > 100');
SELECT * FROM pg_temp.followers('never stop statin; stop statin 2 times as often');
SELECT * FROM pg_temp.followers('stop statin 0 times as often');
SELECT * FROM pg_temp.followers('start statin within -1');
SELECT * FROM pg_temp.followers('start statin if ldl > 100');
SELECT * FROM pg_temp.followers('may stop statin');
SELECT * FROM pg_temp.followers('until ldl > 100');
SELECT * FROM pg_temp.followers('start statin when ldl > threshold; until ldl > threshold');
SELECT * FROM pg_temp.followers('A: start statin', 'A: start ezetimibe');
SELECT * FROM pg_temp.followers(repeat('never start statin;', 33));
SELECT * FROM pg_temp.followers('usual care');
