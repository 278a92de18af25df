#include "weights/time_grid.h"

#include <math.h>
#include <stdlib.h>

#include "stats/sort.h"

/* The work of a resample is patients x points, so a small cohort can have more than the least. */
#define LEAST_POINTS 64
#define MOST_POINTS 1024
#define PATIENT_POINTS 128000
/* A rule can all but fix the days in a state, and a cell's length would then show beside their error. */
#define MORE_FOR_STATES 3

typedef struct {
    int64_t n;
    double *time;
} Times;

static void keep_within(DtrContext *ctx, Times *times, const double *candidates, int32_t n, double until)
{
    for (int32_t i = 0; i < n; i++)
        if (candidates[i] >= 0 && candidates[i] <= until)
            times->time[times->n++] = candidates[i];
    context_poll(ctx);
}

static int64_t count_distinct(Times times)
{
    int64_t distinct = 0;
    for (int64_t i = 0; i < times.n; i++)
        distinct += i == 0 || times.time[i] != times.time[i - 1];
    return distinct;
}

/* Each step is as much of time as of the times, so neither a long calm nor a busy day lacks a point. */
static int add_points(Times times, Phase phase, double until, double steps, Moment *points, int n)
{
    double reached = 0;
    for (int64_t i = 0; i < times.n; i++) {
        if (i + 1 < times.n && times.time[i + 1] == times.time[i])
            continue;
        double step = floor(steps * (times.time[i] / until + (double)(i + 1) / (double)times.n) / 2);
        if (isinf(steps) || step > reached)
            points[n++] = (Moment){times.time[i], phase};
        reached = step;
    }
    return n;
}

static int by_moment(const void *a, const void *b)
{
    return moment_before(*(const Moment *)b, *(const Moment *)a) -
           moment_before(*(const Moment *)a, *(const Moment *)b);
}

static double most_points(const Cohort *cohort)
{
    return fmin(fmax(floor((double)PATIENT_POINTS / cohort->n), LEAST_POINTS), MOST_POINTS);
}

static int add_points_of_cohort(DtrContext *ctx, const Cohort *cohort, double until, Moment *points)
{
    size_t n_events = 0;
    for (int v = 0; v < cohort->n_variables; v++)
        n_events += cohort->variables[v].event;
    Times all = {0, NEW(ctx, double, (size_t)cohort->n *(2 + n_events))};
    for (int v = 0; v < cohort->n_variables; v++)
        if (cohort->variables[v].event)
            keep_within(ctx, &all, cohort->variables[v].onset, cohort->n, until);
    Times events = all, decided = {0, all.time + all.n};
    keep_within(ctx, &decided, cohort->treatment, cohort->n, until);
    keep_within(ctx, &decided, cohort->death, cohort->n, until);
    sort_values(ctx, events.time, events.n);
    sort_values(ctx, decided.time, decided.n);
    double budget = most_points(cohort);
    if ((double)(count_distinct(events) + count_distinct(decided)) <= budget)
        return add_points(decided, PHASE_START, until, INFINITY, points,
                          add_points(events, PHASE_EVENT, until, INFINITY, points, 0));
    all.n += decided.n;
    sort_values(ctx, all.time, all.n);
    return add_points(all, PHASE_START, until, budget, points, 0);
}

