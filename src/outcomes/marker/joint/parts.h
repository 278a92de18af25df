/* What the files of the joint model share. doc/method.md describes the model. */
#pragma once

#include "outcomes/marker/joint/death_grid.h"
#include "outcomes/marker/joint/joint.h"
#include "stats/mixed/mixed.h"

typedef struct {
    DeathGrid grid;
    CoxData rows;
    double *share_of_risk; /* for each row, of its interval's expected deaths */
    double *baseline;      /* for each interval, its cumulative hazard at rows.center */
    const CoxFit *plain;   /* as reported; NULL with no deaths */
    const CoxFit *tamed;   /* for draws: with a weak prior on coefficients that the data leave open */
    uint8_t *has_prior;    /* for each column */
    double *roughness;     /* the penalty of the s() terms, or NULL */
} DeathFit;

struct JointFit {
    MixedFit *marker;
    DeathFit *death;
    int n_parameters;
    double *estimate; /* the marker model's parameters, then the death model's coefficients */
    double *spread;   /* spread spread' is their covariance */
    double loglik;
};

struct JointModel {
    const Cohort *cohort;
    JointOptions options;
    Design *fixed, *random, *variance, *death;
    int32_t *n_measured; /* for each patient, up to options.until */
    double *start;       /* for the mixed model, from the choice of scale, or NULL */
    JointFit *whole;
};

/* The rows of the designs for one patient at one time. */
typedef struct {
    const JointModel *model;
    int32_t patient;
    double *inputs;
    double *fixed, *random, *variance;
} Path;

Path path_new(DtrContext *ctx, const JointModel *model);
void path_select(Path *path, int32_t patient);
/* Fills the fixed and random rows. */
void path_move(Path *path, double time);
double path_level(const Path *path, const double *fixed, const double *effects);
/* The standard deviation of the level, given the patient's measurements. */
double path_level_spread(const Path *path, const MixedEffects *effects);
double path_residual_variance(Path *path, const double *coef);
void path_death_row(Path *path, double level, double *row);

/* A path with the patient's level as a fit of the marker model estimates it. */
typedef struct {
    Path path;
    const MixedFit *fit;
    MixedParameters parameters;
    MixedEffects effects;
} FittedPath;

FittedPath fitted_path_new(DtrContext *ctx, const JointModel *model, const MixedFit *fit);
/* Also moves the path there. Fastest with each patient's times together. */
double fitted_path_level(FittedPath *fitted, int32_t patient, double time);

double joint_to_scale(MarkerScale scale, double marker);
double joint_from_scale(MarkerScale scale, double level);

/* The log hazard ratio of a row of the death design. */
static inline double joint_log_risk(const DeathFit *death, const double *coef, const double *row)
{
    double sum = 0;
    for (int j = 0; j < death->rows.n_columns; j++)
        sum += coef[j] * (row[j] - death->rows.center[j]);
    return sum;
}

/* Picks this share of the indexes, evenly and out of step with any short cycle. `turn` shifts the pick. */
static inline bool joint_picks(int32_t index, double turn, double share)
{
    double place = index * 0.6180339887498949 + turn;
    return share >= 1 || place - floor(place) < share;
}

/* The measurements as the mixed model takes them. Its rows are made with `path`. */
MixedData joint_marker_data(Path *path, const int32_t *count);
/* Builds the three designs of the marker and settles its scale. */
bool joint_marker_prepare(DtrContext *ctx, JointModel *model);
MixedFit *joint_marker_fit(DtrContext *ctx, const JointModel *model, const int32_t *count);

/* Beyond this many rows, a sample of the patients at risk stands for them all. */
#define DEATH_MOST_ROWS 240000

int joint_death_intervals(int32_t n_patients, JointMethod method);
bool joint_death_prepare(DtrContext *ctx, JointModel *model, const Formula *formula, const MixedFit *marker);
DeathFit *joint_death_fit(DtrContext *ctx, const JointModel *model, const MixedFit *marker,
                          const int32_t *count);
void joint_death_share(Share *share, DeathFit *death);

/* Settles the number of quadrature points, or refuses it. */
bool joint_likelihood_prepare(DtrContext *ctx, JointModel *model);
/* Moves a two-step fit to the maximum of the full likelihood. */
bool joint_likelihood_fit(DtrContext *ctx, const JointModel *model, const int32_t *count, JointFit *fit);

void joint_note_terms(DtrContext *ctx, const JointModel *model);

/* integral.c: the full log-likelihood and its score, by adaptive Gauss-Hermite quadrature. */
typedef struct JointIntegral JointIntegral;

/* `fit` gives the layout of the parameters and the grid of death times. `count` may be NULL. */
JointIntegral *joint_integral_new(DtrContext *ctx, const JointModel *model, const JointFit *fit,
                                  const int32_t *count);
/* The parameters are those of a JointFit, then the log of each interval's baseline. */
double joint_integral(DtrContext *ctx, JointIntegral *integral, const double *parameters, double *score);
