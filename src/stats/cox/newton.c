#include "stats/cox/newton.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_ITERATIONS 60
#define MAX_HALVINGS 40
/* The relative change of the log-likelihood at which R's survival stops. */
#define LOGLIK_TOLERANCE 1e-9
/* Pivots are compared with a column's sum of squares: at the start to drop it, later to notice mere noise. */
#define COLLINEAR_TOLERANCE 1e-11
#define NOISE_TOLERANCE 1e-14
#define LOOSE_DECREMENT 1e-6
/* A coefficient that heads for infinity moves some row's log risk by about 1 at each step. */
#define INFINITE_MOVE 1e-3

typedef struct {
    CoxSums *sums;
    CoxFit *fit;
    CoxMeans *means;
    int p;
    double *score, *step, *start, *least, *information, *factor;
    double objective;
} Newton;

CoxFit *cox_fit_create(const CoxSums *sums, const double *penalty)
{
    DtrContext *ctx = sums->ctx;
    size_t p = (size_t)sums->data->n_columns;
    CoxFit *fit = NEW(ctx, CoxFit, 1);
    fit->n_columns = (int)p;
    fit->coef = NEW(ctx, double, p);
    fit->variance = NEW(ctx, double, (p * p));
    fit->state = NEW(ctx, uint8_t, p);
    fit->penalty = penalty ? context_copy(ctx, penalty, p * p, sizeof(double)) : NULL;
    fit->risk = sums->risk;
    fit->unit_risk = sums->entry_risk;
    fit->jump = sums->jump;
    return fit;
}

void cox_penalise_score(const CoxFit *fit, double *score)
{
    int p = fit->n_columns;
    for (int j = 0; fit->penalty && j < p; j++)
        score[j] -= vector_dot(fit->penalty + matrix_at(p, j, 0), fit->coef, p);
}

static double evaluate(Newton *newton)
{
    CoxFit *fit = newton->fit;
    cox_sums_set_coef(newton->sums, fit->coef, &fit->loglik);
    return fit->loglik - (fit->penalty ? matrix_quadratic(newton->p, fit->penalty, fit->coef) / 2 : 0);
}

/* Returns the decrement, in units that do not depend on the scale of the weights. */
static double find_step(Newton *newton, double tolerance)
{
    CoxFit *fit = newton->fit;
    int p = newton->p;
    cox_sums_score(newton->sums, NULL, newton->score, newton->information);
    cox_penalise_score(fit, newton->score);
    for (int j = 0; j < p; j++)
        newton->least[j] =
            fit->state[j] == COX_DROPPED ? INFINITY : tolerance * newton->information[matrix_at(p, j, j)];
    cox_means_update(newton->means, newton->sums);
    cox_means_subtract(newton->means, newton->sums, NULL, newton->information);

    memcpy(newton->factor, newton->information, matrix_at(p, p, 0) * sizeof(double));
    if (fit->penalty)
        vector_axpy(newton->factor, 1, fit->penalty, (int64_t)p * p);
    matrix_cholesky_above(p, newton->factor, NOISE_TOLERANCE, newton->least);
    memcpy(newton->step, newton->score, (size_t)p * sizeof(double));
    matrix_solve(p, newton->factor, newton->step);
    return vector_dot(newton->score, newton->step, p) / newton->sums->unit_weight;
}

static double negligible_change(const Newton *newton)
{
    return LOGLIK_TOLERANCE * fmax(fabs(newton->objective), newton->sums->unit_weight);
}

/* Halves the step until the objective does not fall; if none will do, goes back and returns false. */
static bool take_step(Newton *newton)
{
    double *coef = newton->fit->coef, length = 1;
    size_t bytes = (size_t)newton->p * sizeof(double);
    memcpy(newton->start, coef, bytes);
    for (int halvings = 0; halvings < MAX_HALVINGS; halvings++) {
        vector_axpy(coef, length, newton->step, newton->p);
        double objective = evaluate(newton);
        if (isfinite(objective) && objective >= newton->objective - negligible_change(newton)) {
            newton->objective = objective;
            return true;
        }
        memcpy(coef, newton->start, bytes);
        length /= 2;
    }
    evaluate(newton);
    return false;
}

/*
 * A long step can leap to where a rare category's information has vanished, though the log-likelihood is
 * higher, and never come back. So no column may move a log risk by more than a bound, which grows.
 */
static void bound_step(Newton *newton, int iteration)
{
    double longest = 0, bound = 10 * pow(2, iteration);
    for (int j = 0; j < newton->p; j++)
        longest = fmax(longest, fabs(newton->step[j]) * newton->sums->data->spread[j]);
    if (longest > bound)
        vector_scale(newton->step, bound / longest, newton->step, newton->p);
}

static void iterate(Newton *newton, double decrement, double enough_decrement)
{
    CoxFit *fit = newton->fit;
    fit->iterations = 0;
    fit->converged = decrement == 0;
    while (!fit->converged && fit->iterations < MAX_ITERATIONS && isfinite(decrement)) {
        double last_objective = newton->objective, last_decrement = decrement;
        bound_step(newton, fit->iterations++);
        if (!take_step(newton))
            return;
        decrement = find_step(newton, NOISE_TOLERANCE);
        /* Toward an infinite coefficient the decrement shrinks by a steady factor, and is never tight. */
        bool level = fabs(newton->objective - last_objective) <= negligible_change(newton);
        bool creeping = level && decrement < LOOSE_DECREMENT && decrement > last_decrement / 20;
        fit->converged = decrement < enough_decrement || creeping;
    }
}

static void describe_columns(const Newton *newton)
{
    CoxFit *fit = newton->fit;
    int p = newton->p;
    matrix_inverse(p, newton->factor, fit->variance);
    for (int j = 0; j < p; j++) {
        if (fit->state[j] == COX_DROPPED)
            continue;
        double spread = newton->sums->data->spread[j];
        bool vanished = matrix_dropped(p, newton->factor, j);
        if (vanished)
            fit->variance[matrix_at(p, j, j)] =
                1 / (NOISE_TOLERANCE * newton->sums->unit_weight * spread * spread);
        bool moving = fit->converged && fabs(newton->step[j]) * spread > INFINITE_MOVE;
        fit->state[j] = vanished || moving ? COX_INFINITE : COX_ESTIMATED;
    }
}

double cox_newton(CoxSums *sums, CoxFit *fit, double enough_decrement, double *information)
{
    DtrContext *ctx = sums->ctx;
    DtrMark mark = context_mark(ctx);
    int p = fit->n_columns;
    Newton newton = {.sums = sums,
                     .fit = fit,
                     .means = cox_means_create(sums),
                     .p = p,
                     .score = NEW(ctx, double, p),
                     .step = NEW(ctx, double, p),
                     .start = NEW(ctx, double, p),
                     .least = NEW(ctx, double, p),
                     .information = information ? information : NEW(ctx, double, matrix_at(p, p, 0)),
                     .factor = NEW(ctx, double, matrix_at(p, p, 0))};
    newton.objective = evaluate(&newton);
    double first_loglik = fit->loglik, decrement = find_step(&newton, COLLINEAR_TOLERANCE);
    for (int j = 0; j < p; j++)
        if (matrix_dropped(p, newton.factor, j) && fit->state[j] == COX_ESTIMATED)
            fit->state[j] = COX_DROPPED;
    iterate(&newton, isfinite(first_loglik) ? decrement : NAN, enough_decrement);
    describe_columns(&newton);
    cox_sums_fill_risks(sums);
    context_release(ctx, mark);
    return first_loglik;
}
