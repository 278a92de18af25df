#!/usr/bin/env bash
# The joint model on the ddI/ddC trial, against the figures of nlme and JM in ../shared/data/README.md.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

trial=$PROJECT/../shared/data/aids
if [[ ! -d $trial ]]; then
    tap_skip 'the aids trial' '../shared/data/aids is absent'
    tap_done
    exit
fi
cluster_start
database_create trial
(cd "$trial" && sql <load.sql)

fit() {
    echo "dtr.joint_model(dtr.cohort('aids.patients', 'aids.visits', 'cd4', '{ddi}'), marker_scale => 'sqrt',
          marker_model => 'time + time:ddi', random_effects => 'time', death_model => 'cd4 + ddi', $1)"
}

# nlme's own tolerance leaves about 1e-7.
tap_is "$(sql "SELECT count(*) FROM $(fit "joint_fit => 'two_step'")
               JOIN (VALUES ('(intercept)', 2.5118005), ('time', -0.0375070), ('time:ddi', 0.0082141),
                            ('sd(residual)', 0.3684479)) AS nlme (term, value) USING (term)
               WHERE abs(estimate - value) < 1e-7")" 4 'the marker model has the REML values'

# JM's intercept and residual are off the maximum; test/validate/joint_likelihood.R checks those.
tap_is "$(sql "SELECT count(*) FROM $(fit "joint_fit => 'likelihood'")
               JOIN (VALUES ('time', -0.0423), ('time:ddi', 0.0051), ('cd4', -1.10), ('ddi', 0.351))
                    AS jm (term, value) USING (term)
               WHERE abs(estimate - value) < std_error / 2")" 4 "slopes and hazard ratios are within half a standard error of JM's"

tap_is "$(sql "SELECT max(abs(usual.log_likelihood - fine.log_likelihood)) < 1e-3
               FROM $(fit "joint_fit => 'likelihood'") AS usual,
                    $(fit "joint_fit => 'likelihood', quadrature_points => 15") AS fine")" t \
    'the log-likelihood is stable under finer quadrature'
tap_done
