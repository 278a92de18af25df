#include "inference/reasons.h"

const char *reason_words(DtrContext *ctx, const Regimes *regimes, int reason)
{
    return context_format(ctx, "%s%s", reason_is_required(reason) ? "not " : "",
                          process_action(ctx, &regimes->processes[reason_process(reason)]));
}

int32_t *reasons_count(DtrContext *ctx, const WeightPlan *plan, double horizon)
{
    const Adherence *adherence = &plan->adherence;
    int n_reasons = 2 * plan->treatment.clones.n_processes;
    /* A departure adds to its first rule and takes from the one past its last; running sums do the rest. */
    int32_t *counts = NEW(ctx, int32_t, (adherence->n_rules + 1) * n_reasons);
    context_poll(ctx);
    for (int32_t i = 0; i < adherence->n_departures && adherence->departures[i].time <= horizon; i++) {
        const Departure *departure = &adherence->departures[i];
        int reason = 2 * departure->process + (departure->kind == POLICY_REQUIRED);
        counts[departure->rules.first * n_reasons + reason] += departure->leaves;
        counts[(departure->rules.last + 1) * n_reasons + reason] -= departure->leaves;
    }
    for (int i = n_reasons; i < adherence->n_rules * n_reasons; i++)
        counts[i] += counts[i - n_reasons];
    return counts;
}

const char *reasons_for_no_support(DtrContext *ctx, const WeightPlan *plan, double horizon, int rule,
                                   RuleSupport support)
{
    static const char *const findings[] = {
        [RULE_NOBODY_AT_RISK] = "nobody here is at risk of this outcome at time zero",
        [RULE_UNFOLLOWED] = "nobody follows this rule",
        [RULE_NEVER_STARTED] = "nobody started treatment when this rule called for it",
        [RULE_NEVER_AWAITED] = "nobody waited when this rule called for it",
        [RULE_NEVER_COMPLETED] = "all followers of this rule died or were lost before the horizon"};
    const Regimes *regimes = plan->treatment.clones.regimes;
    if (regimes->processes->cohort->n_treatments == 0 || support > RULE_NEVER_AWAITED)
        return findings[support];
    int32_t *counts = reasons_count(ctx, plan, horizon);
    int n_reasons = 2 * regimes->n_processes, commonest = 0;
    for (int reason = 1; reason < n_reasons; reason++)
        if (counts[rule * n_reasons + reason] > counts[rule * n_reasons + commonest])
            commonest = reason;
    context_free(ctx, counts);
    return context_format(ctx, "%s, and the cohort's commonest way to leave it is by %s",
                          support == RULE_UNFOLLOWED ? findings[support]
                          : support == RULE_NEVER_STARTED
                              ? "no follower made a change that this rule requires"
                              : "no follower avoided a change that this rule forbids",
                          reason_words(ctx, regimes, commonest));
}
