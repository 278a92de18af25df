#include "weights/knots.h"

#include <math.h>
#include <stdlib.h>

#include "stats/sort.h"

/* The work of a resample is patients x knots, so a small cohort can have more than the least. */
#define LEAST_KNOTS 64
#define MOST_KNOTS 1024
#define PATIENT_KNOTS 128000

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

/* Each step is as much of time as of the times, so neither a long calm nor a busy day goes without a knot. */
static int add_knots(Times times, Phase phase, double until, double steps, Moment *knots, int n)
{
    double reached = 0;
    for (int64_t i = 0; i < times.n; i++) {
        if (i + 1 < times.n && times.time[i + 1] == times.time[i])
            continue;
        double step = floor(steps * (times.time[i] / until + (double)(i + 1) / (double)times.n) / 2);
        if (isinf(steps) || step > reached)
            knots[n++] = (Moment){times.time[i], phase};
        reached = step;
    }
    return n;
}

static int by_moment(const void *a, const void *b)
{
    return moment_before(*(const Moment *)b, *(const Moment *)a) -
           moment_before(*(const Moment *)a, *(const Moment *)b);
}

static int add_knots_of_cohort(DtrContext *ctx, const Cohort *cohort, double until, Moment *knots)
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
    double budget = fmin(fmax(floor((double)PATIENT_KNOTS / cohort->n), LEAST_KNOTS), MOST_KNOTS);
    if ((double)(count_distinct(events) + count_distinct(decided)) <= budget)
        return add_knots(decided, PHASE_START, until, INFINITY, knots,
                         add_knots(events, PHASE_EVENT, until, INFINITY, knots, 0));
    all.n += decided.n;
    sort_values(ctx, all.time, all.n);
    return add_knots(all, PHASE_START, until, budget, knots, 0);
}

Moment *knots_place(DtrContext *ctx, const Weighting *weighting, int *n_knots)
{
    double until = number_list_last(weighting->horizons);
    Moment *knots = NEW(ctx, Moment, MOST_KNOTS + weighting->horizons->n + 3);
    DtrMark mark = context_mark(ctx);
    int n = add_knots_of_cohort(ctx, weighting->cohort, until, knots);
    context_release(ctx, mark);
    knots[n++] = (Moment){0, PHASE_EVENT};
    knots[n++] = (Moment){0, PHASE_START};
    knots[n++] = (Moment){fmin(weighting->regimes->grace, until), PHASE_START};
    for (int h = 0; h < weighting->horizons->n; h++)
        knots[n++] = (Moment){weighting->horizons->value[h], PHASE_START};
    qsort(knots, (size_t)n, sizeof *knots, by_moment);
    *n_knots = 1;
    for (int j = 1; j < n; j++)
        if (moment_before(knots[*n_knots - 1], knots[j]))
            knots[(*n_knots)++] = knots[j];
    return knots;
}
