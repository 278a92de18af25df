/*
 * Fits hazard_i(t) = baseline(t) exp(x_i' coef) (Cox 1972) by Newton-Raphson on loglik - coef' penalty coef /
 * 2: each step is (information + penalty)^-1 score, halved while the objective falls. sums.h has the
 * likelihood.
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

/* The decrement, score' step, is the squared distance to the maximum in standard errors. */
#define TIGHT_DECREMENT 1e-18
#define ROUGH_DECREMENT 0.01
/* A rough fit keeps its information while each step shrinks the decrement to this share. */
#define FAST_ENOUGH 0.1
/* Half the decrement is left to gain, but e times it in a cell with no events, if the information is kept. */
#define MOST_GAIN_PER_DECREMENT 3
/* Of the most that a column moves a log risk. */
#define WEAK_PRIOR_SD 10
#define MAX_ITERATIONS 60
#define MAX_HALVINGS 40
/* The relative change of the log-likelihood at which R's survival stops. */
#define LOGLIK_TOLERANCE 1e-9
/* Pivots are compared with a column's sum of squares: at the start to drop it, later to notice mere noise. */
#define COLLINEAR_TOLERANCE 1e-11
#define NOISE_TOLERANCE 1e-14
#define LOOSE_DECREMENT 1e-6
#define STEADY 0.02
/* A coefficient that heads for infinity moves some row's log risk by about 1 at each step. */
#define INFINITE_MOVE 1e-3

typedef struct {
    CoxSums *sums;
    CoxFit *fit;
    CoxMeans *means;
    int p;
    double *score, *step, *start; /* p; `start` is coef before the step */
    double *least;                /* p: the Cholesky pivot below which a column is dropped */
    double *information, *factor; /* p x p; the Cholesky factor is of information + penalty */
    double objective;
} Newton;

static bool row_matters(const CoxData *data, int64_t row)
{
    return cox_row_counts(data, row) && (!data->weight || data->weight[row] > 0);
}

/* The center is the events' mean. The risk sets' means lie near it, whatever the outliers elsewhere. */
static void center_table(DtrContext *ctx, CoxData *data, const PatternTable *table)
{
    DtrMark mark = context_mark(ctx);
    double *events = NEW(ctx, double, table->n);
    bool *matters = NEW(ctx, bool, table->n);
    for (int64_t i = 0; i < data->n_rows; i++) {
        int64_t entry = table->of_row ? table->of_row[i] : i;
        matters[entry] |= row_matters(data, i);
        events[entry] += (data->event[i] != 0) & row_matters(data, i);
    }
    double n_events = fmax(vector_sum(events, table->n), 1);
    for (int j = 0; j < table->n_columns; j++) {
        double *column = table->x + (size_t)j * (size_t)table->n;
        double center = vector_dot(events, column, table->n) / n_events, spread = 0;
        context_poll(ctx);
        for (int32_t i = 0; i < table->n; i++) {
            column[i] -= center;
            if (fabs(column[i]) > spread && matters[i])
                spread = fabs(column[i]);
        }
        data->center[table->column ? table->column[j] : j] = center;
        data->spread[table->column ? table->column[j] : j] = spread;
    }
    context_release(ctx, mark);
}

void cox_prepare(DtrContext *ctx, CoxData *data)
{
    data->center = NEW(ctx, double, data->n_columns);
    data->spread = NEW(ctx, double, data->n_columns);
    if (!data->patterns)
        center_table(ctx, data, &(PatternTable){data->n_columns, NULL, (int32_t)data->n_rows, data->x});
    for (int t = 0; data->patterns && t < N_PATTERN_TABLES; t++)
        center_table(ctx, data, &data->patterns->table[t]);
}

CoxFit *cox_fit_create(DtrContext *ctx, const CoxData *data, const double *penalty)
{
    size_t p = (size_t)data->n_columns;
    CoxFit *fit = NEW(ctx, CoxFit, 1);
    fit->n_columns = (int)p;
    fit->n_shrunk = data->ridge ? data->ridge->n_columns : 0;
    fit->coef = NEW(ctx, double, p + (size_t)fit->n_shrunk);
    fit->shrinkage = NEW(ctx, Shrinkage, fit->n_shrunk);
    fit->variance = NEW(ctx, double, (p * p));
    fit->state = NEW(ctx, uint8_t, p);
    fit->penalty = penalty ? context_copy(ctx, penalty, p * p, sizeof(double)) : NULL;
    fit->risk = NEW(ctx, double, data->n_rows);
    if (data->patterns) {
        fit->unit_risk = NEW(ctx, double, patterns_entries(data->patterns));
        fit->ridge_risk = data->ridge ? NEW(ctx, double, data->patterns->table[PATTERNS_FIXED].n) : NULL;
    }
    fit->jump = NEW(ctx, double, data->n_times);
    return fit;
}

