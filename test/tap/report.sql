-- dtr.report: its content, its rights, and text that must stay text.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 600);
UPDATE clinic.patients SET patient_id = patient_id + 7654000,
    stage = CASE stage WHEN 'C' THEN '<script>' WHEN 'B' THEN '''; DROP TABLE' ELSE stage END;
UPDATE clinic.visits SET patient_id = patient_id + 7654000;
ALTER TABLE clinic.visits RENAME cd4 TO "<b>""&%s";

CREATE FUNCTION run(thresholds float8[], patients boolean, bootstraps integer) RETURNS void LANGUAGE sql AS $$
    SELECT FROM dtr.compare(dtr.cohort('clinic.patients', 'clinic.visits', '<b>"&%s', '{age,stage}'), thresholds, '{365,730}',
                            bootstraps => bootstraps, imputations => 2, save_to => 'art', save_patients => patients)
$$;
CREATE FUNCTION figures(page text) RETURNS text[] LANGUAGE sql
RETURN ARRAY(SELECT found[1] FROM regexp_matches(page, '<figure id="(\w+)"', 'g') AS found);
-- Only the report's own elements, in plain ASCII, with no number that is not one.
CREATE FUNCTION is_clean(page text) RETURNS boolean LANGUAGE sql
RETURN page LIKE '<!DOCTYPE html>%</html>' AND page !~ '[^\n -~]' AND page !~* '[^a-z](nan|inf)[^a-z]' AND NOT EXISTS (
    SELECT FROM regexp_matches(page, '<(/?)([^ >]*)', 'g') AS found GROUP BY found[2]
    HAVING found[2] <> ALL (string_to_array('!DOCTYPE html head meta title style body main nav h1 h2 h3 p a b i ul li div span '
        'small code pre details summary table thead tbody tr th td figure figcaption svg text path', ' '))
        OR found[2] <> ALL ('{!DOCTYPE,meta,path}') AND sum(CASE found[1] WHEN '/' THEN -1 ELSE 1 END) <> 0);

CREATE FUNCTION with_checks(new_verdict text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    UPDATE art.saved_checks SET verdict = new_verdict WHERE regime IS DISTINCT FROM 'never';
    UPDATE art.saved_best SET regime = 'immediate', tied_rules = (measure ~ 'mortality')::int;
    RETURN dtr.report('art');
END $$;

SELECT FROM run('{350}', false, 0);
CREATE TABLE brief AS SELECT dtr.report('art') AS page;
SELECT FROM run(dtr.grid(200, 500, 50), true, 20);
CREATE TABLE full_report AS SELECT dtr.report('art') AS page;

SELECT is(figures(page), '{flow,balance,curves,compliance,wins,weighting,histograms,starting,residuals,trajectories}',
          'a full run has every figure') FROM full_report;
SELECT is(figures(page), '{flow,balance,compliance,weighting,histograms,starting,residuals}',
          'a run with one threshold, no resamples and no patients has fewer') FROM brief;
SELECT ok(strpos(page, 'no confidence intervals') > 0, 'and says that it has no intervals') FROM brief;
SELECT ok(is_clean(page), 'the page holds only its own markup') FROM (TABLE brief UNION ALL TABLE full_report) pages;
SELECT ok(page !~* 'src=|url\(|@import|https?:|href="[^#]', 'and asks for nothing outside') FROM full_report;
SELECT ok(page !~ '7654\d\d\d', 'and shows no patient''s id') FROM full_report;
SELECT ok(dtr.report('art', 1) = page, 'an earlier run gives the page that it gave when it was the latest') FROM brief;

SELECT ok(bool_and(strpos(page, format('<td>%s%%<small>%s%% to %s%%</small></td>', round(100 * estimate::numeric, 1),
                                       round(100 * ci_lower::numeric, 1), round(100 * ci_upper::numeric, 1))) > 0),
          'every mortality is shown with its interval') FROM full_report, art.estimates WHERE measure = 'mortality';
SELECT ok(bool_and(strpos(page, replace(replace(explanation, '<', '&lt;'), '"', '&quot;')) > 0) AND count(*) = 4,
          'the best rules are explained') FROM full_report, art.best;
SELECT ok(strpos(page, format('<td>%s</td><td>%s</td></tr>', round(e_value::numeric, 2), round(e_value_limit::numeric, 2))) > 0,
          'an E-value is given with that of its limit')
FROM full_report, art.sensitivity WHERE (analysis, measure, regime, horizon) = ('e_value', 'mortality', 'never', 730);
SELECT is(ARRAY(SELECT found[1] FROM regexp_matches(page, '(?:<h2 id="|<h3 id="(?=care)|id="table_(?=contrast|table_1))(\w+)', 'g') AS found),
          '{contrast,care,protocol,patients,table_1,drawn,results,checks,sensitivity,models,paper,run}',
          'the contrast comes first, then the cautions, then the parts of a paper') FROM full_report;
SELECT ok(page ~ 'Followers unlike the cohort' AND page ~ '<h2 id="checks">Checks</h2>\n<p>[^<]*followers are its adherent patients',
          'the checks'' word for the adherent is explained above them') FROM full_report;
SELECT ok(page ~ '>Months since time zero<' AND page ~ '>24</text>', 'two years are drawn in months') FROM full_report;

-- The top of the page, if one rule alone fails a check.
CREATE FUNCTION opening(failing text, setting text DEFAULT 'seed = seed') RETURNS text LANGUAGE plpgsql AS $$
DECLARE page text;
BEGIN
    UPDATE art.saved_checks SET verdict = CASE WHEN (regime, check_name) = (failing, 'positivity') THEN 'fail' ELSE 'pass' END;
    EXECUTE 'UPDATE art.saved_runs SET ' || setting;
    page := split_part(split_part(dtr.report('art'), '<main>', 2), '<h2', 1);
    RAISE no_data_found;
EXCEPTION WHEN no_data_found THEN
    RETURN page;
END $$;
SELECT ok(page ~ 'never&#160;<a class="aside".*No <a[^>]*>check</a> failed, except.*never&#8221; was added by default' AND page !~ 'box fail',
          'a rule that was only added by default fails in a footnote') FROM opening('never') AS page;
SELECT ok(page ~ 'class="flag".*box fail' AND page !~ 'by default|No <a[^>]*>check', 'but not ' || what)
FROM (VALUES ('a rule that was asked for', opening('< 350')), ('the reference', opening('immediate')),
             ('never, if the call names no rule', opening('never', 'thresholds = NULL'))) AS cases (what, page);

SELECT ok(page ~ 'No ranking to rely on' AND page !~ 'Best:', 'no rule is called best while the analysis fails a check')
FROM (SELECT with_checks('fail') AS page) AS report;
SELECT ok(page ~ 'Best: immediate' AND page ~ 'No clear winner', 'otherwise one is, where it beats all others')
FROM (SELECT with_checks('pass') AS page) AS report;

SELECT set_has($$SELECT level FROM art.baseline$$, $$VALUES ('<script>'), ('''; DROP TABLE')$$, 'categories are saved as they are');
SELECT set_has($$SELECT covariate FROM art.balance$$, $$VALUES ('stage = <script>'), ('stage = ''; DROP TABLE')$$, 'in balance too');
SELECT isnt_empty($$SELECT FROM art.coefficients WHERE term ~ '<script>|DROP TABLE'$$, 'and in coefficients');
SELECT ok(strpos(page, 'stage: &lt;script&gt;</th>') > 0 AND strpos(page, 'stage: &#39;; DROP TABLE</th>') > 0
          AND strpos(page, '>stage: &lt;script&gt;</text>') > 0 AND strpos(page, 'by &lt;b&gt;&quot;&amp;%s</h1>') > 0,
          'and are text in tables, figures and titles') FROM full_report;
