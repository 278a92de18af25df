/*
 * Maximises the full likelihood. The search runs in units of the two-step fit's covariance, where the
 * curvature is near the identity: BFGS then needs few steps, and one size of difference suits all parameters.
 */
#include "outcomes/marker/joint/parts.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/newton.h"
#include "stats/vector.h"

#define LEAST_POINTS 3
#define MOST_NODES 50000
#define MAX_STEPS 300
#define MAX_HALVINGS 12
/* Squared distances from the maximum, in standard errors. */
#define WHOLE_TOLERANCE 1e-7
#define CONFIRM_TOLERANCE 1e-3
#define DIFFERENCE_STEP 1e-3
/* No standard error exceeds the two-step one more than tenfold: the likelihood is flat or quartic there. */
#define LEAST_CURVATURE 0.01

typedef struct {
    const JointFit *fit;
    JointIntegral *integral;
    int n;
    double *start, *basis; /* the parameters are start + basis x the point of the search */
    double *penalty;
    double *parameters, *score, *pull;
    double loglik;
} Search;

bool joint_likelihood_prepare(DtrContext *ctx, JointModel *model)
{
    int q = model->random->n_columns, *points = &model->options.quadrature_points;
    if (*points == 0)
        *points = q == 1 ? 9 : q == 2 ? 5 : q == 3 ? 4 : LEAST_POINTS;
    if (*points < LEAST_POINTS) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "quadrature_points cannot be %d", *points);
        return context_hint(ctx, "Give %d or more.", LEAST_POINTS);
    }
    if (pow(*points, q) <= MOST_NODES)
        return true;
    context_fail(ctx, DTR_PAST_LIMIT,
                 "%d quadrature_points for each of %d random effects make more than %d in all", *points, q,
                 MOST_NODES);
    return context_hint(ctx, "Give %d or fewer.", (int)pow(MOST_NODES, 1.0 / q));
}

/* Each log baseline has the variance of a log count, and falls as the coefficients raise its mean risk. */
static void fill_baseline_basis(DtrContext *ctx, Search *search)
{
    const JointFit *fit = search->fit;
    const DeathFit *death = fit->death;
    int n = search->n, p = death->rows.n_columns;
    double *mean = NEW(ctx, double, matrix_at(p, death->grid.n_intervals, 0));
    for (int j = 0; j < p; j++)
        for (int64_t r = 0; r < death->rows.n_rows; r++)
            mean[matrix_at(p, death->rows.from[r], j)] +=
                death->share_of_risk[r] * death->rows.x[j * death->rows.n_rows + r];
    for (int k = 0; k < death->grid.n_intervals; k++) {
        int at = fit->n_parameters + k;
        search->start[at] = log(death->baseline[k]);
        search->basis[matrix_at(n, at, at)] = 1 / sqrt(death->grid.deaths[k]);
        for (int j = 0; j < p; j++)
            vector_axpy(search->basis + matrix_at(n, at, 0), -mean[matrix_at(p, k, j)],
                        search->basis + matrix_at(n, fit->marker->n_parameters + j, 0), fit->n_parameters);
    }
}

static void fill_basis(DtrContext *ctx, Search *search)
{
    const JointFit *fit = search->fit;
    int width = fit->n_parameters;
    memcpy(search->start, fit->estimate, (size_t)width * sizeof(double));
    for (int j = 0; j < width; j++)
        memcpy(search->basis + matrix_at(search->n, j, 0), fit->spread + matrix_at(width, j, 0),
               (size_t)width * sizeof(double));
    /* At a singular covariance the score for leaving it is 0, so the search starts a little way off. */
    for (int a = 0; a < fit->marker->n_random; a++) {
        int at = fit->marker->n_fixed + small_packed_at(a, a);
        const double *row = fit->spread + matrix_at(width, at, 0);
        search->start[at] += sqrt(vector_dot(row, row, width)) / 4;
    }
    fill_baseline_basis(ctx, search);
}

