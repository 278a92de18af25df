\echo Use "ALTER EXTENSION dtr UPDATE" to load this file. \quit

-- A superuser runs this, and another role may have made the schema dtr. With that schema off the path, every
-- unqualified function, operator and type below is PostgreSQL's own. The path is restored when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

-- A function cannot gain arguments in place, a view that calls it blocks dropping it, and an overload would make
-- calls ambiguous. So it is retired under the name _NAME_1_0, which such views follow, and made anew. The block at
-- the end of this file does the rest.

ALTER FUNCTION dtr.cohort RENAME TO _cohort_1_0;
ALTER FUNCTION dtr.simulate RENAME TO _simulate_1_0;
ALTER FUNCTION dtr.simulate_truth RENAME TO _simulate_truth_1_0;
ALTER FUNCTION dtr.compare RENAME TO _compare_1_0;
ALTER FUNCTION dtr.compliance RENAME TO _compliance_1_0;
ALTER FUNCTION dtr.weights RENAME TO _weights_1_0;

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
AS 'MODULE_PATHNAME', 'dtr_cohort' LANGUAGE C STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION dtr.cohort IS 'Describes a table of patients and a table of their visits; reads no rows';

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

CREATE OR REPLACE FUNCTION dtr.simulate_tables(
    schema text, n integer DEFAULT 2000, seed bigint DEFAULT 1,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    source constant text := 'dtr.simulate_records($1, $2, $3, $4, $5, $6, $7, $8, entry_only => $9)';
    kind constant text := lower(clinic);
    entry constant text := CASE WHEN timestamps THEN 'entered' WHEN kind = 'moving_limit' THEN 'entered::date' END;
    as_time constant text := CASE WHEN timestamps THEN 'entered + %1$s * interval ''24 hours'''
                                  ELSE concat(entry || ' + ', '%1$s::integer') END || ' AS %1$s';
    patient_columns constant text := concat_ws(
        ', ', 'patient_id, age, sex, stage', CASE kind WHEN 'sites' THEN 'site' END, entry || ' AS entry',
        format(as_time, 'treatment'), CASE kind WHEN 'illness' THEN format(as_time, 'illness') END,
        format(as_time, 'death'), format(as_time, 'last_contact'));
    visit_columns constant text := concat_ws(
        ', ', 'patient_id', format(as_time, 'visit_time'),
        CASE kind WHEN 'diabetes' THEN 'marker AS hba1c, covariate AS egfr'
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
END
$body$;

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

-- NAME_site and NAME_shards take their arguments from NAME, so they cannot fall out of step with it.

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

CREATE FUNCTION dtr.figures(schema text, run_id bigint DEFAULT NULL)
RETURNS TABLE (name text, title text)
AS 'MODULE_PATHNAME', 'dtr_figures' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION dtr.figures IS 'The figures in the report of the latest run of a result schema, or of the run given.';

CREATE FUNCTION dtr.figure(schema text, name text, run_id bigint DEFAULT NULL) RETURNS text
AS 'MODULE_PATHNAME', 'dtr_figure' LANGUAGE c STABLE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.figure IS 'One of the figures that dtr.figures lists, as an SVG document.';

CREATE TYPE dtr.risk_curve AS (
    format_version integer, "time" float8[], at_risk float8[], events float8[], competing float8[], risk float8[],
    last_time float8, n bigint);
COMMENT ON TYPE dtr.risk_curve IS 'A curve of dtr.aalen_johansen, read with dtr.risk_at and dtr.risk_steps.';

CREATE FUNCTION dtr.risk_at(curve dtr.risk_curve, t float8) RETURNS float8
AS 'MODULE_PATHNAME', 'dtr_risk_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.risk_at IS 'The chance of the event up to and including time t; NULL past follow-up.';

-- An overload of dtr.steps would make calls with an untyped curve ambiguous.
CREATE FUNCTION dtr.risk_steps(curve dtr.risk_curve)
RETURNS TABLE ("time" float8, at_risk float8, events float8, competing float8, risk float8, event_free float8)
AS 'MODULE_PATHNAME', 'dtr_risk_steps' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.risk_steps IS 'A row for each time at which a risk curve has events of either kind.';

CREATE FUNCTION dtr._aalen_johansen_final(internal) RETURNS dtr.risk_curve
AS 'MODULE_PATHNAME', 'dtr_aalen_johansen_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr._aalen_johansen_final IS 'Internal: computes dtr.aalen_johansen from its rows.';

DO $incidence$
DECLARE
    arguments text;
BEGIN
    FOR arguments IN
        SELECT pg_catalog.format('start float8, stop float8, event %1$s, competing %1$s%2$s', flag, weight)
        FROM (VALUES ('boolean'), ('integer')) AS flags (flag), (VALUES (''), (', weight float8')) AS weights (weight)
    LOOP
        EXECUTE pg_catalog.format($sql$
            CREATE FUNCTION dtr._aalen_johansen_add(internal, %1$s) RETURNS internal
            AS 'MODULE_PATHNAME', 'dtr_aalen_johansen_add' LANGUAGE c IMMUTABLE PARALLEL SAFE;
            COMMENT ON FUNCTION dtr._aalen_johansen_add(internal, %1$s) IS
                'Internal: checks and keeps a row of dtr.aalen_johansen.';
            CREATE AGGREGATE dtr.aalen_johansen(%1$s) (
                STYPE = internal, SFUNC = dtr._aalen_johansen_add, FINALFUNC = dtr._aalen_johansen_final,
                COMBINEFUNC = dtr._combine, SERIALFUNC = dtr._serialize, DESERIALFUNC = dtr._deserialize,
                PARALLEL = SAFE);
            COMMENT ON AGGREGATE dtr.aalen_johansen(%1$s) IS
                'The risk curve of an event that another competes with, for rows at risk after start and up to stop.'
        $sql$, arguments);
    END LOOP;
END
$incidence$;

CREATE FUNCTION dtr.import_csv(
    name text, contents bytea, delimiter text DEFAULT NULL, encoding text DEFAULT NULL, decimal_mark text DEFAULT NULL)
RETURNS bigint AS 'MODULE_PATHNAME', 'dtr_import_csv' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION dtr.import_csv IS
    'Creates a table of text columns from the bytes of a CSV file, and returns its number of rows.';

-- Each retired function hands its owner and grants to its successor, and from then on only calls it, with the
-- caller's rights. So one GRANT or REVOKE governs both. New databases have the retired functions too, since a
-- dump of an upgraded one may name them.

DO $retire$
DECLARE
    pair record;
    granted record;
    regranted oid[] := '{}'::oid[];
BEGIN
    FOR pair IN
        SELECT retired.oid::regprocedure AS retired, successor.oid::regprocedure AS successor,
               retired.proname AS retired_name, successor.proname AS name, retired.proowner::regrole AS owner,
               retired.proacl, retired.pronargs, retired.proargnames, retired.proargtypes,
               retired.provolatile, retired.proparallel,
               retired.proacl IS DISTINCT FROM successor.proacl AS grants_differ
        FROM pg_proc AS retired
        JOIN pg_proc AS successor
            ON successor.pronamespace = retired.pronamespace AND retired.proname = '_' || successor.proname || '_1_0'
        WHERE retired.pronamespace = 'dtr'::regnamespace
          AND successor.oid = ANY ('{dtr.cohort, dtr.simulate, dtr.simulate_truth, dtr.compare, dtr.compliance,
                                     dtr.weights}'::regproc[]::oid[])
          AND retired.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'e')
    LOOP
        EXECUTE format('ALTER FUNCTION %s OWNER TO %s', pair.successor, pair.owner);
        IF pair.grants_differ THEN
            FOR granted IN
                SELECT p.oid::regprocedure AS function, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role
                FROM pg_proc AS p, aclexplode(coalesce(proacl, acldefault('f', proowner)))
                WHERE p.oid IN (pair.retired, pair.successor)
            LOOP
                EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s CASCADE', granted.function, granted.role);
            END LOOP;
            -- GRANT records that the function depends on each role, but as the owner's gift. So the list is then
            -- copied whole, with its grantors, whom REVOKE ... CASCADE follows.
            FOR granted IN
                SELECT DISTINCT role::regrole FROM aclexplode(pair.proacl), unnest(ARRAY[grantor, grantee]) AS role
                WHERE role <> 0
            LOOP
                EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', pair.successor, granted.role);
            END LOOP;
            UPDATE pg_proc SET proacl = pair.proacl WHERE oid = pair.successor;
            EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC, %s', pair.retired, pair.owner);
            regranted := regranted || ARRAY[pair.retired, pair.successor]::oid[];
        END IF;
        EXECUTE (
            SELECT format('CREATE OR REPLACE FUNCTION dtr.%I(%s) RETURNS %s LANGUAGE sql %s PARALLEL %s AS %L',
                pair.retired_name,
                string_agg(format('%I %s %s', pair.proargnames[i], pair.proargtypes[i - 1]::regtype,
                                  'DEFAULT ' || pg_get_function_arg_default(pair.successor, i)), ', ' ORDER BY i),
                pg_get_function_result(pair.retired),
                CASE pair.provolatile WHEN 'i' THEN 'IMMUTABLE' WHEN 's' THEN 'STABLE' ELSE 'VOLATILE' END,
                CASE pair.proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' ELSE 'UNSAFE' END,
                format('SELECT * FROM dtr.%I(%s)', pair.name, string_agg('$' || i, ', ' ORDER BY i)))
            FROM generate_series(1, pair.pronargs) AS i);
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', pair.retired,
                       format('Internal: calls dtr.%s for views that were made with version 1.0.', pair.name));
    END LOOP;

    -- dtr.simulate_tables has to call this new function, even where new functions are closed by default. The
    -- library lets only those run it who may run dtr.simulate.
    IF (SELECT records.proacl IS NOT NULL AND records.proacl IS DISTINCT FROM simulate.proacl
        FROM pg_proc AS records, pg_proc AS simulate
        WHERE records.oid = 'dtr.simulate_records'::regproc AND simulate.oid = 'dtr.simulate'::regproc)
    THEN
        GRANT EXECUTE ON FUNCTION dtr.simulate_records TO PUBLIC;
        regranted := regranted || 'dtr.simulate_records'::regproc::oid;
    END IF;

    -- PostgreSQL has recorded these grants as the extension's own, which pg_dump would leave out. No command
    -- undoes that.
    DELETE FROM pg_init_privs WHERE classoid = 'pg_proc'::regclass AND objoid = ANY (regranted);
    DELETE FROM pg_shdepend
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND classid = 'pg_proc'::regclass AND objid = ANY (regranted) AND deptype = 'i';
END
$retire$;
