/* Why clones are artificially censored, and why the records cannot show what a rule would do. */
#pragma once

#include "weights/weights.h"

/* Each process gives two reasons: it happened when forbidden, or did not when required. */
static inline int reason_process(int reason)
{
    return reason / 2;
}

static inline bool reason_is_required(int reason)
{
    return reason % 2 == 1;
}

/* "stopping statin" or "not stopping statin" */
const char *reason_words(DtrContext *ctx, const Regimes *regimes, int reason);
/* Reasons x rules: the clones censored by the horizon. */
Headcount *reasons_count(DtrContext *ctx, const WeightPlan *plan, double horizon);
/* A clause in lower case. With a table of treatments, it names the whole cohort's commonest reason. */
const char *reasons_for_no_support(DtrContext *ctx, const WeightPlan *plan, double horizon, int rule,
                                   RuleSupport support);
