/* From a call's arguments to the rules that simulated patients follow. */
#include "simulate/chart.h"

bool simulate_rules(DtrContext *ctx, const Clinic *clinic, const RuleOptions *options, SimulatedRule *rule)
{
    *rule = (SimulatedRule){.chart = chart_create(ctx, clinic)};
    rule->regimes = regimes_build(ctx, rule->chart, options);
    return rule->regimes != NULL;
}

bool simulate_one_rule(DtrContext *ctx, const Clinic *clinic, RuleOptions options, const char *text,
                       double threshold, SimulatedRule *rule)
{
    if (!text && isnan(threshold))
        text = "usual care";
    options.thresholds = (NumberList){isfinite(threshold) ? 1 : 0, &threshold};
    options.n_written = text != NULL;
    options.written = &text;
    if (!simulate_rules(ctx, clinic, &options, rule))
        return false;
    const Regimes *regimes = rule->regimes;
    if (isnan(threshold)) {
        rule->index = regimes->n - 1 > regimes->immediate ? regimes->n - 1 : regimes_find(ctx, regimes, text);
        return rule->index >= 0;
    }
    if (text && !regimes->continuum) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "a threshold is given, and the rule \"%s\" does not name it",
                     text);
        return context_hint(ctx,
                            "Leave one of them out, or write a rule such as 'cd4 < threshold OR waz < -2'.");
    }
    while (regimes->threshold[rule->index] != threshold)
        rule->index++;
    return true;
}
