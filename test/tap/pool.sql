-- dtr.pool on made-up rows, against values worked by hand and R's exact limits.
SELECT no_plan();
SET client_min_messages = error;
\pset fieldsep '\n'
CREATE TABLE given (site text, patients numeric, subgroup text, horizon float8 DEFAULT 365, outcome text, regime text,
                    measure text, estimate float8, std_error float8, ci_lower float8, ci_upper float8, difference float8,
                    difference_lower float8, difference_upper float8, followers int, note text, level float8, fails_on text);
CREATE VIEW pooled AS SELECT * FROM dtr.pool('given');
-- Limits reach two standard errors, so they are not those of 95%.
CREATE PROCEDURE give(site text, patients numeric, regime text, measure text, estimate float8, error float8,
                      difference float8 DEFAULT 0, its_error float8 DEFAULT 0, outcome text DEFAULT NULL,
                      subgroup text DEFAULT NULL, followers int DEFAULT NULL)
BEGIN ATOMIC
    INSERT INTO given VALUES (site, patients, subgroup, DEFAULT, outcome, regime, measure, estimate, error, estimate - 2 * error,
                              estimate + 2 * error, difference, difference - 2 * its_error, difference + 2 * its_error, followers);
END;
CREATE FUNCTION near(found float8[], expected float8[], what text, within float8 DEFAULT 1e-12) RETURNS text
RETURN (SELECT ok(bool_and(coalesce(abs(f - e) <= within * abs(e), false)), what)
               || CASE WHEN bool_and(abs(f - e) <= within * abs(e)) THEN '' ELSE E'\n' || diag(found::text || expected::text) END
        FROM unnest(found, expected) AS pair (f, e));

-- Weights of 1/4 and 3/4.
CALL give('a', 1000, 'immediate', 'mortality', 0.2, 0.012);
CALL give('b', 3000, 'immediate', 'mortality', 0.1, 0.016 / 3);
CALL give('a', 1000, 'never', 'mortality', 0.6, 0.024, 0.4, 0.02);
CALL give('b', 3000, 'never', 'mortality', 0.2, 0.032 / 3, 0.1, 0.012);
CALL give('a', 1000, 'immediate', 'median', 400, 12);
CALL give('b', 3000, 'immediate', 'median', 404, 12);
CALL give('a', 1000, 'never', 'median', 300, 12, -100, 8);
CALL give('b', 3000, 'never', 'median', 380, 16, -24, 8);
CALL give('a', 1000, 'immediate', 'survivor_mean', 500, 10);
CALL give('b', 3000, 'immediate', 'survivor_mean', 500, 10);
CALL give('a', 1000, 'never', 'survivor_mean', 300, 14, -200, 14);
CALL give('b', 3000, 'never', 'survivor_mean', 440, 7, -60, 7);
CREATE TABLE sound AS TABLE given;
CREATE PROCEDURE reset() BEGIN ATOMIC DELETE FROM given; INSERT INTO given TABLE sound; END;

SELECT near(ARRAY[estimate, std_error, ci_lower, ci_upper, sites, patients], ARRAY[0.3, 0.01, 0.28, 0.32, 2, 4000],
            'mortality is weighted by patients, at the level of its rows'),
       near(ARRAY[difference, difference_lower, difference_upper],
            ARRAY[0.175, 0.175 - 2 * sqrt(0.000106), 0.175 + 2 * sqrt(0.000106)], 'a difference''s error comes from its limits'),
       near(ARRAY[heterogeneity], ARRAY[1 - (0.024 ^ 2 + (0.032 / 3) ^ 2) / 0.4 ^ 2], 'I squared'),
       -- The pooled errors are 0.01, 0.005 and the root of 0.000106, so the correlation is 0.19.
       near(ARRAY[ratio, ratio_upper],
            ARRAY[2.4, 2.4 * exp(sqrt(ln(0.32 / 0.3) ^ 2 + ln(0.125 / 0.115) ^ 2 - 0.38 * ln(0.32 / 0.3) * ln(0.125 / 0.115)))],
            'a ratio is that of the pooled risks, not a mean of 3 and 2'),
       is((flagged_sites, note)::text, '(0,)', 'and there is nothing to remark')
