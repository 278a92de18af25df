/*
 * Compiles each rule for each patient, demand by demand and spell by spell. "Start within g days of the
 * trigger" (Hu and Hogan 2019, section 2.3) becomes
 *
 *     forbidden on [0, trigger), required on [trigger, trigger + g], and natural from then on.
 *
 * A "may" clause turns stretches of the forbidden time natural. A "never" or "whenever" clause carries on
 * into the later spells. The clone is censored at the first violation of any of its policies, and asks
 * nothing after that.
 */
#include "rules/clones.h"

#include <math.h>

#define MOST_POLICIES 1000000000

/* One patient's policies under one rule. */
typedef struct {
    int32_t n;
    Policy *policies;
} Draft;

typedef struct {
    DtrContext *ctx;
    Clones *clones;
    double horizon;
    int32_t patient;
    Draft kept, trial;
    /* Of the rule and the demand in hand. */
    int rule;
    Draft *draft;
    const Demand *demand;
    double last; /* nothing is asked after this day */
    bool violated;
} Compiler;

static bool cut_policy(Policy *policy, double last)
{
    if (policy->to > last) {
        policy->to = last;
        policy->event = policy->violated = false;
    }
    return policy->from <= policy->to;
}

/* The policies so far are of processes that decide earlier at an instant, and those to come of later ones. */
static void censor(Compiler *compiler, double time)
{
    Draft *draft = compiler->draft;
    int32_t n = 0;
    for (int32_t i = 0; i < draft->n; i++)
        if (cut_policy(&draft->policies[i], time))
            draft->policies[n++] = draft->policies[i];
    draft->n = n;
    compiler->last = time - TIME_TOLERANCE;
    compiler->violated = true;
}

static void add_policy(Compiler *compiler, PolicyKind kind, Spell stretch, bool violated)
{
    Policy policy = {stretch.from,
                     stretch.to,
                     (uint16_t)(compiler->demand - compiler->clones->demands),
                     (uint8_t)compiler->demand->index,
                     kind,
                     stretch.event,
                     violated};
    if (!cut_policy(&policy, compiler->last))
        return;
    APPEND(compiler->ctx, compiler->draft->policies, compiler->draft->n) = policy;
    if (policy.violated)
        censor(compiler, policy.to);
}

/* The part of a spell that lies just before `until`. */
static Spell before(Spell spell, double until)
{
    return spell.to < until ? spell : (Spell){spell.from, until - TIME_TOLERANCE, false};
}

/* Throughout the stretch, but for the times at which usual care may decide. */
static void forbid(Compiler *compiler, Spell stretch)
{
    Condition *may = compiler->demand->may;
    const Cohort *cohort = compiler->demand->process.cohort;
    while (stretch.from <= fmin(stretch.to, compiler->last)) {
        double allowed =
            may ? condition_first(may, cohort, compiler->patient, stretch.from, stretch.to) : INFINITY;
        Spell forbidden = before(stretch, allowed);
        add_policy(compiler, POLICY_FORBIDDEN, forbidden, forbidden.event);
        double again = isinf(allowed)
                           ? allowed
                           : condition_first_failing(may, cohort, compiler->patient, allowed, stretch.to);
        stretch.from = again > allowed ? again : INFINITY;
    }
}

/* Whoever dies or is lost within the grace period has not violated it. */
static void require(Compiler *compiler, Spell spell, double trigger)
{
    const Demand *demand = compiler->demand;
    double deadline = trigger + demand->grace, from = trigger;
    if (demand->timing == TIMING_LATEST) {
        if (demand->period > 0)
            deadline = fmax(trigger, floor((deadline + TIME_TOLERANCE) / demand->period) * demand->period);
        from = deadline - demand->window;
        from = fabs(from - spell.to) <= TIME_TOLERANCE ? spell.to : from;
    }
    bool met = spell.event && spell.to <= deadline + TIME_TOLERANCE;
    add_policy(compiler, POLICY_REQUIRED, (Spell){from, met ? spell.to : fmin(deadline, spell.to), met},
               !met && deadline <= spell.to + TIME_TOLERANCE);
}

