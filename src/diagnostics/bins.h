/* The values of time-varying variables in bins, and the ways of splitting patients in two by them. */
#ifndef DTR_BINS_H
#define DTR_BINS_H

#include "records/cohort.h"

#define MOST_BINS 10

/* A variable's bins lie between its cuts, or are its categories. One more is for its being missing. */
typedef struct {
    const CohortVariable *variable;
    int first, n_bins;
    double cuts[MOST_BINS];
    double *share; /* of each bin, at entry and at the end together */
} Binning;

/* Some neighbouring bins of a variable, against the rest of those up to `last_of_rest`. */
typedef struct {
    const Binning *binning;
    int first, last, last_of_rest;
    const char *label;
    double share; /* of the former among both */
} Split;

typedef struct {
    int n_binnings, n_bins, n_splits;
    Binning *binnings;
    Split *splits;
} Bins;

/* Cut by each patient's values at entry and at their `end`, or at `until` if that is earlier. */
Bins bins_build(DtrContext *ctx, const Cohort *cohort, const double *end, double until);
/* Counted from the binning's first. */
int bins_at(const Binning *binning, int32_t patient, double time);

#endif
