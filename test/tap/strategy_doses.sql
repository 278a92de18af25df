-- Repeated doses in continuous time, where the number of doses under each rule can be derived by hand.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM setseed(0.3);

-- Six results, about half a day apart, each low with a chance of 0.3. A dose comes at a rate of 3 a day after a low
-- result until one is given, and otherwise at 0.2.
CREATE TABLE patients AS SELECT i AS patient_id, NULL::float8 AS death, 4.0 AS last_contact FROM generate_series(1, 6000) AS i;
CREATE TABLE visits AS
SELECT patient_id, k * (0.45 + patient_id / 60000.0) AS visit_time, CASE WHEN random() < 0.3 THEN 6 ELSE 9 END AS hb
FROM patients, generate_series(0, 5) AS k;
CREATE TABLE doses (patient_id int, start float8);
DO $$
DECLARE
    visit record; t float8; rate float8;
BEGIN
    FOR visit IN SELECT *, lead(visit_time, 1, 4) OVER (PARTITION BY patient_id ORDER BY visit_time) AS next FROM visits LOOP
        t := visit.visit_time - ln(random()) / CASE WHEN visit.hb < 7 THEN 3 ELSE 0.2 END;
        WHILE t < visit.next LOOP
            INSERT INTO doses VALUES (visit.patient_id, t);
            t := t - ln(random()) / 0.2;
        END LOOP;
    END LOOP;
END $$;

CREATE TABLE truth (regime text, doses float8, by_day float8);
INSERT INTO truth VALUES
    ('start whenever hb < 7 within 0.4', 6 * 0.3, 3.5),
    ('start whenever hb < 7 within 0.4 evenly', 0.3 / 4, 0.1),
    ('start whenever hb < 7 within 0.4', 0.3 * (1 - exp(-0.3)) / (1 - exp(-1.2)), 0.1),
    ('start whenever hb < 7 within 0.4; until time >= 0.1', 0.3 * (1 - exp(-0.3)) / (1 - exp(-1.2)), 0.1),
    ('start when hb < 7 within 0.4; never restart', 1 - 0.7 ^ 6, 3.5),
    -- The first dose after a low result, the later ones, and those after any other result.
    ('start 0.5 times as often', 0.3 * (1 - exp(-0.6)) + 0.3 * 0.1 * (0.4 - (1 - exp(-0.6)) / 1.5) + 0.7 * 0.1 * 0.4, 0.4);

CREATE TABLE weighted AS
SELECT t.regime, by_day, t.doses AS truth, patient_id, coalesce(weight / numerator, 0) AS weight, count(start) AS doses
FROM truth AS t CROSS JOIN patients
LEFT JOIN (SELECT u.regime, u.by_day, w.patient_id::int, weight, numerator FROM truth AS u,
           dtr.weights(dtr.with_treatments(dtr.cohort('patients', 'visits', 'hb'), 'doses'), rules => ARRAY[u.regime],
                       horizon => u.by_day,
                       weight_model => 'I(hb < 7 AND (time_off() IS NULL OR time_off() > since(hb)))') AS w) AS w
    USING (regime, by_day, patient_id)
LEFT JOIN (SELECT patient_id AS id, start FROM doses) AS d ON id = patient_id AND start <= by_day
GROUP BY 1, 2, 3, 4, 5;

SELECT cmp_ok(abs(avg(weight) - 1), '<', 3.5 * stddev(weight) / sqrt(count(*)), format('mean weight: %s, day %s', regime, by_day))
FROM weighted GROUP BY regime, by_day;
SELECT cmp_ok(abs(avg(weight * (doses - truth))), '<', 3.5 * stddev(weight * (doses - truth)) / sqrt(count(*)),
              format('doses: %s, day %s', regime, by_day))
FROM weighted GROUP BY regime, by_day;

SELECT * FROM finish();
