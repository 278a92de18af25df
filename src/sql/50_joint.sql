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