FROM pooled WHERE (regime, measure) = ('never', 'mortality');
SELECT is(ARRAY[difference, difference_lower, difference_upper, ratio, ratio_lower, ratio_upper], '{0,0,0,1,1,1}',
          'the reference equals itself') FROM pooled WHERE (regime, measure) = ('immediate', 'mortality');
SELECT near(ARRAY[estimate, heterogeneity], '{403,0}', 'quantiles are averaged'),
       alike(note, 'a mean of the sites'' quantiles, not the quantile%', 'and say so'), is(ratio, NULL, 'and have no ratio')
FROM pooled WHERE (regime, measure) = ('immediate', 'median');
-- 400 and 2,400 survive. Their shares' errors add 120 x 0.024 / 0.4 and 20 x 0.032 / 3 / 0.8 to the sites' own.
SELECT near(ARRAY[estimate, difference, std_error],
            ARRAY[420, -80, sqrt((14 ^ 2 + 7.2 ^ 2) / 49 + (7 ^ 2 + (0.8 / 3) ^ 2) * 36 / 49)],
            'the survivors'' mean is weighted by survivors'),
       -- Under the reference 800 and 2,700 survive. The sites' covariances are both 50.
       near(ARRAY[difference_upper], ARRAY[-80 + 2 * sqrt(std_error ^ 2 + 100 * (8 ^ 2 + 27 ^ 2) / 35 ^ 2 - 100 * (8 + 6 * 27) / 245.0)],
            'each rule by its own')
FROM pooled WHERE (regime, measure) = ('never', 'survivor_mean');

CREATE VIEW shuffled AS SELECT * FROM given ORDER BY estimate, site DESC;
SELECT results_eq($$SELECT * FROM dtr.pool('shuffled')$$, 'TABLE pooled', 'the order of the rows is of no account');
CREATE VIEW "As Text" AS
SELECT site AS "Site", patients::text, horizon::text, regime, measure, estimate::text, std_error::text, ci_lower::text, ci_upper::text FROM given;
SELECT results_eq($$SELECT estimate, ci_upper FROM dtr.pool('"As Text"')$$, 'SELECT estimate, ci_upper FROM pooled',
                  'columns may be text, and only nine are needed');

-- What is amiss at one site.
UPDATE given SET estimate = NULL, note = 'nobody follows this rule' WHERE (site, regime, measure) = ('a', 'never', 'mortality');
SELECT results_eq($$SELECT measure, estimate, sites, flagged_sites, note FROM pooled WHERE regime = 'never' AND measure <> 'median'$$,
    $$VALUES ('mortality', NULL::float8, 1, 1, 'at a: no estimate; at a: nobody follows this rule'),
             ('survivor_mean', NULL, 1, 1, 'at a: its weight needs the rule''s mortality')$$, 'no estimate at a site is none for all');
CALL reset();
DELETE FROM given WHERE (site, regime) = ('b', 'never');
SELECT is(count(*), 3::bigint, 'nor is a rule that one site lacks')
FROM pooled WHERE estimate IS NULL AND flagged_sites = 1 AND note LIKE 'at b: no such row%';
CALL reset();
DELETE FROM given WHERE (site, regime) = ('b', 'immediate');
SELECT is((estimate > 0, difference, ratio, note)::text, '(t,,,"at b: the reference has no estimate")', 'a missing reference')
FROM pooled WHERE (regime, measure) = ('never', 'mortality');
DELETE FROM given WHERE regime = 'immediate';
SELECT ok(abs(difference - 0.175) < 1e-12 AND ratio IS NULL AND note LIKE 'the rows lack the reference%', 'a reference left out by all')
FROM pooled WHERE measure = 'mortality';
CALL reset();
UPDATE given SET note = 'not ranked: its weights fail on positivity, balance' WHERE (site, regime, measure) = ('b', 'never', 'median');
SELECT results_eq($$SELECT regime, count(estimate) FROM pooled
                    WHERE flagged_sites = 1 AND note LIKE 'at b: fails on positivity, balance%' GROUP BY 1$$,
                  $$VALUES ('never', 3::bigint)$$, 'a failed check in one note flags each measure of the rule');
