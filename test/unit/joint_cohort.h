/* Cohorts drawn from a known joint model, with what their records hide. */
#pragma once

#include "outcomes/marker/outcome.h"

#define JOINT_COHORT_END 1000

/*
 * level = 40 + 2 group - 0.005 time + 0.01 time_treated + b0 + b1 time, with b0 of standard deviation 4;
 * hazard = hazard exp(link (level - 40) + 0.5 group). Treatment and drop-out come at random.
 */
typedef struct {
    int32_t n;
    int64_t seed;
    double slope_spread, noise, hazard, link, dropout, visit_gap;
    double time_step; /* deaths are rounded up to a multiple of this; 0 for none */
} JointDesign;

typedef struct {
    Cohort cohort;
    JointDesign design;
    double *intercept, *slope, *true_death;
} KnownCohort;

JointDesign usual_design(int32_t n, int64_t seed);
/* The formulas of the true model. */
JointOptions true_options(JointMethod method);
KnownCohort *known_cohort(DtrContext *ctx, JointDesign design);
double true_level(const KnownCohort *known, int32_t patient, double time);
/* Each patient as many times as their count. */
Cohort *cohort_of_copies(DtrContext *ctx, const Cohort *cohort, const int32_t *count);
/* NaN throughout if there is no such term. */
JointTerm term_named(DtrContext *ctx, const JointModel *model, const char *submodel, const char *name);
bool has_note(const DtrContext *ctx, const char *part);
OutcomeDraw imputation_of(DtrContext *ctx, const JointModel *model, const KnownOutcomes *known, int index);