SELECT lives_ok(repeat_sql, 'repeat_sql quotes such names') FROM art.runs WHERE run_id = 1;

-- A role with SELECT on the views alone
CREATE ROLE report_viewer;
GRANT USAGE ON SCHEMA art, clinic TO report_viewer;
GRANT SELECT ON art.runs, art.estimates TO report_viewer;
SET ROLE report_viewer;
SELECT throws_ok($$SELECT dtr.report('art')$$, '42501', NULL, 'no report is made without the checks');
RESET ROLE;
GRANT SELECT ON art.checks TO report_viewer;
SET ROLE report_viewer;
SELECT ok(dtr.report('art') ~ 'Left out here: <code>balance', 'other views that are not granted are named');
RESET ROLE;
SELECT format('GRANT SELECT ON art.%I TO report_viewer', viewname) FROM pg_views
WHERE schemaname = 'art' AND viewname !~ '^patient' \gexec
SET ROLE report_viewer;
SELECT isnt_empty('TABLE art.' || viewname, 'a viewer reads ' || viewname) FROM pg_views
WHERE schemaname = 'art' AND viewname !~ '^(patient|risks|curves|subgroup_tests)';
SELECT throws_ok('TABLE ' || name, '42501', NULL, 'but not ' || name)
FROM unnest('{clinic.patients,clinic.visits,art.patient_weights,art.saved_patient_weights}'::text[]) AS name;
SELECT is(figures(dtr.report('art')), '{flow,balance,curves,compliance,wins,weighting,histograms,starting,residuals}',
          'and gets the report without the patients'' figure');
