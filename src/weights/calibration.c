#include "weights/calibration.h"

#include <math.h>

static size_t solution_size(const Steps *steps)
{
    return calibration_solution_at(steps, steps->n_stages, 0);
}

bool calibration_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                      const NumberList *horizons, WeightPlan *plan)
{
    const Weighting *weighting = &(Weighting){cohort, regimes, horizons, plan};
    Calibration *calibration = plan->calibration = NEW(ctx, Calibration, 1);
    if (dropout_has_terms(plan->dropout) &&
        !steps_of_staying(ctx, weighting, &calibration->chains[CHAIN_STAYING].steps))
        return false;
    if (!steps_of_rules(ctx, weighting, &calibration->chains[CHAIN_RULES].steps))
        return false;
    for (Chain *chain = calibration->chains; chain < calibration->chains + N_CHAINS; chain++) {
        if (!context_afford(ctx, 2.0 * (double)solution_size(&chain->steps) * sizeof(double), "calibration",
                            "Use fewer rules or covariates, or raise dtr.max_memory."))
            return false;
        chain->coef = NEW_SHARED(ctx, double, solution_size(&chain->steps));
        chain->excess = NEW(ctx, double, solution_size(&chain->steps));
    }
    return true;
}

void calibration_share(Share *share, Calibration *calibration)
{
    for (Chain *chain = calibration->chains; chain < calibration->chains + N_CHAINS; chain++) {
        steps_share(share, &chain->steps);
        SHARE_ARRAY(share, chain->coef, solution_size(&chain->steps));
    }
}

static double gain_by(const Chain *chain, int rule, int trait, double horizon)
{
    const Steps *steps = &chain->steps;
    double gain = 0;
    for (int stage = 0; stage < steps->n_stages; stage++)
        if (steps->stage_time[stage] <= horizon)
            gain += chain->excess[calibration_solution_at(steps, stage, rule) + (size_t)trait];
    return gain / steps->n_patients;
}

Remainder calibration_remainder(const Chain *chain, int rule, double horizon)
{
    double total = gain_by(chain, rule, 0, horizon);
    Remainder worst = {NULL, total};
    for (int j = 1; j < chain->steps.n_traits; j++) {
        const Trait *trait = &chain->steps.traits[j];
        double gain =
            trait->label ? (gain_by(chain, rule, j, horizon) - total * trait->mean) / trait->std_dev : 0;
        if (fabs(gain) > fabs(worst.gain))
            worst = (Remainder){trait->label, gain};
    }
    return worst;
}
