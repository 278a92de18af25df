-- Simulated patients under rules written as conditions, against triggers found by window functions.
SELECT no_plan();

CREATE FUNCTION followed(rule text, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false, grace float8 DEFAULT 0)
RETURNS TABLE (patient_id integer, entered timestamp, stage text, site text, treatment float8, illness float8,
               last_contact float8, visit_time float8, marker float8, covariate float8, previous float8)
LANGUAGE sql AS $$
    SELECT patient_id, entered, stage, site, treatment, illness, last_contact, visit_time, marker, covariate,
           lag(marker) OVER results
    FROM dtr.simulate_records(500, 2, clinic, timestamps, grace => grace, rule => rule)
    WINDOW results AS (PARTITION BY patient_id, marker IS NULL ORDER BY visit_time)
$$;

-- With no grace period, everyone still in care starts at the trigger.
CREATE FUNCTION starts_at(rule text, trigger_sql text, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    wrong bigint;
    started bigint;
BEGIN
    EXECUTE format('SELECT count(*) FILTER (WHERE start IS DISTINCT FROM CASE WHEN due <= seen THEN due END), count(start)
                    FROM (SELECT min(treatment) AS start, min(last_contact) AS seen, %s AS due
                          FROM followed($1, $2, $3) GROUP BY patient_id) AS patients', trigger_sql)
        INTO wrong, started USING rule, clinic, timestamps;
    RETURN ok(wrong = 0 AND started > 50, format('%s: %s start, %s wrongly', rule, started, wrong));
END
$$;

SELECT starts_at('cd4 < 350 OR waz < -2', 'min(visit_time) FILTER (WHERE marker < 350 OR covariate < -2)');
SELECT starts_at('hba1c > 8 OR egfr < 60', 'min(visit_time) FILTER (WHERE marker > 8 OR covariate < 60)', 'diabetes', true);
SELECT starts_at('cd4 < 350 AND previous(cd4) < 350', 'min(visit_time) FILTER (WHERE marker < 350 AND previous < 350)');
-- Visits are at least 14 days apart.
SELECT starts_at('held(cd4 < 350, 10)', 'min(visit_time) FILTER (WHERE marker < 350) + 10');
SELECT starts_at('time >= 90', '90');
SELECT starts_at('time > 90', '91');
SELECT starts_at($$stage IN ('B', 'C') OR stage IS NULL$$, $$min(0) FILTER (WHERE stage = 'A' IS NOT TRUE)$$);
SELECT starts_at($$site = 'north'$$, $$min(0) FILTER (WHERE site = 'north')$$, 'sites');
SELECT starts_at($$calendar >= '2013-07-01'$$, $$greatest(date '2013-07-01' - min(entered)::date, 0)$$, 'moving_limit');
SELECT starts_at(rule, 'least(min(illness), min(visit_time) FILTER (WHERE marker < 100))', 'illness')
FROM unnest(ARRAY['cd4 < 100 OR illness', 'cd4 < 100 OR ill']) AS rule;

SELECT ok(min(treatment) = 90 AND max(treatment) = 120, 'starts fill the grace period of a delay')
FROM followed('time >= 90', grace => 30);

SELECT results_eq(format('SELECT * FROM dtr.simulate(100, %s)', written), format('SELECT * FROM dtr.simulate(100, %s)', plain),
                  written || ' is ' || plain)
FROM (VALUES ($$rule => 'cd4 < 350'$$, 'threshold => 350'),
             ($$rule => 'cd4 < threshold', threshold => 350, unmeasured_at_entry => 'treat'$$,
              $$threshold => 350, unmeasured_at_entry => 'treat'$$),
             ($$rule => 'Immediate'$$, $$threshold => 'Infinity'$$),
             ($$rule => 'never'$$, $$threshold => '-Infinity'$$),
             ($$rule => 'usual care'$$, 'rule => NULL')) AS pairs(written, plain);

SELECT set_eq(
    $$SELECT regime, threshold, truth
      FROM dtr.simulate_truth('{200}', '{730}', 1000, 1, dropout => 0,
                              rules => ARRAY['cd4 < threshold OR waz < -2', 'time >= 90', 'usual care'])
      WHERE measure = 'mortality' AND regime NOT IN ('never', 'immediate')$$,
    $$SELECT rule, threshold, avg((death <= 730 IS TRUE)::int::float8)
      FROM (VALUES ('cd4 < 200 OR waz < -2', 200::float8), ('time >= 90', NULL), ('usual care', NULL)) AS r(rule, threshold),
           dtr.simulate(1000, 1, dropout => 0, entry_only => true, rule => rule)
      GROUP BY rule, threshold$$,
    'the truth is the mortality of those same patients');
SELECT is(count(DISTINCT regime), 3::bigint, 'rules need no thresholds')
FROM dtr.simulate_truth(horizons => '{365}', n => 10, rules => '{time >= 90}');

SELECT throws_ok($$SELECT dtr.simulate(5, rule => 'illness')$$, '42703', NULL, 'a column that the clinic lacks');
SELECT throws_ok($$SELECT dtr.simulate_truth(horizons => '{365}', rules => '{hba1c > 7}')$$, '42703', NULL,
                 'a column of another clinic');
SELECT throws_ok($$SELECT dtr.simulate(5, rule => 'cd4')$$, NULL, NULL, 'a number is no condition');
SELECT throws_ok($$SELECT dtr.simulate(5, rule => 'cd4 < threshold')$$, '22023', NULL, 'the threshold is missing');
SELECT throws_ok($$SELECT dtr.simulate(5, rule => 'time >= 90', threshold => 350)$$, '22023',
                 'a threshold is given, and the rule "time >= 90" does not name it');

SELECT * FROM finish();
