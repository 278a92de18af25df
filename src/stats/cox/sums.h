/*
 * The sums behind Cox's partial likelihood, for the files that fit and test the model.
 *
 * A row adds its mass (weight x count x risk) where it enters the risk sets and takes it away where it
 * leaves, so one sweep over the event times gives every risk sum. The score is x' (events - expected events),
 * where a row expects its mass times the baseline hazard over its span. The information is x' diag(expected)
 * x, less a cross-product of the risk sets' means. Nothing costs rows x times.
 *
 * Taking away loses accuracy when a risk set is tiny beside a later one. The sweep notices that, and the sums
 * are then made on a binary tree over the times, which only adds.
 */
#ifndef DTR_COX_SUMS_H
#define DTR_COX_SUMS_H

#include "stats/cox/cox.h"

/* Rows are taken in blocks that stay in the nearest cache; at a power of 2, their columns would collide. */
#define COX_BLOCK_ROWS 1000
/* Rows, by which the sums at their times are fetched ahead where those are too many for the cache. */
#define COX_FETCH_AHEAD 32

typedef struct {
    DtrContext *ctx;
    const CoxData *data;
    int32_t n_events, *event_row;
    const int32_t *count;
    double *multiple; /* without patterns: for each row, weight x count; 0 if it is never at risk */
    double *risk;     /* with patterns, only as cox_sums_fill_risks left it */
    /* For patterns alone: each unit's count x risk, each entry's risk and residual, and a block's columns. */
    double *unit_mass, *entry_risk, *entry_residual, *block;
    /*
     * Where each row leaves the risk sums. Under grouped ties that is before its event, since the mass that
     * stays may be tiny beside that of the events, and could not be found by subtraction.
     */
    const int32_t *to;
    double unit_weight; /* the mean weight of an event, which scales the log-likelihood */

    /* For each event time. */
    int32_t *n_tied;
    double *event_weight, *event_mass, *risk_sum, *jump;
    double *relief; /* the part of the jump that, by Efron's rule, a row with this event is not at risk for */

    /* For grouped ties alone. */
    int32_t *first_tied, *tied_place; /* the events in order of time; and the place of each in that order */
    double *tied_multiple, *tied_risk;
    double *jump_information; /* on the logarithm of each jump */

    bool on_tree;
    double *running; /* 2 n_times + 2: changes or cumulative sums over the times, or the tree */
} CoxSums;

CoxSums *cox_sums_create(DtrContext *ctx, const CoxData *data);
/* Frees all but the risks and jumps. */
void cox_sums_free(CoxSums *sums);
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

/* For each event time, the sum of mass x column over its risk set; of the mass alone if `column` is -1. */
void cox_sums_over_risk_sets(CoxSums *sums, int column, double *totals);

/* How many rows the block from `first` has. Also polls for a cancel. */
int cox_block_rows(const CoxSums *sums, int64_t first);
/* A row that does not count has no mass, even if its risk has overflowed. */
void cox_block_masses(const CoxSums *sums, int64_t first, int n, double *mass);
/* The block's column j starts j * stride after the pointer returned. */
const double *cox_block_columns(const CoxSums *sums, int64_t first, int n, int64_t *stride);

static inline double cox_row_multiple(const CoxSums *sums, int64_t row)
{
    if (!sums->data->patterns)
        return sums->multiple[row];
    return sums->count ? sums->count[sums->data->patterns->table[PATTERNS_FIXED].of_row[row]] : 1;
}

static inline double cox_row_risk(const CoxSums *sums, int64_t row)
{
    return sums->data->patterns ? patterns_product(sums->data->patterns, sums->entry_risk, row)
                                : sums->risk[row];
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

#endif
