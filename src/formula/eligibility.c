/* Each patient's time zero, by `eligible`, enrolment and the kind of user; and why some have none. */
#include "formula/condition_tree.h"

#include <math.h>

#include "records/cleaning.h"
#include "stats/sort.h"

#define MOST_PERSON_TRIALS 500000000

/* Whether a part of the condition keeps the value that it has at entry. */
static bool is_fixed(const Node *nodes, int index, const Cohort *cohort, int32_t patient)
{
    const Node *node = &nodes[index];
    if (node->kind == NODE_INPUT && node->input < cohort->n_variables) {
        const CohortVariable *variable = &cohort->variables[node->input];
        return !variable->varying || (variable->event && variable->onset[patient] <= 0);
    }
    if (node->kind < NODE_ADD || node->kind == NODE_HELD)
        return node->kind == NODE_CONSTANT || node->kind == NODE_AT_ENTRY;
    return is_fixed(nodes, node->left, cohort, patient) &&
           (node->right < 0 || is_fixed(nodes, node->right, cohort, patient));
}

/* Whether later records could give a part of the condition this truth. `inputs` are those at entry. */
static bool can_be(const Node *nodes, int index, bool truth, const Cohort *cohort, int32_t patient,
                   const double *inputs)
{
    const Node *node = &nodes[index];
    if (node->kind == NODE_NOT || (node->kind == NODE_HELD && truth))
        return can_be(nodes, node->left, truth != (node->kind == NODE_NOT), cohort, patient, inputs);
    if (node->kind != NODE_AND && node->kind != NODE_OR)
        return !is_fixed(nodes, index, cohort, patient) ||
               condition_value_of_inputs(nodes, index, inputs) == truth;
    bool left = can_be(nodes, node->left, truth, cohort, patient, inputs);
    bool right = can_be(nodes, node->right, truth, cohort, patient, inputs);
    return (node->kind == NODE_AND) == truth ? left && right : left || right;
}

/* Before the decisions of that instant: a stop then is for the rules to judge, and a start is a new user's.
 */
static bool is_current_user(const Cohort *cohort, int32_t patient, double time)
{
    for (int t = 0; t < cohort->n_treatments; t++) {
        Episodes episodes = cohort_episodes(cohort, t, patient);
        int32_t started = (int32_t)sort_count_below(episodes.start, episodes.n, time - TIME_TOLERANCE);
        if (started > 0 && episodes_stop(episodes, started - 1) >= time - TIME_TOLERANCE)
            return true;
    }
    return false;
}

/* With no condition, everyone is always eligible. */
static double first_eligible(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                             double until)
{
    if (condition)
        return condition_first(condition, cohort, patient, from, until);
    return from <= until + TIME_TOLERANCE ? from : INFINITY;
}

/* The same, among the times that have the washout's days of enrolment just before them. */
static double first_enrolled(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                             double until)
{
    const Enrolment *enrolment = cohort->enrolment;
    for (int32_t at = enrolment->first[patient]; at < enrolment->first[patient + 1]; at++) {
        const EnrolledPeriod *period = &enrolment->periods[at];
        double last = fmin(until, period->last);
        double first =
            first_eligible(condition, cohort, patient, fmax(from, period->from + cohort->washout), last);
        if (isfinite(first))
            return fmin(first, last);
    }
    enrolment->too_short[patient] = true;
    return TIME_ZERO_OTHER_USER;
}

/* For one who did not become eligible in the time that they had. `inputs` is scratch. */
static double no_time_zero(const Condition *condition, const Cohort *cohort, int32_t patient, double *inputs)
{
    cohort_inputs(cohort, patient, 0, inputs);
    return can_be(condition->nodes, condition->n_nodes - 1, true, cohort, patient, inputs)
               ? INFINITY
               : TIME_ZERO_RULED_OUT;
}

/* A walk through one patient's sequential trials. Trial k opens at origin + k x every. */
typedef struct {
    double origin;
    double from,
        until; /* between them the patient is enrolled, followed and, if a new user is wanted, untreated */
    int trial;
    bool any_open, any_user; /* a trial opened in that time; and they were then the kind of user asked for */
} TrialWalk;

/* On to the next trial that they enter; false if there is none. */
static bool next_trial(Condition *condition, const Cohort *cohort, int32_t patient, TrialWalk *walk)
{
    const Trials *trials = &cohort->trials;
    while (++walk->trial < (trials->most > 0 ? trials->most : MAX_TRIALS + 1) &&
           walk->origin + trials_opening(trials, walk->trial) <= walk->until) {
        double time = walk->origin + trials_since_entry(trials, walk->trial, 0);
        if (time < walk->from)
            continue;
        walk->any_open = true;
        if (cohort->users == USERS_CURRENT && !is_current_user(cohort, patient, time))
            continue;
        walk->any_user = true;
        if (!condition || condition_holds(condition, cohort, patient, time))
            return true;
    }
    return false;
}

/*
 * To the first. All of a patient's trials lie in one period of enrolment, the first in which they enter any.
 * Where time zero waits for the washout, so does trial 0.
 */
static bool first_trial(Condition *condition, const Cohort *cohort, int32_t patient, TrialWalk *walk)
{
    double until = fmin(cohort->last_contact[patient],
                        cohort->users == USERS_NEW ? cohort->treatment[patient] : INFINITY);
    const Enrolment *enrolment = cohort->enrolment;
    *walk = (TrialWalk){.until = until, .trial = -1};
    if (!enrolment)
        return next_trial(condition, cohort, patient, walk);
    for (int32_t at = enrolment->first[patient]; at < enrolment->first[patient + 1]; at++) {
        walk->from = fmax(enrolment->periods[at].from + cohort->washout, 0);
        walk->until = fmin(enrolment->periods[at].last, until);
        walk->origin = enrolment->waits ? walk->from : 0;
        walk->trial = -1;
        if (next_trial(condition, cohort, patient, walk))
            return true;
    }
    enrolment->too_short[patient] = !walk->any_open;
    return false;
}