void cox_penalise_score(const CoxFit *fit, double *score)
{
    int p = fit->n_columns;
    for (int j = 0; fit->penalty && j < p; j++)
        score[j] -= vector_dot(fit->penalty + matrix_at(p, j, 0), fit->coef, p);
}

double cox_objective(CoxSums *sums, CoxFit *fit)
{
    double penalty = fit->penalty ? matrix_quadratic(fit->n_columns, fit->penalty, fit->coef) : 0;
    for (int j = 0; j < fit->n_shrunk; j++)
        penalty += fit->shrinkage[j].penalty * pow(fit->coef[fit->n_columns + j], 2);
    cox_sums_set_coef(sums, fit->coef, &fit->loglik);
    return fit->loglik - penalty / 2;
}

/* Returns the decrement, in units that do not depend on the scale of the weights. */
static double solve_for_step(const Newton *newton)
{
    memcpy(newton->step, newton->score, (size_t)newton->p * sizeof(double));
    matrix_solve(newton->p, newton->factor, newton->step);
    return vector_dot(newton->score, newton->step, newton->p) / newton->sums->mean_event_weight;
}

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
    return solve_for_step(newton);
}

static double find_rough_step(Newton *newton, double last_decrement)
{
    cox_sums_score(newton->sums, NULL, newton->score, NULL);
    cox_penalise_score(newton->fit, newton->score);
    double decrement = solve_for_step(newton);
    return decrement < FAST_ENOUGH * last_decrement ? decrement : find_step(newton, NOISE_TOLERANCE);
}

static double negligible_change(const Newton *newton)
{
    return LOGLIK_TOLERANCE * fmax(fabs(newton->objective), newton->sums->mean_event_weight);
}

/* Halves the step until the objective does not fall; if none will do, goes back and returns false. */
static bool take_step(Newton *newton)
{
    double *coef = newton->fit->coef, length = 1;
    size_t bytes = (size_t)newton->p * sizeof(double);
    memcpy(newton->start, coef, bytes);
    for (int halvings = 0; halvings < MAX_HALVINGS; halvings++) {
        vector_axpy(coef, length, newton->step, newton->p);
        double objective = cox_objective(newton->sums, newton->fit);
        if (isfinite(objective) && objective >= newton->objective - negligible_change(newton)) {
            newton->objective = objective;
            return true;
        }
        memcpy(coef, newton->start, bytes);
        length /= 2;
    }
    cox_objective(newton->sums, newton->fit);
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

/* In a cell with no events, each step is like the last and shrinks the decrement by e. Take them at once. */
static void leap_if_steady(Newton *newton, double decrement, double last_decrement)
{
    double n_steps = floor(log(decrement / LOOSE_DECREMENT));
    if (decrement < 1 && n_steps > 1 && fabs(log(last_decrement / decrement) - 1) < STEADY)
        vector_scale(newton->step, n_steps, newton->step, newton->p);
}

static void iterate(Newton *newton, double decrement, const double *to_beat)
{
    CoxFit *fit = newton->fit;
    fit->iterations = 0;
    fit->converged = decrement == 0;
    while (!fit->converged && fit->iterations < MAX_ITERATIONS && isfinite(decrement)) {
        double last_objective = newton->objective, last_decrement = decrement;
        bound_step(newton, fit->iterations++);
        bool is_hopeless = to_beat && last_objective + MOST_GAIN_PER_DECREMENT * decrement < *to_beat;
        if (is_hopeless || !take_step(newton))
            return;
        decrement = to_beat ? find_rough_step(newton, decrement) : find_step(newton, NOISE_TOLERANCE);
        /* Toward an infinite coefficient the decrement shrinks by a steady factor, and is never tight. */
        bool level = fabs(newton->objective - last_objective) <= negligible_change(newton);
        bool creeping = level && decrement < LOOSE_DECREMENT && decrement > last_decrement / 20;
        fit->converged = decrement < (to_beat ? ROUGH_DECREMENT : TIGHT_DECREMENT) || creeping;
        if (!fit->converged && !to_beat)
            leap_if_steady(newton, decrement, last_decrement);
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
                1 / (NOISE_TOLERANCE * newton->sums->mean_event_weight * spread * spread);
        bool moving = fit->converged && fabs(newton->step[j]) * spread > INFINITE_MOVE;
        fit->state[j] = vanished || moving ? COX_INFINITE : COX_ESTIMATED;
    }
}

double cox_newton(CoxSums *sums, CoxFit *fit, const double *to_beat, double *information)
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
    newton.objective = cox_objective(sums, fit);
    double first_loglik = fit->loglik, decrement = find_step(&newton, COLLINEAR_TOLERANCE);
    for (int j = 0; j < p; j++)
        if (matrix_dropped(p, newton.factor, j) && fit->state[j] == COX_ESTIMATED)
            fit->state[j] = COX_DROPPED;
    iterate(&newton, isfinite(first_loglik) ? decrement : NAN, to_beat);
    describe_columns(&newton);
    cox_sums_fill_risks(sums);
    context_release(ctx, mark);
    return first_loglik;
}

