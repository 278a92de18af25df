/*
 * The slopes of the log residual variance, by Newton's method on the profile of the restricted likelihood.
 * They are searched in a basis of columns that are centred and orthonormal.
 */
#include "stats/mixed/parts.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/newton.h"

#define DIFFERENCE_STEP 1e-3
#define LEAST_TOLERANCE 1e-6
/* Where the likelihood is flat, a draw moves the log variance by about this much. */
#define WIDEST_SPREAD 1.0

typedef struct {
    MixedWork *work;
    const double *basis;
    double *slopes;
    double *drift; /* for each slope, the derivative of the whole estimate in it */
} Profile;

double *mixed_variance_basis(DtrContext *ctx, MixedWork *work)
{
    const MixedData *data = work->data;
    MixedFit *fit = work->fit;
    int n = data->n_variance;
    double *basis = NEW(ctx, double, matrix_at(n, n, 0));
    GramBuffer gram = gram_begin(ctx, n, basis);
    MixedRow row = mixed_new_row(ctx, data);
    for (int32_t group = 0; group < data->n_groups; group++)
        for (int32_t index = 0; index < data->size[group] && mixed_takes_part(data, group); index++) {
            data->row(data->state, group, index, &row);
            gram_add(ctx, &gram, row.variance, 1, mixed_count(data, group) / fit->n_rows);
        }
    gram_end(ctx, &gram);
    memcpy(fit->products.center + 1, basis + 1, (size_t)(n - 1) * sizeof(double));
    matrix_cholesky(n, basis, MIXED_COLLINEAR);
    for (int j = 0; j < n; j++)
        fit->dropped[mixed_first_variance(fit) + j] = matrix_dropped(n, basis, j);
    return basis;
}

/* One group's effects given its rows, and how their mean moves with each fixed effect. */
typedef struct {
    MixedEffects effects;
    double *pull; /* q numbers for each fixed column */
    double *lever;
} GroupView;

static void view_group(const MixedWork *work, const MixedParameters *parameters, int32_t group,
                       GroupView *view)
{
    const MixedFit *fit = work->fit;
    int q = fit->n_random;
    mixed_effects(fit, parameters, group, &view->effects);
    mixed_expand(q, fit, mixed_group_products(fit, group), view->pull, 1);
    for (int j = 0; j < fit->n_fixed; j++) {
        double standard[SMALL_MAX], *pull = view->pull + j * q;
        small_transposed_times(q, &view->effects.root, pull, standard);
        small_times(q, &view->effects.root, standard, pull);
        for (int a = 0; a < q; a++)
            pull[a] *= parameters->precision;
    }
}

static double expected_square(const MixedWork *work, const GroupView *view, const MixedRow *row)
{
    int p = work->fit->n_fixed, q = work->fit->n_random;
    double standard[SMALL_MAX];
    double residual = row->response - small_dot(p, row->fixed, work->fit->estimate) -
                      small_dot(q, row->random, view->effects.mean);
    small_transposed_times(q, &view->effects.root, row->random, standard);
    double square = residual * residual + small_dot(q, standard, standard);
    for (int k = 0; k < p; k++) {
        view->lever[k] = row->fixed[k] - small_dot(q, row->random, view->pull + k * q);
        double moved = small_dot(k + 1, view->lever, work->coef_root + matrix_at(p, k, 0));
        square += moved * moved;
    }
    return square;
}

static void fill_gradient(DtrContext *ctx, const Profile *profile, double *gradient)
{
    const MixedWork *work = profile->work;
    const MixedData *data = work->data;
    int n = data->n_variance;
    DtrMark mark = context_mark(ctx);
    MixedParameters parameters = mixed_parameters(work->fit, work->fit->estimate);
    MixedRow row = mixed_new_row(ctx, data);
    GroupView view = {.pull = NEW(ctx, double, (data->n_fixed + 1) * data->n_random),
                      .lever = NEW(ctx, double, data->n_fixed)};
    double *sums = NEW(ctx, double, n);
    for (int32_t group = 0; group < data->n_groups; group++) {
        if (!mixed_takes_part(data, group))
            continue;
        context_poll(ctx);
        view_group(work, &parameters, group, &view);
        for (int32_t index = 0; index < data->size[group]; index++) {
            data->row(data->state, group, index, &row);
            double precision = exp(-small_dot(n, row.variance, parameters.variance));
            double excess = 1 - precision * expected_square(work, &view, &row);
            for (int j = 0; j < n; j++)
                sums[j] += mixed_count(data, group) * excess * row.variance[j] / 2;
        }
    }
    matrix_forward(n, profile->basis, sums);
    memcpy(gradient, sums + 1, (size_t)(n - 1) * sizeof(double));
    context_release(ctx, mark);
}

