/*
 * The death times, in intervals of about equally many deaths.
 *
 * Within an interval the baseline hazard keeps the shape of the cohort's Nelson-Aalen hazard. A patient's
 * time at risk is measured by that hazard, and their covariates are taken at its mean time. With one death
 * time to an interval this is Cox's model exactly.
 */
#pragma once

#include "records/cohort.h"

typedef struct {
    int32_t n_times;
    int n_intervals;
    double *time, *dying;    /* each time, and its deaths */
    double *hazard, *moment; /* n_times + 1: the sums of the earlier jumps, and of jump x time */
    int32_t *edge;           /* interval k has the times edge[k] .. edge[k + 1] - 1 */
    double *deaths;          /* in each interval */
} DeathGrid;

/* A stretch of one interval, all before or all after the start of treatment. */
typedef struct {
    int interval;
    double share; /* of the interval's hazard */
    double time;
} DeathSegment;

/* Of the deaths up to `until`. `count` may be NULL. */
DeathGrid death_grid_build(DtrContext *ctx, const Cohort *cohort, const int32_t *count, double until,
                           int most_intervals);
/* Covers the times after `from` and up to `to`, in at most n_intervals + 1 segments; returns how many. */
int death_grid_segments(const DeathGrid *grid, double from, double to, double treatment,
                        DeathSegment *segments);
/* The same for a patient's whole time at risk up to `until`. */
int death_grid_follow_up(const DeathGrid *grid, const Cohort *cohort, int32_t patient, double until,
                         DeathSegment *segments);
/* The segment of one death time, which lies in this interval. */
DeathSegment death_grid_instant(const DeathGrid *grid, int interval, double time);
void death_grid_share(Share *share, DeathGrid *grid);

static inline bool death_grid_is_exact(const DeathGrid *grid)
{
    return grid->n_intervals == grid->n_times;
}
