/*
 * Chooses the penalties of Cox's model by the Fellner-Schall update, whose fixed point maximises the
 * restricted likelihood with the information held fixed. The updates run on the quadratic approximation at
 * the current fit, which touches no rows; then the model is fitted again, until the two agree. For a term
 * with roughness matrix S and penalty P = strength x S (Wood and Fasiolo 2017),
 *
 *   new strength = (rank S - trace((information + penalty)^-1 P)) / coef' S coef.
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_FITS 12
#define MAX_UPDATES 300
#define DF_TOLERANCE 0.01
/* How far a factor may go either way from the one that makes penalty and information alike in size. */
#define FACTOR_RANGE 1e7

typedef struct {
    CoxFit *fit;
    const SmoothTerm *smooths;
    int n_smooths, p;
    int *rank;
    double *strength, *df; /* each term's factor on its roughness, and its effective number of coefficients */
    double *natural_factor, *fitted_df;
    double *information, *target; /* the approximate maximum solves (information + penalty) coef = target */
    double *factor, *inverse, *coef, *least;
} Chooser;

static void fill_penalty(const Chooser *chooser)
{
    for (int s = 0; s < chooser->n_smooths; s++) {
        const SmoothTerm *smooth = &chooser->smooths[s];
        for (int i = 0; i < smooth->n_columns; i++)
            vector_scale(chooser->fit->penalty +
                             matrix_at(chooser->p, smooth->first_column + i, smooth->first_column),
                         chooser->strength[s], smooth->roughness + matrix_at(smooth->n_columns, i, 0),
                         smooth->n_columns);
    }
}

/* The first factors come from the columns' sums of squares at coefficients of 0. */
static void begin(Chooser *chooser, CoxSums *sums)
{
    cox_sums_set_coef(sums, chooser->fit->coef, &chooser->fit->null_loglik);
    cox_sums_score(sums, NULL, chooser->target, chooser->information);
    for (int s = 0; s < chooser->n_smooths; s++) {
        const SmoothTerm *smooth = &chooser->smooths[s];
        int n = smooth->n_columns;
        double squares = 0, roughness = 0;
        for (int i = 0; i < n; i++) {
            int column = smooth->first_column + i;
            squares += chooser->information[matrix_at(chooser->p, column, column)];
            roughness += smooth->roughness[matrix_at(n, i, i)];
        }
        chooser->strength[s] = chooser->natural_factor[s] =
            squares > 0 && roughness > 0 ? squares / roughness : 1;
        memcpy(chooser->factor, smooth->roughness, matrix_at(n, n, 0) * sizeof(double));
        chooser->rank[s] = matrix_cholesky(n, chooser->factor, 1e-9);
    }
    fill_penalty(chooser);
}

/* Solves the approximation at the present factors, and sets each block's degrees of freedom. */
static void solve(Chooser *chooser)
{
    int p = chooser->p;
    const double *penalty = chooser->fit->penalty;
    memcpy(chooser->factor, chooser->information, matrix_at(p, p, 0) * sizeof(double));
    vector_axpy(chooser->factor, 1, penalty, (int64_t)p * p);
    for (int j = 0; j < p; j++)
        chooser->least[j] = chooser->fit->state[j] == COX_DROPPED ? INFINITY : 0;
    matrix_cholesky_above(p, chooser->factor, 0, chooser->least);
    matrix_inverse(p, chooser->factor, chooser->inverse);
    matrix_times(p, chooser->inverse, chooser->target, chooser->coef);
    for (int s = 0; s < chooser->n_smooths; s++) {
        const SmoothTerm *smooth = &chooser->smooths[s];
        size_t first = matrix_at(p, smooth->first_column, 0);
        chooser->df[s] = vector_dot(chooser->inverse + first, chooser->information + first,
                                    (int64_t)smooth->n_columns * p);
    }
}

