/*
 * Refits of Cox's model to resamples. The score costs rows x columns and the information rows x columns^2,
 * and a resample's information is close to the whole fit's. So the steps are quasi-Newton (BFGS), from the
 * whole fit's variance. They also follow a coefficient toward infinity, when a rare category has lost its
 * events, at about a binary digit a step. Newton's method takes over if they stall.
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_QUASI_STEPS 50
/* The squared distance from the maximum, in standard errors, that is near enough. */
#define ENOUGH_DECREMENT 1e-8
/* The next decrement is foreseen from the last two, but is not trusted to shrink faster than this. */
#define BEST_SHRINKAGE 1e-4
/* The information, in events, lent to an infinite coefficient so that it is not chased any further. */
#define INFINITE_DAMPING 1e-3

struct CoxRefitter {
    const CoxFit *whole;
    CoxSums *sums;
    CoxFit *fit;
    double *first_inverse, *inverse; /* of the information */
    double *score, *last_score, *step, *image;
};

static void damp_column(CoxRefitter *refitter, int column)
{
    int p = refitter->fit->n_columns;
    double *inverse = refitter->first_inverse, *row = refitter->image;
    double spread = refitter->sums->data->spread[column];
    memcpy(row, inverse + matrix_at(p, column, 0), (size_t)p * sizeof(double));
    double divisor =
        row[column] + 1 / (INFINITE_DAMPING * refitter->sums->mean_event_weight * spread * spread);
    for (int j = 0; j < p; j++)
        vector_axpy(inverse + matrix_at(p, j, 0), -row[j] / divisor, row, p);
}

CoxRefitter *cox_refitter(DtrContext *ctx, const CoxData *data, const CoxFit *whole)
{
    int p = data->n_columns;
    CoxRefitter *refitter = NEW(ctx, CoxRefitter, 1);
    refitter->whole = whole;
    refitter->fit = cox_fit_create(ctx, data, whole->penalty);
    refitter->sums = cox_sums_create(ctx, data, refitter->fit);
    refitter->inverse = refitter->fit->variance;
    refitter->first_inverse = context_copy(ctx, whole->variance, matrix_at(p, p, 0), sizeof(double));
    refitter->score = NEW(ctx, double, p);
    refitter->last_score = NEW(ctx, double, p);
    refitter->step = NEW(ctx, double, p);
    refitter->image = NEW(ctx, double, p);
    cox_sums_set_counts(refitter->sums, NULL);
    for (int j = 0; j < p; j++)
        if (whole->state[j] == COX_INFINITE)
            damp_column(refitter, j);
    return refitter;
}

static void start_at(CoxRefitter *refitter, const double *coef)
{
    CoxFit *fit = refitter->fit;
    for (int j = 0; j < fit->n_columns; j++) {
        fit->coef[j] = coef[j];
        fit->state[j] = refitter->whole->state[j];
    }
    fit->iterations = 0;
}

/* The BFGS update of the inverse, from the last step and the fall of the score along it. */
static bool learn_curvature(CoxRefitter *refitter)
{
    int p = refitter->fit->n_columns;
    double *fall = refitter->last_score, *step = refitter->step, *image = refitter->image;
    vector_axpy(fall, -1, refitter->score, p);
    double curvature = vector_dot(fall, step, p);
    if (!(curvature > 0))
        return false;
    matrix_times(p, refitter->inverse, fall, image);
    double stretch = 1 + vector_dot(fall, image, p) / curvature;
    for (int j = 0; j < p; j++) {
        double *row = refitter->inverse + matrix_at(p, j, 0);
        vector_axpy(row, (stretch * step[j] - image[j]) / curvature, step, p);
        vector_axpy(row, -step[j] / curvature, image, p);
    }
    return true;
}

static bool quasi_newton(CoxRefitter *refitter)
{
    CoxFit *fit = refitter->fit;
    CoxSums *sums = refitter->sums;
    int p = fit->n_columns;
    double last_decrement = 0;
    memcpy(refitter->inverse, refitter->first_inverse, matrix_at(p, p, 0) * sizeof(double));
    cox_sums_set_coef(sums, fit->coef, NULL);
    while (fit->iterations < MAX_QUASI_STEPS) {
        cox_sums_score(sums, NULL, refitter->score, NULL);
        cox_penalise_score(fit, refitter->score);
        if (fit->iterations > 0 && !learn_curvature(refitter))
            return false;
        matrix_times(p, refitter->inverse, refitter->score, refitter->step);
        double decrement = vector_dot(refitter->score, refitter->step, p) / sums->mean_event_weight;
        if (!isfinite(decrement))
            return false;
        if (fabs(decrement) < ENOUGH_DECREMENT)
            return true;
        fit->iterations++;
        vector_axpy(fit->coef, 1, refitter->step, p);
        cox_sums_set_coef(sums, fit->coef, NULL);
        /* A logistic model has few rows, so it can afford to check that the last step arrived. */
        if (sums->data->ties != COX_LOGISTIC && decrement > 0 &&
            decrement * fmax(decrement / last_decrement, BEST_SHRINKAGE) < ENOUGH_DECREMENT)
            return true;
        last_decrement = decrement;
        memcpy(refitter->last_score, refitter->score, (size_t)p * sizeof(double));
    }
    return false;
}

const CoxFit *cox_refit(DtrContext *ctx, CoxRefitter *refitter, const int32_t *count)
{
    CoxFit *fit = refitter->fit;
    refitter->sums->ctx = ctx;
    cox_sums_set_counts(refitter->sums, count);
    start_at(refitter, refitter->whole->coef);
    fit->converged = quasi_newton(refitter);
    if (fit->converged) {
        cox_sums_fill_risks(refitter->sums);
    } else {
        start_at(refitter, refitter->whole->coef);
        cox_newton(refitter->sums, fit, COX_TIGHT_DECREMENT, NULL);
        fit->iterations += MAX_QUASI_STEPS;
    }
    fit->loglik = fit->null_loglik = NAN;
    return fit;
}

const CoxFit *cox_refit_at(DtrContext *ctx, CoxRefitter *refitter, const int32_t *count, const double *coef)
{
    CoxFit *fit = refitter->fit;
    refitter->sums->ctx = ctx;
    cox_sums_set_counts(refitter->sums, count);
    start_at(refitter, coef);
    cox_sums_set_coef(refitter->sums, fit->coef, NULL);
    cox_sums_fill_risks(refitter->sums);
    fit->converged = true;
    fit->loglik = fit->null_loglik = NAN;
    return fit;
}
