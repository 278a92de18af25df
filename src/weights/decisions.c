#include "weights/decisions.h"

#include <math.h>

/* The lost have no chart after their loss, so a stretch of more than this share of a horizon would overstate
 * their chance of staying. */
#define LONGEST_STAY 0.125

/* One of the clones of the patient in hand. */
typedef struct {
    const Clone *clone;
    PolicyList policies; /* on the process, from the first that is not past */
    RatioWalk *walks;    /* for each process */
    double agrees_until; /* with the next */
    double planned_end;  /* of a forbidden policy that it violates; otherwise infinite */
} CloneState;

typedef struct {
    DtrContext *ctx;
    const Ratios *ratios;
    int process;
    const Process *of;
    const HazardModel *model;
    int32_t passed_now, passed_next; /* the event times before the decision in hand, and before the next */
    int32_t patient;
    int n_clones;
    CloneState *clones;
} Walk;

static void turn_to(Walk *walk, int32_t patient, const Clone *own, int n_clones)
{
    const Clones *clones = &walk->ratios->plan->clones;
    walk->patient = patient;
    walk->n_clones = n_clones;
    for (int c = 0; c < walk->n_clones; c++) {
        CloneState *state = &walk->clones[c];
        const Policy *violation = clone_violation(clones, &own[c]);
        bool forbidden =
            violation && violation->process == walk->process && violation->kind == POLICY_FORBIDDEN;
        state->clone = &own[c];
        state->policies = clone_policies_on(clones, &own[c], walk->process);
        state->agrees_until = c + 1 < walk->n_clones ? clone_agrees_until(clones, &own[c]) : -1;
        state->planned_end = forbidden ? clone_forbidden_until(clones, patient, &own[c]) : INFINITY;
        for (int process = 0; process < clones->n_processes; process++)
            state->walks[process] = ratio_walk(walk->ratios, patient, &own[c], process);
    }
}

/* When the chart, or what any rule asks, next changes. It also moves each clone on to `time`. */
static double next_decision(Walk *walk, int32_t patient, double time)
{
    double next = process_next_change(walk->of, patient, time);
    for (CloneState *state = walk->clones; state < walk->clones + walk->n_clones; state++) {
        PolicyList *list = &state->policies;
        while (list->first < list->end && list->first->to < time)
            list->first++;
        const Policy *coming = list->first + (list->first < list->end && list->first->from <= time);
        double change = coming < list->end ? coming->from : state->planned_end;
        next = change > time ? fmin(next, change) : next;
    }
    return next;
}

static double ratio_before(const Walk *walk, CloneState *state, double time, double *of_process)
{
    const RatioPlan *plan = walk->ratios->plan;
    double ratio = 1;
    for (int process = 0; process < plan->clones.n_processes; process++) {
        double factor =
            ratio_walk_to(&state->walks[process],
                          process == walk->process ? walk->passed_now
                                                   : ratio_times_before(plan, process, walk->patient, time));
        *of_process = process == walk->process ? factor : *of_process;
        ratio *= factor;
    }
    return ratio;
}

/* Over the whole stretch, even if the event cut it short: the chance must be what was known beforehand. */
static double hazard_faced(const Walk *walk, const CloneState *state, const Decision *decision, double next,
                           bool censored)
{
    const RatioWalk *own = &state->walks[walk->process];
    const Policy *policy = decision->policy;
    if (decision->required && policy->window >= 0) {
        RowCursor rows = hazard_rows_of(&own->hazards->frozen, policy->window);
        return hazard_between(&own->hazards->frozen, &rows, policy->first, INT32_MAX);
    }
    if (decision->required || (censored && walk->of->kind != PROCESS_DROPOUT)) {
        double end = decision->required
                         ? policy_deadline(&walk->ratios->plan->clones, policy)
                         : fmin(next - TIME_TOLERANCE, walk->of->cohort->last_contact[decision->patient]);
        return frozen_window_hazard(walk->ctx, walk->model, &own->hazards->observed,
                                    ratio_window(walk->ratios->plan, decision->patient, decision->time, end));
    }
    RowCursor rows = own->rows;
    return hazard_between(&own->hazards->observed, &rows, walk->passed_now,
                          walk->passed_next < policy->end ? walk->passed_next : policy->end);
}

/* Completes the decision that a clone faces until just before `next`. False if it faces none. */
static bool decide(const Walk *walk, CloneState *state, double next, Decision *decision)
{
    const Policy *policy = state->policies.first;
    if (policy == state->policies.end || policy->from > decision->time)
        return false;
    decision->policy = policy;
    decision->required = policy->kind == POLICY_REQUIRED;
    if (decision->required && policy->from < decision->time)
        return false;
    bool ends = decision->required || policy->to <= next - TIME_TOLERANCE,
         censored = ends && policy->violated;
    decision->before = ratio_before(walk, state, decision->time, &decision->of_process);
    double hazard = hazard_faced(walk, state, decision, next, censored);
    decision->chance = policy->kind == POLICY_SCALED ? 1
                       : decision->required          ? -expm1(-hazard)
                                                     : exp(-hazard);
    int32_t passed = ends ? policy->end : walk->passed_next;
    decision->after = censored ? 0
                               : decision->before * ratio_walk_to(&state->walks[walk->process], passed) /
                                     decision->of_process;
    return decision->before > 0;
}