double cox_next_strength(double penalised_df, double roughness, double least, double most)
{
    return roughness > 0 && penalised_df > 0 ? fmin(fmax(penalised_df / roughness, least), most) : most;
}

/* Returns the largest change of a factor's logarithm. */
static double update_factors(Chooser *chooser)
{
    double largest = 0;
    for (int s = 0; s < chooser->n_smooths; s++) {
        const SmoothTerm *smooth = &chooser->smooths[s];
        double roughness =
            matrix_quadratic(smooth->n_columns, smooth->roughness, chooser->coef + smooth->first_column);
        size_t first = matrix_at(chooser->p, smooth->first_column, 0);
        double shrunk = vector_dot(chooser->inverse + first, chooser->fit->penalty + first,
                                   (int64_t)smooth->n_columns * chooser->p);
        double penalised_df = chooser->rank[s] - shrunk, natural = chooser->natural_factor[s];
        double factor =
            cox_next_strength(penalised_df, roughness, natural / FACTOR_RANGE, natural * FACTOR_RANGE);
        largest = fmax(largest, fabs(log(factor / chooser->strength[s])));
        chooser->strength[s] = factor;
    }
    fill_penalty(chooser);
    return largest;
}

static void approximate_at_fit(Chooser *chooser)
{
    matrix_times(chooser->p, chooser->information, chooser->fit->coef, chooser->target);
    matrix_times(chooser->p, chooser->fit->penalty, chooser->fit->coef, chooser->coef);
    vector_axpy(chooser->target, 1, chooser->coef, chooser->p);
    solve(chooser);
}

/* Returns whether the degrees of freedom have stayed where the fit had them. */
static bool choose_factors(DtrContext *ctx, Chooser *chooser)
{
    for (int s = 0; s < chooser->n_smooths; s++)
        chooser->fitted_df[s] = chooser->df[s];
    for (int update = 0; update < MAX_UPDATES; update++) {
        context_poll(ctx);
        double change = update_factors(chooser);
        solve(chooser);
        if (change < 1e-4)
            break;
    }
    for (int s = 0; s < chooser->n_smooths; s++)
        if (fabs(chooser->df[s] - chooser->fitted_df[s]) > DF_TOLERANCE)
            return false;
    return true;
}

CoxFit *cox_fit_smooth(DtrContext *ctx, const CoxData *data, const int32_t *count, const SmoothTerm *smooths,
                       int n_smooths)
{
    if (n_smooths == 0)
        return cox_fit(ctx, data, count, NULL);
    int p = data->n_columns;
    size_t cells = matrix_at(p, p, 0);
    CoxFit *fit = cox_fit_create(ctx, data, NULL);
    fit->penalty = NEW(ctx, double, cells);
    DtrMark mark = context_mark(ctx);
    CoxSums *sums = cox_sums_create(ctx, data, fit);
    Chooser chooser = {.fit = fit,
                       .smooths = smooths,
                       .n_smooths = n_smooths,
                       .p = p,
                       .rank = NEW(ctx, int, n_smooths),
                       .strength = NEW(ctx, double, n_smooths),
                       .df = NEW(ctx, double, n_smooths),
                       .natural_factor = NEW(ctx, double, n_smooths),
                       .fitted_df = NEW(ctx, double, n_smooths),
                       .information = NEW(ctx, double, cells),
                       .target = NEW(ctx, double, p),
                       .factor = NEW(ctx, double, cells),
                       .inverse = NEW(ctx, double, cells),
                       .coef = NEW(ctx, double, p),
                       .least = NEW(ctx, double, p)};
    cox_sums_set_counts(sums, count);
    begin(&chooser, sums);
    bool settled = false;
    for (int fits = 1;; fits++) {
        cox_newton(sums, fit, NULL, chooser.information);
        approximate_at_fit(&chooser);
        if (settled || fits == MAX_FITS || !fit->converged)
            break;
        settled = choose_factors(ctx, &chooser);
    }
    context_release(ctx, mark);
    return fit;
}
