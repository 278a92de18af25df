/* What the files of the mixed model share. */
#pragma once

#include "stats/mixed/mixed.h"

/* A fit in progress. Covariances here are relative to the residual variance at the center. */
typedef struct {
    const MixedData *data;
    MixedFit *fit;
    double tolerance;
    int evaluations_left; /* the searches are nested, so one that cannot end needs a bound on them all */
    bool owns_products, chooses_smoothness;
    Smoothing smoothing;
    double *least; /* infinite for a dropped fixed column */
    double *gram;  /* of the fixed columns and the response, weighted */

    double root[SMALL_MAX_PACKED]; /* S */
    double *coef;                  /* of the response less its offset */
    double *coef_root;             /* each row is a column of a root of the covariance of coef */
    double dispersion;             /* the residual variance */

    /* The expected products of the residuals, given the fixed effects' distribution. */
    double *expected; /* for each block of groups, a MixedPacked: of random' W residual with itself */
    double expected_total, expected_df;

    /* At the last evaluation of the covariance's objective, in the entries of S. */
    double hessian[SMALL_MAX_PACKED * SMALL_MAX_PACKED];
    double dispersion_slope[SMALL_MAX_PACKED];               /* of its log */
    double information[SMALL_MAX_PACKED * SMALL_MAX_PACKED]; /* summed products of entries of Z' V^-1 Z */
} MixedWork;

/* A column is dropped if the earlier ones explain all but this share of its squares. */
#define MIXED_COLLINEAR 1e-10

SMALL_INLINE const double *mixed_group_products(const MixedFit *fit, int32_t group)
{
    return fit->products.values + (size_t)group * (size_t)fit->products.stride;
}

/* Fills random' W (fixed, response), as q numbers for each column, `stride` apart. */
SMALL_INLINE void mixed_expand(int q, const MixedFit *fit, const double *products, double *cross, int stride)
{
    const double *next = products + small_packed_size(q);
    for (int j = 0; j <= fit->n_fixed; j++) {
        bool varies = j == fit->n_fixed || fit->products.varies[j];
        for (int a = 0; a < q; a++, cross += stride)
            *cross = varies ? next[a] : *next * products[small_packed_at(a, 0)];
        next += varies ? q : 1;
    }
}

/* A root of the covariance of a group's effects given its rows; returns the determinant of V. */
SMALL_INLINE double mixed_group_root(int q, const Small *loading, const Small *precision, Small *root)
{
    Small standard;
    double determinant = small_condition(q, loading, precision, &standard);
    small_product(q, loading, &standard, root);
    return determinant;
}

static inline bool mixed_takes_part(const MixedData *data, int32_t group)
{
    return data->size[group] > 0 && mixed_count(data, group) > 0;
}

/*
 * The groups that take part, a block at a time. Like numbers lie side by side, so that one instruction can
 * work on several groups. Past the last group, the counts are 0 and the rest is finite.
 */
#define MIXED_BLOCK 80
typedef double MixedPacked[SMALL_MAX_PACKED][MIXED_BLOCK];

typedef struct {
    int32_t next_group;
    double *expected; /* the block's part of MixedWork.expected */
    double count[MIXED_BLOCK], determinant[MIXED_BLOCK];
    MixedPacked precision;
    double *cross; /* unless NULL: as mixed_expand fills it, with each number a row of the block */
} MixedBlock;

/* Starts from a zeroed block. False when no group is left. */
bool mixed_next_block(DtrContext *ctx, const MixedWork *work, MixedBlock *block);
/* The sum of count x log(determinant). */
double mixed_block_log_determinant(const MixedBlock *block);

SMALL_INLINE void mixed_block_unpack(int q, const double *packed, int i, Small *out)
{
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            out->at[a][b] = packed[small_packed_at(a, b) * MIXED_BLOCK + i];
}

void mixed_loading(const MixedFit *fit, const double *root, Small *loading);
void mixed_new_products(DtrContext *ctx, const MixedData *data, MixedFit *fit);
/* Fills the gram, and the products if they are the fit's own. `slopes` is alpha, 0 at the center, or NULL. */
void mixed_scan(DtrContext *ctx, MixedWork *work, const double *slopes);

/* Fits all but the slopes of the variance, from work->root, and fills that part of the estimate. */
bool mixed_solve(DtrContext *ctx, MixedWork *work);
/* Minus the expected log-likelihood as a function of S, for newton_minimise. */
double mixed_covariance_objective(DtrContext *ctx, void *work, const double *root, double *gradient,
                                  double *hessian);
/* Fills the columns of the spread for S and for the variance's intercept. */
bool mixed_covariance_spread(DtrContext *ctx, MixedWork *work);

/* Sets the center and drops collinear columns; returns the Cholesky factor of the columns' mean products. */
double *mixed_variance_basis(DtrContext *ctx, MixedWork *work);
/* Fits the slopes of the variance, and with them the rest. `start` is an alpha, or NULL. */
bool mixed_variance_solve(DtrContext *ctx, MixedWork *work, const double *basis, const double *start);

/* The weighted cross-products of rows that come one at a time. They are summed in blocks, which is faster. */
#define GRAM_BLOCK 120

typedef struct {
    int n_columns, filled;
    double *sums;
    double *block; /* the columns, then the weights */
} GramBuffer;

/* `sums` is n_columns x n_columns. It is zeroed now, and is complete after gram_end. */
GramBuffer gram_begin(DtrContext *ctx, int n_columns, double *sums);
/* Also polls for a cancel. */
void gram_flush(DtrContext *ctx, GramBuffer *gram);
void gram_end(DtrContext *ctx, GramBuffer *gram);

/* The row's values lie `stride` apart. */
static inline void gram_add(DtrContext *ctx, GramBuffer *gram, const double *row, int64_t stride,
                            double weight)
{
    double *at = gram->block + gram->filled;
    for (int j = 0; j < gram->n_columns; j++, at += GRAM_BLOCK)
        *at = row[j * stride];
    *at = weight;
    if (++gram->filled == GRAM_BLOCK)
        gram_flush(ctx, gram);
}
