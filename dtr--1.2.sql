\echo Use "CREATE EXTENSION dtr" to load this file. \quit

-- The whole of version 1.2. What is added here is also added, word for word, to dtr--1.1--1.2.sql.

-- A superuser runs this, and another role may have made the schema dtr. With that schema off the path, every
-- unqualified function, operator and type below is PostgreSQL's own. The path is restored when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

DO $schema$
BEGIN
    IF (SELECT NOT rolsuper FROM pg_namespace JOIN pg_roles ON pg_roles.oid = nspowner WHERE nspname = 'dtr') THEN
        RAISE WARNING 'the schema dtr belongs to a role that is not a superuser'
            USING DETAIL = 'Its owner can add functions that others would call in place of those of dtr.',
                  HINT = 'Check what the schema holds, and run ALTER SCHEMA dtr OWNER TO CURRENT_USER.';
    END IF;
END
$schema$;

GRANT USAGE ON SCHEMA dtr TO PUBLIC;

-- Cohorts

CREATE TYPE dtr.cohort AS (
    patients text,
    visits text,
    marker text,
    covariates text[],
    id text,
    entry text,
    treatment text,
    death text,
    last_contact text,
    visit_time text,
    lookback float8,
    on_invalid text,
    time_zone text,
    date_order text
);
COMMENT ON TYPE dtr.cohort IS 'Names the relations and columns that hold a cohort''s records; made by dtr.cohort()';