UPDATE given SET note = 'best, but the analysis fails on deaths; the estimate is better under "x", not ranked' WHERE note IS NOT NULL;
SELECT is(count(*), 6::bigint, 'and one of the whole analysis, each rule') FROM pooled WHERE note LIKE 'at b: fails on deaths%' AND note !~ 'ranked';
CALL reset();
UPDATE given SET fails_on = 'weight_tail' WHERE (site, regime) = ('a', 'immediate');
SELECT is(note, 'at a: the reference fails on weight_tail', 'the reference''s failure bears on the differences')
FROM pooled WHERE (regime, measure) = ('never', 'mortality');
CALL reset();
UPDATE given SET std_error = NULL, ci_lower = NULL, ci_upper = NULL, difference_lower = NULL, difference_upper = NULL WHERE site = 'a';
SELECT is((count(estimate), count(difference), sum(num_nonnulls(std_error, ci_lower, difference_upper, ratio_lower, heterogeneity)))::text,
          '(6,6,0)', 'no limits at a site are none for all') FROM pooled WHERE note LIKE '%at a: no limits%';
CALL reset();
UPDATE given SET estimate = 1, ci_upper = 1 WHERE (site, regime, measure) = ('a', 'never', 'mortality');
UPDATE given SET estimate = NULL, difference = NULL WHERE (site, regime, measure) = ('a', 'never', 'survivor_mean');
SELECT is((estimate, difference, note)::text, '(440,-60,"at a: nobody survives")', 'a site with no survivors has no say in their mean')
FROM pooled WHERE (regime, measure) = ('never', 'survivor_mean');

