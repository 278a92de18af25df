-- A clinic that decides every 90 days, as a person-period table. Every third patient stops after two periods.
SELECT dtr.simulate_tables('quarterly', n => 600, clinic => 'periodic');
CREATE TABLE periods AS
SELECT patient_id, visit_time / 90 AS period, age + visit_time / 365.25 AS age, stage, cd4, waz,
       coalesce(visit_time >= treatment AND (patient_id % 3 > 0 OR visit_time < treatment + 180), false)::int AS treated,
       coalesce(death / 90 = visit_time / 90, false)::int AS died
FROM quarterly.patients CROSS JOIN generate_series(0, last_contact, 90) visit_time
LEFT JOIN quarterly.visits USING (patient_id, visit_time);
