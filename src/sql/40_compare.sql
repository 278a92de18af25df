-- Comparing rules

CREATE FUNCTION dtr.grid(first float8, last float8, step float8) RETURNS float8[]
AS 'MODULE_PATHNAME', 'dtr_grid' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dtr.grid IS 'Evenly spaced thresholds: dtr.grid(200, 500, 10) is 200, 210, ..., 500.';

CREATE FUNCTION dtr.compare(
    cohort dtr.cohort,
    thresholds float8[],
    horizons float8[],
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
    ties text DEFAULT 'efron',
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
    lost_shift float8[] DEFAULT NULL)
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
    thresholds float8[],
    horizon float8,
    method text DEFAULT 'dtr',
    direction text DEFAULT 'below',
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL)
RETURNS TABLE (
    patient_id text, regime text, threshold float8, triggered_at float8, ended_at float8, follows boolean)
AS 'MODULE_PATHNAME', 'dtr_compliance' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10000;
COMMENT ON FUNCTION dtr.compliance IS
    'For each patient and rule: when the rule called for treatment, when they left it or follow-up ended, and whether they follow it.';

CREATE FUNCTION dtr.weights(
    cohort dtr.cohort,
    thresholds float8[],
    horizon float8,
    method text DEFAULT 'dtr',
    direction text DEFAULT 'below',
    grace float8 DEFAULT NULL,
    unmeasured_at_entry text DEFAULT NULL,
    truncation float8[] DEFAULT NULL,
    weight_model text DEFAULT NULL,
    ties text DEFAULT 'efron',
    last_horizon float8 DEFAULT NULL)
RETURNS TABLE (patient_id text, regime text, threshold float8, numerator float8, weight float8)
AS 'MODULE_PATHNAME', 'dtr_weights' LANGUAGE c STABLE PARALLEL UNSAFE ROWS 10000;
COMMENT ON FUNCTION dtr.weights IS
    'The stabilised weight of each follower of each rule. last_horizon gives the weights that dtr.compare uses when it also has a later horizon.';

