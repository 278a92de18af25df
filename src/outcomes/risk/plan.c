#include "outcomes/risk/plan.h"

#include <math.h>
#include <string.h>

#include "records/calendar.h"
#include "stats/sort.h"

#define MOST_CURVE_STEPS 80

/* The horizons, and the multiples of the least round step that keeps within the limit. */
static NumberList curve_times(DtrContext *ctx, const NumberList *horizons)
{
    double last = number_list_last(horizons), least = last / MOST_CURVE_STEPS;
    double decade = pow(10, ceil(log10(least)));
    double step = decade / 5 >= least ? decade / 5 : decade / 2 >= least ? decade / 2 : decade;
    double *time = NEW(ctx, double, horizons->n + MOST_CURVE_STEPS + 1);
    memcpy(time, horizons->value, (size_t)horizons->n * sizeof *time);
    int n = horizons->n;
    for (int i = 0; i <= MOST_CURVE_STEPS && time_scale_tidy(i * step) < last; i++)
        time[n++] = time_scale_tidy(i * step);
    sort_values(ctx, time, n);
    return (NumberList){(int)sort_unique(time, n), time};
}

RiskPlan *risk_plan_outline(DtrContext *ctx, const Cohort *cohort, const Options *options,
                            const Regimes *regimes, int reference)
{
    RiskPlan *plan = NEW(ctx, RiskPlan, 1);
    *plan = (RiskPlan){.horizons = options->horizons,
                       .times = options->curves ? curve_times(ctx, &options->horizons) : options->horizons,
                       .n_rules = regimes->n,
                       .n_continuum = regimes->n_continuum,
                       .reference = reference};
    return risk_question_read(ctx, cohort, options, &plan->question) ? plan : NULL;
}

int risk_time_of_horizon(const RiskPlan *plan, int horizon)
{
    return (int)sort_count_below(plan->times.value, plan->times.n, plan->horizons.value[horizon]);
}

int risk_horizon_of_time(const RiskPlan *plan, int time)
{
    return (int)sort_count_below(plan->horizons.value, plan->horizons.n, plan->times.value[time]);
}

static Moment earlier(Moment a, Moment b)
{
    return moment_before(b, a) ? b : a;
}

Moment risk_exit(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient, const Clone *clone)
{
    Moment exit = {cohort->last_contact[patient],
                   isfinite(cohort->death[patient]) ? PHASE_DEATH : PHASE_LOSS};
    exit = earlier(exit, (Moment){clone->censored, PHASE_ARTIFICIAL_CENSORING});
    exit = earlier(exit, (Moment){risk_outcome_onset(outcome, cohort, patient), PHASE_EVENT});
    exit = earlier(exit, (Moment){risk_competing_onset(outcome, cohort, patient), PHASE_COMPETING_EVENT});
    return outcome->treatment ? earlier(exit, (Moment){cohort->treatment[patient], PHASE_START}) : exit;
}

/* With weights, leaving a rule is no exit: it is one of the changes of weight, which cancel on average. */
static int32_t find_exits(DtrContext *ctx, const Weighting *weighting, const RiskPlan *plan, int o,
                          bool with_leaving, RiskExit *found)
{
    const Clones *clones = &weighting->plan->treatment.clones;
    OutcomePlan *outcome = &plan->outcomes[o];
    int32_t n = 0;
    for (int32_t patient = 0; patient < clones->n_patients; patient++) {
        for (int32_t c = clones->first_clone[patient]; c < clones->first_clone[patient + 1]; c++) {
            Moment exit =
                risk_exit(&plan->question.outcomes[o], weighting->cohort, patient, &clones->clones[c]);
            Stay *stay = &outcome->stays[c];
            *stay = (Stay){.exit = -1,
                           .points = (uint16_t)time_grid_up_to(&plan->grid, exit),
                           .leaves = exit.phase == PHASE_ARTIFICIAL_CENSORING};
            if (exit.time < 0 || exit.time > number_list_last(&plan->horizons) ||
                (stay->leaves && !with_leaving))
                continue;
            moment_count(weighting->plan, trials_number(&clones->trials, patient), exit,
                         outcome->passed + (size_t)c * (size_t)plan->grid.n_counts);
            stay->exit = n;
            found[n++] = (RiskExit){exit.time, clones->clones[c].rules, patient, (uint8_t)exit.phase};
        }
        context_poll_at(ctx, patient);
    }
    return n;
}

/* By phase, and then by a stable sort of the times. */
static void sort_exits(DtrContext *ctx, const RiskExit *found, int32_t n_clones, OutcomePlan *outcome)
{
    int32_t n = outcome->n_exits, *by_phase = NEW(ctx, int32_t, n), *order = NEW(ctx, int32_t, n);
    int32_t *place = NEW(ctx, int32_t, n), listed = 0;
    double *time = NEW(ctx, double, n);
    for (int phase = PHASE_EVENT; phase <= PHASE_LOSS; phase++) {
        for (int32_t i = 0; i < n; i++)
            if (found[i].phase == phase) {
                time[listed] = found[i].time;
                by_phase[listed++] = i;
            }
        context_poll(ctx);
    }
    sort_order(ctx, time, n, order);
    for (int32_t i = 0; i < n; i++) {
        outcome->exits[i] = found[by_phase[order[i]]];
        place[by_phase[order[i]]] = i;
        context_poll_at(ctx, i);
    }
    for (int32_t c = 0; c < n_clones; c++)
        if (outcome->stays[c].exit >= 0)
            outcome->stays[c].exit = place[outcome->stays[c].exit];
}

