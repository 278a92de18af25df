/* The rules that a call compares: the dynamic treatment regimes r_q of Hu and Hogan (2019), section 2.3. */
#pragma once

#include "base/number_list.h"
#include "rules/strategy.h"

#define MAX_WRITTEN_RULES 100

typedef struct {
    NumberList thresholds; /* ascending and distinct */
    bool above;            /* the marker triggers above the threshold, where no condition names it */
    bool treat_unmeasured;
    double grace;
    int n_written;
    const char **written; /* rules, or "usual care" */
    bool with_usual_care; /* whether it is written or not */
} RuleOptions;

/*
 * First the continuum, from the latest trigger to the earliest. Then the other rules, as they were written.
 * If all rules are bare conditions on one treatment, the continuum begins with never and ends with immediate.
 */
typedef struct {
    int n, n_continuum;
    int first_threshold, n_thresholds;
    int never, immediate; /* the two ends of the continuum; -1 if it has none */
    int usual_care;       /* -1 if it is not among the rules */
    /* For each rule. */
    double *threshold; /* infinite at those two ends, and NaN off the continuum */
    const char **label;
    const char **starts_when;  /* the condition of its start in plain words; NULL if there is none */
    const char **words;        /* the whole rule in plain words */
    const Strategy **strategy; /* all thresholds share one; that of usual care has no demands */

    const char *continuum; /* the rule that names the threshold, as it was written; or NULL */
    bool above;            /* a lower threshold triggers earlier */
    bool treat_unmeasured; /* a start that reads the marker triggers at once if there is none at time zero */
    double grace, longest_grace;
    int n_demands, n_processes;
    Demand *demands;    /* of all the strategies */
    Process *processes; /* that some rule constrains, in their order at one instant; at least one */
} Regimes;

/* NULL on error. Notes the conditions that are never or always true in a cohort of several patients. */
Regimes *regimes_build(DtrContext *ctx, const Cohort *cohort, const RuleOptions *options);
bool regime_is_usual_care(const char *name);
/* The rule that a user's text names, or -1 with an error. */
int regimes_find(DtrContext *ctx, const Regimes *regimes, const char *name);
/* Rising if the rules that read the marker all start treatment when it is high. */
Trend regimes_trend_in_marker(const Regimes *regimes, const Cohort *cohort);

/* The rule's strategy, with its threshold set in the condition that names it. */
const Strategy *regime_strategy(const Regimes *regimes, int rule);
/* When a demand of the rule is first triggered within some days, both included; infinite if it is not. */
double regime_demand_trigger(const Regimes *regimes, int rule, const Demand *demand, const Cohort *cohort,
                             int32_t patient, double from, double until);
/* When a rule first calls for a change, whether or not the patient has adhered; infinite if never. */
double regime_trigger(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient);

static inline bool regime_has_threshold(const Regimes *regimes, int rule)
{
    return rule >= regimes->first_threshold && rule < regimes->first_threshold + regimes->n_thresholds;
}