/* "Whenever" needs a measurement later than the last time that the process happened. */
static double find_trigger(const Compiler *compiler, Spell spell, double last_event)
{
    const Demand *demand = compiler->demand;
    const Cohort *cohort = demand->process.cohort;
    if (isfinite(last_event))
        spell.from =
            fmax(spell.from, condition_next_news(demand->when, cohort, compiler->patient, last_event));
    return spell.from > spell.to ? INFINITY
                                 : regime_demand_trigger(compiler->clones->regimes, compiler->rule, demand,
                                                         cohort, compiler->patient, spell.from, spell.to);
}

static double first_named_start(const Compiler *compiler, const Strategy *strategy)
{
    double first = INFINITY;
    Spell spell;
    for (const Demand *named = strategy->demands; named < strategy->demands + strategy->n_demands; named++)
        if (named->process.kind == PROCESS_START && !named->after_named &&
            process_spell(&named->process, compiler->patient, 0, &spell) && spell.event)
            first = fmin(first, spell.to);
    return first;
}

static void draft_demand(Compiler *compiler, const Strategy *strategy)
{
    const Demand *demand = compiler->demand;
    double last_event = -INFINITY;
    Spell spell;
    compiler->violated = false;
    for (int s = 0; !compiler->violated && process_spell(&demand->process, compiler->patient, s, &spell) &&
                    spell.from <= compiler->last;
         s++) {
        if (demand->times > 0) {
            add_policy(compiler, POLICY_SCALED, spell, false);
        } else if (demand->after_named) {
            forbid(compiler, before(spell, first_named_start(compiler, strategy) + 2 * TIME_TOLERANCE));
        } else if (demand->required && (s == 0 || demand->each_time)) {
            double trigger = find_trigger(compiler, spell, last_event);
            forbid(compiler, before(spell, trigger));
            if (trigger <= spell.to)
                require(compiler, spell, trigger);
            if (demand_ends_with_grace(demand))
                return;
            last_event = spell.to;
        } else {
            forbid(compiler, spell);
        }
    }
}

static void draft_strategy(Compiler *compiler, const Strategy *strategy, Draft *draft)
{
    const Process *any = compiler->clones->processes;
    compiler->draft = draft;
    draft->n = 0;
    compiler->last = process_last_before(any, compiler->horizon);
    if (strategy->until)
        compiler->last =
            fmin(compiler->last, condition_first(strategy->until, any->cohort, compiler->patient, 0,
                                                 any->cohort->last_contact[compiler->patient]) -
                                     TIME_TOLERANCE);
    for (int d = 0; d < strategy->n_demands; d++) {
        compiler->demand = &strategy->demands[d];
        draft_demand(compiler, strategy);
    }
}

static void draft_rule(Compiler *compiler, int rule, Draft *draft)
{
    compiler->rule = rule;
    draft_strategy(compiler, regime_strategy(compiler->clones->regimes, rule), draft);
}

static bool begin_alike(const Clones *clones, const Policy *a, const Policy *b)
{
    const Demand *of_a = &clones->demands[a->demand], *of_b = &clones->demands[b->demand];
    return a->process == b->process && a->kind == b->kind && a->from == b->from &&
           of_a->times == of_b->times &&
           (a->kind != POLICY_REQUIRED || (of_a->window == of_b->window && of_a->timing == of_b->timing &&
                                           demand_ends_with_grace(of_a) == demand_ends_with_grace(of_b)));
}

