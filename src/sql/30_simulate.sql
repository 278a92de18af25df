
-- Simulation

CREATE FUNCTION dtr.simulate(
    n integer, seed bigint DEFAULT 1, clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    threshold float8 DEFAULT NULL, grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait',
    entry_only boolean DEFAULT false)
RETURNS TABLE (
    patient_id integer, age float8, sex text, stage text, entered timestamp, treatment float8, death float8,
    last_contact float8, visit_time float8, marker float8, covariate float8)
AS 'MODULE_PATHNAME', 'dtr_simulate' LANGUAGE c IMMUTABLE PARALLEL SAFE;

COMMENT ON FUNCTION dtr.simulate IS
    'A row for each visit of n made-up patients, under usual care or under the rule that threshold gives.';

CREATE FUNCTION dtr.simulate_truth(
    thresholds float8[], horizons float8[], n integer DEFAULT 100000, seed bigint DEFAULT 0,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1,
    grace float8 DEFAULT 30, unmeasured_at_entry text DEFAULT 'wait', quantiles float8[] DEFAULT '{0.5}',
    outcome_window float8 DEFAULT NULL)
RETURNS TABLE (horizon float8, regime text, threshold float8, measure text, truth float8)
AS 'MODULE_PATHNAME', 'dtr_simulate_truth' LANGUAGE c IMMUTABLE PARALLEL SAFE;

COMMENT ON FUNCTION dtr.simulate_truth IS
    'What dtr.compare should find in a simulated clinic: the outcomes of n patients who all follow each rule.';

CREATE FUNCTION dtr.simulate_tables(
    schema text, n integer DEFAULT 2000, seed bigint DEFAULT 1,
    clinic text DEFAULT 'hiv', timestamps boolean DEFAULT false,
    dropout float8 DEFAULT 1, lost_mortality float8 DEFAULT 1, noise float8 DEFAULT 1, link float8 DEFAULT 1)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    source constant text := 'dtr.simulate($1, $2, $3, $4, $5, $6, $7, $8, entry_only => $9)';
    as_time constant text :=
        CASE WHEN timestamps THEN 'entered + %1$s * interval ''24 hours'' AS %1$s' ELSE '%1$s::integer' END;
    measurements constant text := CASE lower(clinic)
        WHEN 'diabetes' THEN 'marker AS hba1c, covariate AS egfr' ELSE 'marker::integer AS cd4, covariate AS waz' END;
BEGIN
    IF schema IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'schema cannot be NULL';
    END IF;
    IF schema <> 'pg_temp' AND to_regnamespace(quote_ident(schema)) IS NULL THEN
        EXECUTE format('CREATE SCHEMA %I', schema);
    END IF;
    EXECUTE format('CREATE TABLE %I.patients AS SELECT patient_id, age, sex, stage, %s FROM %s', schema,
                   concat_ws(', ', CASE WHEN timestamps THEN 'entered AS entry' END, format(as_time, 'treatment'),
                             format(as_time, 'death'), format(as_time, 'last_contact')), source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, true;
    EXECUTE format('CREATE TABLE %I.visits AS SELECT patient_id, %s, %s FROM %s WHERE num_nulls(marker, covariate) < 2',
                   schema, format(as_time, 'visit_time'), measurements, source)
        USING n, seed, clinic, timestamps, dropout, lost_mortality, noise, link, false;
END
$body$;

COMMENT ON FUNCTION dtr.simulate_tables IS
    'Creates the tables patients and visits of a simulated clinic in a schema, which it creates if need be.';
