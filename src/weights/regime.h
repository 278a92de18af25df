/* Treatment rules, and who follows them. */
#ifndef DTR_REGIME_H
#define DTR_REGIME_H

#include "base/number_list.h"
#include "records/cohort.h"

typedef struct {
    NumberList thresholds; /* ascending and distinct */
    bool above;            /* the marker triggers above the threshold */
    bool treat_unmeasured;
    double grace;
} RuleOptions;

/* Ordered from the latest start to the earliest: never, the thresholds, immediate. */
typedef struct {
    int n;
    double *threshold; /* infinite at both ends */
    const char **label;
    bool above, treat_unmeasured;
    double grace;
} Regimes;

/* Neighbouring rules under which one patient has the same trigger. */
typedef struct {
    int first, last;
    double trigger; /* infinite if never triggered */
    double left;    /* when the patient leaves these rules; infinite if not during their follow-up */
} RegimeSpan;

Regimes *regimes_create(DtrContext *ctx, const RuleOptions *options);
/* The rule that a user's text names, or -1 with an error. */
int regimes_find(DtrContext *ctx, const Regimes *regimes, const char *name);
/* Fills at most regimes->n spans that cover all rules, from immediate down to never; returns how many. */
int regime_spans(const Regimes *regimes, const Cohort *cohort, int32_t patient, RegimeSpan *spans);

static inline bool regime_follows(const RegimeSpan *span, double horizon)
{
    return span->left > horizon;
}

#endif
