-- Intervals, seeds, sensitivity analyses and the best rule, on simulated clinics.
SELECT no_plan();
SET client_min_messages = error;

SELECT dtr.simulate_tables('clinic', 1500);
\set cohort 'dtr.cohort(''clinic.patients'', ''clinic.visits'', ''cd4'', ''{age,stage}'')'
\set job :cohort ', dtr.grid(200, 500, 50), ''{365,730}'', bootstraps => 60, imputations => 6'
CREATE TABLE first AS SELECT * FROM dtr.compare(:job);
CREATE TABLE saved AS SELECT * FROM dtr.compare(:job, save_to => 'art', lost_hazard => '{3,30}', lost_shift => '{-100}');
CREATE TABLE reseeded AS SELECT * FROM dtr.compare(:job, seed => 2);
CREATE TABLE unweighted AS SELECT * FROM dtr.compare(:job, weighted => false);
CREATE TABLE truncated AS SELECT * FROM dtr.compare(:job, truncation => '{0.05,0.95}');
CREATE TABLE against_350 AS SELECT * FROM dtr.compare(:job, reference => '<350', level => 0.5);

SELECT is(count(*), 2 * 9 * 5::bigint, 'a row for each horizon, rule and measure, inside its interval')
FROM first WHERE ci_lower < estimate AND estimate < ci_upper AND difference BETWEEN difference_lower AND difference_upper;
SELECT results_eq('TABLE first', 'TABLE saved', 'the same seed gives the same result, saved or not');
SELECT results_ne('TABLE first', 'TABLE reseeded', 'another seed does not');
SELECT ok(bool_and(abs(ln(ci_lower / (1 - ci_lower)) + ln(ci_upper / (1 - ci_upper)) - 2 * ln(estimate / (1 - estimate))) < 1e-9),
          'mortality''s interval is symmetric on the logit scale')
FROM first WHERE measure = 'mortality';
SELECT ok(bool_and(abs(a.difference - (a.estimate - r.estimate)) < 1e-9 AND a.std_error = f.std_error
                   AND a.ci_upper < f.ci_upper), 'reference and level change what they should')
FROM against_350 a JOIN first f USING (horizon, regime, measure) JOIN against_350 r USING (horizon, measure)
WHERE r.regime = '< 350';
SELECT ok(bool_and(abs((ci_upper - estimate) / std_error - 1.959963985) < 1e-8), 'the paper''s intervals are normal')
FROM dtr.compare(:job, method => 'hu_hogan') WHERE measure = 'median';

-- With complete outcomes and no weights, the bootstrap must find the textbook errors.
CREATE TABLE patients AS
SELECT i AS patient_id, CASE WHEN i <= 400 THEN 0 END AS treatment, CASE WHEN i % 5 = 0 AND i > 400 THEN 50 END AS death,
       CASE WHEN i % 5 = 0 AND i > 400 THEN 50 ELSE 200 END AS last_contact
FROM generate_series(1, 1000) AS i;
CREATE TABLE visits AS SELECT patient_id, 100 AS visit_time, patient_id AS cd4 FROM patients WHERE death IS NULL;
CREATE TABLE plain AS
SELECT inference, c.* FROM unnest('{rubin,bootstrap}'::text[]) AS inference,
     dtr.compare(dtr.cohort('patients', 'visits', 'cd4'), '{}', '{100}', weighted => false, bootstraps => 2000,
                 inference => inference) AS c;
-- A standard error from 2,000 resamples is itself uncertain by 1.6%.
SELECT ok(abs(std_error / sqrt(0.2 * 0.8 / 600) - 1) < 4 * 0.016, inference || ': the binomial standard error')
FROM plain WHERE (regime, measure) = ('never', 'mortality');
SELECT ok(abs(std_error / sqrt((400 ^ 2 - 1) / 12 / 400) - 1) < 4 * 0.016, inference || ': the standard error of a mean')
FROM plain WHERE (regime, measure) = ('immediate', 'survivor_mean');
SELECT ok(estimate = 0 AND ci_lower = 0 AND abs(ci_upper - (1 - 0.025 ^ (1 / 400.))) < 1e-9,
          inference || ': with no deaths, the exact binomial limit')
FROM plain WHERE (regime, measure) = ('immediate', 'mortality');

SELECT set_eq($$SELECT horizon, regime, measure, estimate, ci_lower, difference_upper FROM art.sensitivity
                WHERE analysis = 'dropout' AND lost_hazard = 1 AND lost_shift = 0$$,
              'SELECT horizon, regime, measure, estimate, ci_lower, difference_upper FROM first',
              'a factor of 1 and no shift is the main result');