/* If there is room: both sides of each instant at which a weight can change, or follow-up ends. */
static int add_points_for_states(DtrContext *ctx, const Weighting *weighting, Moment *points, int n)
{
    const Cohort *cohort = weighting->cohort;
    double until = number_list_last(weighting->horizons);
    for (int h = 0; h < weighting->horizons->n; h++)
        points[n++] = (Moment){weighting->horizons->value[h], PHASE_EVENT};
    Times changes = {0, NEW(ctx, double, cohort->n)};
    keep_within(ctx, &changes, cohort->last_contact, cohort->n, until);
    const Trials *trials = &weighting->plan->treatment.clones.trials;
    const HazardModel *model;
    for (int m = 0; (model = weights_model(weighting->plan, m)) && model->process.kind != PROCESS_OUTCOME;
         m++)
        for (int trial = 0; trial <= trials->last; trial++) {
            int32_t end = hazard_times_up_to(model, trials_since_entry(trials, trial, until));
            for (int32_t t = hazard_times_before(model, trials_since_entry(trials, trial, 0)); t < end; t++)
                APPEND(ctx, changes.time, changes.n) =
                    trials_since_opening(trials, trial, model->data.time[t]);
            context_poll(ctx);
        }
    sort_values(ctx, changes.time, changes.n);
    if ((double)count_distinct(changes) > most_points(cohort))
        return add_points(changes, PHASE_START, until,
                          fmin(MORE_FOR_STATES * most_points(cohort), MOST_POINTS), points, n);
    n = add_points(changes, PHASE_EVENT, until, INFINITY, points, n);
    return add_points(changes, PHASE_START, until, INFINITY, points, n);
}

void moment_count(const WeightPlan *plan, int trial, Moment moment, int32_t *passed)
{
    passed[PASSED_DROPOUT] = 0;
    if (plan->dropout)
        ratio_passed_by(&plan->dropout->ratios, trial, moment.time - TIME_TOLERANCE, passed + PASSED_DROPOUT);
    ratio_passed_by(&plan->treatment, trial, moment.time - (moment.phase == PHASE_EVENT ? TIME_TOLERANCE : 0),
                    passed + PASSED_TREATMENT);
}

static void count_points(DtrContext *ctx, const WeightPlan *plan, TimeGrid *grid)
{
    grid->n_counts = moment_n_counts(plan);
    grid->n_trials = plan->treatment.clones.trials.last + 1;
    grid->passed = NEW(ctx, int32_t, grid->n_trials * grid->n_counts * grid->n_points);
    int32_t *passed = NEW(ctx, int32_t, grid->n_counts);
    for (int trial = 0; trial < grid->n_trials; trial++)
        for (int j = 0; j < grid->n_points; j++) {
            moment_count(plan, trial, grid->points[j], passed);
            for (int model = 0; model < grid->n_counts; model++)
                grid->passed[(trial * grid->n_counts + model) * grid->n_points + j] = passed[model];
            context_poll_at(ctx, j);
        }
}

TimeGrid time_grid_place(DtrContext *ctx, const Weighting *weighting, bool for_states)
{
    double until = number_list_last(weighting->horizons);
    Moment *points = NEW(ctx, Moment, 3 * MOST_POINTS + 2 * weighting->horizons->n + 3);
    DtrMark mark = context_mark(ctx);
    int n = add_points_of_cohort(ctx, weighting->cohort, until, points);
    if (for_states)
        n = add_points_for_states(ctx, weighting, points, n);
    context_release(ctx, mark);
    points[n++] = (Moment){0, PHASE_EVENT};
    points[n++] = (Moment){0, PHASE_START};
    points[n++] = (Moment){fmin(weighting->regimes->grace, until), PHASE_START};
    for (int h = 0; h < weighting->horizons->n; h++)
        points[n++] = (Moment){weighting->horizons->value[h], PHASE_START};
    qsort(points, (size_t)n, sizeof *points, by_moment);
    TimeGrid grid = {.n_points = 1, .points = points};
    for (int j = 1; j < n; j++)
        if (moment_before(points[grid.n_points - 1], points[j]))
            points[grid.n_points++] = points[j];
    count_points(ctx, weighting->plan, &grid);
    return grid;
}

void time_grid_share(Share *share, TimeGrid *grid)
{
    SHARE_ARRAY(share, grid->points, grid->n_points);
    SHARE_ARRAY(share, grid->passed, grid->n_trials * grid->n_counts * grid->n_points);
}

int time_grid_up_to(const TimeGrid *grid, Moment moment)
{
    int low = 0, high = grid->n_points;
    while (low < high) {
        int middle = (low + high) / 2;
        if (moment_before(moment, grid->points[middle]))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}
