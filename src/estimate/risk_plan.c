#include "estimate/risk_plan.h"

#include <math.h>
#include <string.h>

#include "records/time_scale.h"
#include "stats/sort.h"

#define POLL_EVERY 16384
#define MOST_CURVE_STEPS 80
#define MEMORY_ADVICE "Use fewer outcomes, rules or patients, or raise dtr.max_memory."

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
    *plan =
        (RiskPlan){.horizons = options->horizons,
                   .times = options->risks.curves ? curve_times(ctx, &options->horizons) : options->horizons,
                   .with_curves = options->risks.curves,
                   .n_rules = regimes->n,
                   .immediate = regimes->immediate,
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

Moment risk_exit(const RiskOutcome *outcome, const Cohort *cohort, int32_t patient, const Course *course)
{
    Moment exit = {cohort->last_contact[patient],
                   isfinite(cohort->death[patient]) ? PHASE_DEATH : PHASE_LOSS};
    exit = earlier(exit, (Moment){course->left, PHASE_LEAVING});
    exit = earlier(exit, (Moment){risk_outcome_onset(outcome, cohort, patient), PHASE_EVENT});
    return outcome->treatment ? earlier(exit, (Moment){cohort->treatment[patient], PHASE_START}) : exit;
}

/* With weights, leaving a rule is no exit: it is one of the changes of weight, which cancel on average. */
static int32_t find_exits(DtrContext *ctx, const Weighting *weighting, const RiskPlan *plan, int o,
                          bool with_leaving, RiskExit *found)
{
    const Courses *courses = &plan->courses;
    int32_t n = 0;
    for (int32_t patient = 0; patient < courses->n_patients; patient++) {
        for (int32_t c = courses->patients[patient].first_course;
             c < courses->patients[patient + 1].first_course; c++) {
            Moment exit =
                risk_exit(&plan->question.outcomes[o], weighting->cohort, patient, &courses->courses[c]);
            Stay *stay = &plan->outcomes[o].stays[c];
            *stay = (Stay){.exit = -1,
                           .knots = (uint16_t)courses_knots_up_to(courses, exit),
                           .leaves = exit.phase == PHASE_LEAVING};
            if (exit.time < 0 || exit.time > number_list_last(&plan->horizons) ||
                (stay->leaves && !with_leaving))
                continue;
            stay->point = courses_point(weighting->plan, weighting->cohort->treatment[patient], exit);
            stay->exit = n;
            found[n++] = (RiskExit){exit.time, courses->courses[c].rules, (uint8_t)exit.phase,
                                    plan->question.subgroup[patient]};
        }
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    return n;
}

/* By phase, and then by a stable sort of the times. */
static void sort_exits(DtrContext *ctx, const RiskExit *found, int32_t n_courses, OutcomePlan *outcome)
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
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
    }
    for (int32_t c = 0; c < n_courses; c++)
        if (outcome->stays[c].exit >= 0)
            outcome->stays[c].exit = place[outcome->stays[c].exit];
}

static void index_exits(DtrContext *ctx, const Courses *courses, OutcomePlan *outcome)
{
    outcome->first_exit = NEW(ctx, int32_t, courses->n_knots + 1);
    for (int32_t c = 0; c < courses->n_courses; c++)
        outcome->first_exit[outcome->stays[c].knots] += outcome->stays[c].exit >= 0;
    for (int j = 1; j <= courses->n_knots; j++)
        outcome->first_exit[j] += outcome->first_exit[j - 1];
}

bool risk_plan_build(DtrContext *ctx, const Weighting *weighting, bool unweighted, RiskPlan *plan)
{
    const Courses *courses = &plan->courses;
    if (!courses_build(ctx, weighting, &plan->courses))
        return false;
    plan->outcomes = NEW(ctx, OutcomePlan, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        OutcomePlan *outcome = &plan->outcomes[o];
        if (!context_afford(ctx, (double)courses->n_courses * (sizeof(Stay) + sizeof(RiskExit)),
                            "this analysis", MEMORY_ADVICE))
            return false;
        outcome->stays = NEW_SHARED(ctx, Stay, courses->n_courses);
        RiskExit *found = NEW(ctx, RiskExit, courses->n_courses);
        outcome->n_exits = find_exits(ctx, weighting, plan, o, unweighted, found);
        /* The sort's scratch is about three times its result. */
        if (!context_afford(ctx, 4.0 * outcome->n_exits * sizeof(RiskExit), "this analysis", MEMORY_ADVICE))
            return false;
        outcome->exits = NEW_SHARED(ctx, RiskExit, outcome->n_exits);
        DtrMark mark = context_mark(ctx);
        sort_exits(ctx, found, courses->n_courses, outcome);
        context_release(ctx, mark);
        context_free(ctx, found);
        index_exits(ctx, courses, outcome);
    }
    risk_plan_count(ctx, weighting, plan);
    return true;
}

void risk_plan_share(Share *share, RiskPlan *plan)
{
    risk_question_share(share, &plan->question, plan->courses.n_patients);
    SHARE_ARRAY(share, plan->horizons.value, plan->horizons.n);
    SHARE_ARRAY(share, plan->times.value, plan->times.n);
    courses_share(share, &plan->courses);
    SHARE_STRUCTS(share, plan->outcomes, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        OutcomePlan *outcome = &plan->outcomes[o];
        SHARE_ARRAY(share, outcome->stays, plan->courses.n_courses);
        SHARE_ARRAY(share, outcome->exits, outcome->n_exits);
        SHARE_ARRAY(share, outcome->first_exit, plan->courses.n_knots + 1);
    }
    SHARE_ARRAY(share, plan->followers, risk_horizon_at(plan, plan->horizons.n, 0));
    SHARE_ARRAY(share, plan->hidden_share, plan->horizons.n * risk_n_populations(&plan->question));
    SHARE_ARRAY(share, plan->support, risk_horizon_at(plan, plan->horizons.n, 0));
}
