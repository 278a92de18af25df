#include "weights/calibration.h"

#include <math.h>

static size_t solution_size(const CalibrationSteps *steps)
{
    return calibration_solution_at(steps, steps->n_stages, 0);
}

Calibration *calibration_plan(DtrContext *ctx, const RatioPlan *treatment, const RatioPlan *dropout,
                              double until)
{
    Calibration *calibration = NEW(ctx, Calibration, 1);
    calibration->n_chains = CHAIN_TREATMENT + treatment->clones.n_processes;
    calibration->chains = NEW(ctx, Chain, calibration->n_chains);
    for (int c = 0; c < calibration->n_chains; c++) {
        Chain *chain = &calibration->chains[c];
        const RatioPlan *plan = c == CHAIN_DROPOUT ? dropout : treatment;
        if (plan && !calibration_steps_build(ctx, plan, c == CHAIN_DROPOUT ? 0 : c - CHAIN_TREATMENT,
                                             dropout ? dropout->models : NULL, until, &chain->steps))
            return NULL;
        if (!context_afford(ctx, 2.0 * (double)solution_size(&chain->steps) * sizeof(double), "calibration",
                            "Use fewer rules or covariates, or raise dtr.max_memory."))
            return NULL;
        chain->coef = NEW_SHARED(ctx, double, solution_size(&chain->steps));
        chain->excess = NEW(ctx, double, solution_size(&chain->steps));
    }
    return calibration;
}

void calibration_share(Share *share, Calibration *calibration)
{
    SHARE_STRUCTS(share, calibration->chains, calibration->n_chains);
    for (Chain *chain = calibration->chains; chain < calibration->chains + calibration->n_chains; chain++) {
        calibration_steps_share(share, &chain->steps);
        SHARE_ARRAY(share, chain->coef, solution_size(&chain->steps));
    }
}

static double gain_by(const Chain *chain, int rule, int covariate, double horizon)
{
    const CalibrationSteps *steps = &chain->steps;
    double gain = 0;
    for (int stage = 0; stage < steps->n_stages; stage++)
        if (steps->stage_time[stage] <= horizon)
            gain += chain->excess[calibration_solution_at(steps, stage, rule) + (size_t)covariate];
    return gain / steps->n_patients;
}

Remainder calibration_remainder(const Chain *chain, int rule, double horizon)
{
    double total = gain_by(chain, rule, 0, horizon);
    Remainder worst = {NULL, total};
    for (int j = 1; j < chain->steps.n_covariates; j++) {
        const BalancingCovariate *x = &chain->steps.covariates[j];
        double gain = x->label ? (gain_by(chain, rule, j, horizon) - total * x->mean) / x->std_dev : 0;
        if (fabs(gain) > fabs(worst.gain))
            worst = (Remainder){x->label, gain};
    }
    return worst;
}

void calibration_factor_move(const ChainFactors *chain, int32_t patient, int rule, int32_t passed,
                             double ratio, CalibrationFactor *factor)
{
    const CalibrationSteps *steps = &chain->chain->steps;
    factor->share = 0;
    for (; factor->step < steps->first_step[patient + 1]; factor->step++) {
        const CalibrationStep *step = &steps->steps[factor->step];
        if (step->rules.last < rule)
            continue;
        int alike = step->rules.first > rule ? step->rules.first - 1 : step->rules.last;
        factor->last_rule = alike < factor->last_rule ? alike : factor->last_rule;
        if (step->rules.first > rule)
            continue;
        if (step->is_grace ? !step->met || passed < step->to : passed <= step->from)
            break;
        factor->after = chain->factor + step->cell;
        if (passed < step->to) {
            /* As much of the step's exposure as is past. */
            double before = chain_ratio_before(chain, step),
                   exposure = 1 - before / chain->ratio[factor->step];
            factor->share = exposure > LEAST_EXPOSURE ? fmin(fmax((1 - before / ratio) / exposure, 0), 1) : 0;
            break;
        }
        factor->before = factor->after;
    }
}

CalibrationFactor calibration_factor(const ChainFactors *chain, int32_t patient, int rule, int32_t passed,
                                     double ratio)
{
    const CalibrationSteps *steps = &chain->chain->steps;
    CalibrationFactor factor = {chain->factor, chain->factor, 0, steps->n_rules - 1,
                                steps->first_step[patient]};
    calibration_factor_move(chain, patient, rule, passed, ratio, &factor);
    return factor;
}

void calibration_apply(const ChainFactors *chain, int32_t patient, GroupSpan rules, int32_t passed,
                       double ratio, double *scale)
{
    for (int rule = rules.first; rule <= rules.last;) {
        CalibrationFactor factor = calibration_factor(chain, patient, rule, passed, ratio);
        for (int last = factor.last_rule < rules.last ? factor.last_rule : rules.last; rule <= last; rule++)
            scale[rule] *= calibration_factor_under(&factor, rule);
    }
}

double calibration_factor_of_dropout(const ChainFactors *chains, int32_t patient, int32_t losses,
                                     double weight)
{
    if (chains[CHAIN_DROPOUT].chain->steps.n_stages == 0)
        return 1;
    CalibrationFactor factor = calibration_factor(&chains[CHAIN_DROPOUT], patient, 0, losses, weight);
    return calibration_factor_under(&factor, 0);
}
