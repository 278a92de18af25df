/* The arguments of an analysis: those of each step, and those of estimation. */
#pragma once

#include "weights/weights.h"

#define MAX_THRESHOLDS 1000
#define MAX_HORIZONS 100
#define MAX_QUANTILES 99
#define MAX_BOOTSTRAPS 100000
#define MAX_IMPUTATIONS 1000
#define MAX_LOST_VALUES 25
#define MAX_QUADRATURE_POINTS 31
#define MAX_OUTCOMES 100
#define MAX_SUBGROUPS 50
#define MAX_GROUPINGS 10
#define MIN_SMOOTHED_THRESHOLDS 5

typedef enum { METHOD_DTR, METHOD_HU_HOGAN } Method;
typedef enum { INFERENCE_RUBIN, INFERENCE_BOOTSTRAP } Inference;

typedef struct OutcomeKind OutcomeKind; /* see comparison.h */

typedef enum { SCALE_AUTO, SCALE_IDENTITY, SCALE_SQRT, SCALE_LOG } MarkerScale;
typedef enum { JOINT_TWO_STEP, JOINT_LIKELIHOOD } JointMethod;

typedef struct {
    const char *marker_model, *random_effects, *death_model, *variance_model; /* NULL for the default */
    MarkerScale scale;
    JointMethod method;
    int quadrature_points; /* for each random effect; 0 for the default */
    double until;          /* data up to this time are used; may be infinite */
} JointOptions;

typedef struct {
    double window; /* NaN for the default of each horizon */
    bool align;    /* carry a measurement to the horizon along the patient's fitted curve */
    bool measurement_proves_survival;
    bool set_censored_aside; /* weights stand for those whose follow-up ends alive before a horizon */
} OutcomeOptions;

typedef struct {
    int n_outcomes; /* 0 for the default */
    const char **outcomes;
    const char *subgroups; /* or NULL */
} RiskOptions;

typedef struct {
    const OutcomeKind *kind;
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
    bool curves;            /* also estimate between the horizons, if the kind of outcome can */
    NumberList lost_hazard; /* empty for the default */
    NumberList lost_shift;  /* in the marker's units; empty for the default */
} Options;

void options_default(Options *options, Method method);
/* Refuses what is out of range, sorts the lists, and sets joint.until. */
bool options_check(DtrContext *ctx, Options *options);

/* A NaN window means the default of each horizon. */
double outcome_window(double horizon, double window);
