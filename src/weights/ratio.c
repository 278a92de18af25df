/*
 * A policy's factor in the weight (Hu and Hogan 2019, equations 3 to 7, with a grace period).
 *
 * Let S(t) = exp(-H(t)) be the fitted chance that the process has not happened since the policy began, and
 * G(t) the same with the chart frozen as it was then. A is the time of the event, and D the end of the grace
 * period.
 *
 *     policy      no event by t                          the event at A
 *     forbidden   1 / S(t)                               0
 *     scaled by d S(t)^d / S(t)                          S(A-)^d / S(A-) (1 - exp(-d h(A))) / (1 -
 * exp(-h(A))) required    (G(t) - G(D)) / (1 - G(D)) / S(t)      (G(A-) - G(A)) / (1 - G(D)) / (S(A-) - S(A))
 *
 * Under "evenly", G falls in a straight line from 1 to 0 over the period.
 *
 * The chance of an event at one exact instant is tiny, but it stands in both the numerator and the
 * denominator, so the weight stays finite in continuous time. The paper has no numerator: its factors are 1 /
 * S(t) and 1 / (h(A) S(A)).
 */
#include "weights/ratio.h"

#include <math.h>

/* What a policy's factor depends on: the hazard over the event times without the event, and at the event. */
typedef struct {
    double before, at_event;
} HazardSoFar;

/* 1 - exp(-hazard). expm1 is far slower, so it serves only where the difference would lose digits. */
static inline double chance_of(double hazard)
{
    return hazard > 1e-3 ? 1 - exp(-hazard) : -expm1(-hazard);
}

static inline double required_ratio(RatioWalk *walk, int32_t waited, HazardSoFar observed, bool happened)
{
    const Hazard *frozen = &walk->hazards->frozen;
    const Policy *policy = walk->policies.first;
    RowCursor rows = hazard_rows_of(frozen, policy->window);
    HazardSoFar planned = {hazard_between(frozen, &rows, policy->first, waited)};
    planned.at_event = happened ? hazard_at(frozen, rows, waited) : 0;
    double to_come = hazard_between(frozen, &rows, waited, INT32_MAX);
    if (planned.before + to_come == 0)
        return exp(observed.before); /* nobody has the event in this period, so there is no timing to plan */
    if (walk->chance_in_grace == 0)
        walk->chance_in_grace = chance_of(planned.before + to_come);
    double waiting = exp(observed.before - planned.before) / walk->chance_in_grace;
    if (!happened)
        return waiting * chance_of(to_come);
    return planned.at_event == observed.at_event
               ? waiting
               : waiting * chance_of(planned.at_event) / chance_of(observed.at_event);
}

/* Each event time stands for the days since the one before it, and the first for as many as the second. */
static double days_before(const CoxData *data, int32_t passed)
{
    return passed > 0 ? data->time[passed - 1]
                      : data->time[0] - (data->n_times > 1 ? data->time[1] - data->time[0] : 1);
}

static double evenly_ratio(const ProcessHazards *hazards, const Policy *policy, int32_t waited,
                           HazardSoFar observed, bool happened)
{
    RowCursor rows = hazard_rows_of(&hazards->frozen, policy->window);
    int32_t end = rows.row < rows.end ? hazards->frozen.to[rows.end - 1] : policy->first;
    if (waited >= end)
        return end > policy->first ? 0 : exp(observed.before);
    const CoxData *data = hazards->data;
    double planned = (days_before(data, happened ? waited + 1 : end) - days_before(data, waited)) /
                     (days_before(data, end) - days_before(data, policy->first));
    return planned * exp(observed.before) / (happened ? -expm1(-observed.at_event) : 1);
}

