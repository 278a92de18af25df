-- dtr.figures and dtr.figure: the report's figures, each as a document of its own.
SELECT no_plan();
SET client_min_messages = error;
SELECT FROM dtr.simulate_tables('clinic', n => 600, clinic => 'illness');
UPDATE clinic.patients SET sex = '</text><script>' WHERE sex = 'M';
ALTER TABLE clinic.patients RENAME illness TO "]]><i>&%s";
CREATE FUNCTION cohort() RETURNS dtr.cohort
RETURN dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex}', events => '{"]]><i>&%s"}');

SELECT FROM dtr.compare(cohort(), dtr.grid(200, 500, 75), '{365}', bootstraps => 10, imputations => 2,
                        save_to => 'art', save_patients => true);
SELECT FROM dtr.risks(cohort(), '{350}', '{365}', subgroups => 'sex', bootstraps => 10, save_to => 'art',
                      rules => ARRAY['cd4 < 300' || repeat(' OR cd4 < 200', 30)]);
CREATE TABLE drawn AS
SELECT run, place, name, title, dtr.figure('art', name, run) AS svg,
       split_part(split_part(page, '<figure id="' || name || '"', 2), '</figure>', 1) AS in_page
FROM generate_series(1, 2) AS run, dtr.report('art', run) AS page, dtr.figures('art', run) WITH ORDINALITY AS f (name, title, place);
CREATE FUNCTION found(markup text, pattern text) RETURNS text[]
RETURN ARRAY(SELECT part[1] FROM regexp_matches(markup, pattern, 'g') AS part);

SELECT is(array_agg(name ORDER BY place), found(dtr.report('art', run), '<figure id="(\w+)"'),
          format('the figures of run %s are those of its report', run)) FROM drawn GROUP BY run;
SELECT set_has('SELECT name FROM drawn', $$SELECT unnest('{curves,trajectories,risk_curves,forest_2}'::text[])$$, 'of both kinds');
SELECT is(dtr.figure('art', 'risk_curves'), svg, 'the latest run is the default') FROM drawn WHERE name = 'risk_curves';
SELECT is_empty($$SELECT name FROM drawn WHERE cardinality(found(svg, '<g id="panel_\d+"[^>]*>([^\n]*)</g>')) = 0
                     OR found(svg, '<g id="panel_\d+"[^>]*>([^\n]*)</g>') <> found(in_page, '<svg viewBox[^>]*>([^\n]*)</svg>')$$,
                'each has the very panels of the report');
SELECT is_empty($$SELECT name, label FROM drawn, unnest(found(in_page, '</svg>([^<]+)</span>')) AS label
                  WHERE strpos(array_to_string(found(substring(svg FROM '<g id="legend">(.*)<g id="panel_1"'), '>([^<]*)</text>'), ' '), label) = 0$$,
                'and its legend, with long entries wrapped');
SELECT is_empty($$SELECT name FROM drawn WHERE substring(svg FROM '<title>(.*)</title>') IS DISTINCT FROM substring(in_page FROM '<b>([^<]*)\.</b>')$$,
                'and its title');
SELECT is_empty($$SELECT name FROM drawn WHERE svg !~ '^<svg xmlns="http://www.w3.org/2000/svg" width="\d+" height="\d+".*</svg>$'
                     OR svg ~ 'class=|href|url\(|[^\n -~]' OR NOT found(svg, '</?([^ >/]*)') <@ '{svg,title,desc,rect,g,text,path}'$$,
                'each is ASCII, needs no style sheet, and holds only its own markup');
SELECT CASE WHEN setting ~ 'with-libxml'
            THEN is_empty('SELECT name FROM drawn WHERE NOT xml_is_well_formed_document(svg)', 'each is well-formed XML')
            ELSE skip('this server has no XML parser') END FROM pg_config WHERE name = 'CONFIGURE';
SELECT ok(title = 'Risk of ]]><i>&%s by 365 days' AND svg ~ '<title>Risk of ]]&gt;&lt;i&gt;&amp;%s by'
          AND svg ~ '>&lt;/text&gt;&lt;script&gt;</text>', 'names are text in the list and in the figure') FROM drawn WHERE name = 'forest_2';

UPDATE art.saved_checks SET verdict = CASE WHEN (check_name, regime) = ('positivity', 'never') THEN 'fail' ELSE 'pass' END;
SELECT matches(dtr.figure('art', 'compliance'), 'Estimates for &#8220;never&#8221; may be', 'a figure names what failed a check');
UPDATE art.saved_checks SET verdict = 'pass';
SELECT doesnt_match(dtr.figure('art', 'compliance'), 'failed', 'and otherwise does not');

CREATE FUNCTION hint_for(name text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE hint text;
BEGIN
    RETURN dtr.figure('art', name);
EXCEPTION WHEN undefined_object THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN hint;
END $$;
SELECT alike(hint_for('residuals'), '%: ' || string_agg(name, ', ' ORDER BY place) || '.', 'an unknown name gets the list of figures')
FROM drawn WHERE run = 2;
SELECT throws_ok($$SELECT dtr.figure('art', NULL)$$, '22004', NULL, 'NULL is refused');
SELECT throws_ok($$SELECT dtr.figures('art', 9)$$, 'P0002', NULL, 'and an unknown run');

CREATE ROLE figure_viewer;
GRANT USAGE ON SCHEMA art TO figure_viewer;
SELECT format('GRANT SELECT ON art.%I TO figure_viewer', tablename) FROM pg_tables WHERE schemaname = 'art' AND tablename !~ 'patient' \gexec
GRANT SELECT ON art.runs, art.format_version TO figure_viewer;
SET ROLE figure_viewer;
SELECT lives_ok($$SELECT dtr.figure('art', 'curves', 1)$$, 'a reader gets the figures');
SELECT throws_ok($$SELECT dtr.figure('art', 'trajectories', 1)$$, '42704', NULL, 'but not that of patients, which is not granted');
RESET ROLE;
DROP OWNED BY figure_viewer;
DROP ROLE figure_viewer;
SELECT * FROM finish();