SELECT throws_ok($$SELECT dtr.report('art', 1)$$, '42501', NULL, 'an earlier run needs the tables');
RESET ROLE;
DROP OWNED BY report_viewer;
DROP ROLE report_viewer;

SELECT throws_ok($$SELECT dtr.report('nowhere')$$, '3F000', NULL, 'an unknown schema is refused');
SELECT throws_ok($$SELECT dtr.report('clinic')$$, '42P01', NULL, 'and one with no results');
SELECT throws_ok($$SELECT dtr.report('art', 99)$$, 'P0002', NULL, 'and an unknown run');
SELECT throws_ok($$SELECT dtr.report(NULL)$$, '22004', NULL, 'and NULL');

-- Rows as users may leave them: every nth has all its numbers and texts replaced.
CREATE FUNCTION edit(n integer, number float8, words text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE statement text;
BEGIN
    FOR statement IN
        SELECT format('UPDATE art.%I SET %s WHERE %s %% %s = 0', table_name,
                      string_agg(format('%I = %L', column_name, CASE data_type WHEN 'text' THEN words ELSE number::text END), ', '),
                      CASE table_name WHEN 'saved_runs' THEN 'run_id' ELSE 'line' END, n)
        FROM information_schema.columns
        WHERE table_schema = 'art' AND table_name ~ '^saved' AND data_type IN ('text', 'double precision') GROUP BY table_name
    LOOP
        EXECUTE statement;
    END LOOP;
    RETURN ok(is_clean(dtr.report('art')), format('the page survives %L and %L', number, words));
END $$;
SELECT edit(7, 1e308, '</svg><img>');
SELECT edit(5, 'NaN', '');
SELECT edit(3, '-Infinity', E'\x01\\');
SELECT edit(1, NULL, NULL);
DELETE FROM art.saved_estimates;
DELETE FROM art.saved_checks;
SELECT ok(dtr.report('art') ~ 'No checks are saved', 'deleted checks do not read as passed');
SELECT dtr.remove_runs('art', 0) AS removed \gset
SELECT throws_ok($$SELECT dtr.report('art')$$, 'P0002', NULL, 'a schema with no runs left is refused');
SELECT * FROM finish();
