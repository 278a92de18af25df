#include "outcomes/marker/joint/death_grid.h"

#include "stats/sort.h"

static void find_times(DtrContext *ctx, const Cohort *cohort, const int32_t *count, double until,
                       DeathGrid *grid)
{
    double *times = NEW(ctx, double, cohort->n);
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        if (cohort_dies_by(cohort, i, until) && (!count || count[i] > 0))
            times[n++] = cohort->death[i];
    sort_values(ctx, times, n);
    grid->n_times = (int32_t)sort_unique(times, n);
    grid->time = context_copy(ctx, times, (size_t)grid->n_times, sizeof(double));
    context_free(ctx, times);
}

/* Each interval takes its share of the deaths that are left, and leaves a time for each one after it. */
static void cut_intervals(DeathGrid *grid, double deaths_left)
{
    const double *dying = grid->dying;
    int32_t t = 0;
    for (int k = 0; k < grid->n_intervals; k++) {
        int later = grid->n_intervals - k - 1;
        double wanted = deaths_left / (later + 1);
        do
            grid->deaths[k] += dying[t++];
        while (t < grid->n_times - later && grid->deaths[k] + dying[t] / 2 <= wanted);
        grid->edge[k + 1] = t;
        deaths_left -= grid->deaths[k];
    }
}

DeathGrid death_grid_build(DtrContext *ctx, const Cohort *cohort, const int32_t *count, double until,
                           int most_intervals)
{
    DeathGrid grid = {0};
    find_times(ctx, cohort, count, until, &grid);
    int32_t n = grid.n_times;
    grid.n_intervals = n < most_intervals ? n : most_intervals;
    grid.hazard = NEW(ctx, double, n + 1);
    grid.moment = NEW(ctx, double, n + 1);
    grid.edge = NEW(ctx, int32_t, grid.n_intervals + 1);
    grid.deaths = NEW(ctx, double, grid.n_intervals);

    double *dying = grid.dying = NEW(ctx, double, n), *leaving = NEW(ctx, double, n + 1);
    double at_risk = 0, deaths = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        double copies = count ? count[i] : 1;
        context_poll_at(ctx, i);
        if (copies == 0)
            continue;
        int64_t reached = sort_count_up_to(grid.time, n, cohort->last_contact[i]);
        leaving[reached] += copies;
        at_risk += copies;
        if (cohort_dies_by(cohort, i, until)) {
            dying[reached - 1] += copies;
            deaths += copies;
        }
    }
    for (int32_t t = 0; t < n; t++) {
        at_risk -= leaving[t];
        grid.hazard[t + 1] = grid.hazard[t] + dying[t] / at_risk;
        grid.moment[t + 1] = grid.moment[t] + grid.time[t] * dying[t] / at_risk;
    }
    cut_intervals(&grid, deaths);
    context_free(ctx, leaving);
    return grid;
}

static DeathSegment segment_of(const DeathGrid *grid, int interval, int32_t first, int32_t end)
{
    double hazard = grid->hazard[end] - grid->hazard[first];
    double whole = grid->hazard[grid->edge[interval + 1]] - grid->hazard[grid->edge[interval]];
    double time = (grid->moment[end] - grid->moment[first]) / hazard;
    time = time < grid->time[first] ? grid->time[first] : time;
    time = time > grid->time[end - 1] ? grid->time[end - 1] : time;
    return (DeathSegment){interval, hazard / whole, time};
}

int death_grid_segments(const DeathGrid *grid, double from, double to, double treatment,
                        DeathSegment *segments)
{
    int32_t first = (int32_t)sort_count_up_to(grid->time, grid->n_times, from);
    int32_t last = (int32_t)sort_count_up_to(grid->time, grid->n_times, to);
    int32_t treated = (int32_t)sort_count_below(grid->time, grid->n_times, treatment);
    int n = 0;
    for (int k = 0; first < last;) {
        while (grid->edge[k + 1] <= first)
            k++;
        int32_t end = grid->edge[k + 1] < last ? grid->edge[k + 1] : last;
        end = first < treated && treated < end ? treated : end;
        segments[n++] = segment_of(grid, k, first, end);
        first = end;
    }
    return n;
}

/* Of d who die at one time, each is on average at risk for (d + 1) / 2 of the deaths, as in Efron's rule. */
int death_grid_follow_up(const DeathGrid *grid, const Cohort *cohort, int32_t patient, double until,
                         DeathSegment *segments)
{
    double end = cohort->last_contact[patient] < until ? cohort->last_contact[patient] : until;
    int n = death_grid_segments(grid, -1, end, cohort->treatment[patient], segments);
    if (cohort_dies_by(cohort, patient, until)) {
        DeathSegment *last = &segments[n - 1];
        double tied = grid->dying[sort_count_below(grid->time, grid->n_times, end)];
        last->share -= death_grid_instant(grid, last->interval, end).share * (tied - 1) / (2 * tied);
    }
    return n;
}

DeathSegment death_grid_instant(const DeathGrid *grid, int interval, double time)
{
    int32_t at = (int32_t)sort_count_below(grid->time, grid->n_times, time);
    return segment_of(grid, interval, at, at + 1);
}

void death_grid_share(Share *share, DeathGrid *grid)
{
    SHARE_ARRAY(share, grid->time, grid->n_times);
    SHARE_ARRAY(share, grid->dying, grid->n_times);
    SHARE_ARRAY(share, grid->hazard, grid->n_times + 1);
    SHARE_ARRAY(share, grid->moment, grid->n_times + 1);
    SHARE_ARRAY(share, grid->edge, grid->n_intervals + 1);
    SHARE_ARRAY(share, grid->deaths, grid->n_intervals);
}
