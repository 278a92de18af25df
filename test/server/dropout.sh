#!/usr/bin/env bash
# Drop-out in ../shared/data/guideline, against R's coxph and that cohort's truth with nobody lost.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

data=$PROJECT/../shared/data/guideline
if [[ ! -d $data ]]; then
    tap_skip 'the guideline cohort' '../shared/data/guideline is absent'
    tap_done
    exit
fi
cluster_start
database_create guideline
(cd "$data" && sql <load.sql)

compare() {
    sql 'SET client_min_messages = error' "
        SELECT count(*) FROM dtr.compare(
            dtr.cohort('guideline.patients', 'guideline.visits', 'cd4', '{sex}', entry => NULL, events => '{illness}'),
            '{350}', '{730}', rules => '{usual care}', marker_scale => 'sqrt', imputations => 2, save_to => 'art',
            weight_model => 'I(cd4 < 350 OR illness) * since(cd4) + I(cd4 IS NULL)', $1)" >/dev/null
}

compare "dropout => 'weight', dropout_model => 'illness + treated + sex', bootstraps => 30"
tap_is "$(sql "SELECT count(*) FROM art.coefficients
               JOIN (VALUES ('illness', 1.823619383), ('treated', -0.290172916), ('sex = M', 0.210892548)) r (term, value) USING (term)
               WHERE model = 'dropout' AND abs(estimate - value) < 1e-6")" 3 "the coefficients are coxph's"
tap_is "$(sql "SELECT count(*) FROM art.estimates
               JOIN (VALUES ('< 350', 0.04600, 462), ('immediate', 0.03092, 614), ('usual care', 0.04683, 492))
                    truth (regime, mortality, median) USING (regime)
               WHERE abs(estimate - CASE measure WHEN 'mortality' THEN mortality WHEN 'median' THEN median END) < 3 * std_error")" \
    6 'mortality and the median are within three standard errors of the truth'

compare 'bootstraps => 0'
tap_is "$(sql "SELECT verdict FROM art.checks WHERE check_name = 'informative_dropout'")" fail 'imputation is found wanting'
tap_done
