/* The unweighted numbers behind each risk, and whether they can bear an estimate. */
#include <math.h>

#include "outcomes/risk/plan.h"
#include "stats/sort.h"

/* Counts are kept as differences between neighbouring rules until all are in. */
static void add_to_rules(int32_t *counts, GroupSpan rules, int n_rules, int32_t change)
{
    counts[rules.first] += change;
    if (rules.last + 1 < n_rules)
        counts[rules.last + 1] -= change;
}

static void sum_over_rules(int32_t *counts, int n_rows, int n_rules)
{
    for (int row = 0; row < n_rows; row++, counts += n_rules)
        for (int k = 1; k < n_rules; k++)
            counts[k] += counts[k - 1];
}

/* By horizon and rule: the followers, those of them who are seen at the horizon, and those lost before it. */
typedef struct {
    int32_t *all, *seen, *lost;
} FollowerCounts;

static void count_clone(const Cohort *cohort, RiskPlan *plan, int population, int32_t patient,
                        const Clone *clone, FollowerCounts followers)
{
    const NamedOutcome *outcome = question_outcome(&plan->question, population);
    Moment exit = risk_exit(outcome, cohort, patient, clone);
    int before = (int)sort_count_below(plan->times.value, plan->times.n, exit.time);
    int reached = before + (before < plan->times.n && plan->times.value[before] == exit.time);
    add_to_rules(plan->at_risk + risk_time_at(plan, population, 0), clone->rules, plan->n_rules, 1);
    if (reached < plan->times.n)
        add_to_rules(plan->at_risk + risk_time_at(plan, population, reached), clone->rules, plan->n_rules,
                     -1);
    if (before < plan->times.n && risk_exit_is_outcome(outcome, exit.phase))
        add_to_rules(plan->events + risk_time_at(plan, population, before), clone->rules, plan->n_rules, 1);
    for (int h = 0; h < plan->horizons.n && clone->censored > plan->horizons.value[h]; h++) {
        size_t at = (size_t)h * (size_t)plan->n_rules;
        add_to_rules(followers.all + at, clone->rules, plan->n_rules, 1);
        if (cohort->last_contact[patient] >= plan->horizons.value[h])
            add_to_rules(followers.seen + at, clone->rules, plan->n_rules, 1);
        else if (exit.phase == PHASE_LOSS)
            add_to_rules(followers.lost + at, clone->rules, plan->n_rules, 1);
    }
}

static void accumulate(const RiskPlan *plan, int32_t *counts)
{
    sum_over_rules(counts, plan->times.n, plan->n_rules);
    for (size_t at = (size_t)plan->n_rules; at < risk_time_at(plan, 1, 0); at++)
        counts[at] += counts[at - (size_t)plan->n_rules];
}

static void count_population(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan, int population)
{
    const Cohort *cohort = weighting->cohort;
    const Clones *clones = &weighting->plan->treatment.clones;
    size_t n_rules = (size_t)plan->n_rules, size = (size_t)plan->horizons.n * n_rules;
    bool *members = NEW(ctx, bool, cohort->n);
    int32_t *counts = NEW(ctx, int32_t, 3 * size);
    FollowerCounts followers = {counts, counts + size, counts + 2 * size};
    plan->patients[population] = risk_population_members(&plan->question, cohort, population, members);
    for (int32_t i = 0; i < cohort->n; i++) {
        for (const Clone *clone = clones_of(clones, i); members[i] && clone < clones_of(clones, i + 1);
             clone++)
            count_clone(cohort, plan, population, i, clone, followers);
        context_poll_at(ctx, i);
    }
    accumulate(plan, plan->at_risk + risk_time_at(plan, population, 0));
    accumulate(plan, plan->events + risk_time_at(plan, population, 0));
    sum_over_rules(counts, 3 * plan->horizons.n, plan->n_rules);

    for (int h = 0; h < plan->horizons.n; h++)
        *risk_hidden_share(plan, h, population) =
            risk_count_hidden(plan, cohort, population, members, plan->horizons.value[h]) /
            fmax(plan->patients[population], 1);

    const HorizonRuns *judged = plan->patients[population] == cohort->n
                                    ? weighting->plan->followers.horizon
                                    : followers_judge(ctx, clones, weighting->horizons, members);
    for (size_t at = 0; at < size; at++) {
        size_t cell = risk_horizon_at(plan, (int)(at / n_rules), population) + at % n_rules;
        RuleSupport support = judged[at / n_rules].support[at % n_rules];
        /* Nothing is imputed here, so a curve cannot go on past its last patient. */
        if (support == RULE_FOLLOWED && followers.seen[at] == 0 && followers.lost[at] > 0)
            support = RULE_NEVER_COMPLETED;
        plan->support[cell] = (uint8_t)support;
        plan->followers[cell] = followers.all[at];
    }
}

void risk_plan_count(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan)
{
    size_t size = risk_horizon_at(plan, plan->horizons.n, 0);
    plan->patients = NEW(ctx, int32_t, question_n_populations(&plan->question));
    plan->followers = NEW(ctx, double, size);
    plan->support = NEW(ctx, uint8_t, size);
    plan->hidden_share = NEW(ctx, double, size / (size_t)plan->n_rules);
    plan->at_risk = NEW(ctx, int32_t, risk_curve_cells(plan));
    plan->events = NEW(ctx, int32_t, risk_curve_cells(plan));
    for (int population = 0; population < question_n_populations(&plan->question); population++) {
        DtrMark mark = context_mark(ctx);
        count_population(ctx, weighting, plan, population);
        context_release(ctx, mark);
    }
}
