/*
 * The sums behind Cox's partial likelihood, for the files that fit and test the model.
 *
 * Row i has a case weight w_i (its weight x its unit's count) and a risk score r_i = exp(x_i' coef). At event
 * time t, S0 is the sum of the weighted risk scores w_i r_i over the risk set, and E0 that over the d tied
 * events, whose weights sum to W. By Efron's rule (1977) the k-th of them, from 0, faces S0 - (k / d) E0:
 *
 *   loglik = sum over events of w_i x_i' coef - sum_t (W / d) sum_k log(S0 - (k / d) E0),
 *   jump_t = (W / d) sum_k 1 / (S0 - (k / d) E0),   the step of the baseline cumulative hazard.
 *
 * Breslow's rule has 0 for k / d. Grouped ties are in grouped.c, the logistic model in odds.c, and the
 * derivatives in score.c.
 */
#pragma once

#include "stats/cox/cox.h"

/* Rows are taken in blocks that stay in the nearest cache; at a power of 2, their columns would collide. */
#define COX_BLOCK_ROWS 1000
/* Rows, by which the sums at their times are fetched ahead where those are too many for the cache. */
#define COX_FETCH_AHEAD 32

typedef struct {
    DtrContext *ctx;
    const CoxData *data;
    int32_t n_events, *event_row; /* the rows that end in an event, ascending, and then n_rows */
    const int32_t *count;
    double *case_weight; /* w_i, or 0 if the row is never at risk; not kept with patterns */
    double *risk;        /* r_i; with patterns, only as cox_sums_fill_risks left it */
    /* For patterns alone: each unit's count x risk, each entry's risk and residual, and a block's columns. */
    double *unit_weighted_risk, *entry_risk, *entry_residual, *block;
    double *ridge_risk;
    double *unit_information; /* if not NULL, cox_sums_score adds each unit's expected events to it */
    /*
     * Where each row leaves S0. Under grouped ties that is before its event, since the sum of those who stay
     * may be tiny beside that of the events, and could not be found by subtraction.
     */
    const int32_t *to;
    double mean_event_weight; /* scales the tolerances, so that the weights' units do not matter */

    /* For each event time. */
    int32_t *n_tied;                                  /* d, in which a row counts as often as its unit does */
    double *event_weight, *event_risk_sum, *risk_sum; /* W, E0 and S0 */
    double *jump;
    double *efron_correction; /* the part of the jump that a row with this event is not at risk for */

    /* For grouped ties alone. */
    int32_t *first_tied, *tied_place; /* the events in order of time; and the place of each in that order */
    double *tied_weight, *tied_risk;
    double *jump_information; /* on the logarithm of each jump */

    double *baseline_odds; /* for a logistic model alone */

    bool on_tree;    /* the sweep lost accuracy at these coefficients: see sums.c */
    double *running; /* 2 n_times + 2: changes or cumulative sums over the times, or the tree */
} CoxSums;

/* Allocates a fit at coefficients of 0. Copies the penalty. */
CoxFit *cox_fit_create(DtrContext *ctx, const CoxData *data, const double *penalty);
/* The sums keep their risks and jumps in the arrays of `fit`. */
CoxSums *cox_sums_create(DtrContext *ctx, const CoxData *data, CoxFit *fit);
/* The counts are kept, not copied. */
void cox_sums_set_counts(CoxSums *sums, const int32_t *count);
/* Sets the risks and jumps, on which the functions below depend. `loglik` may be NULL. */
void cox_sums_set_coef(CoxSums *sums, const double *coef, double *loglik);
/* Brings `risk` up to date. */
void cox_sums_fill_risks(CoxSums *sums);

/*
 * Each event time's part is multiplied by time_weight, unless that is NULL. Fills the lower triangle of
 * x' diag(expected) x too, unless `gram` is NULL.
 */
void cox_sums_score(CoxSums *sums, const double *time_weight, double *score, double *gram);

/* The means of the columns over each risk set, and over the events where they are tied. */
typedef struct CoxMeans CoxMeans;
CoxMeans *cox_means_create(const CoxSums *sums);
void cox_means_update(CoxMeans *means, CoxSums *sums);
/* Turns the gram of cox_sums_score into the information, both triangles. */
void cox_means_subtract(const CoxMeans *means, const CoxSums *sums, const double *time_weight, double *gram);