static bool solve_at(DtrContext *ctx, Profile *profile, const double *at)
{
    MixedWork *work = profile->work;
    int n = work->fit->n_variance;
    double *variance = work->fit->estimate + mixed_first_variance(work->fit);
    profile->slopes[0] = 0;
    memcpy(profile->slopes + 1, at, (size_t)(n - 1) * sizeof(double));
    matrix_backward(n, profile->basis, profile->slopes);
    mixed_scan(ctx, work, profile->slopes);
    double before[SMALL_MAX_PACKED];
    memcpy(before, work->root, sizeof before);
    if (!mixed_solve(ctx, work)) {
        memcpy(work->root, before, sizeof before);
        return false;
    }
    variance[0] += profile->slopes[0];
    memcpy(variance + 1, profile->slopes + 1, (size_t)(n - 1) * sizeof(double));
    return true;
}

/* Rows of the Hessian and of the drift, by differences from the fit at `at`. */
static bool fill_differences(DtrContext *ctx, Profile *profile, const double *at, const double *gradient,
                             double *hessian)
{
    const MixedFit *fit = profile->work->fit;
    int n = fit->n_variance - 1, width = fit->n_parameters;
    double *base = context_copy(ctx, fit->estimate, (size_t)width, sizeof(double));
    double *moved = context_copy(ctx, at, (size_t)n, sizeof(double));
    for (int k = 0; k < n; k++) {
        double *row = hessian + matrix_at(n, k, 0);
        moved[k] += DIFFERENCE_STEP;
        if (!solve_at(ctx, profile, moved))
            return false;
        moved[k] = at[k];
        fill_gradient(ctx, profile, row);
        for (int j = 0; j < n; j++)
            row[j] = (row[j] - gradient[j]) / DIFFERENCE_STEP;
        for (int j = 0; j < width; j++)
            profile->drift[matrix_at(width, k, j)] = (fit->estimate[j] - base[j]) / DIFFERENCE_STEP;
    }
    matrix_mirror(n, hessian);
    return true;
}

static double profile_objective(DtrContext *ctx, void *state, const double *at, double *gradient,
                                double *hessian)
{
    Profile *profile = state;
    if (profile->work->evaluations_left <= 0 || !solve_at(ctx, profile, at))
        return NAN;
    double value = profile->work->fit->deviance / 2;
    DtrMark mark = context_mark(ctx);
    fill_gradient(ctx, profile, gradient);
    bool complete = fill_differences(ctx, profile, at, gradient, hessian);
    context_release(ctx, mark);
    return complete ? value : NAN;
}

static bool fill_spread(DtrContext *ctx, const Profile *profile, const double *hessian)
{
    MixedFit *fit = profile->work->fit;
    int n = fit->n_variance - 1, width = fit->n_parameters;
    double *curvature = NEW(ctx, double, n), *axes = NEW(ctx, double, matrix_at(n, n, 0));
    if (!newton_axes(ctx, n, hessian, curvature, axes))
        return false;
    for (int column = 0; column < n; column++) {
        double length = 1 / sqrt(fmax(curvature[column], 1 / (WIDEST_SPREAD * WIDEST_SPREAD)));
        for (int j = fit->n_fixed; j < width; j++)
            for (int k = 0; k < n; k++)
                fit->spread[matrix_at(width, j, width - n + column)] +=
                    length * axes[matrix_at(n, column, k)] * profile->drift[matrix_at(width, k, j)];
    }
    return true;
}

bool mixed_variance_solve(DtrContext *ctx, MixedWork *work, const double *basis, const double *start)
{
    int n = work->fit->n_variance - 1;
    Profile profile = {work, basis, NEW(ctx, double, n + 1), NEW(ctx, double, n * work->fit->n_parameters)};
    double *at = NEW(ctx, double, n), *hessian = NEW(ctx, double, matrix_at(n, n, 0));
    for (int k = 1; k <= n && start; k++)
        for (int j = k; j <= n; j++)
            at[k - 1] += basis[matrix_at(n + 1, j, k)] * start[j];

    /* Differences need a precise fit within, and a smoothness that stays as it is. */
    NewtonProblem problem = {n, profile_objective, &profile, fmax(work->tolerance, LEAST_TOLERANCE)};
    work->tolerance = problem.tolerance * DIFFERENCE_STEP * DIFFERENCE_STEP;
    if (!solve_at(ctx, &profile, at))
        return false;
    work->chooses_smoothness = false;
    return !isnan(newton_minimise(ctx, &problem, at, hessian)) && solve_at(ctx, &profile, at) &&
           fill_spread(ctx, &profile, hessian);
}
