/*
 * Whether calibration reached the totals that it aimed at. What it leaves is no matter of chance, to be
 * allowed for: the estimate is off by about that much times the variable's effect on the outcome.
 */
#include <math.h>

#include "diagnostics/checks.h"
#include "weights/calibration.h"

#define FAIL_REMAINDER 0.1
#define CAUTION_REMAINDER 0.05

static void check_remainder(const Checklist *list, CheckKind kind, const Chain *chain, int rule,
                            double horizon)
{
    Remainder left = calibration_remainder(chain, rule, horizon);
    double size = fabs(left.gain);
    const char *finding =
        left.covariate
            ? context_format(list->ctx, "After calibration, \"%s\" is still %.2f standard deviations too %s.",
                             left.covariate, size, left.gain > 0 ? "high" : "low")
            : context_format(list->ctx, "After calibration, the weights still %s %.0f%% of the cohort.",
                             left.gain > 0 ? "gain" : "lose", 100 * size);
    checks_add(list, kind, checks_verdict(size > FAIL_REMAINDER, size > CAUTION_REMAINDER), left.gain,
               finding);
    table_set(list->table, "horizon", horizon);
    table_set_text(list->table, "term", left.covariate);
}

void checks_of_calibration(const Checklist *list)
{
    const Comparison *comparison = list->comparison;
    const Calibration *calibration = comparison->plan->calibration;
    for (int h = 0; calibration && h < comparison->options.horizons.n; h++) {
        double horizon = comparison->options.horizons.value[h];
        for (int rule = 0; rule < comparison->regimes->n; rule++) {
            if (rule == comparison->regimes->usual_care ||
                comparison->plan->followers.horizon[h].support[rule] != RULE_FOLLOWED)
                continue;
            check_remainder(list, CHECK_CALIBRATED_BALANCE, &calibration->chains[CHAIN_TREATMENT], rule,
                            horizon);
            diagnostic_set_rule(list->table, comparison->regimes, rule);
        }
        if (calibration->chains[CHAIN_DROPOUT].steps.n_stages > 0) {
            check_remainder(list, CHECK_DROPOUT_CALIBRATED_BALANCE, &calibration->chains[CHAIN_DROPOUT], 0,
                            horizon);
            table_set_text(list->table, "model", "dropout");
        }
        context_poll(list->ctx);
    }
}
