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

#include <float.h>

#include "stats/cox.h"

typedef struct {
    DtrContext *ctx;
    const CoxData *data;
    int64_t n_events, *event_row;
    double *multiple; /* for each row, weight x count; 0 if it is never at risk */
    double *risk;
    /*
     * Where each row leaves the risk sums. Under grouped ties that is before its event, since the mass that
     * stays may be tiny beside that of the events, and could not be found by subtraction.
     */
    const int32_t *to;
    double unit_weight; /* the mean weight of an event, which scales the log-likelihood */

    /* For each event time. */
    int64_t *n_tied;
    double *event_weight, *event_mass, *risk_sum, *jump;
    double *relief; /* the part of the jump that, by Efron's rule, a row with this event is not at risk for */

    /* For grouped ties alone. */
    int64_t *first_tied, *tied_row; /* the rows with an event, by its time */
    double *jump_information;       /* on the logarithm of each jump */

    bool on_tree;
    double *running; /* 2 n_times + 2: changes or cumulative sums over the times, or the tree */
} CoxSums;

CoxSums *cox_sums_create(DtrContext *ctx, const CoxData *data);
/* Frees all but risk and jump. */
void cox_sums_free(CoxSums *sums);
void cox_sums_set_counts(CoxSums *sums, const int32_t *count);
/* Sets the risks and jumps, on which the functions below depend. `loglik` may be NULL. */
void cox_sums_set_coef(CoxSums *sums, const double *coef, double *loglik);
/* The same, bit for bit, from the risks that those coefficients gave before. */
void cox_sums_set_risks(CoxSums *sums, const double *risk);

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

/* For each event time, the sum of mass x column over its risk set; of the mass alone if `column` is NULL. */
void cox_sums_over_risk_sets(CoxSums *sums, const double *column, double *totals);

/* A row that does not count has no mass, even if its risk has overflowed. */
static inline double cox_row_mass(const CoxSums *sums, int64_t row)
{
    double risk = sums->risk[row];
    return sums->multiple[row] * (risk < DBL_MAX ? risk : DBL_MAX);
}

#endif
