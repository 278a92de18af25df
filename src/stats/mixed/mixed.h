/*
 * The linear mixed model with one level of groups, by REML:
 *
 *   response = fixed' beta + random' b + e,   b ~ N(0, Omega),   log var(e) = variance' alpha.
 *
 * Omega = D S S D, where S is symmetric and the diagonal D undoes the scales of the random columns. So a
 * singular Omega is an ordinary point of the parameters, and the units of the columns do not matter.
 */
#pragma once

#include "base/share.h"
#include "stats/small.h"
#include "stats/smoothing.h"

#define MIXED_MAX_RANDOM SMALL_MAX

/* Squared distances from the optimum, in standard errors. */
#define MIXED_PRECISE 1e-12
#define MIXED_ROUGH 1e-3

/* Each design starts with an intercept. `fixed` and `random` are filled; `variance` is pointed at its row. */
typedef struct {
    double response;
    double *fixed, *random;
    const double *variance;
} MixedRow;

/* Rows are asked for when needed, and are not kept. */
typedef struct {
    int32_t n_groups;
    int n_fixed, n_random, n_variance;
    const int32_t *size;
    const int32_t *count;  /* a count of k acts as k copies of a group; may be NULL */
    const uint8_t *varies; /* for each fixed column: can it change within a group? */
    int n_smooths;
    const SmoothTerm *smooths;
    void (*row)(void *state, int32_t group, int32_t index, MixedRow *row);
    void *state;
    const double *start; /* the root of a similar fit, or NULL */
} MixedData;

/*
 * For each group: random' W random, packed; random' W x for each fixed column that varies, or else the
 * column's value; and random' W (response - offset). W is the precision relative to that at `center`.
 */
typedef struct {
    int n_fixed, stride;
    uint8_t *varies;
    double offset;
    double *center; /* the mean of each variance column */
    double *values;
} MixedProducts;

typedef struct {
    int32_t n_groups;
    int n_fixed, n_random, n_variance, n_smooths, n_parameters;
    double *estimate;               /* beta, S packed, alpha; 0 for what is dropped */
    double *spread;                 /* spread spread' is the covariance of the estimate */
    uint8_t *dropped;               /* for each parameter */
    double scale[MIXED_MAX_RANDOM]; /* D; 0 for a dropped random effect */
    double root[SMALL_MAX_PACKED];  /* S by REML, relative to the residual */
    double *strength;               /* of each smooth's penalty, relative to the residual variance */
    double deviance;                /* minus twice the restricted log-likelihood */
    double n_rows, residual_df;
    MixedProducts products;
} MixedFit;

static inline int mixed_first_variance(const MixedFit *fit)
{
    return fit->n_parameters - fit->n_variance;
}

static inline int32_t mixed_count(const MixedData *data, int32_t group)
{
    return data->count ? data->count[group] : 1;
}

/*
 * NULL on error. `whole`, if given, is a fit to the same rows without counts: it supplies the start and the
 * smoothness, and must outlive the result.
 */
MixedFit *mixed_fit(DtrContext *ctx, const MixedData *data, const MixedFit *whole, double tolerance);
/* Puts another estimate in the place of REML's. */
void mixed_replace_estimate(DtrContext *ctx, const MixedData *data, MixedFit *fit, const double *estimate);
/* Keeps only what mixed_effects needs at the estimate. The fit then serves for no draw and no refit. */
void mixed_condense(DtrContext *ctx, MixedFit *fit);
void mixed_share(Share *share, MixedFit *fit);
double mixed_bytes_per_group(int n_random, int n_constant, int n_varying);
MixedRow mixed_new_row(DtrContext *ctx, const MixedData *data);

/* A vector laid out as the estimate, taken apart. */
typedef struct {
    const double *fixed, *variance;
    Small loading;    /* D S: b = loading u, with u standard normal */
    double precision; /* of the residual, at the center */
} MixedParameters;

MixedParameters mixed_parameters(const MixedFit *fit, const double *values);

/* The normal distribution of a group's b given its rows: mean + root x standard normals. */
typedef struct {
    double mean[MIXED_MAX_RANDOM];
    Small root;
} MixedEffects;

void mixed_effects(const MixedFit *fit, const MixedParameters *parameters, int32_t group,
                   MixedEffects *effects);
