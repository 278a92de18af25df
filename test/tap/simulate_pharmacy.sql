-- The pharmacy clinics, against the model in src/simulate/README.md. Random figures are allowed four standard errors.
SELECT no_plan();

CREATE FUNCTION near(share float8, expected float8, n float8, what text) RETURNS text LANGUAGE sql AS $$
    SELECT ok(abs(share - expected) < 4 * sqrt(expected * (1 - expected) / n),
              format('%s: %s against %s', what, round(share::numeric, 4), round(expected::numeric, 4))) $$;

-- Death by day 365 if a statin is taken on the first `days` days. Frailty comes on day k, or never if k is 366.
CREATE FUNCTION derived_mortality(days integer) RETURNS float8 LANGUAGE sql AS $$
    SELECT 1 - sum(chance * density * exp(-hazard * (366 - 0.48 * days + 2 * (366 - k - 0.48 * greatest(days - k, 0)))))
               / sum(chance * density)
    FROM generate_series(0, 366) AS k, generate_series(0.05, 0.95, 0.1) AS age_rank, generate_series(-4, 4) AS z,
         LATERAL (SELECT exp(-0.2::float8 / 365), exp(-z * z / 2.0::float8),
                         0.08 / 365 * exp(0.3 * sqrt(12) * (age_rank::float8 - 0.5) + 0.2 * z)) AS t(q, density, hazard),
         LATERAL (SELECT CASE k WHEN 0 THEN 0.25 WHEN 366 THEN 0.75 * q ^ 365
                                ELSE 0.75 * q ^ (k - 1) * (1 - q) END) AS c(chance) $$;

