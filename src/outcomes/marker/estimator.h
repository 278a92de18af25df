/* The measures of every rule at one horizon, from one set of weights and one completed set of outcomes. */
#ifndef DTR_ESTIMATOR_H
#define DTR_ESTIMATOR_H

#include "inference/options.h"
#include "stats/curve.h"

/* Mortality is a risk. The last two are of dtr.risks. */
typedef enum {
    MEASURE_RISK,
    MEASURE_QUANTILE,
    MEASURE_SURVIVOR_MEAN,
    MEASURE_RESTRICTED_MEAN,
    MEASURE_HAZARD_RATIO
} MeasureKind;

typedef struct {
    char name[32];
    MeasureKind kind;
    double tau;
    int smooths;       /* the earlier measure that this one is the smoothed form of, or -1 */
    int population;    /* whose it is, and of what outcome; dtr.compare has only one */
    bool is_cost;      /* treatment is part of the outcome, so less is not better */
    bool of_treatment; /* it is all of the outcome */
} Measure;

/* Estimates lie by horizon, then measure, then rule; a block is one measure of all rules. NaN is "none". */
typedef struct {
    int n_rules, n_measures, n_populations;
    Measure *measures;
    bool smoothed;
    CurveBasis basis;
    double death;       /* the outcome of the dead: the infinity on the worse side */
    bool death_is_zero; /* a quantile among the deaths is given as 0 */
} MeasurePlan;

/* Leaves room for the measures, and fits the basis. */
void measures_begin(DtrContext *ctx, const Options *options, const Regimes *regimes, int most_measures,
                    MeasurePlan *plan);
void measures_plan(DtrContext *ctx, const Options *options, const Regimes *regimes, double lowest_outcome,
                   MeasurePlan *plan);
void measures_share(Share *share, MeasurePlan *plan);

typedef struct Estimator Estimator;
Estimator *estimator_create(DtrContext *ctx, const MeasurePlan *plan, const HorizonRuns *runs,
                            const RankFrame *frame);
void estimator_weigh(DtrContext *ctx, Estimator *estimator, const RunWeights *weights);
/* Fills n_measures x n_rules estimates under the latest weights. */
void estimator_run(DtrContext *ctx, Estimator *estimator, const Ranking *outcomes, double *estimates);

#endif
