-- Markers that lie almost on known lines: they fall by 1 a day untreated, and rise by 2 a day on treatment.
SELECT no_plan();

CREATE TABLE patients AS
SELECT patient_id, (ARRAY[NULL, 20, 95, 102])[1 + patient_id % 4] AS treatment, NULL::int AS death, 200 AS last_contact
FROM generate_series(1, 80) AS patient_id;
CREATE FUNCTION level(patient_id int, treatment int, day int) RETURNS float8 LANGUAGE sql
RETURN 500 + 3 * patient_id - day + 3 * greatest(day - treatment, 0);
CREATE TABLE visits AS
SELECT patient_id, visit_time, level(patient_id, treatment, visit_time) + 0.01 * sin(patient_id * (visit_time + 1)) AS cd4
FROM patients, unnest(ARRAY[0, 40, 95, CASE WHEN patient_id <= 40 THEN 110 ELSE 150 END, 199]) AS visit_time;

CREATE FUNCTION outcomes(aligned boolean) RETURNS TABLE (patient_id int, treatment int, outcome float8, imputed boolean)
LANGUAGE sql AS $$
    SELECT p.patient_id, treatment, outcome, imputed
    FROM dtr.impute(dtr.cohort('patients', 'visits', marker => 'cd4'), '{100}', outcome_window => 20,
                    align_outcomes => aligned, marker_model => 'time + time_treated', random_effects => '1',
                    marker_scale => 'identity', imputations => 2) AS drawn
    JOIN patients AS p ON p.patient_id = drawn.patient_id::int AND imputation = 1
$$;

SELECT ok(count(*) = 80 AND max(abs(outcome - level(patient_id, treatment, 100))) < 0.1,
          'aligned outcomes are the marker at the horizon, whenever treatment starts')
FROM outcomes(true);
SELECT ok(bool_and(imputed = (patient_id > 40 AND treatment IS DISTINCT FROM 20)),
          'a measurement taken untreated before the horizon is passed over')
FROM outcomes(true);
SELECT set_eq('SELECT patient_id, outcome FROM outcomes(false)', 'SELECT patient_id, cd4 FROM visits WHERE visit_time = 95',
              'otherwise the nearest measurement stands as it is');
SELECT set_eq('SELECT * FROM outcomes(NULL)', 'SELECT * FROM outcomes(false)', 'which is the default');

SELECT * FROM finish();
