/*
 * The test of proportional hazards (Grambsch and Therneau 1994): the score test, at the fit, for adding
 * x g(t) to the model, where g is the Kaplan-Meier share of events before t. A penalised term has its penalty
 * on both x and x g(t), and its effective degrees of freedom.
 */
#include "stats/cox/sums.h"

#include <math.h>

#include <gsl/gsl_cdf.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define ALL_TERMS (-1)

typedef struct {
    const CoxFit *fit;
    const int *term_of_column;
    double *score;       /* of x g(t) */
    double *information; /* of x g(t), given x */
    double *least;       /* the pivot below which a column has none */
} Extension;

/* Rows count once each here, whatever their weights, as in R. */
static double *time_scale(DtrContext *ctx, const CoxSums *sums)
{
    const CoxData *data = sums->data;
    double *scale = NEW(ctx, double, data->n_times);
    int64_t *change = NEW(ctx, int64_t, (size_t)data->n_times + 1), at_risk = 0;
    for (int64_t i = 0; i < data->n_rows; i++) {
        change[data->from[i]] += cox_row_weight(sums, i) > 0;
        change[data->to[i]] -= cox_row_weight(sums, i) > 0;
    }
    double survival = 1, sum = 0, n_events = 0;
    for (int32_t t = 0; t < data->n_times; t++) {
        double n_tied = (double)sums->n_tied[t];
        at_risk += change[t];
        scale[t] = 1 - survival;
        sum += n_tied * scale[t];
        n_events += n_tied;
        if (n_tied > 0)
            survival *= 1 - n_tied / (double)at_risk;
    }
    for (int32_t t = 0; n_events > 0 && t < data->n_times; t++)
        scale[t] -= sum / n_events;
    context_free(ctx, change);
    return scale;
}

/* Takes from the information of x g(t) what x explains; `own` and `cross` are overwritten. */
static void condition_on_columns(DtrContext *ctx, Extension *extension, double *own, double *cross)
{
    const CoxFit *fit = extension->fit;
    int p = fit->n_columns;
    double *least = NEW(ctx, double, p);
    if (fit->penalty) {
        vector_axpy(own, 1, fit->penalty, (int64_t)p * p);
        vector_axpy(extension->information, 1, fit->penalty, (int64_t)p * p);
    }
    for (int j = 0; j < p; j++)
        least[j] = fit->state[j] == COX_DROPPED ? INFINITY : 0;
    matrix_cholesky_above(p, own, 0, least);
    for (int i = 0; i < p; i++) {
        matrix_forward(p, own, cross + matrix_at(p, i, 0));
        for (int j = 0; j <= i; j++)
            extension->information[matrix_at(p, i, j)] -=
                vector_dot(cross + matrix_at(p, i, 0), cross + matrix_at(p, j, 0), p);
    }
}

static void extend(DtrContext *ctx, const CoxData *data, Extension *extension)
{
    int p = data->n_columns;
    double *own = NEW(ctx, double, matrix_at(p, p, 0)), *cross = NEW(ctx, double, matrix_at(p, p, 0));
    double *unused_score = NEW(ctx, double, p);
    CoxSums *sums = cox_sums_create(ctx, data, cox_fit_create(ctx, data, NULL));
    cox_sums_set_counts(sums, NULL);
    cox_sums_set_coef(sums, extension->fit->coef, NULL);
    CoxMeans *means = cox_means_create(sums);
    cox_means_update(means, sums);
    double *scale = time_scale(ctx, sums);

    cox_sums_score(sums, NULL, unused_score, own);
    cox_means_subtract(means, sums, NULL, own);
    cox_sums_score(sums, scale, extension->score, cross);
    cox_means_subtract(means, sums, scale, cross);
    vector_multiply(scale, scale, scale, data->n_times);
    cox_sums_score(sums, scale, unused_score, extension->information);
    for (int j = 0; j < p; j++)
        extension->least[j] = 1e-13 * extension->information[matrix_at(p, j, j)];
    cox_means_subtract(means, sums, scale, extension->information);
    condition_on_columns(ctx, extension, own, cross);
}

static double column_df(const CoxFit *fit, int column)
{
    size_t row = matrix_at(fit->n_columns, column, 0);
    return fit->penalty ? 1 - vector_dot(fit->variance + row, fit->penalty + row, fit->n_columns) : 1;
}

static CoxHazardsTest test_term(DtrContext *ctx, const Extension *extension, int term)
{
    const CoxFit *fit = extension->fit;
    int p = fit->n_columns;
    DtrMark mark = context_mark(ctx);
    double *factor = context_copy(ctx, extension->information, matrix_at(p, p, 0), sizeof(double));
    double *score = context_copy(ctx, extension->score, p, sizeof(double));
    double *least = NEW(ctx, double, p), df = 0;
    for (int j = 0; j < p; j++) {
        bool tested =
            fit->state[j] != COX_DROPPED && (term == ALL_TERMS || extension->term_of_column[j] == term);
        least[j] = tested ? extension->least[j] : INFINITY;
    }
    matrix_cholesky_above(p, factor, MATRIX_TOLERANCE, least);
    matrix_forward(p, factor, score);
    for (int j = 0; j < p; j++)
        df += matrix_dropped(p, factor, j) ? 0 : column_df(fit, j);
    double chisq = vector_dot(score, score, p);
    context_release(ctx, mark);
    if (!(df > 0) || !isfinite(chisq))
        return (CoxHazardsTest){NAN, NAN, NAN};
    return (CoxHazardsTest){chisq, df, gsl_cdf_chisq_Q(chisq, df)};
}

void cox_test_hazards(DtrContext *ctx, const CoxData *data, const CoxFit *fit, const int *term_of_column,
                      int n_terms, CoxHazardsTest *results)
{
    int p = data->n_columns;
    DtrMark mark = context_mark(ctx);
    Extension extension = {fit, term_of_column, NEW(ctx, double, p), NEW(ctx, double, matrix_at(p, p, 0)),
                           NEW(ctx, double, p)};
    extend(ctx, data, &extension);
    for (int term = 0; term <= n_terms; term++) {
        context_poll(ctx);
        results[term] = test_term(ctx, &extension, term < n_terms ? term : ALL_TERMS);
    }
    context_release(ctx, mark);
}
