/* Decides which terms the data can support, and runs the fit. */
#include "stats/mixed/parts.h"

#include <string.h>

#include "stats/matrix.h"

#define START_INTERCEPT 2.0
#define START_SLOPE 0.7
#define EVALUATIONS 1000

static MixedFit *new_fit(DtrContext *ctx, const MixedData *data)
{
    MixedFit *fit = NEW(ctx, MixedFit, 1);
    int n = data->n_fixed + small_packed_size(data->n_random) + data->n_variance;
    *fit = (MixedFit){.n_groups = data->n_groups,
                      .n_fixed = data->n_fixed,
                      .n_random = data->n_random,
                      .n_variance = data->n_variance,
                      .n_smooths = data->n_smooths,
                      .n_parameters = n,
                      .estimate = NEW(ctx, double, n),
                      .spread = NEW(ctx, double, matrix_at(n, n, 0)),
                      .dropped = NEW(ctx, uint8_t, n),
                      .strength = NEW(ctx, double, data->n_smooths)};
    for (int32_t group = 0; group < data->n_groups; group++)
        fit->n_rows += (double)data->size[group] * mixed_count(data, group);
    return fit;
}

static void drop_fixed_columns(DtrContext *ctx, MixedWork *work)
{
    MixedFit *fit = work->fit;
    int p = fit->n_fixed;
    double *factor = NEW(ctx, double, matrix_at(p, p, 0));
    for (int j = 0; j < p; j++)
        memcpy(factor + matrix_at(p, j, 0), work->gram + matrix_at(p + 1, j, 0), (size_t)p * sizeof(double));
    smoothing_start(&work->smoothing, factor);
    smoothing_add(&work->smoothing, factor);
    int rank = matrix_cholesky(p, factor, MIXED_COLLINEAR);
    for (int j = 0; j < p; j++) {
        fit->dropped[j] = matrix_dropped(p, factor, j);
        work->least[j] = fit->dropped[j] ? INFINITY : 0;
    }
    fit->residual_df = fit->n_rows - rank + smoothing_rank(&work->smoothing);
}

/* How many fixed columns without a penalty are kept, of those that vary within groups or of the others. */
static int free_columns(const MixedWork *work, bool varying)
{
    const MixedData *data = work->data;
    int n = 0;
    for (int j = 0; j < data->n_fixed; j++)
        n += !work->fit->dropped[j] && (data->varies[j] != 0) == varying;
    for (int t = 0; t < data->n_smooths; t++)
        if ((data->varies[data->smooths[t].first_column] != 0) == varying)
            n -= data->smooths[t].n_columns - 1;
    return n;
}

typedef struct {
    double groups;
    double products[SMALL_MAX * SMALL_MAX];
    double informed[SMALL_MAX]; /* groups in which the earlier random columns do not explain this one */
} RandomSummary;

static RandomSummary summarise_random(DtrContext *ctx, const MixedWork *work)
{
    int q = work->fit->n_random;
    RandomSummary summary = {0};
    for (int32_t group = 0; group < work->data->n_groups; group++) {
        context_poll_at(ctx, group);
        if (!mixed_takes_part(work->data, group))
            continue;
        const double *products = mixed_group_products(work->fit, group);
        double count = mixed_count(work->data, group), own[SMALL_MAX * SMALL_MAX];
        for (int a = 0; a < q; a++)
            for (int b = 0; b <= a; b++) {
                own[a * q + b] = *products++;
                summary.products[a * q + b] += count * own[a * q + b];
            }
        matrix_cholesky(q, own, MIXED_COLLINEAR);
        for (int a = 0; a < q; a++)
            summary.informed[a] += matrix_dropped(q, own, a) ? 0 : count;
        summary.groups += count;
    }
    return summary;
}