/* Returns the log-likelihood at the start. */
static double maximise(DtrContext *ctx, const CoxData *data, const int32_t *count, CoxFit *fit,
                       const double *to_beat)
{
    DtrMark mark = context_mark(ctx);
    CoxSums *sums = cox_sums_create(ctx, data, fit);
    cox_sums_set_counts(sums, count);
    double first_loglik = cox_newton(sums, fit, to_beat, NULL);
    context_release(ctx, mark);
    return first_loglik;
}

CoxFit *cox_fit(DtrContext *ctx, const CoxData *data, const int32_t *count, const double *penalty)
{
    CoxFit *fit = cox_fit_create(ctx, data, penalty);
    fit->null_loglik = maximise(ctx, data, count, fit, NULL);
    return fit;
}

double *cox_weak_prior(DtrContext *ctx, const CoxData *data)
{
    int p = data->n_columns;
    double *penalty = NEW(ctx, double, matrix_at(p, p, 0));
    for (int j = 0; j < p; j++)
        penalty[matrix_at(p, j, j)] = pow(data->spread[j] / WEAK_PRIOR_SD, 2);
    return penalty;
}

CoxFit *cox_fit_roughly(DtrContext *ctx, const CoxData *data, const double *start, const double *penalty,
                        double to_beat)
{
    CoxFit *fit = cox_fit_create(ctx, data, penalty);
    memcpy(fit->coef, start, (size_t)data->n_columns * sizeof *start);
    maximise(ctx, data, NULL, fit, &to_beat);
    fit->null_loglik = NAN;
    return fit;
}

double cox_fit_bytes(int64_t n_rows, int n_columns, int32_t n_times)
{
    double rows = (double)n_rows, columns = n_columns;
    double rows_of_means = fmin(2.0 * n_times, rows);
    return sizeof(double) * (4 * rows + 10.0 * n_times + (columns + 6) * rows_of_means +
                             (12 * columns + COX_BLOCK_ROWS) * columns);
}

void cox_data_share(Share *share, CoxData *data)
{
    SHARE_ARRAY(share, data->time, data->n_times);
    SHARE_ARRAY(share, data->from, data->n_rows);
    SHARE_ARRAY(share, data->to, data->n_rows);
    SHARE_ARRAY(share, data->event, data->n_rows);
    SHARE_ARRAY(share, data->stratum, data->n_rows);
    SHARE_ARRAY(share, data->x, data->n_rows * data->n_columns);
    SHARE_ARRAY(share, data->weight, data->n_rows);
    SHARE_ARRAY(share, data->unit, data->n_rows);
    SHARE_STRUCTS(share, data->patterns, 1);
    if (data->patterns)
        patterns_share(share, data->patterns, data->n_rows);
    SHARE_STRUCTS(share, data->ridge, 1);
    if (data->ridge)
        cox_ridge_share(share, data->ridge);
    SHARE_ARRAY(share, data->center, data->n_columns);
    SHARE_ARRAY(share, data->spread, data->n_columns);
}

void cox_fit_share(Share *share, CoxFit *fit)
{
    size_t cells = matrix_at(fit->n_columns, fit->n_columns, 0);
    SHARE_ARRAY(share, fit->coef, fit->n_columns + fit->n_shrunk);
    SHARE_ARRAY(share, fit->shrinkage, fit->n_shrunk);
    SHARE_ARRAY(share, fit->variance, cells);
    SHARE_ARRAY(share, fit->state, fit->n_columns);
    SHARE_ARRAY(share, fit->penalty, cells);
}
