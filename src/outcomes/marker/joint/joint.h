/* The joint model of the marker and of death. */
#pragma once

#include "inference/options.h"

#define JOINT_MAX_VARIANCE_COLUMNS 20

/* The designs, and their fit to the whole cohort. */
typedef struct JointModel JointModel;
/* Estimates: of the whole cohort or of a resample. */
typedef struct JointFit JointFit;

/* NULL on error. The cohort must outlive the model. */
JointModel *joint_build(DtrContext *ctx, const Cohort *cohort, const JointOptions *options);
const JointFit *joint_whole_fit(const JointModel *model);
/* Frees what only draws and refits need. */
void joint_end_draws(DtrContext *ctx, JointModel *model);
/* A count of k acts as k copies of a patient. Starts from the whole fit. NULL if it fails. */
const JointFit *joint_refit(DtrContext *ctx, const JointModel *model, const int32_t *count);
/* The options with defaults and the scale filled in. */
const JointOptions *joint_options_used(const JointModel *model);

const char *joint_scale_name(MarkerScale scale);

/* Upper estimates, made before joint_build: of what the model holds, and of a refit's or draw's needs. */
double joint_bytes(const Cohort *cohort, const JointOptions *options);
double joint_task_bytes(const Cohort *cohort, const JointOptions *options, bool refits);

/* Shares what refits and draws need. `cohort` is the same process's view of the cohort. */
void joint_share(Share *share, JointModel **model, const Cohort *cohort);

typedef struct {
    const char *submodel; /* marker, variance or death */
    const char *term;
    double estimate, std_error; /* NaN where there is none */
    const char *note;           /* why, or NULL */
} JointTerm;

int joint_terms(DtrContext *ctx, const JointModel *model, JointTerm **terms);

/* For each measurement used, on the model's scale. Residuals are standard normal if the model is right. */
typedef struct {
    int64_t n;
    double *time, *time_treated, *residual;
} JointResiduals;

void joint_residuals(DtrContext *ctx, const JointModel *model, JointResiduals *residuals);

typedef struct {
    bool death_converged; /* any other fit that does not converge is an error of joint_build */
    bool death_infinite;  /* some coefficient of the death model may be infinite */
    int64_t deaths;
    double loglik;        /* of the full likelihood, or NaN */
    double marker_loglik; /* restricted, of the marker model alone */
} JointSummary;

JointSummary joint_summary(const JointModel *model);
/* Tests proportional hazards for each term of the death model; returns the number of terms. */
int joint_test_hazards(DtrContext *ctx, const JointModel *model, const char ***terms, CoxHazardsTest **tests);
/* The deaths that the model expects of a patient, in a stretch around `time`. */
typedef void (*JointDeathVisitor)(void *state, int32_t patient, double time, double expected);
/* Visits the stretches up to `until` of all who are not known dead; those after last contact too. */
void joint_expect_deaths(DtrContext *ctx, const JointModel *model, double until, JointDeathVisitor visit,
                         void *state);
/* A patient's fitted level at each time, in the marker's units. */
void joint_trajectory(DtrContext *ctx, const JointModel *model, int32_t patient, int n_times,
                      const double *times, double *levels);
