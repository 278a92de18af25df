-- dtr.report for a run of dtr.risks.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 800, clinic => 'illness');
UPDATE clinic.patients SET sex = '<script>' WHERE sex = 'M';
ALTER TABLE clinic.patients RENAME illness TO "<i>&%s";

CREATE FUNCTION figures(page text) RETURNS text[] LANGUAGE sql
RETURN ARRAY(SELECT found[1] FROM regexp_matches(page, '<figure id="(\w+)"', 'g') AS found);
CREATE FUNCTION percent(share float8) RETURNS text RETURN round(100 * share::numeric, 1) || '%';

SELECT FROM dtr.risks(dtr.cohort('clinic.patients'), horizons => '{365}', outcomes => '{death}', rules => '{time >= 90}',
                      dropout_model => '1', bootstraps => 0, save_to => 'art');
CREATE TABLE brief AS SELECT dtr.report('art') AS page;
SELECT FROM dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}', events => '{<i>&%s}'),
                      dtr.grid(200, 500, 75), '{365,730}', subgroups => 'sex', bootstraps => 30, save_to => 'art');
CREATE TABLE full_report AS SELECT dtr.report('art') AS page;

SELECT is(figures(page), '{flow,balance,risk_curves,trade,curves,compliance,wins,weighting,forest_1,forest_2,histograms,starting}',
          'the figures are in the order of a paper') FROM full_report;
SELECT ok(page !~ '<script|<i>&|[^\n -~]' AND page !~* '[^a-z](nan|inf)[^a-z]' AND page ~ '>&lt;script&gt;</text>'
          AND page ~ '>Risk of &lt;i&gt;&amp;%s</text>', 'names of levels and events stay text') FROM full_report;
SELECT ok(page !~ 'Left out here|[Ii]mputed [0-9]|Outcome imputed|urvivor|[Mm]edian cd4',
          'nothing is said that holds only for dtr.compare') FROM (TABLE brief UNION ALL TABLE full_report) pages;
SELECT ok(page ~ '<summary>The model of drop-out</summary>', 'the model of drop-out is shown') FROM full_report;
SELECT ok(bool_and(strpos(page, format('<td>%s<small>%s to %s</small></td>', percent(estimate), percent(ci_lower),
                                       percent(ci_upper))) > 0), 'every risk is shown with its interval')
FROM full_report, art.risks WHERE measure = 'risk' AND ci_lower IS NOT NULL AND (subgroup IS NULL OR horizon = 730);
SELECT ok(bool_and(strpos(page, format('<td>%s</td><td>%s</td></tr>', round(e_value::numeric, 2),
                                       round(e_value_limit::numeric, 2))) > 0), 'and every E-value')
FROM full_report, art.sensitivity
WHERE (analysis, measure, outcome, horizon) = ('e_value', 'risk', 'death', 730) AND subgroup IS NULL;
SELECT ok(bool_and(strpos(page, format('; p = %s<', round(p_value::numeric, 3))) > 0), 'and the subgroups'' test')
FROM full_report, art.subgroup_tests
WHERE (horizon, contrast) = (730, 'difference') AND outcome <> 'treatment' AND p_value >= 0.001;
CREATE VIEW at_risk AS
SELECT panel, found[1] AS rule, substring(found[2] FROM '>(\d+)</text>(?:<path.*)?$') AS at_last
FROM full_report, regexp_split_to_table(substring(page FROM '<figure id="risk_curves">(.*?)</figure>'), '\n') WITH ORDINALITY AS line (svg, panel),
     regexp_matches(replace(svg, '>730</text>', '></text>'), '"600">([^<]*)</text>((?:<text [^>]*"middle">\d*</text>)+)', 'g') AS found
WHERE svg ~ 'aria-label="Risk of death"';
SELECT set_eq('SELECT rule, at_last FROM at_risk', $$
    SELECT replace(regime, '<', '&lt;'), at_risk::text FROM art.curves WHERE (outcome, time) = ('death', 730) AND subgroup IS NULL$$,
    'each row of numbers at risk is named');