static void walk_patient(Walk *walk, int32_t patient, const NumberList *horizons, DecisionVisitor visit,
                         void *state)
{
    bool of_dropout = walk->of->kind == PROCESS_DROPOUT;
    double last = clones_last_asked(&walk->ratios->plan->clones, patient, walk->process);
    Decision decision = {.patient = patient};
    walk->passed_next = ratio_times_before(walk->ratios->plan, walk->process, patient, 0);
    while (decision.horizon < horizons->n && decision.time <= last) {
        double horizon = horizons->value[decision.horizon];
        double past_horizon = of_dropout ? horizon : horizon + 2 * TIME_TOLERANCE;
        double next = fmin(next_decision(walk, patient, decision.time), past_horizon);
        next = of_dropout ? fmin(next, decision.time + LONGEST_STAY * horizon) : next;
        walk->passed_now = walk->passed_next;
        walk->passed_next = ratio_times_before(walk->ratios->plan, walk->process, patient, next);
        for (CloneState *first = walk->clones, *alike = first; first < walk->clones + walk->n_clones;
             first = ++alike) {
            while (alike->agrees_until >= next - TIME_TOLERANCE)
                alike++;
            decision.rules = (GroupSpan){alike->clone->rules.first, first->clone->rules.last};
            if (decide(walk, first, next, &decision))
                visit(state, &decision);
        }
        decision.time = next;
        decision.horizon += next == past_horizon;
    }
}

/* Together, a patient's clones share their decisions. Apart, no rule's depend on the other rules. */
static void walk_cohort(DtrContext *ctx, const Ratios *ratios, int process, const NumberList *horizons,
                        bool apart, DecisionVisitor visit, void *state)
{
    const Clones *clones = &ratios->plan->clones;
    DtrMark mark = context_mark(ctx);
    Walk walk = {.ctx = ctx,
                 .ratios = ratios,
                 .process = process,
                 .of = &clones->processes[process],
                 .model = &ratios->plan->models[process],
                 .clones = NEW(ctx, CloneState, clones->n_rules)};
    for (int c = 0; c < clones->n_rules; c++)
        walk.clones[c].walks = NEW(ctx, RatioWalk, clones->n_processes);
    for (int32_t patient = 0; patient < clones->n_patients; patient++) {
        const Clone *own = clones_of(clones, patient), *end = clones_of(clones, patient + 1);
        for (int n = apart ? 1 : (int)(end - own); own < end; own += n) {
            turn_to(&walk, patient, own, n);
            walk_patient(&walk, patient, horizons, visit, state);
        }
        context_poll_at(ctx, patient);
    }
    context_release(ctx, mark);
}

void decisions_walk(DtrContext *ctx, const Ratios *ratios, int process, const NumberList *horizons,
                    DecisionVisitor visit, void *state)
{
    walk_cohort(ctx, ratios, process, horizons, false, visit, state);
}

typedef struct {
    int n_rules;
    double rare_ratio;
    double *lost; /* horizons x rules: what each horizon adds to the one before */
} RareLosses;

static void add_rare_loss(void *state, const Decision *decision)
{
    const RareLosses *losses = state;
    if (decision->of_process <= losses->rare_ratio && !decision_turns_rare(decision, losses->rare_ratio))
        return;
    for (int rule = decision->rules.first; rule <= decision->rules.last; rule++)
        losses->lost[decision->horizon * losses->n_rules + rule] += decision->before - decision->after;
}

double *decisions_shortfall(DtrContext *ctx, const RatioPlan *plan, const NumberList *horizons)
{
    int n_rules = plan->clones.n_rules, n_cells = horizons->n * n_rules;
    double *shortfall = NEW(ctx, double, n_cells);
    RareLosses losses = {
        n_rules, decisions_rare_ratio(trials_n_patients(&plan->clones.trials, plan->clones.n_patients)),
        shortfall};
    DtrMark mark = context_mark(ctx);
    const Ratios *ratios = ratios_of_cohort(ctx, plan);
    for (int process = 0; process < plan->clones.n_processes; process++)
        walk_cohort(ctx, ratios, process, horizons, true, add_rare_loss, &losses);
    context_release(ctx, mark);
    for (int cell = n_rules; cell < n_cells; cell++)
        shortfall[cell] += shortfall[cell - n_rules];
    for (int cell = 0; cell < n_cells; cell++)
        shortfall[cell] = shortfall[cell] > 0 ? shortfall[cell] / plan->clones.n_patients : 0;
    return shortfall;
}