SELECT near(truth, derived_mortality(days), 40000, format('%s: mortality with %s days of statin', clinic, days))
FROM (VALUES ('pharmacy', 0, 'never'),
             ('pharmacy', 366, 'start statin within 0; never stop statin; never start ezetimibe'),
             ('refills', 100, 'start statin within 0; stop statin when time_on(statin) >= 100 within 0;
                               never restart statin; never start ezetimibe'),
             ('comparator', 366, 'start statin; never stop statin; never start ezetimibe'),
             ('current_users', 366, 'never stop statin; never start ezetimibe'),
             ('doses', 90, 'start within 0; never restart'),
             ('useless_drugs', 0, 'start statin; never stop statin')) AS cases(clinic, days, rule),
     dtr.simulate_truth(horizons => '{365}', n => 40000, clinic => clinic, rules => ARRAY[rule], outcome_window => 0)
WHERE measure = 'mortality';

SELECT ok(abs(truth / (140 * 0.65 * 0.8 * exp((0.2 ^ 2 + 0.08 ^ 2) / 2)) - 1) < 4 * 0.22 / sqrt(10000), 'LDL on both drugs')
FROM dtr.simulate_truth(horizons => '{1}', n => 10000, clinic => 'pharmacy',
                        rules => ARRAY['start statin within 0; start ezetimibe within 0'])
WHERE measure = 'survivor_mean';

-- Each episode of a patient who is not lost, with their records at entry; or one row if they have none.
CREATE FUNCTION episodes(clinic text, rule text, grace float8 DEFAULT 30)
RETURNS TABLE (id integer, ldl float8, weak float8, myopathy float8, last_contact float8, drug text, start float8,
               stop float8, days_supply float8, k bigint) LANGUAGE sql AS $$
    SELECT patient_id, marker, covariate, illness, last_contact, drug, start, stop, days_supply,
           row_number() OVER (PARTITION BY patient_id, drug ORDER BY start)
    FROM dtr.simulate_records(4000, 1, clinic, dropout => 0, rule => rule, grace => grace, entry_only => true)
    LEFT JOIN dtr.simulate_treatments(4000, 1, clinic, dropout => 0, rule => rule, grace => grace) USING (patient_id) $$;

-- In their first days, current users who are not weak stop at 0.01 a day.
SELECT near(avg((stop <= 9 IS TRUE)::integer), expected, count(*), 'stops by day 9 under ' || rule)
FROM (VALUES ('usual care', 30, 1 - exp(-0.1)), ('stop statin 3 times as often', 30, 1 - exp(-0.3)),
             ('stop statin', 30, (1 - exp(-0.1)) / (1 - exp(-0.31))), ('stop statin within 99 evenly', 30, 0.1),
             ('stop statin within 10 at the latest', 0, 1 - exp(-0.1)),
             ('stop statin within 12 at the latest', 4, 1 - exp(-0.08) * (1 - (1 - exp(-0.02)) / (1 - exp(-0.05)))))
         AS cases(rule, grace, expected), episodes('current_users', rule, grace)
WHERE drug = 'statin' AND k = 1 AND weak = 0 GROUP BY rule, expected;

-- The hazards of the 120 days add up to 0.15 + 30 * 0.012 + 90 * 0.0005, since no later visit is foreseen.
SELECT near(avg((start = 0)::integer), avg((1 - exp(-0.15 * need)) / (1 - exp(-0.555 * need))), count(*),
            'starts at entry, with the chart frozen')
FROM episodes('pharmacy', 'start statin within 120'),
     LATERAL (SELECT 0.2 + 1.5 / (1 + exp((130 - ldl) / 6)) + 0.5 * (ldl >= 160)::integer) AS n(need)
WHERE drug = 'statin' AND k = 1 AND weak = 0;

SELECT results_eq(format('SELECT bool_and(%s), count(*) > 100 FROM episodes(%L, %L) WHERE %s', holds, clinic, rule, among),
                  'VALUES (true, true)', format('%s: %s where %s', rule, holds, among))
FROM (VALUES
    ('pharmacy', 'start statin; may stop statin when myopathy', 'stop >= myopathy IS TRUE', $$drug = 'statin' AND stop > 0$$),
    ('pharmacy', 'start statin; never stop statin; until myopathy', 'stop >= myopathy IS TRUE',
     $$drug = 'statin' AND stop > 0$$),
    ('pharmacy', 'start statin when time > 90 within 5', 'start BETWEEN 91 AND 95', $$drug = 'statin' AND k = 1$$),
    ('pharmacy', 'start ezetimibe when time >= 9 within 0', 'start > 9', $$drug = 'statin'$$),
    ('pharmacy', 'start statin; stop statin when time_on(statin) >= 180; never restart statin',
     'k = 1 AND coalesce(stop - start BETWEEN 180 AND 210, last_contact < start + 210)', $$drug = 'statin'$$),
    ('pharmacy', 'start statin when ldl >= 160; may start statin when ldl >= 130', 'ldl >= 130', 'start = 0'),
    ('pharmacy', 'start statin when ldl >= 160; may start statin when ldl >= 130', 'k = 1', 'start = 0 AND ldl < 160'),
    ('pharmacy', 'start statin when weak within 0', $$weak = 1 AND drug = 'statin'$$, 'start = 0'),
    ('refills', 'usual care', 'days_supply = 30 AND start <= last_contact', 'drug IS NOT NULL'),
    ('doses', 'start whenever time >= 0 AND (starts() = 0 OR time_off() >= 50) within 0', 'start = 50 * (k - 1)', 'true')
) AS cases(clinic, rule, holds, among);

SELECT set_eq($$SELECT patient_id, start FROM dtr.simulate_treatments(300, 1, 'doses', rule => 'start whenever ldl >= 130 within 0')$$,
              $$SELECT patient_id, visit_time FROM dtr.simulate(300, 1, 'doses', rule => 'start whenever ldl >= 130 within 0')
                WHERE marker >= 130$$, 'whenever: one dose for each high result, and no other');
SELECT bag_eq($$SELECT patient_id, start FROM dtr.simulate_treatments(300, 1, 'comparator') WHERE start = 0$$,
              'SELECT generate_series(1, 300), 0::float8', 'comparator: everyone starts one drug at entry');

-- The clinics with one lasting treatment.
SELECT set_eq($$SELECT patient_id, start FROM dtr.simulate_treatments(300, rule => 'Late: start when cd4 < 350 within 90')$$,
              $$SELECT patient_id, treatment FROM dtr.simulate(300, threshold => 350, grace => 90) WHERE treatment >= 0$$,
              'a clause has its own grace period');
SELECT throws_like(format($$SELECT dtr.simulate(5, rule => %L)$$, rule), '%cannot follow the rule%', 'hiv refuses ' || rule)
FROM unnest(ARRAY['start; until time > 9', 'may start when cd4 < 350', 'start 2 times as often', 'start within 9 evenly',
                  'start within 90 at the latest']) AS rule;
SELECT throws_like($$SELECT dtr.simulate(5, 1, 'pharmacy', timestamps => true)$$, '%has no timestamps', 'whole days only');

SELECT * FROM finish();