/* For each event time, the sum of w r x over its risk set; of w r alone if `column` is -1. */
void cox_sums_over_risk_sets(CoxSums *sums, int column, double *totals);

/* How many rows the block from `first` has. Also polls for a cancel. */
int cox_block_rows(const CoxSums *sums, int64_t first);
/* A row that does not count gets 0, even if its risk has overflowed. */
void cox_block_weighted_risks(const CoxSums *sums, int64_t first, int n, double *weighted_risk);
/* The block's column j starts j * stride after the pointer returned. */
const double *cox_block_columns(const CoxSums *sums, int64_t first, int n, int64_t *stride);

static inline double cox_row_weight(const CoxSums *sums, int64_t row)
{
    if (!sums->data->patterns)
        return sums->case_weight[row];
    return sums->count ? sums->count[sums->data->patterns->table[PATTERNS_FIXED].of_row[row]] : 1;
}

static inline double cox_row_risk(const CoxSums *sums, int64_t row)
{
    return sums->data->patterns ? patterns_product(sums->data->patterns, sums->entry_risk, row)
                                : sums->risk[row];
}

/* Adds to the leaves from low to high - 1. Time t is leaf n_times + t, and node k spans nodes 2 k and 2 k
 * + 1. */
static inline void cox_tree_add(double *tree, int64_t low, int64_t high, double value)
{
    for (; low < high; low /= 2, high /= 2) {
        if (low % 2)
            tree[low++] += value;
        if (high % 2)
            tree[--high] += value;
    }
}

/* The rows of a block, with a factor for each unit and for each varying pattern. */
typedef struct {
    const int32_t *unit, *pattern;
    const double *of_unit, *of_pattern;
} CoxFactors;

static inline CoxFactors cox_factors(const CoxSums *sums, int64_t first, const double *of_unit)
{
    const PatternTable *table = sums->data->patterns->table;
    return (CoxFactors){table[PATTERNS_FIXED].of_row + first, table[PATTERNS_VARYING].of_row + first, of_unit,
                        sums->entry_risk + table[PATTERNS_FIXED].n};
}

/* Whether a pass can be one loop, which reads all its arrays at once and so waits less for memory. */
static inline bool cox_passes_at_once(const CoxSums *sums)
{
    return sums->data->patterns && !sums->on_tree && sums->data->n_times <= COX_CACHED_TIMES;
}

/* Adds the parts of `sums` that only grouped ties have. */
void cox_grouped_index(CoxSums *sums);
/* From the risk sums: sets each time's jump, and the information on its logarithm. */
void cox_grouped_set_jumps(CoxSums *sums);
double cox_grouped_loglik(const CoxSums *sums);

/* What a logistic model has in place of the jumps, the risks, the martingale residuals and the means. */
void cox_odds_set_baselines(CoxSums *sums, double *loglik);
void cox_odds_fill_hazards(CoxSums *sums);
void cox_odds_block(const CoxSums *sums, int64_t first, int n, double *information, double *residual);
void cox_odds_subtract_means(const CoxSums *sums, double *gram);

/*
 * Maximises from fit->coef, at the counts of `sums`, and returns the log-likelihood at the start. Columns
 * that are marked as dropped stay so; any other that is collinear keeps its starting value and is marked.
 * `information`, if not NULL, receives the information without the penalty. `to_beat` is NULL but in a
 * rough fit.
 */
double cox_newton(CoxSums *sums, CoxFit *fit, const double *to_beat, double *information);

/* Sets the sums at fit->coef, and returns the log-likelihood less all penalties. */
double cox_objective(CoxSums *sums, CoxFit *fit);
/* The update of smooth.c, kept within limits. */
double cox_next_strength(double penalised_df, double roughness, double least, double most);

/* Multiplies the units' risks by their factors from the shrunk columns. */
void cox_ridge_apply(CoxSums *sums, const double *shrunk);
/* The penalised score of those columns, after cox_sums_score. */
void cox_ridge_score(const CoxSums *sums, const CoxFit *fit, double *score);
void cox_ridge_share(Share *share, RidgeColumns *ridge);

/* score -= penalty coef */
void cox_penalise_score(const CoxFit *fit, double *score);
