/* The arguments of an analysis: those of each step, and those of estimation. */
#ifndef DTR_OPTIONS_H
#define DTR_OPTIONS_H

#include "outcomes/marker/outcome.h"
#include "weights/weights.h"

#define MAX_THRESHOLDS 1000
#define MAX_HORIZONS 100
#define MAX_QUANTILES 99
#define MAX_BOOTSTRAPS 100000
#define MAX_IMPUTATIONS 1000
#define MAX_LOST_VALUES 25
#define MAX_QUADRATURE_POINTS 31
#define MAX_OUTCOMES 100
#define MIN_SMOOTHED_THRESHOLDS 5

typedef enum { METHOD_DTR, METHOD_HU_HOGAN } Method;
typedef enum { INFERENCE_RUBIN, INFERENCE_BOOTSTRAP } Inference;

typedef struct {
    bool wanted;    /* the analysis is that of dtr.risks, and not that of dtr.compare */
    int n_outcomes; /* 0 for the default */
    const char **outcomes;
    const char *subgroups; /* or NULL */
    bool curves;
} RiskOptions;

typedef struct {
    NumberList horizons, quantiles; /* ascending and distinct once checked, as are the thresholds */
    Method method;
    bool higher_is_better;
    bool better_is_stated; /* by `better`, or by `direction` being above */
    RuleOptions rules;
    WeightOptions weights;
    OutcomeOptions outcomes;
    JointOptions joint;
    RiskOptions risks;
    int knots;
    int imputations, bootstraps;
    Inference inference;
    double level;
    int64_t seed;
    const char *reference;
    int min_count;          /* 0 for none */
    bool sensitivity;       /* also estimate without weights, and under other truncation and drop-out */
    NumberList lost_hazard; /* empty for the default */
    NumberList lost_shift;  /* in the marker's units; empty for the default */
} Options;

void options_default(Options *options, Method method);
/* Refuses what is out of range, sorts the lists, and sets joint.until. */
bool options_check(DtrContext *ctx, Options *options);

#endif