static void index_exits(DtrContext *ctx, const RiskPlan *plan, OutcomePlan *outcome)
{
    outcome->first_exit = NEW(ctx, int32_t, plan->grid.n_points + 1);
    for (int32_t c = 0; c < plan->n_clones; c++)
        outcome->first_exit[outcome->stays[c].points] += outcome->stays[c].exit >= 0;
    for (int j = 1; j <= plan->grid.n_points; j++)
        outcome->first_exit[j] += outcome->first_exit[j - 1];
}

/* What one patient's trials add to a rule's counts: the most times reached, and the first with the outcome.
 */
typedef struct {
    int reached, had_outcome;
} PatientTimes;

/* Of one population. The followers go by horizon, and then rule. */
typedef struct {
    PatientTimes *times;       /* for each rule */
    bool *any_seen, *any_lost; /* at the horizon; before it */
    Headcount *in_state;
} PopulationCounts;

static void count_clone(const Cohort *cohort, const RiskPlan *plan, int o, int32_t patient,
                        const Clone *clone, PopulationCounts counts)
{
    const NamedOutcome *outcome = &plan->question.outcomes[o];
    Moment exit = risk_exit(outcome, cohort, patient, clone);
    int before = (int)sort_count_below(plan->times.value, plan->times.n, exit.time);
    int reached = before + (before < plan->times.n && plan->times.value[before] == exit.time);
    bool is_outcome = outcome->form == OUTCOME_EVENT && risk_exit_is_outcome(outcome, exit.phase);
    for (PatientTimes *own = counts.times + clone->rules.first; own <= counts.times + clone->rules.last;
         own++) {
        own->reached = reached > own->reached ? reached : own->reached;
        own->had_outcome = is_outcome && before < own->had_outcome ? before : own->had_outcome;
    }
    for (int h = 0; h < plan->horizons.n && clone->censored > plan->horizons.value[h]; h++) {
        size_t at = (size_t)h * (size_t)plan->n_rules;
        bool seen = cohort->last_contact[patient] >= plan->horizons.value[h];
        if (seen || exit.phase == PHASE_LOSS)
            memset((seen ? counts.any_seen : counts.any_lost) + at + clone->rules.first, true,
                   span_size(clone->rules));
        if (outcome->form != OUTCOME_EVENT && risk_chart_shows(plan, o, patient, plan->horizons.value[h]))
            headcount_add_to_rules(counts.in_state + at, clone->rules,
                                   trials_patient(&cohort->trials, patient));
    }
}

/* Counts are kept as changes from the time before until all patients are in. */
static void add_patient(RiskPlan *plan, int population, PatientTimes *times)
{
    for (int k = 0; k < plan->n_rules; k++) {
        plan->at_risk[risk_time_at(plan, population, 0) + (size_t)k]++;
        if (times[k].reached < plan->times.n)
            plan->at_risk[risk_time_at(plan, population, times[k].reached) + (size_t)k]--;
        if (times[k].had_outcome < plan->times.n)
            plan->events[risk_time_at(plan, population, times[k].had_outcome) + (size_t)k]++;
    }
}

static void count_patients(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan, int population,
                           const bool *members, PopulationCounts counts)
{
    const Clones *clones = &weighting->plan->treatment.clones;
    for (int32_t i = 0; i < clones->n_patients;) {
        int32_t patient = trials_patient(&clones->trials, i);
        context_poll_at(ctx, i);
        if (!members[i]) {
            i++;
            continue;
        }
        for (int k = 0; k < plan->n_rules; k++)
            counts.times[k] = (PatientTimes){0, plan->times.n};
        for (; i < clones->n_patients && trials_patient(&clones->trials, i) == patient; i++)
            for (const Clone *clone = clones_of(clones, i); members[i] && clone < clones_of(clones, i + 1);
                 clone++)
                count_clone(weighting->cohort, plan, population % plan->question.n_outcomes, i, clone,
                            counts);
        add_patient(plan, population, counts.times);
    }
    for (size_t at = risk_time_at(plan, population, 1); at < risk_time_at(plan, population + 1, 0); at++) {
        plan->at_risk[at] += plan->at_risk[at - (size_t)plan->n_rules];
        plan->events[at] += plan->events[at - (size_t)plan->n_rules];
    }
}

