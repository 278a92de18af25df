/* The moments at which the weight of everyone at risk is summed. */
#pragma once

#include "weights/weights.h"

/*
 * The order within an instant. The decisions on treatment are taken between the first two. An event that
 * competes comes after every outcome, since a death in hospital is also recorded as that day's discharge.
 */
typedef enum {
    PHASE_EVENT,
    PHASE_ARTIFICIAL_CENSORING,
    PHASE_START,
    PHASE_DEATH,
    PHASE_COMPETING_EVENT,
    PHASE_LOSS
} Phase;

typedef struct {
    double time;
    Phase phase;
} Moment;

static inline bool moment_before(Moment a, Moment b)
{
    return a.time < b.time || (a.time == b.time && a.phase < b.phase);
}

/*
 * The models count a moment by how many of their event times have passed: first that of drop-out, and then
 * those of the rules' processes.
 */
enum { PASSED_DROPOUT, PASSED_TREATMENT };

static inline int moment_n_counts(const WeightPlan *plan)
{
    return PASSED_TREATMENT + plan->treatment.clones.n_processes;
}

void moment_count(const WeightPlan *plan, int trial, Moment moment, int32_t *passed);

typedef struct {
    int n_points, n_counts, n_trials;
    /*
     * Ascending, from just before the decisions at time zero to just after those at the last horizon. Each
     * horizon has one, after its decisions. A small cohort has one at every start, event and death.
     */
    Moment *points;
    int32_t *passed; /* n_trials x n_counts x n_points */
} TimeGrid;

/* For states, each horizon also has a point before its decisions. */
TimeGrid time_grid_place(DtrContext *ctx, const Weighting *weighting, bool for_states);
void time_grid_share(Share *share, TimeGrid *grid);
/* How many points are at or before a moment. */
int time_grid_up_to(const TimeGrid *grid, Moment moment);
