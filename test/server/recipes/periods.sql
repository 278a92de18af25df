-- Six months of dialysis. Epoetin is given when haemoglobin is low, and raises it; a low value raises mortality.
-- `chance` is that of treatment in that month. 2% are lost each month.
CREATE FUNCTION expit(x float8) RETURNS float8 RETURN 1 / (1 + exp(-x));
CREATE FUNCTION dialysis(n int)
RETURNS TABLE (patient_id int, month int, age int, hb float8, chance float8, treated int, died int) LANGUAGE plpgsql AS $$
BEGIN
    FOR patient IN 1..n LOOP
        SELECT patient, 50 + patient % 30, 8 + 4 * random(), 0 INTO patient_id, age, hb, treated;
        FOR period IN 0..5 LOOP
            month := period;
            chance := expit(CASE WHEN period = 0 THEN 0 ELSE 4 * treated - 2 END - 0.5 * (hb - 10));
            treated := (random() < chance)::int;
            died := (random() < expit(-3.3 - 0.6 * (hb - 10) + 0.03 * (age - 65)))::int;
            RETURN NEXT;
            EXIT WHEN died = 1 OR random() < 0.02;
            hb := 0.6 * hb + 0.4 * (9.3 + 1.8 * treated) + 2 * (random() - 0.5);
        END LOOP;
    END LOOP;
END $$;
SELECT setseed(0);
CREATE TABLE months AS SELECT * FROM dialysis(5000);

-- Kaplan-Meier among those who have kept to one treatment so far, with the true weights and with none.
CREATE VIEW by_true_weights AS
WITH weighed AS (
    SELECT *, min(treated) OVER so_far = max(treated) OVER so_far AS adheres,
           exp(-sum(ln(CASE treated WHEN 1 THEN chance ELSE 1 - chance END)) OVER so_far) AS weight
    FROM months WINDOW so_far AS (PARTITION BY patient_id ORDER BY month)),
hazards AS (
    SELECT treated, sum(weight * died) / sum(weight) AS weighted, avg(died) AS crude FROM weighed WHERE adheres GROUP BY treated, month)
SELECT CASE treated WHEN 1 THEN 'Always' ELSE 'Never' END AS regime,
       1 - exp(sum(ln(1 - weighted))) AS weighted, 1 - exp(sum(ln(1 - crude))) AS crude
FROM hazards GROUP BY treated;