/* Keeps a random effect only while rows are left over to tell it from the residual. */
static void drop_random_columns(MixedWork *work, const RandomSummary *summary)
{
    MixedFit *fit = work->fit;
    int q = fit->n_random;
    double factor[SMALL_MAX * SMALL_MAX];
    memcpy(factor, summary->products, sizeof factor);
    matrix_cholesky(q, factor, MIXED_COLLINEAR);
    double spare_rows = fit->n_rows - free_columns(work, true);
    for (int a = 0; a < q; a++) {
        spare_rows -= summary->informed[a];
        bool kept = spare_rows > 0 && !matrix_dropped(q, factor, a);
        fit->scale[a] = kept ? sqrt(summary->products[0] / summary->products[a * q + a]) : 0;
        for (int b = 0; b <= a; b++)
            fit->dropped[fit->n_fixed + small_packed_at(a, b)] = !kept || fit->scale[b] == 0;
    }
}

static void choose_start(MixedWork *work, const MixedFit *whole)
{
    MixedFit *fit = work->fit;
    const double *start = whole ? whole->root : work->data->start;
    for (int a = 0; a < fit->n_random; a++)
        work->root[small_packed_at(a, a)] = a == 0 ? START_INTERCEPT : START_SLOPE;
    for (int k = 0; k < small_packed_size(fit->n_random); k++)
        work->root[k] = fit->dropped[fit->n_fixed + k] ? 0 : start ? start[k] : work->root[k];
    if (whole)
        memcpy(fit->strength, whole->strength, (size_t)fit->n_smooths * sizeof(double));
}

static bool choose_terms(DtrContext *ctx, MixedWork *work)
{
    mixed_scan(ctx, work, NULL);
    drop_fixed_columns(ctx, work);
    RandomSummary summary = summarise_random(ctx, work);
    drop_random_columns(work, &summary);
    if (work->fit->residual_df >= 1 && summary.groups > free_columns(work, false))
        return true;
    return context_fail(ctx, DTR_TOO_LITTLE_DATA, "the mixed model has too few groups or rows for its terms");
}

static bool run_fit(DtrContext *ctx, MixedWork *work, const MixedFit *whole)
{
    MixedFit *fit = work->fit;
    if (!choose_terms(ctx, work))
        return false;
    choose_start(work, whole);
    const double *start = whole ? whole->estimate + mixed_first_variance(whole) : NULL;
    bool solved = fit->n_variance == 1
                      ? mixed_solve(ctx, work)
                      : mixed_variance_solve(ctx, work, mixed_variance_basis(ctx, work), start);
    if (!solved || !mixed_covariance_spread(ctx, work))
        return context_fail(ctx, DTR_NOT_CONVERGED, "the mixed model did not converge");
    for (int j = 0; j < fit->n_fixed; j++)
        for (int k = 0; k < fit->n_fixed; k++)
            fit->spread[matrix_at(fit->n_parameters, j, k)] = work->coef_root[matrix_at(fit->n_fixed, k, j)];
    return true;
}

MixedFit *mixed_fit(DtrContext *ctx, const MixedData *data, const MixedFit *whole, double tolerance)
{
    MixedFit *fit = new_fit(ctx, data);
    bool owns_products = !whole || data->n_variance > 1;
    if (owns_products)
        mixed_new_products(ctx, data, fit);
    else
        fit->products = whole->products;

    int p = data->n_fixed;
    DtrMark mark = context_mark(ctx);
    MixedWork work = {
        .data = data,
        .fit = fit,
        .tolerance = tolerance,
        .evaluations_left = EVALUATIONS * data->n_variance * data->n_variance,
        .owns_products = owns_products,
        .chooses_smoothness = !whole,
        .smoothing = {p, data->n_smooths, data->smooths, fit->strength},
        .least = NEW(ctx, double, p),
        .gram = NEW(ctx, double, matrix_at(p + 1, p + 1, 0)),
        .coef = NEW(ctx, double, p),
        .coef_root = NEW(ctx, double, matrix_at(p, p, 0)),
        .expected = NEW(ctx, double,
                        ((size_t)data->n_groups + MIXED_BLOCK) * (size_t)small_packed_size(data->n_random))};
    bool fitted = run_fit(ctx, &work, whole);
    context_release(ctx, mark);
    return fitted ? fit : NULL;
}