/* The penalties stay as the two steps chose them. */
static void fill_penalty(DtrContext *ctx, Search *search, const MixedData *data)
{
    const MixedFit *marker = search->fit->marker;
    const CoxFit *death = search->fit->death->tamed;
    int p = marker->n_fixed, first = marker->n_parameters;
    double *roughness = NEW(ctx, double, matrix_at(p, p, 0));
    smoothing_add(&(Smoothing){p, data->n_smooths, data->smooths, marker->strength}, roughness);
    double precision = mixed_parameters(marker, marker->estimate).precision;
    for (int j = 0; j < p; j++)
        vector_scale(search->penalty + matrix_at(search->n, j, 0), precision, roughness + matrix_at(p, j, 0),
                     p);
    for (int j = 0; death && death->penalty && j < death->n_columns; j++)
        memcpy(search->penalty + matrix_at(search->n, first + j, first),
               death->penalty + matrix_at(death->n_columns, j, 0), (size_t)death->n_columns * sizeof(double));
}

static double objective(DtrContext *ctx, Search *search, const double *at, double *gradient)
{
    int n = search->n;
    matrix_times(n, search->basis, at, search->parameters);
    vector_axpy(search->parameters, 1, search->start, n);
    search->loglik = joint_integral(ctx, search->integral, search->parameters, search->score);
    matrix_times(n, search->penalty, search->parameters, search->pull);
    memset(gradient, 0, (size_t)n * sizeof(double));
    for (int j = 0; j < n; j++)
        vector_axpy(gradient, search->pull[j] - search->score[j], search->basis + matrix_at(n, j, 0), n);
    double value = vector_dot(search->parameters, search->pull, n) / 2 - search->loglik;
    return isfinite(vector_dot(gradient, gradient, n)) ? value : NAN;
}

static void update_inverse(int n, double *inverse, const double *step, const double *change, double *work)
{
    double curvature = vector_dot(step, change, n);
    if (!(curvature > LEAST_CURVATURE * LEAST_CURVATURE * vector_dot(step, step, n)))
        return;
    matrix_times(n, inverse, change, work);
    double stretch = 1 + vector_dot(change, work, n) / curvature;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            inverse[matrix_at(n, i, j)] +=
                (stretch * step[i] * step[j] - step[i] * work[j] - work[i] * step[j]) / curvature;
}

/*
 * Value and score come from the same nodes, but agree only to the error of the quadrature. So a step is
 * also taken if the slope along it has flattened and the value has risen by no more than such an error.
 */
static bool is_progress(double rise, double slope_before, double slope_after, double value)
{
    return rise < 0 || (fabs(slope_after) < fabs(slope_before) && rise < 1e-5 * fabs(value));
}

static bool run_bfgs(DtrContext *ctx, Search *search, double *at, double tolerance)
{
    int n = search->n;
    double *inverse = NEW(ctx, double, matrix_at(n, n, 0)), *gradient = NEW(ctx, double, n);
    double *step = NEW(ctx, double, n), *trial = NEW(ctx, double, n), *change = NEW(ctx, double, n);
    for (int j = 0; j < n; j++)
        inverse[matrix_at(n, j, j)] = 1;
    double value = objective(ctx, search, at, gradient);
    for (int steps = 0; steps < MAX_STEPS && isfinite(value); steps++) {
        matrix_times(n, inverse, gradient, step);
        if (vector_dot(step, gradient, n) < tolerance)
            return true;
        vector_scale(step, -2, step, n);
        double next = NAN;
        for (int halving = 0;
             !is_progress(next - value, vector_dot(gradient, step, n), vector_dot(change, step, n), value);
             halving++) {
            if (halving > MAX_HALVINGS)
                return false;
            for (int j = 0; j < n; j++) {
                step[j] /= 2;
                trial[j] = at[j] + step[j];
            }
            next = objective(ctx, search, trial, change);
        }
        value = next;
        memcpy(at, trial, (size_t)n * sizeof(double));
        vector_axpy(change, -1, gradient, n);
        vector_axpy(gradient, 1, change, n);
        update_inverse(n, inverse, step, change, trial);
    }
    return false;
}

static bool is_idle(const Search *search, int column)
{
    for (int j = 0; j < search->n; j++)
        if (search->basis[matrix_at(search->n, j, column)] != 0)
            return false;
    return true;
}