SELECT ok(count(*) = 90 AND max(abs(s.estimate / t.estimate - 1)) < 1e-8, 'the truncation scenario is a run with it')
FROM art.sensitivity s JOIN truncated t USING (horizon, regime, measure) WHERE scenario = '5%/95%';
-- The scenario's error comes from a sixth of the replicates, and is uncertain by 1 / sqrt(2 x 60).
SELECT ok(abs(avg(ln(s.std_error / t.std_error))) < 1 / sqrt(120), 'and has its standard errors')
FROM art.sensitivity s JOIN truncated t USING (horizon, regime, measure) WHERE scenario = '5%/95%';
SELECT ok(count(*) = 90 AND max(abs(unweighted_estimate / u.estimate - 1)) < 1e-8, 'as is the unweighted estimate')
FROM art.estimates JOIN unweighted u USING (horizon, regime, measure);
SELECT ok(bool_and(s.estimate > f.estimate), 'a higher hazard for the lost raises mortality')
FROM art.sensitivity s JOIN first f USING (horizon, regime, measure)
WHERE analysis = 'dropout' AND lost_hazard = 3 AND measure = 'mortality' AND horizon = 730;
SELECT ok(bool_and(CASE measure WHEN 'mortality' THEN abs(s.estimate - f.estimate) < 1e-10 ELSE f.estimate - s.estimate BETWEEN 1 AND 50 END),
          'a shift moves the survivors'' mean by part of its size, and leaves mortality alone')
FROM art.sensitivity s JOIN first f USING (horizon, regime, measure)
WHERE analysis = 'dropout' AND (lost_hazard, lost_shift) = (1, -100) AND measure IN ('mortality', 'survivor_mean');
SELECT set_eq($$SELECT horizon, regime, measure, lost_hazard IS NOT NULL FROM art.sensitivity WHERE analysis = 'tipping_point'$$,
              $$SELECT horizon, regime, measure, bool_or(s.difference_lower * sign(f.difference) <= 0 OR s.difference_upper * sign(f.difference) <= 0)
                FROM first f JOIN art.sensitivity s USING (horizon, regime, measure)
                WHERE analysis = 'dropout' AND f.difference_lower * f.difference_upper > 0 AND measure <> 'survivor_mean'
                GROUP BY 1, 2, 3$$,
              'each significant difference has a tipping point if the grid holds one');
-- At its E-value e, a confounder can bias a ratio by e^2 / (2 e - 1).
SELECT ok(count(*) = 32 AND bool_and(abs(e_value ^ 2 / (2 * e_value - 1) - greatest(e.risk_ratio, 1 / e.risk_ratio)) < 1e-9
          AND abs(e_value_limit ^ 2 / (2 * e_value_limit - 1) - greatest(risk_ratio_lower, 1 / risk_ratio_upper, 1)) < 1e-9),
          'E-values explain away the ratio and its nearer limit')
FROM art.sensitivity s JOIN art.estimates e USING (horizon, regime, measure) WHERE analysis = 'e_value';

SELECT set_eq('SELECT horizon, measure, leader FROM art.best',
              $$SELECT DISTINCT ON (horizon, measure) horizon, measure, regime FROM first WHERE standing IS NOT NULL
                ORDER BY horizon, measure, CASE measure WHEN 'smoothed_median' THEN -estimate ELSE estimate END$$,
              'the leader is the top of the smoothed curve');
SELECT set_eq($$SELECT horizon, measure, regime FROM first WHERE standing IS NOT NULL$$,
              $$SELECT horizon, measure, regime FROM first f WHERE measure LIKE 'smoothed%' AND NOT EXISTS (
                    SELECT FROM art.checks c WHERE (c.horizon, c.regime, verdict) = (f.horizon, f.regime, 'fail'))$$,
              'among the rules that fail no check');
SELECT ok(abs(sum(win_share) - 1) < 1e-9, format('wins of %s at %s add up to 1', measure, horizon))
FROM first WHERE measure LIKE 'smoothed%' GROUP BY horizon, measure;
-- How many half-widths of its interval a difference is from 0. Bonferroni's limit for all pairs is under 2 of them.
SELECT ok(bool_and(CASE f.standing WHEN 'worse' THEN reach > 1 ELSE reach < 2 END),
          'where the reference leads, a rule is worse if its difference is significant among all those compared')
FROM first f JOIN art.best b USING (horizon, measure),
     LATERAL (SELECT 2 * abs(difference) / nullif(difference_upper - difference_lower, 0) AS reach) widths
WHERE b.leader = 'immediate' AND f.standing IS NOT NULL;
SELECT set_eq('SELECT horizon, measure, tied_threshold_min, tied_threshold_max, tied_rules::bigint FROM art.best',
              $$SELECT horizon, measure, min(threshold), max(threshold), count(*) - 1 FROM art.estimates
                WHERE standing IN ('best', 'tied') GROUP BY 1, 2$$, 'the range of ties');

SELECT * FROM finish();
