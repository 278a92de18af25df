/*
 * Compiles "start within g days of the trigger" (Hu and Hogan 2019, section 2.3) for each patient:
 *
 *     forbidden on [0, trigger), required on [trigger, trigger + g], and natural from then on.
 *
 * The clone is censored at a start before the trigger, or at trigger + g if there is no start by then.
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
    const Regimes *regimes;
    Clones *clones;
    double horizon;
    int32_t patient;
    Draft kept, trial;
} Compiler;

static void add_policy(Compiler *compiler, Draft *draft, Policy policy)
{
    double last = process_last_before(&compiler->clones->processes[policy.process], compiler->horizon);
    if (policy.to > last) {
        policy.to = last;
        policy.event = policy.violated = false;
    }
    if (policy.from <= policy.to)
        APPEND(compiler->ctx, draft->policies, draft->n) = policy;
}

/* From the beginning of the spell until just before `until`. */
static void forbid(Compiler *compiler, Draft *draft, int process, Spell spell, double until)
{
    bool happens = spell.event && spell.to < until;
    add_policy(compiler, draft,
               (Policy){spell.from, spell.to < until ? spell.to : until - TIME_TOLERANCE, (uint8_t)process,
                        POLICY_FORBIDDEN, happens, happens});
}

/* Whoever dies or is lost within the grace period has not violated it. */
static void require(Compiler *compiler, Draft *draft, int process, Spell spell, double trigger)
{
    double deadline = trigger + compiler->regimes->grace;
    bool met = spell.event && spell.to <= deadline + TIME_TOLERANCE;
    add_policy(compiler, draft,
               (Policy){trigger, met ? spell.to : fmin(deadline, spell.to), (uint8_t)process, POLICY_REQUIRED,
                        met, !met && deadline <= spell.to + TIME_TOLERANCE});
}

static void draft_rule(Compiler *compiler, int rule, Draft *draft)
{
    const Process *starting = &compiler->clones->processes[0];
    Spell spell;
    draft->n = 0;
    if (rule == compiler->regimes->usual_care || !process_spell(starting, compiler->patient, 0, &spell))
        return;
    double trigger = regime_trigger(compiler->regimes, rule, starting->cohort, compiler->patient, spell.to);
    forbid(compiler, draft, 0, spell, trigger);
    if (trigger <= spell.to)
        require(compiler, draft, 0, spell, trigger);
}

static bool begin_alike(const Policy *a, const Policy *b)
{
    return a->process == b->process && a->kind == b->kind && a->from == b->from;
}

static bool asks_the_same(Compiler *compiler, int rule)
{
    const Draft *kept = &compiler->kept, *trial = &compiler->trial;
    draft_rule(compiler, rule, &compiler->trial);
    bool same = kept->n == trial->n;
    for (int32_t i = 0; same && i < kept->n; i++)
        same = begin_alike(&kept->policies[i], &trial->policies[i]) &&
               kept->policies[i].to == trial->policies[i].to;
    return same;
}

/* Triggers are monotone along the continuum, so the rules that ask the same lie together. */
static int first_that_asks_the_same(Compiler *compiler, int rule)
{
    if (rule == 0 || rule > compiler->regimes->immediate)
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

static void begin_clones(DtrContext *ctx, const Process *process, int n_rules, Clones *clones)
{
    int32_t n = process->cohort->n;
    *clones = (Clones){.n_patients = n,
                       .n_rules = n_rules,
                       .n_processes = 1,
                       .processes = context_copy(ctx, process, 1, sizeof *process),
                       .first_clone = NEW_SHARED(ctx, int32_t, n + 1),
                       .clones = NEW_SHARED(ctx, Clone, 1),
                       .policies = NEW_SHARED(ctx, Policy, 0)};
}

static void end_clones(Compiler *compiler)
{
    Clones *clones = compiler->clones;
    clones->clones[clones->n_clones].first_policy = clones->n_policies;
    TRIM(compiler->ctx, clones->clones, clones->n_clones + 1);
    TRIM(compiler->ctx, clones->policies, clones->n_policies);
}

bool clones_of_rules(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, double horizon,
                     Clones *clones)
{
    begin_clones(ctx, &(Process){cohort, PROCESS_START, INFINITY}, regimes->n, clones);
    clones->regimes = regimes;
    Compiler compiler = {ctx, regimes, clones, horizon};
    for (; compiler.patient < cohort->n; compiler.patient++)
        for (int last = regimes->n - 1, first; last >= 0; last = first - 1) {
            draft_rule(&compiler, last, &compiler.kept);
            first = first_that_asks_the_same(&compiler, last);
            if (!keep_clone(&compiler, (GroupSpan){(uint16_t)first, (uint16_t)last}))
                return false;
        }
    end_clones(&compiler);
    return true;
}

bool clones_of_dropout(DtrContext *ctx, const Cohort *cohort, double horizon, Clones *clones)
{
    begin_clones(ctx, &(Process){cohort, PROCESS_DROPOUT, INFINITY}, 1, clones);
    Compiler compiler = {ctx, NULL, clones, horizon};
    for (Spell spell; compiler.patient < cohort->n; compiler.patient++) {
        compiler.kept.n = 0;
        if (process_spell(clones->processes, compiler.patient, 0, &spell))
            forbid(&compiler, &compiler.kept, 0, spell, INFINITY);
        if (!keep_clone(&compiler, (GroupSpan){0, 0}))
            return false;
    }
    end_clones(&compiler);
    return true;
}

void clones_share(Share *share, Clones *clones)
{
    SHARE_ARRAY(share, clones->processes, clones->n_processes);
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
    const Cohort *cohort = clones->processes->cohort;
    return clones->regimes ? regime_trigger(clones->regimes, clone->rules.last, cohort, patient,
                                            cohort->last_contact[patient])
                           : INFINITY;
}

double clone_agrees_until(const Clones *clones, const Clone *clone)
{
    double until = INFINITY;
    for (int process = 0; process < clones->n_processes; process++) {
        PolicyList a = clone_policies_on(clones, clone, process),
                   b = clone_policies_on(clones, clone + 1, process);
        while (a.first < a.end && b.first < b.end && begin_alike(a.first, b.first) &&
               a.first->to == b.first->to) {
            a.first++;
            b.first++;
        }
        double next_a = a.first < a.end ? a.first->from : INFINITY,
               next_b = b.first < b.end ? b.first->from : INFINITY;
        bool end_apart = a.first < a.end && b.first < b.end && begin_alike(a.first, b.first) &&
                         a.first->kind != POLICY_REQUIRED;
        until =
            fmin(until, end_apart ? fmin(a.first->to, b.first->to) : fmin(next_a, next_b) - TIME_TOLERANCE);
    }
    return until;
}
