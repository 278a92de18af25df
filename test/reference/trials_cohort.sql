-- The monthly cohort with one drug, and with losses on day 20 of a month.
\i test/reference/monthly.sql
CREATE TABLE people AS
SELECT patient_id, patient_id % 2 AS sex, least(last_contact, lost) AS last_contact,
       CASE WHEN lost IS NULL THEN death END AS death, CASE WHEN stroke < lost IS NOT FALSE THEN stroke END AS stroke
FROM with_strokes AS p, LATERAL (
    SELECT min(visit_time + 20) AS lost FROM visits AS v
    WHERE v.patient_id = p.patient_id AND visit_time + 20 < last_contact
      AND chance(v.patient_id, visit_time, 'loss') < 0.02 + 0.05 * weak) AS loss;
CREATE TABLE labs AS SELECT visits.* FROM visits JOIN people USING (patient_id) WHERE visit_time <= last_contact;
CREATE TABLE doses AS
SELECT patient_id, start, CASE WHEN stop <= last_contact THEN stop END AS stop
FROM treatments JOIN people USING (patient_id) WHERE drug = 'a' AND start <= last_contact;