-- Rows that are refused.
CREATE FUNCTION refused(change text, state text, message text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    CALL reset();
    RETURN throws_ok(change || '; CREATE TEMP TABLE unwanted AS TABLE pooled', state, message, message);
END $$;
SELECT refused('DELETE FROM given', '22DT2', 'there are no results to pool');
SELECT refused('INSERT INTO given TABLE given LIMIT 1', '22DT1', 'site "a" has two rows for one estimate');
SELECT refused(format('UPDATE given SET patients = %L WHERE site = ''b''', bad), '22023',
               format('patients cannot be %s, as it is at site "b"', coalesce(nullif(bad, 'NaN'), 'NULL')))
FROM unnest('{NULL,NaN,0,-5,0.25,10.5}'::text[]) AS bad;
SELECT refused($$UPDATE given SET patients = 1000 WHERE regime = 'never'$$, '22DT1', 'site "b" has both 3000 and 1000 patients');
SELECT refused(format('UPDATE given SET %I = NULL', name), '22023', 'a row of the results has no ' || name)
FROM unnest('{site,horizon,regime,measure}'::text[]) AS name;
SELECT refused($$UPDATE given SET measure = 'mode'$$, '22DT1', 'site "a" has a measure that dtr does not know');
SELECT refused('UPDATE given SET ci_lower = ci_upper', '22DT1', 'site "a" has an estimate that does not fit its limits or standard error');
SELECT refused('UPDATE given SET estimate = 100 * estimate, ci_upper = NULL', '22DT1', 'site "a" has an estimate that is out of its range');
SELECT refused($$UPDATE given SET level = CASE site WHEN 'a' THEN 0.9 ELSE 0.95 END$$, '22DT1',
               'site "a" has limits at level 0.9, and site "b" at 0.95');
SELECT refused($$UPDATE given SET difference = (regime = 'immediate')::int, difference_lower = NULL WHERE site = 'b'$$, '22DT1',
               'the sites have different references');
SELECT throws_ok($$SELECT dtr.pool('pg_class')$$, '42703', 'column "site" does not exist in pg_catalog.pg_class');
SELECT throws_ok('SELECT dtr.pool(NULL)', '22004');

-- Women are 80% of a and 10% of b, and 200 of a's patients had the illness before time zero.
DELETE FROM given;
CALL give('a', 1000, 'usual care', 'risk', 0.2, 0.01, 0, 0, 'death', NULL, 1000);
CALL give('b', 2000, 'usual care', 'risk', 0.5, 0.01, 0, 0, 'death', NULL, 2000);
CALL give('a', 1000, 'usual care', 'risk', 0.1, 0.01, 0, 0, 'death', 'F', 800);
CALL give('b', 2000, 'usual care', 'risk', 0.6, 0.01, 0, 0, 'death', 'F', 200);
CALL give('a', 1000, 'usual care', 'risk', 0.6, 0.01, 0, 0, 'death', 'M', 200);
CALL give('b', 2000, 'usual care', 'risk', 0.4, 0.01, 0, 0, 'death', 'M', 1800);
SELECT near(array_agg(estimate) || array_agg(patients::float8), '{0.4,0.2,0.42,3000,1000,2000}', 'a subgroup is weighted by its own patients')
FROM pooled;
UPDATE given SET followers = NULL WHERE (site, subgroup) = ('b', 'F');
SELECT is((estimate, note)::text, '(,"at b: its weight needs the followers of usual care")', 'which must be known')
FROM pooled WHERE subgroup = 'F';
DELETE FROM given WHERE (site, subgroup) = ('b', 'F');
SELECT is((estimate, note)::text, '(,"at b: no such row")', 'a subgroup that a site left out') FROM pooled WHERE subgroup = 'F';
UPDATE given SET followers = 2000 WHERE site = 'b';
SELECT ok(estimate = 0.1 AND sites = 1 AND flagged_sites = 1, 'and one that it does not have') FROM pooled WHERE subgroup = 'F';
DELETE FROM given WHERE subgroup IS NOT NULL;
CALL give('a', 1000, 'usual care', 'risk', 0.8, 0.01, 0, 0, 'illness', NULL, 800);
CALL give('b', 2000, 'usual care', 'risk', 0.1, 0.01, 0, 0, 'illness', NULL, 2000);
SELECT near(ARRAY[estimate, patients], '{0.3,2800}', 'an outcome is weighted by those at risk of it') FROM pooled WHERE outcome = 'illness';
DELETE FROM given WHERE outcome = 'death';
SELECT near(ARRAY[estimate, patients], '{0.3,2800}', 'also where it is the only one') FROM pooled;

DELETE FROM given;
INSERT INTO given (site, patients, outcome, regime, measure, estimate, std_error, ci_lower, ci_upper)
VALUES ('a', 1000, 'death', 'never', 'hazard_ratio', 8, 8 * 0.9, 8 * exp(-1.8), 8 * exp(1.8)),
       ('b', 2000, 'death', 'never', 'hazard_ratio', 1, 0.6, exp(-1.2), exp(1.2));
SELECT near(ARRAY[estimate, std_error, ci_lower, ci_upper, ratio_upper, heterogeneity],
            ARRAY[2, 1, 2 * exp(-1), 2 * exp(1), 2 * exp(1), 1 - 1.17 / ln(8) ^ 2], 'hazard ratios are pooled as logarithms') FROM pooled;

-- Eight sites of 1,000, with the limits of R's binom.test: 0, 1 and 20 events in each, and 0, 8 and 160 in all.
DELETE FROM given;
INSERT INTO given (site, patients, horizon, regime, measure, estimate, ci_lower, ci_upper)
SELECT site, 1000, events, 'never', 'mortality', events / 1000.0, lower, upper
FROM generate_series(1, 8) AS site,
     (VALUES (0, 0, 0.00368208), (1, 2.53175e-05, 0.00555892), (20, 0.0122583, 0.03072)) AS exact (events, lower, upper);
-- One event's own limits are so skewed that their spread is overstated by 8%.
SELECT near(ARRAY[ci_lower, ci_upper], limits, format('%s events a site give the exact limits of all', events),
            CASE events WHEN 1 THEN 0.1 ELSE 0.01 END),
       CASE events WHEN 1 THEN ok(ci_lower < limits[1] AND ci_upper > limits[2], 'on the wide side') END
FROM pooled JOIN (VALUES (0, '{0,0.000461004}'::float8[]), (1, '{0.000431825,0.00196944}'), (20, '{0.0170455,0.023311}')) AS exact (events, limits)
    ON horizon = events;
UPDATE given SET (estimate, ci_lower, ci_upper) = (1 - estimate, 1 - ci_upper, 1 - ci_lower), patients = 1000 + site::int;
SELECT ok(estimate = 1 AND ci_upper = 1 AND ci_lower BETWEEN 0.9995 AND 0.9996, 'a risk of 1 stays in range') FROM pooled WHERE horizon = 0;

-- Four sites whose two risks have lopsided limits and a correlation of 0.9. Each risk is 0.01, with half-widths of 0.006
-- and 0.024, so a spread of 0.012. Pooled, the spread is 0.006, and the leans are a quarter of -0.006 and of 0.012. The
-- upper half-width is then 0.009, and the lower 0.0045. A difference joins one of each.
DELETE FROM given;
INSERT INTO given (site, patients, outcome, regime, measure, estimate, ci_lower, ci_upper, difference, difference_lower, difference_upper)
SELECT site, 1000, 'death', regime, 'risk', 0.01, 0.004, 0.034, 0, -half_width, half_width
FROM generate_series(1, 4) AS site,
     (VALUES ('immediate', 0), ('never', sqrt(0.006 ^ 2 + 0.024 ^ 2 - 1.8 * 0.006 * 0.024))) AS rules (regime, half_width);
SELECT near(ARRAY[ci_lower, ci_upper, -difference_lower, difference_upper],
            '{0.0055,0.019}'::float8[] || array_fill(sqrt(0.0045 ^ 2 + 0.009 ^ 2 - 1.8 * 0.0045 * 0.009)::float8, '{2}'),
            'the skew of few events fades from a difference too', 1e-9)
FROM pooled WHERE regime = 'never';

-- One rule in several spellings.
DELETE FROM given;
CALL give('a', 1000, 'cd4<350 or stage=''C''', 'mortality', 0.2, 0.01);
CALL give('b', 3000, 'CD4 < 350 OR stage = ''C''', 'mortality', 0.1, 0.01);
SELECT results_eq('SELECT regime, round(estimate::numeric, 9) FROM pooled', $$VALUES ('CD4 < 350 OR stage = ''C''', 0.125)$$,
                  'spaces and case do not part a rule');
UPDATE given SET regime = lower(regime), difference = NULL WHERE site = 'b';
SELECT is(ARRAY[count(*), count(estimate)], '{2,0}', 'except within quotes') FROM pooled;
DELETE FROM given;
INSERT INTO given (site, patients, regime, measure, estimate)
SELECT site, 1000, regime, 'mortality', 0.1 FROM unnest('{a,b}'::text[]) site, unnest('{cd4<350,cd4 < 350}'::text[]) regime;
SELECT is(count(estimate), 2::bigint, 'sites that ran both spellings keep both') FROM pooled;

-- A file as R's write.csv saves it.
SELECT FROM dtr.import_csv('from_r', '"","site","subgroup","horizon","regime","threshold","measure","estimate","std_error","ci_lower","ci_upper","note","patients","fails_on"
"1","NA",NA,365,"never",-Inf,"mortality",0.2,NA,NA,NA,NA,1e+05,NA
"2","EU",NA,365,"never",-Inf,"mortality",0.1,NA,.,N/A,NA,3e+05,NA');
SELECT is((subgroup, threshold, round(estimate::numeric, 3), std_error, sites, flagged_sites, note)::text, '(,-Infinity,0.125,,2,0,"no limits")',
          'NA is missing in every column but the site') FROM dtr.pool('from_r');
UPDATE from_r SET std_error = '<0.01';
SELECT throws_ok($$SELECT dtr.pool('from_r')$$, '22P02', 'column "std_error" has "<0.01", which is not a number', 'other text is refused');

SELECT * FROM finish();
