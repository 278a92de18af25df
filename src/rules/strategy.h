/* One rule, as what it demands of each change of treatment. */
#pragma once

#include "formula/condition.h"
#include "hazard/process.h"

#define STRATEGY_MAX_CLAUSES 32

/* When in its grace period a required change is planned. The last two are those of Cain and others (2010). */
typedef enum { TIMING_FROZEN, TIMING_EVENLY, TIMING_LATEST } Timing;

/* All that a rule's clauses say of one process. With nothing else set, it is forbidden throughout. */
typedef struct {
    Process process;
    int index; /* of that process, among those that the call's rules constrain */
    /* It must happen once `when` holds: the first time, or each time. */
    bool required, each_time;
    Condition *when; /* NULL for "at once", or with `by_marker` for "the marker is past the threshold" */
    bool by_marker;
    Timing timing;
    double grace;
    /* The required policy is the grace period's last `window` days; in periodic data, one instant. */
    double window, period;
    bool never;       /* it is not left to usual care once it has happened */
    Condition *may;   /* while this holds, usual care decides what would otherwise be forbidden; or NULL */
    double times;     /* if positive, usual care's hazard is multiplied by this, and nothing else is set */
    bool after_named; /* the rule does not name this start, which must wait for one that it names */
} Demand;

/* Whether nothing is asked of the process after its grace period. */
static inline bool demand_ends_with_grace(const Demand *demand)
{
    return demand->required && !demand->each_time && !demand->never;
}

/* A text around the condition that names the threshold. With no such condition, `before` is all of it. */
typedef struct {
    const char *before, *after;
} AroundThreshold;

typedef struct {
    const char *name; /* or NULL */
    bool is_bare;     /* it is a condition alone, or a word, as in version 1.1 */
    int n_demands;
    Demand *demands; /* in the order of their processes at one instant */
    Condition *until;
    Condition *with_threshold; /* the one condition that names it, or NULL */
    AroundThreshold written, words;
} Strategy;

/* `grace` serves the clauses that state none. NULL on error. */
Strategy *strategy_parse(DtrContext *ctx, const Cohort *cohort, const char *text, double grace);
/* The first of its demands that requires a change, or NULL. */
const Demand *strategy_first_required(const Strategy *strategy);