static double objective_with_hessian(DtrContext *ctx, void *state, const double *at, double *gradient,
                                     double *hessian)
{
    Search *search = state;
    int n = search->n;
    double value = objective(ctx, search, at, gradient);
    double *moved = context_copy(ctx, at, (size_t)n, sizeof(double));
    memset(hessian, 0, matrix_at(n, n, 0) * sizeof(double));
    for (int k = 0; k < n; k++) {
        double *row = hessian + matrix_at(n, k, 0);
        if (is_idle(search, k)) {
            row[k] = 1;
            continue;
        }
        moved[k] += DIFFERENCE_STEP;
        value = isfinite(objective(ctx, search, moved, row)) ? value : NAN;
        moved[k] = at[k];
        for (int j = 0; j < n; j++)
            row[j] = (row[j] - gradient[j]) / DIFFERENCE_STEP;
        row[k] += LEAST_CURVATURE * LEAST_CURVATURE;
    }
    for (int k = 0; k < n; k++)
        for (int j = 0; j < k; j++)
            hessian[matrix_at(n, k, j)] = (hessian[matrix_at(n, k, j)] + hessian[matrix_at(n, j, k)]) / 2;
    matrix_mirror(n, hessian);
    context_free(ctx, moved);
    return value;
}

/* Confirms the maximum by its Hessian, and takes the covariance from that. */
static bool fill_spread(DtrContext *ctx, Search *search, double *at, double *spread)
{
    int n = search->n, width = search->fit->n_parameters;
    double *hessian = NEW(ctx, double, matrix_at(n, n, 0)), *axes = NEW(ctx, double, matrix_at(n, n, 0));
    double *curvature = NEW(ctx, double, n), *column = NEW(ctx, double, n);
    NewtonProblem problem = {n, objective_with_hessian, search, CONFIRM_TOLERANCE};
    if (isnan(newton_minimise(ctx, &problem, at, hessian)) || !newton_axes(ctx, n, hessian, curvature, axes))
        return false;
    memset(spread, 0, matrix_at(width, width, 0) * sizeof(double));
    for (int k = 0; k < n; k++) {
        matrix_times(n, search->basis, axes + matrix_at(n, k, 0), column);
        for (int j = 0; j < width; j++)
            vector_axpy(spread + matrix_at(width, j, 0), column[j] / fmax(curvature[k], LEAST_CURVATURE),
                        column, width);
    }
    matrix_cholesky(width, spread, MATRIX_TOLERANCE);
    return true;
}

/* A resample keeps its two-step covariance: its draws need not be exactly proper. */
static bool maximise(DtrContext *ctx, const JointModel *model, const int32_t *count, JointFit *fit)
{
    int n = fit->n_parameters + fit->death->grid.n_intervals;
    Path path = path_new(ctx, model);
    MixedData data = joint_marker_data(&path, count);
    Search search = {.fit = fit,
                     .integral = joint_integral_new(ctx, model, fit, count),
                     .n = n,
                     .start = NEW(ctx, double, n),
                     .basis = NEW(ctx, double, matrix_at(n, n, 0)),
                     .penalty = NEW(ctx, double, matrix_at(n, n, 0)),
                     .parameters = NEW(ctx, double, n),
                     .score = NEW(ctx, double, n),
                     .pull = NEW(ctx, double, n)};
    fill_basis(ctx, &search);
    fill_penalty(ctx, &search, &data);
    double *at = NEW(ctx, double, n);
    if (!run_bfgs(ctx, &search, at, model->whole ? MIXED_ROUGH : WHOLE_TOLERANCE))
        return false;
    if (!model->whole && !(fill_spread(ctx, &search, at, fit->spread) &&
                           isfinite(objective(ctx, &search, at, NEW(ctx, double, n)))))
        return false;
    fit->loglik = search.loglik;
    memcpy(fit->estimate, search.parameters, (size_t)fit->n_parameters * sizeof(double));
    vector_exp(fit->death->baseline, search.parameters + fit->n_parameters, fit->death->grid.n_intervals);
    mixed_replace_estimate(ctx, &data, fit->marker, fit->estimate);
    return true;
}

bool joint_likelihood_fit(DtrContext *ctx, const JointModel *model, const int32_t *count, JointFit *fit)
{
    DtrMark mark = context_mark(ctx);
    bool converged = maximise(ctx, model, count, fit);
    context_release(ctx, mark);
    if (converged)
        return true;
    context_fail(ctx, DTR_NOT_CONVERGED, "the full likelihood of the joint model did not converge");
    return context_hint(ctx, "Raise quadrature_points, use fewer terms in random_effects and death_model, or "
                             "use joint_fit => 'two_step'.");
}
