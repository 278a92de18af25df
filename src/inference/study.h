/* The read-only state of an analysis that its tasks share, and the steps that they have in common. */
#ifndef DTR_STUDY_H
#define DTR_STUDY_H

#include "base/tasks.h"
#include "outcomes/risk/estimator.h"
#include "weights/weights.h"

/* Imputations in each resample under inference => 'bootstrap'. */
#define NESTED_IMPUTATIONS 2

/* The assumptions under which estimates are made. */
typedef struct {
    bool weighted;
    double truncation[2];
    double lost_hazard, lost_shift;
    bool calibrated;
} Scenario;

static inline bool scenario_weighs_alike(const Scenario *a, const Scenario *b)
{
    return a->weighted == b->weighted && a->calibrated == b->calibrated &&
           a->truncation[0] == b->truncation[0] && a->truncation[1] == b->truncation[1];
}

typedef struct {
    Cohort cohort;
    KnownOutcomes known;
    JointModel *joint; /* NULL if no outcome is missing */
    WeightPlan weights;
    RiskPlan
        *risks; /* of dtr.risks, which imputes nothing: it has one imputation, with an empty completion */
    MeasurePlan measures;
    int n_horizons;
    RankFrame *frames; /* for each horizon */
    int n_imputations, n_resamples;
    bool nested; /* each resample refits the joint model and imputes anew */
    int64_t seed;
    Scenario main;

    /* Filled as the stages finish. */
    char *completions; /* for each imputation */
    double *resamples; /* a record for each resample */
    int n_scenarios;
    Scenario *scenarios;
} Study;

void study_share(Share *share, void *job);
void study_frame_outcomes(DtrContext *ctx, Study *study);

static inline size_t study_horizon_cells(const Study *study)
{
    return (size_t)study->measures.n_measures * (size_t)study->measures.n_rules;
}

static inline size_t study_cells(const Study *study)
{
    return (size_t)study->n_horizons * study_horizon_cells(study);
}

/* Where the first rule's estimate of a measure lies among the cells. */
static inline size_t study_block(const Study *study, int horizon, int measure)
{
    return (size_t)horizon * study_horizon_cells(study) + (size_t)measure * (size_t)study->measures.n_rules;
}

/* Without a column of deaths, mortality is worked out as 0 for the other measures' sake, but is not known. */
static inline bool study_cannot_know(const Study *study, const Measure *measure)
{
    return !study->risks && study->cohort.lacks_deaths && measure->kind == MEASURE_RISK;
}

/* A set of estimates is the cells, then any curves. Scenarios have no curves. */
static inline size_t study_set_doubles(const Study *study)
{
    return study_cells(study) +
           (study->risks && study->risks->with_curves ? risk_curve_cells(study->risks) : 0);
}

static inline int study_per_resample(const Study *study)
{
    return study->nested ? NESTED_IMPUTATIONS : study->n_imputations;
}

/* A resample's record: 1 if it failed, the weights' coefficients, then its sets of estimates. */
static inline size_t study_record_head(const Study *study)
{
    return 1 + (size_t)weights_n_coefficients(&study->weights);
}

static inline size_t study_record_doubles(const Study *study)
{
    return study_record_head(study) + (size_t)study_per_resample(study) * study_set_doubles(study);
}

/* A completion is one imputation's outcomes, ranked at each horizon, in plain memory. */
size_t study_completion_bytes(const Study *study);
/* The draw lives in context memory. It is empty if no outcome is missing. */
OutcomeDraw study_draw(DtrContext *ctx, const Study *study, const JointFit *fit, const int32_t *count,
                       RandomPurpose purpose, uint64_t index);
OutcomeDraw study_imputation(DtrContext *ctx, const Study *study, int imputation);
void study_complete(DtrContext *ctx, const Study *study, const OutcomeDraw *draw, const Scenario *scenario,
                    const int32_t *count, char *completion);

/* One of the two is NULL. */
typedef struct {
    Estimator **of_horizon;
    RiskEstimator *of_risks;
} Estimators;

/* What a process needs for them, and for the draws that they work on. */
double study_estimators_bytes(const Study *study);
Estimators study_estimators(DtrContext *ctx, const Study *study);
/* The weigher's latest weights are of these counts. False if they cannot be calibrated. */
bool study_weigh(DtrContext *ctx, const Study *study, Estimators estimators, Weigher *weigher,
                 const int32_t *count, const Scenario *scenario);
/* Fills study_cells() estimates. */
void study_estimate(DtrContext *ctx, const Study *study, Estimators estimators, char *completion,
                    double *estimates);
/* The same, as a whole set. */
void study_estimate_set(DtrContext *ctx, const Study *study, Estimators estimators, char *completion,
                        double *estimates);

#endif
