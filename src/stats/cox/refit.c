/*
 * Refits of Cox's model to resamples. The score costs rows x columns and the information rows x columns^2,
 * and a resample's information is close to the whole fit's. So the steps are quasi-Newton (BFGS), from the
 * whole fit's variance. They also follow a coefficient toward infinity, when a rare category has lost its
 * events, at about a binary digit a step. Newton's method takes over if they stall.
 *
 * Shrunk columns (ridge.c) are too many for a matrix, so the inverse is kept as the steps that have updated
 * it. They start from their diagonal alone, and so need more steps, which may have to be halved.
 *
 * A subsample's rows are copied out, so that its steps pass over those alone. It needs only its distance from
 * the whole fit, which the first step gives to first order. So that step is the last, unless it is long, as
 * it is for a column with few events.
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_QUASI_STEPS 50
#define MAX_RIDGE_STEPS 250
#define MAX_HALVINGS 40
/* Of the objective. */
#define ROUNDING 1e-11
/* The squared distance from the maximum, in standard errors, that is near enough. */
#define ENOUGH_DECREMENT 1e-8
/* In a resample with shrunk columns, over all of which it is spread. */
#define RIDGE_DECREMENT 1e-3
/* In a subsample: the share of the first decrement, and the most that a last step may move a log risk. */
#define SUBSAMPLE_DECREMENT 1e-3
#define SHORT_STEP 0.5
#define SELECT_AHEAD 128
/* The next decrement is foreseen from the last two, but is not trusted to shrink faster than this. */
#define BEST_SHRINKAGE 1e-4
/* The information, in events, lent to an infinite coefficient so that it is not chased any further. */
#define INFINITE_DAMPING 1e-3

typedef struct {
    double *step, *fall; /* of the coefficients, and of the score along it */
    double curvature;    /* their product */
    double share;        /* scratch for find_step */
} QuasiStep;

struct CoxRefitter {
    const CoxFit *whole;
    CoxSums *sums;
    CoxFit *fit;
    int n, max_steps;      /* n counts the shrunk columns too */
    double *first_inverse; /* of the information, without them */
    double *score, *image;
    QuasiStep *steps;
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
    refitter->fit->shrinkage = whole->shrinkage;
    int n = refitter->n = p + whole->n_shrunk;
    refitter->max_steps = data->ridge ? MAX_RIDGE_STEPS : MAX_QUASI_STEPS;
    refitter->first_inverse = context_copy(ctx, whole->variance, matrix_at(p, p, 0), sizeof(double));
    refitter->score = NEW(ctx, double, n);
    refitter->image = NEW(ctx, double, n);
    refitter->steps = NEW(ctx, QuasiStep, refitter->max_steps);
    for (int s = 0; s < refitter->max_steps; s++)
        refitter->steps[s] = (QuasiStep){NEW(ctx, double, n), NEW(ctx, double, n)};
    cox_sums_set_counts(refitter->sums, NULL);
    for (int j = 0; j < p; j++)
        if (whole->state[j] == COX_INFINITE)
            damp_column(refitter, j);
    return refitter;
}

static void start_at(CoxRefitter *refitter, const double *coef)
{
    CoxFit *fit = refitter->fit;
    memcpy(fit->coef, coef, (size_t)refitter->n * sizeof *coef);
    memcpy(fit->state, refitter->whole->state, (size_t)fit->n_columns);
    fit->iterations = 0;
}

/* Notes how the score fell along the last step. False if it did not. */
static bool learn_curvature(CoxRefitter *refitter, QuasiStep *last)
{
    vector_axpy(last->fall, -1, refitter->score, refitter->n);
    last->curvature = vector_dot(last->fall, last->step, refitter->n);
    return last->curvature > 0;
}

/* next->step = inverse x score, with the BFGS updates of all earlier steps (Nocedal's two loops, 1980). */
static void find_step(CoxRefitter *refitter, QuasiStep *next)
{
    const CoxFit *fit = refitter->fit;
    int n = refitter->n, p = fit->n_columns;
    double *image = memcpy(refitter->image, refitter->score, (size_t)n * sizeof(double));
    for (int s = fit->iterations - 1; s >= 0; s--) {
        QuasiStep *past = &refitter->steps[s];
        past->share = vector_dot(past->step, image, n) / past->curvature;
        vector_axpy(image, -past->share, past->fall, n);
    }
    matrix_times(p, refitter->first_inverse, image, next->step);
    for (int j = 0; j < fit->n_shrunk; j++)
        next->step[p + j] = image[p + j] / (fit->shrinkage[j].information + fit->shrinkage[j].penalty);
    for (const QuasiStep *past = refitter->steps; past < next; past++)
        vector_axpy(next->step, past->share - vector_dot(past->fall, next->step, n) / past->curvature,
                    past->step, n);
    memcpy(next->fall, refitter->score, (size_t)n * sizeof(double));
}

/* `objective` is NaN if the step needs no watching. Otherwise it is halved until that does not fall. */
static void take_step(CoxRefitter *refitter, double *step, double *objective)
{
    CoxFit *fit = refitter->fit;
    vector_axpy(fit->coef, 1, step, refitter->n);
    if (isnan(*objective)) {
        cox_sums_set_coef(refitter->sums, fit->coef, NULL);
        return;
    }
    double least = *objective - ROUNDING * (1 + fabs(*objective));
    for (int halvings = 0;; halvings++) {
        *objective = cox_objective(refitter->sums, fit);
        if ((isfinite(*objective) && *objective >= least) || halvings == MAX_HALVINGS)
            return;
        vector_scale(step, 0.5, step, refitter->n);
        vector_axpy(fit->coef, -1, step, refitter->n);
    }
}