SELECT is(ARRAY(SELECT count(*) FILTER (WHERE rule = 'usual care') FROM at_risk GROUP BY panel), '{1,1}',
          'eight rules are divided between two panels, each with the reference');
SELECT ok(count(DISTINCT (key[1], key[2], key[3] = '#fff')) = count(*) AND count(*) = 8, 'no two of eight rules differ only in colour')
FROM full_report, regexp_matches(substring(page FROM '<figure id="risk_curves">([^\n]*)'),
                                 '"1.8"([^/]*)/><path d="M[\d. ]*([^"]*)" fill="([^"]*)"', 'g') AS key;

SELECT ok(page ~ '<h1>When to start treatment</h1>' AND page ~ 'allow for no covariate' AND page !~ 'id="subgroups"'
          AND page ~ 'no confidence intervals', 'a run with no marker, covariates or resamples says so') FROM brief;
SELECT ok(dtr.report('art', 1) = page, 'an earlier run gives the same page') FROM brief;

CREATE ROLE risk_viewer;
GRANT USAGE ON SCHEMA art, dtr TO risk_viewer;
GRANT SELECT ON art.runs, art.checks TO risk_viewer;
SET ROLE risk_viewer;
SELECT throws_ok($$SELECT dtr.report('art')$$, '42501', NULL, 'the page needs the risks');
RESET ROLE;
GRANT SELECT ON art.risks TO risk_viewer;
SET ROLE risk_viewer;
SELECT matches(dtr.report('art'), 'Left out here: <code>curves</code>', 'and names what else it could not read');
RESET ROLE;
DROP OWNED BY risk_viewer;
DROP ROLE risk_viewer;

ALTER TABLE clinic.patients ADD stroke integer;
SELECT FROM dtr.risks(dtr.cohort('clinic.patients', events => '{stroke}'), horizons => '{730}', rules => '{time >= 90}',
                      bootstraps => 0, save_to => 'art');
SELECT ok(page ~ '>None recorded: stroke</text>' AND page ~ 'or none: stroke at 730 days' AND page !~ 'None recorded: death',
          'an outcome that nobody has is not drawn as a risk of 0') FROM dtr.report('art') AS page;

SELECT FROM dtr.risks(dtr.cohort('clinic.patients'), horizons => '{730}', rules => '{time >= 90}', weighted => false,
                      bootstraps => 20, save_to => 'crude');
SELECT is_empty($$SELECT FROM crude.sensitivity WHERE analysis IN ('dropout', 'tipping_point')$$,
                'unweighted risks impute nothing, so no assumption about the lost is said to be varied');
SELECT ok(page ~ 'Risks were Aalen-Johansen'
          AND page !~ 'weighted Aalen-Johansen|table_dropout|if every patient|as if everyone|IPTW|SMD, weighted|id="weighting"',
          'and their page claims neither that nor weights') FROM dtr.report('crude') AS page;

-- 50 of 200 are lost, on different days.
CREATE TABLE lost AS
SELECT id AS patient_id, CASE WHEN id % 2 = 0 THEN 0 END AS treatment, NULL::int AS death,
       CASE WHEN id <= 50 THEN 100 + id ELSE 400 END AS last_contact FROM generate_series(1, 200) AS id;
SELECT FROM dtr.risks(dtr.cohort('lost'), horizons => '{365}', dropout_model => '1', bootstraps => 0, save_to => 'lost');
SELECT ok(followers = 150 AND abs(mean - 200 / 150.) < 0.01, 'the weights shown are of the uncensored, and include those for drop-out')
FROM lost.weight_summary WHERE regime = 'usual care';
SELECT ok(page ~ 'The weights include those for drop-out' AND page ~ '>Adherent, not lost</th>' AND page !~ 'average about 1',
          'and the page says so') FROM dtr.report('lost') AS page;
SELECT matches(finding, '^Uncensored followers: 150,', 'as does the check')
FROM lost.checks WHERE (check_name, regime) = ('effective_size', 'usual care');

SELECT * FROM finish();
