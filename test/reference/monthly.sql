-- A cohort seen every 30 days, who start, stop and restart two drugs. Chance comes from md5, so it never changes.
CREATE FUNCTION chance(patient int, month int, purpose text) RETURNS float8 LANGUAGE sql
    AS $$SELECT ('x' || left(md5(concat_ws(' ', patient, month, purpose)), 7))::bit(28)::int / 2.0 ^ 28$$;
CREATE TABLE patients (patient_id int, death int, last_contact int);
CREATE TABLE visits (patient_id int, visit_time int, ldl int, weak int);
CREATE TABLE treatments (patient_id int, drug text, start int, stop int);

DO $$
DECLARE
    ldl int; weak int; died int; name text; taking text[]; stopped text[];
BEGIN
    FOR i IN 1..700 LOOP
        ldl := 90 + 80 * chance(i, 0, 'level'); died := NULL; taking := '{}';
        FOR k IN 0..14 LOOP
            ldl := ldl + 30 * chance(i, k, 'ldl') - 13 - 5 * cardinality(taking);
            weak := (chance(i, k, 'weak') < 0.25)::int; stopped := '{}';
            INSERT INTO visits VALUES (i, 30 * k, ldl, weak);
            FOREACH name IN ARRAY taking LOOP
                CONTINUE WHEN chance(i, k, 'stop' || name) >= 0.15 + 0.25 * weak;
                UPDATE treatments SET stop = 30 * k WHERE patient_id = i AND drug = name AND stop IS NULL;
                taking := array_remove(taking, name); stopped := stopped || name;
            END LOOP;
            FOREACH name IN ARRAY '{a,b}'::text[] LOOP
                CONTINUE WHEN name = ANY (taking || stopped) OR chance(i, k, 'start' || name) >=
                    CASE name WHEN 'a' THEN 0.25 + 0.25 * (ldl >= 130)::int ELSE 0.05 + 0.05 * ('a' = ANY (taking))::int END;
                INSERT INTO treatments VALUES (i, name, 30 * k); taking := taking || name;
            END LOOP;
            IF chance(i, k, 'death') < 0.02 + 0.04 * weak THEN died := 30 * k + 15; EXIT; END IF;
        END LOOP;
        INSERT INTO patients VALUES (i, died, coalesce(died, 440));
    END LOOP;
END $$;

-- Strokes fall on the days of visits, and follow the chart of the month before.
CREATE TABLE with_strokes AS
SELECT *, (SELECT min(visit_time + 30) FROM visits AS v
           WHERE v.patient_id = p.patient_id AND visit_time + 30 <= last_contact
             AND chance(v.patient_id, visit_time, 'stroke') < 0.02 + 0.05 * weak) AS stroke
FROM patients AS p;