/* The patient has passed `waited` event times without the event and, if it `happened`, had it at the next. */
static double policy_ratio(RatioWalk *walk, int32_t waited, HazardSoFar observed, bool happened)
{
    const ProcessHazards *hazards = walk->hazards;
    const Policy *policy = walk->policies.first;
    const Demand *demand = &hazards->demands[policy->demand];
    switch ((PolicyKind)policy->kind) {
    case POLICY_FORBIDDEN:
        return happened ? 0 : exp(observed.before);
    case POLICY_SCALED:
        return exp((1 - demand->times) * observed.before) *
               (happened ? expm1(-demand->times * observed.at_event) / expm1(-observed.at_event) : 1);
    case POLICY_REQUIRED:
        if (hazards->by_density)
            return exp(observed.before + observed.at_event) / (happened ? observed.at_event : 1);
        /* With refills there is one due moment to plan for, and so nothing to spread. */
        if (demand->timing == TIMING_EVENLY && hazards->data->ties != COX_LOGISTIC)
            return evenly_ratio(hazards, policy, waited, observed, happened);
        return required_ratio(walk, waited, observed, happened);
    }
    return NAN;
}

/* The factor of the first policy that is not yet over. */
static inline double walk_within_policy(RatioWalk *walk, int32_t waited, bool happened)
{
    const Hazard *hazard = &walk->hazards->observed;
    const Policy *policy = walk->policies.first;
    int32_t from = policy->first > walk->passed ? policy->first : walk->passed;
    walk->hazard += hazard_between(hazard, &walk->rows, from, waited);
    walk->passed = waited;
    HazardSoFar observed = {walk->hazard, happened ? hazard_at(hazard, walk->rows, waited) : 0};
    return policy_ratio(walk, waited, observed, happened);
}

void ratio_walk_close(RatioWalk *walk, int32_t passed)
{
    for (PolicyList *list = &walk->policies; list->first < list->end && list->first->end <= passed;
         list->first++) {
        if (list->first->end > list->first->first)
            walk->over *= walk_within_policy(walk, list->first->end - list->first->event, list->first->event);
        walk->hazard = walk->chance_in_grace = 0;
    }
}

double ratio_walk_to(RatioWalk *walk, int32_t passed)
{
    ratio_walk_close(walk, passed);
    bool within = walk->policies.first < walk->policies.end && walk->policies.first->first < passed;
    return within ? walk->over * walk_within_policy(walk, passed, false) : walk->over;
}

void ratio_passed_by(const RatioPlan *plan, int trial, double time, int32_t *passed)
{
    for (int process = 0; process < ratio_n_models(plan); process++)
        passed[process] =
            hazard_times_up_to(&plan->models[process], trials_since_entry(&plan->clones.trials, trial, time));
}

static bool place_process(DtrContext *ctx, RatioPlan *plan, int process, double needed_from)
{
    Clones *clones = &plan->clones;
    const HazardModel *model = &plan->models[process];
    Window *windows = NULL;
    int32_t n_windows = 0;
    for (int32_t patient = 0; patient < clones->n_patients; patient++) {
        Policy *policy = clones->policies + clones_of(clones, patient)->first_policy;
        for (; policy < clones->policies + clones_of(clones, patient + 1)->first_policy; policy++) {
            if (policy->process != process)
                continue;
            /* A deadline is found by addition, and may miss its event time by rounding. */
            bool to_deadline = policy->kind == POLICY_REQUIRED && policy->violated;
            Window days = ratio_window(plan, patient, policy->from, policy->to);
            policy->window = -1;
            policy->first = hazard_times_before(model, days.from);
            policy->end = hazard_times_up_to(model, days.to + (to_deadline ? TIME_TOLERANCE : 0));
            if (policy->kind != POLICY_REQUIRED || plan->by_density ||
                (to_deadline && policy->to <= needed_from && clones->n_processes == 1 &&
                 demand_ends_with_grace(&clones->demands[policy->demand])))
                continue;
            policy->window = n_windows;
            APPEND(ctx, windows, n_windows) =
                ratio_window(plan, patient, policy->from, policy_deadline(clones, policy));
        }
        context_poll_at(ctx, patient);
    }
    bool built = frozen_rows_build(ctx, model, windows, n_windows, &plan->grace[process]);
    context_free(ctx, windows);
    return built;
}

bool ratio_plan_place(DtrContext *ctx, RatioPlan *plan, double needed_from)
{
    plan->grace = NEW(ctx, FrozenRows, plan->clones.n_processes);
    for (int process = 0; process < plan->clones.n_processes; process++)
        if (!place_process(ctx, plan, process, needed_from))
            return false;
    return true;
}

