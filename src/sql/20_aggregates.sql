
-- Curves and fits

CREATE TYPE dtr.curve AS (
    format_version integer, "time" float8[], at_risk float8[], events float8[], cumulative_hazard float8[],
    n bigint);
COMMENT ON TYPE dtr.curve IS 'A curve of dtr.nelson_aalen, read with dtr.survival_at and dtr.steps.';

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
        EXECUTE pg_catalog.format($sql$
            CREATE FUNCTION dtr._%1$s_final(internal) RETURNS %2$s
            AS 'MODULE_PATHNAME', 'dtr_%1$s_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
            COMMENT ON FUNCTION dtr._%1$s_final IS 'Internal: computes dtr.%1$s from its rows.'
        $sql$, aggregate.name, aggregate.result);
        FOREACH arguments IN ARRAY aggregate.signatures LOOP
            EXECUTE pg_catalog.format($sql$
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
