/*
 * Who follows which rules to each horizon.
 *
 * Patients are never cloned. A run is one patient under neighbouring rules that share a trigger, and so a
 * likelihood ratio; most patients have one run or none. Runs with the same past share it between horizons.
 */
#ifndef DTR_FOLLOWERS_H
#define DTR_FOLLOWERS_H

#include "imputation/outcome.h"
#include "stats/runs.h"
#include "weights/regime.h"

/* A patient's treatment up to the start, or else to death, loss or the horizon. */
typedef struct {
    int32_t patient;
    bool started;
    double end;
    double trigger; /* infinite if it is after the end; NaN under usual care */
} History;

/* Whether the records can show what would happen under a rule. */
typedef enum {
    RULE_FOLLOWED,
    RULE_UNFOLLOWED,
    RULE_NEVER_STARTED,
    RULE_NEVER_AWAITED,
    RULE_NEVER_COMPLETED
} RuleSupport;

typedef struct {
    int32_t n_runs;
    int32_t n_known; /* the runs with a known outcome come first */
    int32_t *patient, *history;
    GroupSpan *span;
    int32_t *followers;      /* for each rule */
    uint8_t *support;        /* for each rule, a RuleSupport */
    uint8_t *marker_unknown; /* for each rule: its followers start, and nobody is measured on treatment */
} HorizonRuns;

typedef struct {
    int n_horizons, n_rules;
    int32_t n_histories;
    History *histories; /* by patient */
    HorizonRuns *horizon;
} Followers;

/* With no `known`, all outcomes count as known, and runs are in the order of patients. */
void followers_build(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                     const NumberList *horizons, const KnownOutcomes *known, Followers *followers);
/* For each horizon: only the followers and the support, among the chosen patients. */
HorizonRuns *followers_judge(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                             const NumberList *horizons, const bool *chosen);
void followers_share(Share *share, Followers *followers);

#endif
