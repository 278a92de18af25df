/* The rules that a call compares: the dynamic treatment regimes r_q of Hu and Hogan (2019), section 2.3. */
#pragma once

#include "base/number_list.h"
#include "formula/condition.h"
#include "stats/runs.h"

#define MAX_WRITTEN_RULES 100

typedef struct {
    NumberList thresholds; /* ascending and distinct */
    bool above;            /* the marker triggers above the threshold, where no condition names it */
    bool treat_unmeasured;
    double grace;
    int n_written;
    const char **written; /* conditions, or "usual care" */
    bool with_usual_care; /* whether it is written or not */
} RuleOptions;

/*
 * First the continuum, from the latest start to the earliest: never, the thresholds, immediate. Then the
 * other rules, as they were written.
 */
typedef struct {
    int n;
    int immediate;     /* the last rule of the continuum */
    int usual_care;    /* -1 if it is not among the rules */
    double *threshold; /* infinite for never and immediate, and NaN off the continuum */
    const char **label;
    const char **starts_when; /* in plain words; NULL for never, immediate and usual care */
    /* NULL for those three, and for "the marker is past the threshold". All thresholds share one. */
    Condition **condition;
    const char *continuum; /* that one as it was written, or NULL */
    bool above;            /* a lower threshold starts earlier */
    bool treat_unmeasured; /* a rule that reads the marker triggers at once if there is none at time zero */
    double grace;
} Regimes;

/* NULL on error. Notes the conditions that are never or always true in a cohort of several patients. */
Regimes *regimes_build(DtrContext *ctx, const Cohort *cohort, const RuleOptions *options);
bool regime_is_usual_care(const char *name);
/* The rule that a user's text names, or -1 with an error. */
int regimes_find(DtrContext *ctx, const Regimes *regimes, const char *name);
/* Rising if the rules that read the marker all start treatment when it is high. */
Trend regimes_trend_in_marker(const Regimes *regimes, const Cohort *cohort);

/* When a rule first calls for a start, up to and including day `until`; infinite if it does not. */
double regime_trigger(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient, double until);

static inline bool regime_has_threshold(const Regimes *regimes, int rule)
{
    return rule > 0 && rule < regimes->immediate;
}