static bool asks_the_same(Compiler *compiler, int rule)
{
    const Draft *kept = &compiler->kept, *trial = &compiler->trial;
    draft_rule(compiler, rule, &compiler->trial);
    bool same = kept->n == trial->n;
    for (int32_t i = 0; same && i < kept->n; i++)
        same = begin_alike(compiler->clones, &kept->policies[i], &trial->policies[i]) &&
               kept->policies[i].to == trial->policies[i].to;
    return same;
}

/* Triggers are monotone along the continuum, so the rules that ask the same lie together. */
static int first_that_asks_the_same(Compiler *compiler, int rule)
{
    if (rule == 0 || rule >= compiler->clones->regimes->n_continuum)
        return rule;
    int differs = -1;
    for (int tried = 0; rule - differs > 1; tried = (differs + rule) / 2) {
        if (asks_the_same(compiler, tried))
            rule = tried;
        else
            differs = tried;
    }
    return rule;
}

/* Arrays are grown here, and not as they fill, so that the limit of memory is met before it is passed. */
static bool make_room(DtrContext *ctx, Clones *clones, int32_t more_policies)
{
    static const char advice[] = "Use fewer rules or patients, or raise dtr.max_memory.";
    if (clones->n_policies > MOST_POLICIES || clones->n_clones > MOST_POLICIES) {
        context_fail(ctx, DTR_PAST_LIMIT, "there are too many patients for so many rules");
        return context_hint(ctx, "Compare fewer rules in each call.");
    }
    size_t n_clones = (size_t)clones->n_clones + 2, n_policies = (size_t)clones->n_policies + more_policies;
    if (!context_afford(ctx, GROWTH(clones->clones, n_clones) + GROWTH(clones->policies, n_policies),
                        "following the rules", advice))
        return false;
    RESERVE(ctx, clones->clones, n_clones);
    RESERVE(ctx, clones->policies, n_policies);
    return true;
}

static bool keep_clone(Compiler *compiler, GroupSpan rules)
{
    Clones *clones = compiler->clones;
    const Draft *draft = &compiler->kept;
    if (!make_room(compiler->ctx, clones, draft->n))
        return false;
    Clone clone = {INFINITY, rules, clones->n_policies};
    for (int32_t i = 0; i < draft->n; i++) {
        clones->policies[clones->n_policies++] = draft->policies[i];
        if (draft->policies[i].violated)
            clone.censored = draft->policies[i].to;
    }
    clones->clones[clones->n_clones++] = clone;
    clones->first_clone[compiler->patient + 1] = clones->n_clones;
    context_poll_at(compiler->ctx, clones->n_clones);
    return true;
}

static void begin_clones(DtrContext *ctx, Clones *clones)
{
    clones->n_patients = clones->processes->cohort->n;
    clones->trials = clones->processes->cohort->trials;
    clones->first_clone = NEW_SHARED(ctx, int32_t, clones->n_patients + 1);
    clones->clones = NEW_SHARED(ctx, Clone, 1);
    clones->policies = NEW_SHARED(ctx, Policy, 0);
}

static void end_clones(DtrContext *ctx, Clones *clones)
{
    clones->clones[clones->n_clones].first_policy = clones->n_policies;
    TRIM(ctx, clones->clones, clones->n_clones + 1);
    TRIM(ctx, clones->policies, clones->n_policies);
}

bool clones_of_rules(DtrContext *ctx, const Regimes *regimes, double horizon, Clones *clones)
{
    *clones = (Clones){.n_rules = regimes->n,
                       .n_processes = regimes->n_processes,
                       .n_demands = regimes->n_demands,
                       .demands = regimes->demands,
                       .regimes = regimes,
                       .processes = regimes->processes};
    begin_clones(ctx, clones);
    Compiler compiler = {ctx, clones, horizon};
    for (; compiler.patient < clones->n_patients; compiler.patient++)
        for (int last = regimes->n - 1, first; last >= 0; last = first - 1) {
            draft_rule(&compiler, last, &compiler.kept);
            first = first_that_asks_the_same(&compiler, last);
            if (!keep_clone(&compiler, (GroupSpan){(uint16_t)first, (uint16_t)last}))
                return false;
        }
    end_clones(ctx, clones);
    return true;
}

