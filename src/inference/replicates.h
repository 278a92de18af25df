/* Estimates over imputations and resamples, and the uncertainty that they show. */
#pragma once

#include <math.h>

#include "base/context.h"
#include "stats/pool.h"

/* With more of its resamples than this giving no estimate, a quantity gets no interval. */
#define MAX_UNUSABLE_SHARE 0.1

typedef enum {
    REPLICATES_CROSSED, /* each resample under each imputation */
    REPLICATES_NESTED,  /* each resample under imputations of its own */
    REPLICATES_ROTATED  /* resample r under imputation r modulo their number alone */
} ReplicateDesign;

/* Under min_count: an estimate is rounded to a multiple of the step, or withheld if that is NaN. */
typedef struct {
    double step;
    bool of_share; /* so that a variance of 0 would tell that nobody, and not a few, made a difference */
    size_t back;   /* of a cumulative measure: how many cells before it the last horizon shown is; else 0 */
} RoundingUnit;

#define NOTE_WITHHELD "withheld: too few patients or events for min_count"

/* Each pointer leads to a full set of estimates. Strides count doubles. */
typedef struct {
    ReplicateDesign design;
    int n_rules, n_imputations, n_resamples, per_resample;
    size_t n_cells;
    const double *points; /* the whole cohort's, for each imputation */
    size_t point_stride;
    const double *resamples; /* unused if rotated: an imputation's resamples then follow its point */
    size_t resample_stride;
    const RoundingUnit *units; /* for each estimate of a set; NULL without min_count */
    bool inflated;             /* the points are followed by a set of factors for the estimates' errors */
    const double *clusters;    /* the effective number behind each estimate of a set; NULL with no clusters */
} Replicates;

/* The degrees of freedom that the clusters leave an estimate; infinite with none. */
static inline double replicates_df(const Replicates *set, size_t cell)
{
    return set->clusters ? set->clusters[cell] - 1 : INFINITY;
}

static inline const double *replicates_point(const Replicates *set, int imputation)
{
    return set->points + (size_t)imputation * set->point_stride;
}

static inline double replicates_inflation(const Replicates *set, size_t cell)
{
    return set->inflated ? replicates_point(set, set->n_imputations)[cell] : 1;
}

static inline const double *replicates_at(const Replicates *set, int resample, int within)
{
    if (set->design == REPLICATES_ROTATED)
        return replicates_point(set, resample % set->n_imputations) +
               (size_t)(1 + resample / set->n_imputations) * set->n_cells;
    return set->resamples + (size_t)resample * set->resample_stride + (size_t)within * set->n_cells;
}

/* Over the imputations, and never rounded. */
double replicates_mean(const Replicates *set, size_t cell);

static inline bool replicates_withhold(const Replicates *set, size_t cell)
{
    return set->units && isnan(set->units[cell].step);
}

typedef enum { CONTRAST_NONE, CONTRAST_DIFFERENCE, CONTRAST_LOG_RATIO } Contrast;

typedef struct {
    Pooled pooled;     /* the variance is NaN if there is no interval */
    double unusable;   /* the share of replicates that gave no estimate */
    bool undetermined; /* nested resamples gave a variance that is not clearly positive */
} Uncertain;

/* Pools each rule's estimate in the block that starts at cell `block`, or its contrast with rule `other`. */
void replicates_pool(DtrContext *ctx, const Replicates *set, size_t block, Contrast contrast, int other,
                     Uncertain *results);

/* The fewest degrees of freedom that the clusters leave any of the `included` rules of a block. */
double simultaneous_df(const Replicates *set, size_t block, const bool *included);
/*
 * The factor, at least 1, by which to widen each interval of a difference between the `included` rules of a
 * block. `n_blocks` is how many blocks may each name a winner: the chance that any does so falsely is then
 * at most 1 - level.
 */
double simultaneous_widening(DtrContext *ctx, const Replicates *set, size_t block, const bool *included,
                             double level, int n_blocks);