static void count_population(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan, int population)
{
    const Cohort *cohort = weighting->cohort;
    int size = plan->horizons.n * plan->n_rules;
    bool *members = NEW(ctx, bool, cohort->n);
    PopulationCounts counts = {NEW(ctx, PatientTimes, plan->n_rules), NEW(ctx, bool, size),
                               NEW(ctx, bool, size), NEW(ctx, Headcount, size)};
    plan->patients[population] = risk_population_members(&plan->question, cohort, population, members);
    count_patients(ctx, weighting, plan, population, members, counts);

    for (int h = 0; h < plan->horizons.n; h++)
        *risk_hidden_share(plan, h, population) =
            risk_count_hidden(plan, cohort, population, members, plan->horizons.value[h]) /
            fmax(plan->patients[population], 1);

    const HorizonRuns *judged =
        plan->patients[population] == cohort->n
            ? weighting->plan->followers.horizon
            : followers_judge(ctx, &weighting->plan->treatment.clones, weighting->horizons, members);
    for (int at = 0; at < size; at++) {
        int h = at / plan->n_rules, rule = at % plan->n_rules;
        size_t cell = risk_horizon_at(plan, h, population) + (size_t)rule;
        RuleSupport support = judged[h].support[rule];
        /* Nothing is imputed here, so a curve cannot go on past its last patient. */
        if (support == RULE_FOLLOWED && !counts.any_seen[at] && counts.any_lost[at])
            support = RULE_NEVER_COMPLETED;
        plan->support[cell] = (uint8_t)support;
        plan->followers[cell] = judged[h].followers[rule];
        plan->events[risk_time_at(plan, population, risk_time_of_horizon(plan, h)) + (size_t)rule] +=
            counts.in_state[at].patients;
    }
}

/* The unweighted numbers behind each risk, and whether they can bear an estimate. */
static void count_populations(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan)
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

void risk_plan_build(DtrContext *ctx, const Weighting *weighting, bool unweighted, RiskPlan *plan)
{
    plan->n_patients = weighting->cohort->n;
    plan->n_clones = weighting->plan->treatment.clones.n_clones;
    bool has_states = false;
    for (int o = 0; o < plan->question.n_outcomes; o++)
        has_states |= plan->question.outcomes[o].form != OUTCOME_EVENT;
    plan->grid = time_grid_place(ctx, weighting, has_states);
    plan->outcomes = NEW(ctx, OutcomePlan, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        OutcomePlan *outcome = &plan->outcomes[o];
        outcome->stays = NEW_SHARED(ctx, Stay, plan->n_clones);
        outcome->passed = NEW_SHARED(ctx, int32_t, (size_t)plan->n_clones * (size_t)plan->grid.n_counts);
        RiskExit *found = NEW(ctx, RiskExit, plan->n_clones);
        outcome->n_exits = find_exits(ctx, weighting, plan, o, unweighted, found);
        outcome->exits = NEW_SHARED(ctx, RiskExit, outcome->n_exits);
        DtrMark mark = context_mark(ctx);
        sort_exits(ctx, found, plan->n_clones, outcome);
        context_release(ctx, mark);
        context_free(ctx, found);
        index_exits(ctx, plan, outcome);
        risk_charts_plan(ctx, weighting, plan, o);
    }
    count_populations(ctx, weighting, plan);
}

void risk_plan_share(Share *share, RiskPlan *plan)
{
    risk_question_share(share, &plan->question, plan->n_patients);
    SHARE_ARRAY(share, plan->horizons.value, plan->horizons.n);
    SHARE_ARRAY(share, plan->times.value, plan->times.n);
    time_grid_share(share, &plan->grid);
    SHARE_STRUCTS(share, plan->outcomes, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        OutcomePlan *outcome = &plan->outcomes[o];
        SHARE_ARRAY(share, outcome->stays, plan->n_clones);
        SHARE_ARRAY(share, outcome->passed, (size_t)plan->n_clones * (size_t)plan->grid.n_counts);
        SHARE_ARRAY(share, outcome->exits, outcome->n_exits);
        SHARE_ARRAY(share, outcome->first_exit, plan->grid.n_points + 1);
        SHARE_ARRAY(share, outcome->model_passed, plan->grid.n_trials * plan->grid.n_points);
        SHARE_ARRAY(share, outcome->step_time, outcome->n_steps);
        SHARE_ARRAY(share, outcome->step_of, outcome->n_model_times);
        SHARE_ARRAY(share, outcome->steps_passed, plan->grid.n_points);
        SHARE_ARRAY(share, outcome->steps_to_exit, outcome->n_exits);
        SHARE_ARRAY(share, outcome->first_stretch, plan->n_patients + 1);
        SHARE_ARRAY(share, outcome->stretches,
                    outcome->first_stretch ? outcome->first_stretch[plan->n_patients] : 0);
    }
    SHARE_ARRAY(share, plan->followers, risk_horizon_at(plan, plan->horizons.n, 0));
    SHARE_ARRAY(share, plan->hidden_share, plan->horizons.n * question_n_populations(&plan->question));
    SHARE_ARRAY(share, plan->support, risk_horizon_at(plan, plan->horizons.n, 0));
}
