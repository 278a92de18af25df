/* The weights of each rule's followers: a likelihood ratio for each run, times a numerator for each rule. */
#ifndef DTR_WEIGHTS_H
#define DTR_WEIGHTS_H

#include "weights/adherence.h"
#include "weights/likelihood_ratio.h"

/* All that weighting needs and resampling leaves as it is. */
typedef struct {
    int32_t n_patients;
    bool weighted; /* if not, only the followers and adherence are filled */
    Followers followers;
    InitiationModel initiation;
    RatioPlan ratios;
    Adherence adherence;
    int32_t n_numerator_times;
    double *numerator_time;
    /* For the paper's method, each horizon's runs' rows among those times; otherwise NULL. */
    int32_t **numerator_row;
} WeightPlan;

/* The weights at one horizon, for the whole cohort or for a resample. */
typedef struct {
    int32_t n_runs;
    const int32_t *patient; /* for each run */
    RunWeights runs;
} HorizonWeights;

/* A cohort's weights, and all that they were made from. No outcome is among it. */
typedef struct {
    const Cohort *cohort;
    const Regimes *regimes;
    const NumberList *horizons;
    const WeightPlan *plan;
    const HorizonWeights *weights; /* for each horizon */
} Weighting;

/* The paper's weights are not, and an unweighted analysis has none. */
static inline bool weights_are_likelihood_ratios(const WeightPlan *plan)
{
    return plan->weighted && !plan->ratios.by_density;
}

/* Fits the initiation model. `known` orders the runs, and may be NULL. */
bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, const KnownOutcomes *known, WeightPlan *plan);
void weights_plan_share(Share *share, WeightPlan *plan);

/* Computes weights again and again in the same memory. */
typedef struct {
    const WeightPlan *plan;
    HorizonWeights *horizon;
    double *ones; /* ratios and numerators for no weighting */
    double *ratio, *numerator, *workspace;
} Weigher;

double weights_weigher_bytes(const WeightPlan *plan);
Weigher *weights_weigher(DtrContext *ctx, const WeightPlan *plan);
/* Not truncated. `fit` is of the same counts, which may be NULL. False if a weight is not finite. */
bool weights_compute(DtrContext *ctx, Weigher *weigher, const CoxFit *fit, const int32_t *count);
/* The same followers and counts, each with weight 1. */
RunWeights weights_none(const Weigher *weigher, int horizon);
/* The truncated weights of the whole cohort, for each horizon. NULL on error. */
HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2]);

#endif
