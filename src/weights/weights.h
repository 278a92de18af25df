/* The weights of each rule's followers: a likelihood ratio for each run, times a numerator for each rule. */
#ifndef DTR_WEIGHTS_H
#define DTR_WEIGHTS_H

#include "weights/adherence.h"
#include "weights/dropout.h"
#include "weights/likelihood_ratio.h"

typedef struct Calibrator Calibrator;

/* All that weighting needs and resampling leaves as it is. */
typedef struct {
    int32_t n_patients;
    bool weighted; /* if not, only the followers and adherence are filled */
    Followers followers;
    InitiationModel initiation;
    DropoutPlan *dropout; /* NULL unless WeightOptions.for_dropout */
    double *completed_at; /* the horizons, if the weights there are also for drop-out; otherwise NULL */
    RatioPlan ratios;
    Adherence adherence;
    int32_t n_numerator_times;
    double *numerator_time;
    /* For the paper's method, each horizon's runs' rows among those times; otherwise NULL. */
    int32_t **numerator_row;
    struct Calibration *calibration; /* NULL unless calibration_plan has added it */
} WeightPlan;

/* The weights at one horizon, for the whole cohort or for a resample. */
typedef struct {
    int32_t n_runs;
    const int32_t *patient; /* for each run */
    RunWeights runs;
    /*
     * Where `runs` are also weighted for drop-out, and the censored have a count of 0: the weights of
     * starting alone, and for each run the factor between the two. Otherwise NULL. Where `runs` are
     * calibrated the first is there too, as it was before.
     */
    RunWeights *of_starting;
    double *of_staying;
} HorizonWeights;

static inline const RunWeights *weights_of_starting(const HorizonWeights *weights)
{
    return weights->of_starting ? weights->of_starting : &weights->runs;
}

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

/* Fits the models of starting and drop-out. `known` orders the runs, and may be NULL. */
bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, const KnownOutcomes *known, WeightPlan *plan);
void weights_plan_share(Share *share, WeightPlan *plan);

/* Computes weights again and again in the same memory. */
typedef struct {
    const WeightPlan *plan;
    HorizonWeights *horizon;
    double *ones; /* ratios and numerators for no weighting */
    double *ratio, *numerator, *workspace;
    /* Of the latest weights. The first is NULL if not weighted, and the second with no model of drop-out. */
    const CoxFit *starting;
    Staying *staying;
    bool fits_only;     /* for a caller that needs those two, and no weights at the horizons */
    double *completion; /* horizons x patients */
    CoxRefitter *refitter[2];
    Calibrator *calibrator;
    RunWeights *calibrated; /* for each horizon: the runs, with their tilts in their scales */
    bool is_calibrated;     /* those two are of the latest weights */
} Weigher;

/* Those of the model of starting, then those of drop-out. */
static inline int weights_n_coefficients(const WeightPlan *plan)
{
    return plan->initiation.data.n_columns + (plan->dropout ? plan->dropout->model.data.n_columns : 0);
}

double weights_weigher_bytes(const WeightPlan *plan, bool fits_only);
Weigher *weights_weigher(DtrContext *ctx, const WeightPlan *plan);
/* The fits, of starting and of drop-out, are of the same counts, or NULL. False if a weight is not finite. */
bool weights_compute(DtrContext *ctx, Weigher *weigher, const CoxFit *const fits[2], const int32_t *count);
/* Calibrates the latest weights, which are of these counts, if that is not yet done. False as above. */
bool weights_calibrate(DtrContext *ctx, Weigher *weigher, const int32_t *count);
/* A weigher that can also refit the models, and the bytes that this adds. */
Weigher *weights_refitting_weigher(DtrContext *ctx, const WeightPlan *plan, bool fits_only);
double weights_refit_bytes(const WeightPlan *plan);
/* Refits, fills the coefficients and weighs, with no truncation. False if a fit or a weight fails. */
bool weights_refit(DtrContext *ctx, Weigher *weigher, const int32_t *count, double *coef);
/* The same weights again, from the coefficients that it gave; with NULL, from those of the whole cohort. */
bool weights_refit_at(DtrContext *ctx, Weigher *weigher, const int32_t *count, const double *coef);
/* The same followers and counts, each with weight 1, or with that for drop-out alone. */
RunWeights weights_none(const Weigher *weigher, int horizon);
/* The weights of the whole cohort as they are used, for each horizon. NULL on error. */
HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2]);

#endif
