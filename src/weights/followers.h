/*
 * Who follows which rules to each horizon: the clones that are still uncensored there, and whether they can
 * bear an estimate.
 */
#pragma once

#include "base/number_list.h"
#include "rules/clones.h"

/* A clone up to a horizon, which fixes its ratio. Later horizons share it if its policies are over. */
typedef struct {
    int32_t patient, clone;
    int horizon;
} History;

/* Whether the records can show what would happen under a rule. */
typedef enum {
    RULE_FOLLOWED,
    RULE_UNFOLLOWED,
    RULE_NEVER_STARTED,
    RULE_NEVER_AWAITED,
    RULE_NEVER_COMPLETED,
    RULE_NOBODY_AT_RISK, /* of one outcome in one subgroup, at time zero */
} RuleSupport;

/* A run is a range of a patient's uncensored clones that have not parted. Most have one or none. */
typedef struct {
    int32_t n_runs;
    int32_t *patient, *history;
    GroupSpan *span;
    int32_t *followers; /* for each rule */
    uint8_t *support;   /* for each rule, a RuleSupport */
} HorizonRuns;

typedef struct {
    int n_horizons, n_rules;
    int32_t n_histories;
    History *histories; /* by patient */
    HorizonRuns *horizon;
} Followers;

void followers_build(DtrContext *ctx, const Clones *clones, const NumberList *horizons, Followers *followers);
/* For each horizon: only the followers and the support, among the chosen patients. */
HorizonRuns *followers_judge(DtrContext *ctx, const Clones *clones, const NumberList *horizons,
                             const bool *chosen);
void followers_share(Share *share, Followers *followers);
