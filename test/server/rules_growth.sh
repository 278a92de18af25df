#!/usr/bin/env bash
# The four rules of Schomaker and others (2019) in one call, on the children of ../shared/data/growth.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

children=$PROJECT/../shared/data/growth
if [[ ! -d $children ]]; then
    tap_skip 'the rules of the growth study' '../shared/data/growth is absent'
    tap_done
    exit
fi
cluster_start
database_create children
(cd "$children" && sql <load.sql)

sql "SET client_min_messages = error;
     CREATE TABLE found AS SELECT * FROM dtr.compare(
        dtr.cohort('growth.patients', 'growth.visits', 'haz', '{region,sex,age,cd4,cd4_share,waz}', death => NULL),
        rules => ARRAY['cd4 < 750 OR cd4_share < 0.25 OR waz < -2', 'cd4 < 350 OR cd4_share < 0.15 OR waz < -2'],
        horizons => '{1080}', grace => 0, outcome_window => 30, imputations => 2, bootstraps => 0)"

tap_is "$(sql "SELECT string_agg(left(regime, 9), ', ' ORDER BY estimate DESC) FROM found WHERE measure = 'survivor_mean'")" \
    'immediate, cd4 < 750, cd4 < 350, never' 'the rules come in the published order of mean height'

# In each period, a follower is treated just if the condition has been true in it or before.
tap_is "$(sql "SELECT followers FROM found WHERE measure = 'mortality' AND regime LIKE 'cd4 < 350%'")" \
    "$(sql "SELECT count(*) FROM (
                SELECT bool_and(due = (treated = 1)) AS follows FROM (
                    SELECT patient_id, treated, bool_or(cd4 < 350 OR cd4_share < 0.15 OR waz < -2)
                           OVER (PARTITION BY patient_id ORDER BY period) AS due
                    FROM growth.periods WHERE period > 0) AS periods GROUP BY patient_id) AS children WHERE follows")" \
    'the followers are those that the table of periods shows'

sql "SET client_min_messages = error;
     CREATE TABLE calibrated AS SELECT * FROM dtr.compare(
        dtr.cohort('growth.patients', 'growth.visits', 'haz', '{region,sex,age,cd4,cd4_share,waz}', death => NULL),
        rules => ARRAY['cd4 < 750 OR cd4_share < 0.25 OR waz < -2', 'cd4 < 350 OR cd4_share < 0.15 OR waz < -2'],
        horizons => '{540,1080}', grace => 0, outcome_window => 30, dropout => 'weight', calibrate => true)"
against_published="FROM calibrated JOIN (
    VALUES ('immediate', -1.804, -1.029), ('cd4 < 750', -1.850, -1.119), ('cd4 < 350', -2.028, -1.466),
           ('never', -2.452, -2.447)) AS published (rule, early, late) ON rule = left(regime, 9),
    LATERAL (SELECT abs(estimate - CASE horizon WHEN 540 THEN early ELSE late END) < 2 * std_error
                    AND std_error <= 0.04) AS is_it (close) WHERE measure = 'survivor_mean'"
sql "SELECT horizon, rule, estimate::numeric(4, 3), std_error::numeric(4, 3) $against_published" | sed 's/^/# /'
tap_is "$(sql "SELECT count(*) $against_published AND rule <> 'never' AND close")" 6 \
    'calibrated, three rules are within 2 standard errors of the published heights, with standard errors of at most 0.04'
tap_is "$(sql "SELECT count(*) FROM calibrated WHERE regime = 'never' AND measure = 'median' AND note ~ 'positivity'")" 2 \
    'never fails a check'
tap_done