bool clones_of_dropout(DtrContext *ctx, const Cohort *cohort, double horizon, Clones *clones)
{
    Demand *stay =
        context_copy(ctx, &(Demand){.process = {cohort, PROCESS_DROPOUT, INFINITY}}, 1, sizeof *stay);
    *clones = (Clones){.n_rules = 1,
                       .n_processes = 1,
                       .n_demands = 1,
                       .demands = stay,
                       .processes = context_copy(ctx, &stay->process, 1, sizeof(Process))};
    begin_clones(ctx, clones);
    for (Compiler compiler = {ctx, clones, horizon}; compiler.patient < cohort->n; compiler.patient++) {
        draft_strategy(&compiler, &(Strategy){.n_demands = 1, .demands = stay}, &compiler.kept);
        if (!keep_clone(&compiler, (GroupSpan){0, 0}))
            return false;
    }
    end_clones(ctx, clones);
    return true;
}

void clones_share(Share *share, Clones *clones)
{
    trials_share(share, &clones->trials, clones->n_patients);
    SHARE_ARRAY(share, clones->processes, clones->n_processes);
    SHARE_ARRAY(share, clones->demands, clones->n_demands);
    SHARE_ARRAY(share, clones->first_clone, clones->n_patients + 1);
    SHARE_ARRAY(share, clones->clones, clones->n_clones + 1);
    SHARE_ARRAY(share, clones->policies, clones->n_policies);
}

double clones_last_asked(const Clones *clones, int32_t patient, int process)
{
    double last = -1;
    for (const Clone *clone = clones_of(clones, patient); clone < clones_of(clones, patient + 1); clone++) {
        PolicyList list = clone_policies_on(clones, clone, process);
        last = list.first < list.end ? fmax(last, list.end[-1].to) : last;
    }
    return last;
}

const Policy *clone_violation(const Clones *clones, const Clone *clone)
{
    for (PolicyList list = clone_policies(clones, clone); list.first < list.end; list.first++)
        if (list.first->violated)
            return list.first;
    return NULL;
}

double clone_forbidden_until(const Clones *clones, int32_t patient, const Clone *clone)
{
    if (!clones->regimes)
        return INFINITY;
    const Demand *demand = &clones->demands[clone_violation(clones, clone)->demand];
    Condition *lifting[] = {demand->when, demand->may,
                            regime_strategy(clones->regimes, clone->rules.last)->until};
    double until = INFINITY;
    for (size_t c = 0; c < sizeof lifting / sizeof(Condition *); c++) {
        double time = lifting[c] ? condition_first_unchanged(lifting[c], demand->process.cohort, patient,
                                                             clone->censored)
                                 : INFINITY;
        until = time > clone->censored ? fmin(until, time) : until;
    }
    return until;
}

double clone_agrees_until(const Clones *clones, const Clone *clone)
{
    double until = INFINITY;
    for (int process = 0; process < clones->n_processes; process++) {
        PolicyList a = clone_policies_on(clones, clone, process),
                   b = clone_policies_on(clones, clone + 1, process);
        while (a.first < a.end && b.first < b.end && begin_alike(clones, a.first, b.first) &&
               a.first->to == b.first->to) {
            a.first++;
            b.first++;
        }
        double next_a = a.first < a.end ? a.first->from : INFINITY,
               next_b = b.first < b.end ? b.first->from : INFINITY;
        bool end_apart = a.first < a.end && b.first < b.end && begin_alike(clones, a.first, b.first) &&
                         a.first->kind != POLICY_REQUIRED;
        until =
            fmin(until, end_apart ? fmin(a.first->to, b.first->to) : fmin(next_a, next_b) - TIME_TOLERANCE);
    }
    return until;
}