CREATE FUNCTION dtr.cohort(
    patients regclass,
    visits regclass DEFAULT NULL,
    marker text DEFAULT NULL,
    covariates text[] DEFAULT '{}',
    id text DEFAULT 'patient_id',
    entry text DEFAULT 'entry',
    treatment text DEFAULT 'treatment',
    death text DEFAULT 'death',
    last_contact text DEFAULT 'last_contact',
    visit_time text DEFAULT 'visit_time',
    lookback float8 DEFAULT 90,
    on_invalid text DEFAULT 'error',
    time_zone text DEFAULT NULL,
    date_order text DEFAULT NULL,
    events text[] DEFAULT NULL,
    eligible text DEFAULT NULL,
    time_unit text DEFAULT NULL,
    study_end text DEFAULT NULL
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_cohort' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.cohort IS 'Describes a table of patients and a table of their visits; reads no rows';

CREATE FUNCTION dtr.with_treatments(
    cohort dtr.cohort,
    treatments regclass,
    drug text DEFAULT 'drug',
    start text DEFAULT 'start',
    stop text DEFAULT 'stop',
    days_supply text DEFAULT NULL,
    gap float8 DEFAULT 0,
    users text DEFAULT 'new'
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_treatments' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_treatments IS
    'Adds a table of episodes, refills or doses of one or more treatments to a cohort; reads no rows';

CREATE FUNCTION dtr.with_enrolment(
    cohort dtr.cohort,
    periods regclass,
    start text DEFAULT 'start',
    stop text DEFAULT 'stop',
    gap float8 DEFAULT 0,
    washout float8 DEFAULT 0
) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_enrolment' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_enrolment IS
    'Adds a table of periods of enrolment, which time zero and follow-up must lie within; reads no rows';

CREATE FUNCTION dtr.with_clusters(cohort dtr.cohort, cluster text) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_clusters' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_clusters IS
    'Names a column of the patients, such as their hospital, whose groups resamples draw whole; reads no rows';

CREATE FUNCTION dtr.with_trials(cohort dtr.cohort, every float8, trials integer DEFAULT NULL) RETURNS dtr.cohort
AS 'MODULE_PATHNAME', 'dtr_with_trials' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.with_trials IS
    'Opens a trial every so many days from entry, for each patient who is then eligible; reads no rows';

CREATE FUNCTION dtr.problems(cohort dtr.cohort)
RETURNS TABLE (patient_id text, severity text, problem text, detail text, column_name text)
AS 'MODULE_PATHNAME', 'dtr_problems' LANGUAGE c STABLE;
COMMENT ON FUNCTION dtr.problems IS 'Lists every error, warning and note about a cohort''s records, by patient';

CREATE FUNCTION dtr.import_csv(
    name text, contents bytea, delimiter text DEFAULT NULL, encoding text DEFAULT NULL, decimal_mark text DEFAULT NULL)
RETURNS bigint AS 'MODULE_PATHNAME', 'dtr_import_csv' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.import_csv IS
    'Creates a table of text columns from the bytes of a CSV file, and returns its number of rows.';

-- Comparing rules

CREATE FUNCTION dtr.grid(first float8, last float8, step float8) RETURNS float8[]
AS 'MODULE_PATHNAME', 'dtr_grid' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.grid IS 'Evenly spaced thresholds: dtr.grid(200, 500, 10) is 200, 210, ..., 500.';

CREATE FUNCTION dtr.risks(
    cohort dtr.cohort,
    thresholds float8[] DEFAULT NULL,
    horizons float8[] DEFAULT NULL,
    outcomes text[] DEFAULT NULL,
    rules text[] DEFAULT NULL,
    subgroups text DEFAULT NULL,
    reference text DEFAULT 'usual care',
    direction text DEFAULT 'below',
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL,
    weighted boolean DEFAULT true,
    weight_model text DEFAULT NULL,
    dropout_model text DEFAULT NULL,
    ties text DEFAULT NULL,
    truncation float8[] DEFAULT NULL,
    knots integer DEFAULT 4,
    bootstraps integer DEFAULT 200,
    level float8 DEFAULT 0.95,
    seed bigint DEFAULT 1,
    save_to text DEFAULT NULL,
    save_patients boolean DEFAULT false,
    calibrate boolean DEFAULT false,
    min_count integer DEFAULT NULL)
RETURNS TABLE (
    subgroup text, horizon float8, outcome text, regime text, threshold float8, measure text,
    estimate float8, std_error float8, ci_lower float8, ci_upper float8,
    difference float8, difference_lower float8, difference_upper float8,
    ratio float8, ratio_lower float8, ratio_upper float8,
    followers integer, effective_n float8, events integer, standing text, note text)
AS 'MODULE_PATHNAME', 'dtr_risks' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 100;
COMMENT ON FUNCTION dtr.risks IS
    'The risk of death, of events and of treatment under each rule and under usual care, were nobody lost, with intervals. save_to keeps the run, with its curves and diagnostics, in a schema.';

CREATE FUNCTION dtr.compare(
    cohort dtr.cohort,
    thresholds float8[] DEFAULT NULL,
    horizons float8[] DEFAULT NULL,
    method text DEFAULT 'dtr',
    direction text DEFAULT 'below',
    better text DEFAULT NULL,
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL,
    truncation float8[] DEFAULT NULL,
    outcome_window float8 DEFAULT NULL,
    align_outcomes boolean DEFAULT false,
    quantiles float8[] DEFAULT '{0.5}',
    knots integer DEFAULT 4,
    weighted boolean DEFAULT true,
    weight_model text DEFAULT NULL,
    ties text DEFAULT NULL,
    marker_model text DEFAULT NULL,
    random_effects text DEFAULT NULL,
    variance_model text DEFAULT NULL,
    death_model text DEFAULT NULL,
    marker_scale text DEFAULT 'auto',
    joint_fit text DEFAULT 'two_step',
    quadrature_points integer DEFAULT NULL,
    imputations integer DEFAULT 20,
    bootstraps integer DEFAULT 200,
    inference text DEFAULT 'rubin',
    level float8 DEFAULT 0.95,
    seed bigint DEFAULT 1,
    reference text DEFAULT 'immediate',
    save_to text DEFAULT NULL,
    save_patients boolean DEFAULT false,
    lost_hazard float8[] DEFAULT NULL,
    lost_shift float8[] DEFAULT NULL,
    rules text[] DEFAULT NULL,
    dropout text DEFAULT 'impute',
    dropout_model text DEFAULT NULL,
    calibrate boolean DEFAULT false,
    min_count integer DEFAULT NULL)
RETURNS TABLE (
    horizon float8, regime text, threshold float8, measure text,
    estimate float8, std_error float8, ci_lower float8, ci_upper float8,
    difference float8, difference_lower float8, difference_upper float8,
    followers integer, effective_n float8, standing text, win_share float8, note text)
AS 'MODULE_PATHNAME', 'dtr_compare' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 100;
COMMENT ON FUNCTION dtr.compare IS
    'Compares rules for starting treatment (never, each threshold, immediate): mortality and quantiles of the marker at each horizon, with intervals. save_to keeps the run, with diagnostics, in a schema.';

CREATE FUNCTION dtr.compliance(
    cohort dtr.cohort,
    thresholds float8[] DEFAULT NULL,
    horizon float8 DEFAULT NULL,
    method text DEFAULT 'dtr',
    direction text DEFAULT 'below',
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL,
    rules text[] DEFAULT NULL)
RETURNS TABLE (
    patient_id text, regime text, threshold float8, triggered_at float8, ended_at float8, follows boolean)
AS 'MODULE_PATHNAME', 'dtr_compliance' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10000;
COMMENT ON FUNCTION dtr.compliance IS
    'For each patient and rule: when the rule called for treatment, when they left it or follow-up ended, and whether they follow it.';

CREATE FUNCTION dtr.weights(
    cohort dtr.cohort,
    thresholds float8[] DEFAULT NULL,
    horizon float8 DEFAULT NULL,
    method text DEFAULT 'dtr',
    direction text DEFAULT 'below',
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL,
    truncation float8[] DEFAULT NULL,
    weight_model text DEFAULT NULL,
    ties text DEFAULT NULL,
    last_horizon float8 DEFAULT NULL,
    rules text[] DEFAULT NULL,
    calibrate boolean DEFAULT false)
RETURNS TABLE (patient_id text, regime text, threshold float8, numerator float8, weight float8)
AS 'MODULE_PATHNAME', 'dtr_weights' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10000;
COMMENT ON FUNCTION dtr.weights IS
    'The stabilised weight of each follower of each rule. last_horizon gives the weights that dtr.compare uses when it also has a later horizon.';

-- The joint model and imputation

CREATE FUNCTION dtr.joint_model(
    cohort dtr.cohort,
    marker_model text DEFAULT NULL,
    random_effects text DEFAULT NULL,
    variance_model text DEFAULT NULL,
    death_model text DEFAULT NULL,
    marker_scale text DEFAULT 'auto',
    joint_fit text DEFAULT 'two_step',
    quadrature_points integer DEFAULT NULL,
    until float8 DEFAULT NULL)
RETURNS TABLE (submodel text, term text, estimate float8, std_error float8, log_likelihood float8, note text)
AS 'MODULE_PATHNAME', 'dtr_joint_model' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION dtr.joint_model IS
    'Fits the mixed model of the marker and the model of death on its true level, to all follow-up or to that up to day until.';

CREATE FUNCTION dtr.impute(
    cohort dtr.cohort,
    horizons float8[],
    method text DEFAULT 'dtr',
    outcome_window float8 DEFAULT NULL,
    align_outcomes boolean DEFAULT false,
    marker_model text DEFAULT NULL,
    random_effects text DEFAULT NULL,
    variance_model text DEFAULT NULL,
    death_model text DEFAULT NULL,
    marker_scale text DEFAULT 'auto',
    joint_fit text DEFAULT 'two_step',
    quadrature_points integer DEFAULT NULL,
    imputations integer DEFAULT 20,
    seed bigint DEFAULT 1)
RETURNS TABLE (imputation integer, patient_id text, horizon float8, dead boolean, outcome float8, imputed boolean)
AS 'MODULE_PATHNAME', 'dtr_impute' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 100000;
COMMENT ON FUNCTION dtr.impute IS
    'The completed outcomes that dtr.compare uses: for each imputation, patient and horizon, death or else the marker.';

-- Saved results

CREATE FUNCTION dtr.report(schema text, run_id bigint DEFAULT NULL)
RETURNS text
AS 'MODULE_PATHNAME', 'dtr_report' LANGUAGE c STABLE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.report IS
    'The latest run of a result schema, or the run given, as one self-contained HTML page.';

CREATE FUNCTION dtr.figures(schema text, run_id bigint DEFAULT NULL)
RETURNS TABLE (name text, title text)
AS 'MODULE_PATHNAME', 'dtr_figures' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION dtr.figures IS 'The figures in the report of the latest run of a result schema, or of the run given.';

CREATE FUNCTION dtr.figure(schema text, name text, run_id bigint DEFAULT NULL) RETURNS text
AS 'MODULE_PATHNAME', 'dtr_figure' LANGUAGE c STABLE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.figure IS 'One of the figures that dtr.figures lists, as an SVG document.';

CREATE FUNCTION dtr.tables(schema text, run_id bigint DEFAULT NULL)
RETURNS TABLE (name text, title text)
AS 'MODULE_PATHNAME', 'dtr_tables' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION dtr.tables IS 'The tables in the report of the latest run of a result schema, or of the run given.';

CREATE FUNCTION dtr.table_rows(schema text, name text, run_id bigint DEFAULT NULL)
RETURNS TABLE (
    a text, b text, c text, d text, e text, f text, g text, h text, i text, j text, k text, l text, m text,
    n text, o text, p text, q text, r text, s text, t text, u text, v text, w text, x text, y text, z text)
AS 'MODULE_PATHNAME', 'dtr_table_rows' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION dtr.table_rows IS
    'One of the tables that dtr.tables lists, as the rows of a spreadsheet: its headings, its rows and its notes.';

CREATE FUNCTION dtr.remove_runs(schema text, keep integer DEFAULT 1, older_than interval DEFAULT '0')
RETURNS bigint
AS 'MODULE_PATHNAME', 'dtr_remove_runs' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.remove_runs IS
    'Removes from a result schema the runs that are older than older_than, except the latest keep; returns how many.';

-- Several servers

CREATE FUNCTION dtr.pool(results regclass)
RETURNS TABLE (
    subgroup text, horizon float8, outcome text, regime text, threshold float8, measure text,
    estimate float8, std_error float8, ci_lower float8, ci_upper float8,
    difference float8, difference_lower float8, difference_upper float8,
    ratio float8, ratio_lower float8, ratio_upper float8,
    sites integer, patients bigint, heterogeneity float8, flagged_sites integer, note text)
AS 'MODULE_PATHNAME', 'dtr_pool' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 100;
COMMENT ON FUNCTION dtr.pool IS
    'Estimates for the joint population of several sites, from their rows of dtr.compare or dtr.risks with the columns site and patients.';

-- dtr.compare_site and dtr.risks_site take the arguments of their analysis, and return three more columns.
-- dtr.compare_shards and dtr.risks_shards take those that do not save, and return the rows of dtr.pool.
DO $sites$
DECLARE
    analysis record;
BEGIN
    FOR analysis IN
        SELECT proname AS name, pg_get_function_arguments(p.oid) AS arguments,
               left(pg_get_function_result(p.oid), -1) AS unclosed_result,
               string_agg(format('%I %s %s', proargnames[i], proargtypes[i - 1]::regtype,
                                 'DEFAULT ' || pg_get_function_arg_default(p.oid, i)), ', ' ORDER BY i)
                   FILTER (WHERE proargnames[i] NOT IN ('save_to', 'save_patients', 'lost_hazard', 'lost_shift', 'min_count'))
                   AS unsaved_arguments
        FROM pg_proc AS p, generate_series(1, pronargs) AS i
        WHERE p.oid IN ('dtr.compare'::regproc, 'dtr.risks'::regproc)
        GROUP BY p.oid, proname
    LOOP
        EXECUTE format($sql$
            CREATE FUNCTION dtr.%1$s_site(%2$s) RETURNS %3$s, patients integer, level float8, fails_on text)
            AS 'MODULE_PATHNAME', 'dtr_%1$s' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 100;
            COMMENT ON FUNCTION dtr.%1$s_site IS
                'The rows of dtr.%1$s with what dtr.pool needs: the patients analysed, the level and the failed checks.';
            CREATE FUNCTION dtr.%1$s_shards(%4$s) RETURNS %5$s
            AS 'MODULE_PATHNAME', 'dtr_%1$s_shards' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 100;
            COMMENT ON FUNCTION dtr.%1$s_shards IS
                'Runs dtr.%1$s on each shard of tables that Citus distributes by the patient''s id, and pools the results.'
        $sql$, analysis.name, analysis.arguments, analysis.unclosed_result, analysis.unsaved_arguments,
               pg_get_function_result('dtr.pool'::regproc));
    END LOOP;
END
$sites$;

-- Simulation

CREATE FUNCTION dtr.simulate(
    n integer, seed bigint DEFAULT 1, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    threshold float8 DEFAULT NULL, grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait',
    entry_only boolean DEFAULT false, rule text DEFAULT NULL)
RETURNS TABLE (
    patient_id integer, age float8, sex text, stage text, entered timestamp, treatment float8, death float8,
    last_contact float8, visit_time float8, marker float8, covariate float8)
AS 'MODULE_PATHNAME', 'dtr_simulate' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr.simulate IS
    'A row for each visit of n made-up patients, under usual care or under the rule that threshold gives.';

CREATE FUNCTION dtr.simulate_records(
    n integer, seed bigint DEFAULT 1, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    threshold float8 DEFAULT NULL, grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait',
    entry_only boolean DEFAULT false, rule text DEFAULT NULL)
RETURNS TABLE (
    patient_id integer, age float8, sex text, stage text, entered timestamp, treatment float8, death float8,
    last_contact float8, visit_time float8, marker float8, covariate float8, site text, illness float8)
AS 'MODULE_PATHNAME', 'dtr_simulate' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr.simulate_records IS
    'The rows of dtr.simulate, with what only some clinics record: the site, and the time of an illness.';

CREATE FUNCTION dtr.simulate_treatments(
    n integer, seed bigint DEFAULT 1, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    threshold float8 DEFAULT NULL, grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait',
    rule text DEFAULT NULL)
RETURNS TABLE (patient_id integer, drug text, start float8, stop float8, days_supply float8)
AS 'MODULE_PATHNAME', 'dtr_simulate_treatments' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr.simulate_treatments IS
    'A row for each episode of treatment, refill or dose of the patients of dtr.simulate.';

CREATE FUNCTION dtr.simulate_tables(
    schema text, n integer DEFAULT 2000, seed bigint DEFAULT 1,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    source constant text := 'dtr.simulate_records($1, $2, $3, $4, $5, $6, $7, $8, entry_only => $9)';
    kind constant text := lower(clinic);
    pharmacy constant boolean :=
        kind IN ('pharmacy', 'refills', 'useless_drugs', 'comparator', 'current_users', 'doses');
    entry constant text := CASE WHEN timestamps THEN 'entered' WHEN kind = 'moving_limit' THEN 'entered::date' END;
    as_time constant text := CASE WHEN timestamps THEN 'entered + %1$s * interval ''24 hours'''
                                  ELSE concat(entry || ' + ', '%1$s::integer') END || ' AS %1$s';
    patient_columns constant text := concat_ws(
        ', ', 'patient_id, age, sex', CASE WHEN pharmacy THEN 'illness::integer AS myopathy' ELSE 'stage' END,
        CASE kind WHEN 'sites' THEN 'site' END, entry || ' AS entry',
        CASE WHEN pharmacy IS NOT TRUE THEN format(as_time, 'treatment') END,
        CASE kind WHEN 'illness' THEN format(as_time, 'illness') END,
        format(as_time, 'death'), format(as_time, 'last_contact'));
    visit_columns constant text := concat_ws(
        ', ', 'patient_id', format(as_time, 'visit_time'),
        CASE WHEN kind = 'diabetes' THEN 'marker AS hba1c, covariate AS egfr'
             WHEN pharmacy THEN 'marker::integer AS ldl, covariate::integer AS weak'
             ELSE 'marker::integer AS cd4, covariate AS waz' END,
        CASE kind WHEN 'illness' THEN '(visit_time >= illness IS TRUE)::integer AS ill' END);
BEGIN
    IF schema IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'schema cannot be NULL';
    END IF;
    IF schema <> 'pg_temp' AND to_regnamespace(quote_ident(schema)) IS NULL THEN
        EXECUTE format('CREATE SCHEMA %I', schema);
    END IF;
    EXECUTE format('CREATE TABLE %I.patients AS SELECT %s FROM %s', schema, patient_columns, source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, true;
    EXECUTE format('CREATE TABLE %I.visits AS SELECT %s FROM %s WHERE num_nulls(marker, covariate) < 2',
                   schema, visit_columns, source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, false;
    IF pharmacy THEN
        EXECUTE format('CREATE TABLE %I.treatments AS SELECT patient_id, drug, start::integer%s
                        FROM dtr.simulate_treatments($1, $2, $3, $4, $5, $6, $7, $8)', schema,
                       CASE kind WHEN 'refills' THEN ', days_supply::integer' WHEN 'doses' THEN ''
                                 ELSE ', stop::integer' END)
            USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link;
    END IF;
END
$body$;
COMMENT ON FUNCTION dtr.simulate_tables IS
    'Creates the tables of a simulated clinic in a schema, which it creates if need be.';

CREATE FUNCTION dtr.simulate_truth(
    thresholds float8[] DEFAULT NULL, horizons float8[] DEFAULT NULL,
    n integer DEFAULT 100000, seed bigint DEFAULT 0,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait', quantiles float8[] DEFAULT '{0.5}',
    outcome_window float8 DEFAULT NULL,
    rules text[] DEFAULT NULL)
RETURNS TABLE (horizon float8, regime text, threshold float8, measure text, truth float8)
AS 'MODULE_PATHNAME', 'dtr_simulate_truth' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr.simulate_truth IS
    'What dtr.compare should find in a simulated clinic: the outcomes of n patients who all follow each rule.';

-- Curves and fits

CREATE TYPE dtr.curve AS (
    format_version integer, "time" float8[], at_risk float8[], events float8[], cumulative_hazard float8[],
    n bigint);
COMMENT ON TYPE dtr.curve IS 'A curve of dtr.nelson_aalen, read with dtr.survival_at and dtr.steps.';

CREATE TYPE dtr.risk_curve AS (
    format_version integer, "time" float8[], at_risk float8[], events float8[], competing float8[], risk float8[],
    last_time float8, n bigint);
COMMENT ON TYPE dtr.risk_curve IS 'A curve of dtr.aalen_johansen, read with dtr.risk_at and dtr.risk_steps.';

CREATE TYPE dtr.cox_fit AS (
    format_version integer, coef float8[], std_error float8[], covariance float8[], infinite boolean[],
    loglik float8, null_loglik float8, converged boolean, iterations integer, events bigint, n bigint);
COMMENT ON TYPE dtr.cox_fit IS 'A fit of dtr.cox, read by its fields or with dtr.summary.';

CREATE TYPE dtr.quantile_fit AS (
    format_version integer, coef float8[], std_error float8[], tau float8, objective float8, n bigint);
COMMENT ON TYPE dtr.quantile_fit IS 'A fit of dtr.quantile_regression, read by its fields or with dtr.summary.';

CREATE TYPE dtr.msm_fit AS (
    format_version integer, knots float8[], coef float8[], logit boolean,
    at_minus_infinity float8, at_plus_infinity float8, tau float8, objective float8, n bigint);
COMMENT ON TYPE dtr.msm_fit IS
    'A fit of dtr.quantile_msm or dtr.mortality_msm, read with dtr.predict and dtr.summary.';

CREATE TYPE dtr.pooled AS (
    estimate float8, std_error float8, df float8, ci_lower float8, ci_upper float8, missing_information float8);
COMMENT ON TYPE dtr.pooled IS 'An estimate that dtr.rubin has pooled over imputations.';

CREATE FUNCTION dtr.survival_at(curve dtr.curve, t float8) RETURNS float8
AS 'MODULE_PATHNAME', 'dtr_survival_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.survival_at IS 'The chance of no event up to and including time t.';

CREATE FUNCTION dtr.steps(curve dtr.curve)
RETURNS TABLE ("time" float8, at_risk float8, events float8, cumulative_hazard float8, survival float8)
AS 'MODULE_PATHNAME', 'dtr_steps' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.steps IS 'A row for each time at which a curve has events.';

CREATE FUNCTION dtr.risk_at(curve dtr.risk_curve, t float8) RETURNS float8
AS 'MODULE_PATHNAME', 'dtr_risk_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.risk_at IS 'The chance of the event up to and including time t; NULL past follow-up.';

CREATE FUNCTION dtr.risk_steps(curve dtr.risk_curve)
RETURNS TABLE ("time" float8, at_risk float8, events float8, competing float8, risk float8, event_free float8)
AS 'MODULE_PATHNAME', 'dtr_risk_steps' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.risk_steps IS 'A row for each time at which a risk curve has events of either kind.';

CREATE FUNCTION dtr.predict(fit dtr.msm_fit, threshold float8) RETURNS float8
AS 'MODULE_PATHNAME', 'dtr_predict' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.predict IS 'The fitted quantile or mortality at a threshold, which may be infinite.';

CREATE FUNCTION dtr.summary(fit dtr.cox_fit, terms text[] DEFAULT '{}', level float8 DEFAULT 0.95)
RETURNS TABLE (
    term text, estimate float8, std_error float8, hazard_ratio float8, ci_lower float8, ci_upper float8,
    z float8, p float8, note text)
AS 'MODULE_PATHNAME', 'dtr_cox_summary' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 10;
COMMENT ON FUNCTION dtr.summary(dtr.cox_fit, text[], float8) IS
    'A row for each column of a Cox fit, named by terms, with the interval of its hazard ratio.';

CREATE FUNCTION dtr.summary(fit dtr.quantile_fit, terms text[] DEFAULT '{}', level float8 DEFAULT 0.95)
RETURNS TABLE (
    term text, estimate float8, std_error float8, ci_lower float8, ci_upper float8, z float8, p float8, note text)
AS 'MODULE_PATHNAME', 'dtr_quantile_summary' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 10;
COMMENT ON FUNCTION dtr.summary(dtr.quantile_fit, text[], float8) IS
    'A row for each column of a quantile regression, named by terms.';

CREATE FUNCTION dtr.summary(fit dtr.msm_fit) RETURNS TABLE (term text, threshold float8, estimate float8)
AS 'MODULE_PATHNAME', 'dtr_msm_summary' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 6;
COMMENT ON FUNCTION dtr.summary(dtr.msm_fit) IS 'The fitted value at each knot and infinite threshold.';

-- Aggregates. They all gather their rows in one kind of state, and differ in their checks and final functions.

CREATE FUNCTION dtr._combine(internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'dtr_aggregate_combine' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION dtr._combine IS 'Internal: joins the rows that two processes gathered for an aggregate.';

CREATE FUNCTION dtr._serialize(internal) RETURNS bytea
AS 'MODULE_PATHNAME', 'dtr_aggregate_serialize' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr._serialize IS 'Internal: packs the rows of an aggregate for another process.';

CREATE FUNCTION dtr._deserialize(bytea, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'dtr_aggregate_deserialize' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr._deserialize IS 'Internal: unpacks the rows of an aggregate from another process.';

DO $define$
DECLARE
    aggregate record;
    arguments text;
BEGIN
    FOR aggregate IN SELECT * FROM (VALUES
        ('nelson_aalen', 'dtr.curve',
         ARRAY['"time" float8, event boolean', '"time" float8, event boolean, weight float8',
               '"time" float8, event integer', '"time" float8, event integer, weight float8'],
         'The Nelson-Aalen curve of right-censored times.'),
        ('aalen_johansen', 'dtr.risk_curve',
         ARRAY['start float8, stop float8, event boolean, competing boolean',
               'start float8, stop float8, event boolean, competing boolean, weight float8',
               'start float8, stop float8, event integer, competing integer',
               'start float8, stop float8, event integer, competing integer, weight float8'],
         'The risk curve of an event that another competes with, for rows at risk after start and up to stop.'),
        ('cox', 'dtr.cox_fit',
         ARRAY['start float8, stop float8, event boolean, x float8[]',
               'start float8, stop float8, event boolean, x float8[], weight float8',
               'start float8, stop float8, event integer, x float8[]',
               'start float8, stop float8, event integer, x float8[], weight float8'],
         'Cox''s model, with Efron''s ties, for rows at risk after start and up to stop.'),
        ('weighted_quantile', 'float8', ARRAY['x float8, weight float8, tau float8'],
         'The least x whose cumulative weight reaches the share tau.'),
        ('quantile_regression', 'dtr.quantile_fit', ARRAY['y float8, x float8[], weight float8, tau float8'],
         'The linear regression of the tau quantile of y on x. No intercept is added.'),
        ('quantile_msm', 'dtr.msm_fit',
         ARRAY['y float8, threshold float8, weight float8, tau float8',
               'y float8, threshold float8, weight float8, tau float8, knots integer'],
         'The tau quantile of y as a natural spline in the threshold; infinite thresholds stand apart.'),
        ('mortality_msm', 'dtr.msm_fit',
         ARRAY['dead boolean, threshold float8, weight float8',
               'dead boolean, threshold float8, weight float8, knots integer'],
         'The logit of mortality as a natural spline in the threshold; infinite thresholds stand apart.'),
        ('rubin', 'dtr.pooled',
         ARRAY['estimate float8, variance float8', 'estimate float8, variance float8, level float8'],
         'Pools the estimates of several imputations by Rubin''s rules.')
    ) AS listed (name, result, signatures, comment)
    LOOP
        EXECUTE format($sql$
            CREATE FUNCTION dtr._%1$s_final(internal) RETURNS %2$s
            AS 'MODULE_PATHNAME', 'dtr_%1$s_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
            COMMENT ON FUNCTION dtr._%1$s_final IS 'Internal: computes dtr.%1$s from its rows.'
        $sql$, aggregate.name, aggregate.result);
        FOREACH arguments IN ARRAY aggregate.signatures LOOP
            EXECUTE format($sql$
                CREATE FUNCTION dtr._%1$s_add(internal, %2$s) RETURNS internal
                AS 'MODULE_PATHNAME', 'dtr_%1$s_add' LANGUAGE c IMMUTABLE PARALLEL SAFE;
                COMMENT ON FUNCTION dtr._%1$s_add(internal, %2$s) IS 'Internal: checks and keeps a row of dtr.%1$s.';
                CREATE AGGREGATE dtr.%1$s(%2$s) (
                    STYPE = internal, SFUNC = dtr._%1$s_add, FINALFUNC = dtr._%1$s_final,
                    COMBINEFUNC = dtr._combine, SERIALFUNC = dtr._serialize, DESERIALFUNC = dtr._deserialize,
                    PARALLEL = SAFE);
                COMMENT ON AGGREGATE dtr.%1$s(%2$s) IS %3$L
            $sql$, aggregate.name, arguments, aggregate.comment);
        END LOOP;
    END LOOP;
END
$define$;

-- The retired functions of version 1.0, which its views and their dumps still name. Each has the first arguments of
-- its successor and only calls it, with the caller's rights.

DO $retired$
DECLARE
    retired record;
BEGIN
    FOR retired IN
        SELECT name, proname AS successor, pg_get_function_result(p.oid) AS result,
               string_agg(format('%I %s %s', proargnames[i], proargtypes[i - 1]::regtype,
                                 'DEFAULT ' || pg_get_function_arg_default(p.oid, i)), ', ' ORDER BY i) AS arguments,
               string_agg('$' || i, ', ' ORDER BY i) AS passed,
               CASE provolatile WHEN 'i' THEN 'IMMUTABLE' WHEN 's' THEN 'STABLE' ELSE 'VOLATILE' END AS volatility,
               CASE proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' ELSE 'UNSAFE' END AS parallel
        FROM (VALUES
            ('_cohort_1_0', 'dtr.cohort', 14),
            ('_compare_1_0', 'dtr.compare', 33),
            ('_compliance_1_0', 'dtr.compliance', 7),
            ('_weights_1_0', 'dtr.weights', 11),
            ('_simulate_1_0', 'dtr.simulate', 12),
            ('_simulate_truth_1_0', 'dtr.simulate_truth', 14)
        ) AS listed (name, successor, n_arguments)
        JOIN pg_proc AS p ON p.oid = successor::regproc, generate_series(1, n_arguments) AS i
        GROUP BY name, p.oid
    LOOP
        EXECUTE format($sql$
            CREATE FUNCTION dtr.%1$s(%3$s) RETURNS %4$s
            AS 'SELECT * FROM dtr.%2$s(%5$s)' LANGUAGE sql %6$s PARALLEL %7$s;
            COMMENT ON FUNCTION dtr.%1$s IS 'Internal: calls dtr.%2$s for views that were made with version 1.0.'
        $sql$, retired.name, retired.successor, retired.arguments, retired.result, retired.passed,
               retired.volatility, retired.parallel);
    END LOOP;
END
$retired$;