static double first_opening(Condition *condition, const Cohort *cohort, int32_t patient, double *inputs)
{
    TrialWalk walk;
    if (first_trial(condition, cohort, patient, &walk))
        return fmin(walk.origin + trials_since_entry(&cohort->trials, walk.trial, 0), walk.until);
    if (!condition || !walk.any_user)
        return TIME_ZERO_OTHER_USER;
    bool had_all = cohort->trials.most > 0 && walk.trial == cohort->trials.most;
    return had_all ? TIME_ZERO_RULED_OUT : no_time_zero(condition, cohort, patient, inputs);
}

static double time_zero_of(Condition *condition, const Cohort *cohort, int32_t patient, double *inputs)
{
    if (cohort->trials.every > 0)
        return first_opening(condition, cohort, patient, inputs);
    double start = cohort->treatment[patient], last = cohort->last_contact[patient];
    double from = cohort->users == USERS_STARTING ? start : 0;
    double until = users_are_new(cohort->users) ? fmin(start, last) : last;
    if (isinf(from))
        return TIME_ZERO_OTHER_USER;
    double zero = condition ? condition_first(condition, cohort, patient, from, until) : from;
    if (isfinite(zero) && cohort->enrolment)
        zero = first_enrolled(condition, cohort, patient, zero, cohort->enrolment->waits ? until : zero);
    if (isfinite(zero) && cohort->users == USERS_CURRENT && !is_current_user(cohort, patient, zero))
        return TIME_ZERO_OTHER_USER;
    return !isinf(zero) || !condition ? zero : no_time_zero(condition, cohort, patient, inputs);
}

/* The first criterion that never held together with all those before it. The whole condition never held. */
static int failed_criterion(const Condition *condition, const Cohort *cohort, int32_t patient, double *inputs)
{
    Condition so_far = *condition;
    int k = 0;
    for (; k < condition->n_criteria - 1; k++) {
        so_far.n_nodes = condition->criteria[k].root + 1;
        if (isinf(time_zero_of(&so_far, cohort, patient, inputs)))
            break;
    }
    return k;
}

double *eligibility_times(DtrContext *ctx, Cohort *cohort)
{
    /* As in any rule, a value from before entry counts as measured at entry. */
    Cohort entered = *cohort;
    entered.history = NULL;
    Condition *condition =
        cohort->eligible ? condition_parse(ctx, &entered, FORMULA_ELIGIBLE, cohort->eligible) : NULL;
    if (cohort->eligible && !condition)
        return NULL;
    double *zero = NEW(ctx, double, cohort->n);
    double *inputs = NEW(ctx, double, INPUT_COUNT(cohort->n_variables));
    for (int k = 0; condition && k < condition->n_criteria; k++)
        APPEND(ctx, cohort->criteria, cohort->n_criteria) = (CohortTally){condition->criteria[k].spelled};
    for (int32_t i = 0; i < cohort->n; i++) {
        context_poll_at(ctx, i);
        zero[i] = time_zero_of(condition, &entered, i, inputs);
        if (condition && condition->n_criteria > 0 && isinf(zero[i]))
            cohort->criteria[failed_criterion(condition, &entered, i, inputs)].count++;
    }
    return zero;
}

static int32_t refuse_so_many(DtrContext *ctx, const char *what, int limit)
{
    context_fail(ctx, DTR_PAST_LIMIT, "there would be more than %d %s", limit, what);
    context_hint(ctx, "Open trials less often, or limit them with \"trials\" in dtr.with_trials.");
    return -1;
}

int32_t eligibility_trials(DtrContext *ctx, Cohort *cohort, double *zero, Trials *trials)
{
    Cohort entered = *cohort;
    entered.history = NULL;
    Condition *condition =
        cohort->eligible ? condition_parse(ctx, &entered, FORMULA_ELIGIBLE, cohort->eligible) : NULL;
    *trials = (Trials){cohort->trials.every, cohort->trials.most, .patient = NEW_SHARED(ctx, int32_t, 0),
                       .number = NEW_SHARED(ctx, uint16_t, 0)};
    cohort->joined = NEW(ctx, double, cohort->n);
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        context_poll(ctx);
        TrialWalk walk;
        if (!isfinite(zero[i]) || !first_trial(condition, &entered, i, &walk))
            continue;
        zero[i] = walk.origin;
        cohort->joined[trials->n_patients] = trials_opening(trials, walk.trial);
        do {
            if (walk.trial == MAX_TRIALS)
                return refuse_so_many(ctx, "trials", MAX_TRIALS);
            if (n == MOST_PERSON_TRIALS)
                return refuse_so_many(ctx, "person-trials", MOST_PERSON_TRIALS);
            RESERVE(ctx, trials->number, n + 1);
            trials->number[n] = (uint16_t)walk.trial;
            APPEND(ctx, trials->patient, n) = trials->n_patients;
            trials->last = walk.trial > trials->last ? walk.trial : trials->last;
        } while (next_trial(condition, &entered, i, &walk));
        trials->n_patients++;
    }
    TRIM(ctx, trials->patient, n);
    TRIM(ctx, trials->number, n);
    return n;
}
