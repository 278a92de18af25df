/* The arguments of an analysis. */
#ifndef DTR_OPTIONS_H
#define DTR_OPTIONS_H

#include "imputation/joint.h"

#define MAX_THRESHOLDS 1000
#define MAX_HORIZONS 100
#define MAX_QUANTILES 99
#define MAX_BOOTSTRAPS 100000
#define MAX_IMPUTATIONS 1000
#define MAX_LOST_VALUES 25
#define MAX_QUADRATURE_POINTS 31
#define MIN_SMOOTHED_THRESHOLDS 5

typedef enum { METHOD_DTR, METHOD_HU_HOGAN } Method;
typedef enum { INFERENCE_RUBIN, INFERENCE_BOOTSTRAP } Inference;

typedef struct {
    int n;
    double *value;
} NumberList;

typedef struct {
    NumberList thresholds, horizons, quantiles; /* ascending and distinct once checked */
    Method method;
    bool above; /* the marker triggers above the threshold */
    bool higher_is_better;
    bool treat_unmeasured;
    bool weighted;
    double grace;
    double truncation[2]; /* {0, 1} for none */
    CoxTies ties;
    double outcome_window;    /* NaN for the default of each horizon */
    bool align_outcomes;      /* carry a measurement to the horizon along the patient's fitted curve */
    const char *weight_model; /* NULL for the default */
    JointOptions joint;
    int knots;
    int imputations, bootstraps;
    Inference inference;
    double level;
    int64_t seed;
    const char *reference;
    bool sensitivity;       /* also estimate without weights, and under other truncation and drop-out */
    NumberList lost_hazard; /* empty for the default */
    NumberList lost_shift;  /* in the marker's units; empty for the default */
} Options;

void options_default(Options *options, Method method);
/* Refuses what is out of range, sorts the lists, and sets joint.until. */
bool options_check(DtrContext *ctx, Options *options);

#endif
