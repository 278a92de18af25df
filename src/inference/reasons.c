#include "inference/reasons.h"

const char *reason_words(DtrContext *ctx, const Regimes *regimes, int reason)
{
    return context_format(ctx, "%s%s", reason_is_required(reason) ? "not " : "",
                          process_action(ctx, &regimes->processes[reason_process(reason)]));
}

Headcount *reasons_count(DtrContext *ctx, const WeightPlan *plan, double horizon)
{
    const Clones *clones = &plan->treatment.clones;
    Headcount *counts = NEW(ctx, Headcount, 2 * clones->n_processes * clones->n_rules);
    for (int32_t i = 0; i < clones->n_patients; i++) {
        for (const Clone *clone = clones_of(clones, i); clone < clones_of(clones, i + 1); clone++) {
            if (clone_is_uncensored(clone, horizon))
                continue;
            const Policy *violation = clone_violation(clones, clone);
            ptrdiff_t reason = 2 * violation->process + (violation->kind == POLICY_REQUIRED);
            headcount_add_to_rules(counts + reason * clones->n_rules, clone->rules,
                                   trials_patient(&clones->trials, i));
        }
        context_poll_at(ctx, i);
    }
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
    Headcount *counts = reasons_count(ctx, plan, horizon);
    int n_reasons = 2 * regimes->n_processes, commonest = 0;
    for (int reason = 1; reason < n_reasons; reason++)
        if (counts[reason * regimes->n + rule].patients > counts[commonest * regimes->n + rule].patients)
            commonest = reason;
    context_free(ctx, counts);
    return context_format(ctx, "%s, and the cohort's commonest way to leave it is by %s",
                          support == RULE_UNFOLLOWED ? findings[support]
                          : support == RULE_NEVER_STARTED
                              ? "no follower made a change that this rule requires"
                              : "no follower avoided a change that this rule forbids",
                          reason_words(ctx, regimes, commonest));
}