void ratio_plan_share(Share *share, RatioPlan *plan)
{
    clones_share(share, &plan->clones);
    SHARE_STRUCTS(share, plan->models, plan->clones.n_processes);
    SHARE_STRUCTS(share, plan->grace, plan->clones.n_processes);
    for (int process = 0; process < ratio_n_models(plan); process++) {
        hazard_model_share(share, &plan->models[process]);
        frozen_rows_share(share, &plan->grace[process]);
    }
}

Ratios *ratios_create(DtrContext *ctx, const RatioPlan *plan)
{
    Ratios *ratios = NEW(ctx, Ratios, 1);
    *ratios = (Ratios){plan, NEW(ctx, ProcessHazards, ratio_n_models(plan))};
    for (int process = 0; process < ratio_n_models(plan); process++)
        ratios->hazards[process] =
            (ProcessHazards){.by_density = plan->by_density,
                             .demands = plan->clones.demands,
                             .data = &plan->models[process].data,
                             .cumulative = NEW(ctx, double, plan->models[process].data.n_times + 1),
                             .frozen_risk = NEW(ctx, double, frozen_rows_room(&plan->grace[process]))};
    return ratios;
}

void ratios_use_fit(Ratios *ratios, int process, const CoxFit *fit)
{
    ProcessHazards *hazards = &ratios->hazards[process];
    const FrozenRows *rows = &ratios->plan->grace[process];
    hazards->observed = hazard_of_fit(&ratios->plan->models[process], fit, hazards->cumulative);
    frozen_rows_score(rows, fit, hazards->frozen_risk);
    hazards->frozen =
        (Hazard){rows->first_row, rows->from, rows->to, hazards->frozen_risk, fit->jump, hazards->cumulative};
}

Ratios *ratios_of_cohort(DtrContext *ctx, const RatioPlan *plan)
{
    Ratios *ratios = ratios_create(ctx, plan);
    for (int process = 0; process < ratio_n_models(plan); process++)
        ratios_use_fit(ratios, process, plan->models[process].fit);
    return ratios;
}

void ratios_fetch(const Ratios *ratios, int32_t patient)
{
    patient = trials_patient(&ratios->plan->clones.trials, patient);
    for (int process = 0; process < ratios->plan->clones.n_processes; process++) {
        const Hazard *hazard = &ratios->hazards[process].observed;
        if (ratios->plan->models[process].data.n_times > COX_CACHED_TIMES)
            for (RowCursor rows = hazard_rows_of(hazard, patient); rows.row < rows.end; rows.row++)
                __builtin_prefetch(hazard->cumulative + hazard->to[rows.row]);
    }
}

static inline __attribute__((always_inline)) void fetch_rows(const Hazard *hazard, int32_t owner)
{
    RowCursor rows = hazard_rows_of(hazard, owner);
    FETCH_SPAN(hazard->from, rows.row, rows.end);
    FETCH_SPAN(hazard->to, rows.row, rows.end);
    FETCH_SPAN(hazard->risk, rows.row, rows.end);
}

void ratios_fetch_coming(const Ratios *ratios, const int32_t *coming)
{
    const Clones *clones = &ratios->plan->clones;
    FETCH_SPAN(clones->clones, clones->first_clone[coming[6]], clones->first_clone[coming[6] + 1]);
    FETCH_SPAN(clones->policies, clones_of(clones, coming[4])->first_policy,
               clones_of(clones, coming[4] + 1)->first_policy);
    for (int process = 0; process < clones->n_processes; process++)
        fetch_rows(&ratios->hazards[process].observed, trials_patient(&clones->trials, coming[4]));
    for (int32_t p = clones_of(clones, coming[2])->first_policy;
         p < clones_of(clones, coming[2] + 1)->first_policy; p++)
        if (clones->policies[p].window >= 0)
            fetch_rows(&ratios->hazards[clones->policies[p].process].frozen, clones->policies[p].window);
}
