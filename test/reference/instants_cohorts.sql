-- Cohorts whose decisions fall at known instants, for test/tap/instants.sql and instants.R.
CREATE FUNCTION uniform(id int, draw text) RETURNS float8 IMMUTABLE
    LANGUAGE sql AS $$SELECT (('x' || left(md5(id || draw), 7))::bit(28)::int + 0.5) / 2 ^ 28$$;
CREATE FUNCTION happens(id int, draw text, log_odds float8) RETURNS boolean IMMUTABLE
    LANGUAGE sql AS $$SELECT uniform(id, draw) < 1 / (1 + exp(-log_odds))$$;

CREATE TABLE people AS
SELECT id AS patient_id, floor(40 + 40 * uniform(id, 'age'))::int AS age, id % 2 AS male,
       CASE WHEN id % 7 = 0 THEN 150 END AS death, 150 AS last_contact
FROM generate_series(1, 600) AS id;
CREATE TABLE scores AS
SELECT patient_id, day AS visit_time, floor(10 * uniform(patient_id, 'score' || day))::int AS score
FROM people, generate_series(0, 150, 25) AS day;

-- Most who ever start do so at time zero.
CREATE TABLE new_users AS
SELECT *, CASE WHEN happens(patient_id, 'at once', (age - 60) / 20.0 - male / 2.0) THEN 0
               WHEN happens(patient_id, 'later', male - 2.2) THEN ceil(60 * uniform(patient_id, 'day'))::int
          END AS treatment
FROM people;

-- Everyone starts a, b or c at time zero. Some add a later one in the alphabet at once, and a few add a on day 40.
CREATE TABLE three_drugs AS
SELECT patient_id, drug, start, NULL::int AS stop
FROM people,
     LATERAL (SELECT CASE WHEN happens(patient_id, 'a', (age - 70) / 15.0) THEN 'a'
                          WHEN happens(patient_id, 'b', male - 0.5) THEN 'b' ELSE 'c' END AS first) AS choice,
     LATERAL (SELECT drug, 0 AS start FROM unnest('{a,b,c}'::text[]) AS drug
              WHERE drug = first OR drug > first AND happens(patient_id, 'also ' || drug, male - 2.5)
              UNION ALL SELECT 'a', 40 WHERE first > 'a' AND patient_id % 23 = 0) AS started;

-- Each refill comes as the supply ends, and is due five days later.
CREATE TABLE refills AS
WITH RECURSIVE fill (patient_id, start, days) AS (
    SELECT patient_id, 0, 20 + patient_id % 20 FROM people
    UNION ALL
    SELECT patient_id, start + days, floor(20 + 20 * uniform(patient_id, 'days' || start))::int
    FROM fill JOIN scores USING (patient_id)
    WHERE visit_time = (start + days + 5) / 25 * 25 AND start + days <= 150
          AND NOT happens(patient_id, 'stop' || start, score / 5.0 - 2.5))
SELECT * FROM fill;