static bool is_short(const CoxData *data, const double *step)
{
    for (int j = 0; j < data->n_columns; j++)
        if (fabs(step[j]) * data->spread[j] > SHORT_STEP)
            return false;
    return true;
}

static bool quasi_newton(CoxRefitter *refitter)
{
    CoxFit *fit = refitter->fit;
    CoxSums *sums = refitter->sums;
    double enough = fit->n_shrunk > 0 && sums->count ? RIDGE_DECREMENT : ENOUGH_DECREMENT;
    double last_decrement = 0, objective = NAN;
    if (fit->n_shrunk > 0)
        objective = cox_objective(sums, fit);
    else
        cox_sums_set_coef(sums, fit->coef, NULL);
    for (QuasiStep *next = refitter->steps; fit->iterations < refitter->max_steps; next++) {
        cox_sums_score(sums, NULL, refitter->score, NULL);
        cox_penalise_score(fit, refitter->score);
        cox_ridge_score(sums, fit, refitter->score + fit->n_columns);
        if (fit->iterations > 0 && !learn_curvature(refitter, next - 1))
            return false;
        find_step(refitter, next);
        double decrement = vector_dot(refitter->score, next->step, refitter->n) / sums->mean_event_weight;
        if (!isfinite(decrement))
            return false;
        if (fabs(decrement) < enough)
            return true;
        fit->iterations++;
        take_step(refitter, next->step, &objective);
        if (fit->subsample.from && fit->iterations == 1) {
            if (is_short(sums->data, next->step))
                return true;
            enough = SUBSAMPLE_DECREMENT * decrement;
        }
        /* A logistic model has few rows, so it can afford to check that the last step arrived. */
        if (sums->data->ties != COX_LOGISTIC && decrement > 0 &&
            decrement * fmax(decrement / last_decrement, BEST_SHRINKAGE) < enough)
            return true;
        last_decrement = decrement;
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
    } else if (fit->n_shrunk == 0) {
        start_at(refitter, refitter->whole->coef);
        cox_newton(refitter->sums, fit, NULL, NULL);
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

/* A copy of n elements from each of some columns, which are `length` apart. */
static inline void *select_from(DtrContext *ctx, const void *array, size_t size, int n_columns, size_t length,
                                const int32_t *index, size_t n)
{
    char *selected = context_alloc(ctx, n * (size_t)n_columns, size, false);
    for (size_t j = 0; j < (size_t)n_columns; j++) {
        const char *column = (const char *)array + j * length * size;
        for (size_t i = 0; i < n; i++) {
            __builtin_prefetch(column + index[i + SELECT_AHEAD < n ? i + SELECT_AHEAD : i] * size);
            memcpy(selected + (j * n + i) * size, column + index[i] * size, size);
        }
        context_poll(ctx);
    }
    return selected;
}

#define SELECT(ctx, array, index, n) select_from(ctx, array, sizeof *(array), 1, 0, index, n)

static void select_entries(DtrContext *ctx, PatternTable *table, const int32_t *entries, int32_t n)
{
    table->x = select_from(ctx, table->x, sizeof(double), table->n_columns, table->n, entries, n);
    table->n = n;
}

const CoxFit *cox_refit_subsample(DtrContext *ctx, const CoxData *all, const CoxFit *whole,
                                  const int32_t *first_row, const int32_t *count)
{
    Patterns patterns = *all->patterns;
    PatternTable *fixed = &patterns.table[PATTERNS_FIXED], *varying = &patterns.table[PATTERNS_VARYING];
    int32_t n_units = 0, n = 0, *units = NEW(ctx, int32_t, fixed->n),
            *own_first = NEW(ctx, int32_t, fixed->n + 1);
    double *unit_risk = NEW(ctx, double, fixed->n);
    for (int32_t unit = 0; unit < fixed->n; unit++) {
        units[n_units] = unit;
        n_units += count[unit] > 0;
        own_first[unit + 1] = n += (count[unit] > 0) * (first_row[unit + 1] - first_row[unit]);
    }
    int32_t *rows = NEW(ctx, int32_t, n);
    fixed->of_row = NEW(ctx, int32_t, n);
    for (int32_t u = 0, i = 0; u < n_units; u++)
        for (int32_t row = first_row[units[u]]; row < first_row[units[u] + 1]; row++, i++) {
            rows[i] = row;
            fixed->of_row[i] = u;
        }
    select_entries(ctx, fixed, units, n_units);
    varying->of_row = SELECT(ctx, varying->of_row, rows, n);
    if (varying->n > n) {
        select_entries(ctx, varying, varying->of_row, n);
        for (int32_t i = 0; i < n; i++)
            varying->of_row[i] = i;
    }
    CoxData data = *all;
    data.n_rows = n;
    data.patterns = &patterns;
    data.from = SELECT(ctx, all->from, rows, n);
    data.to = SELECT(ctx, all->to, rows, n);
    data.event = SELECT(ctx, all->event, rows, n);
    data.stratum = all->stratum ? SELECT(ctx, all->stratum, rows, n) : NULL;

    CoxRefitter *refitter = cox_refitter(ctx, &data, whole);
    CoxFit *fit = refitter->fit;
    fit->subsample = (FitRows){own_first, data.from, data.to};
    cox_refit(ctx, refitter, SELECT(ctx, count, units, n_units));
    for (int32_t u = 0; u < n_units; u++)
        unit_risk[units[u]] = fit->unit_risk[u];
    fit->unit_risk = unit_risk;
    return fit;
}
