/* Each group's cross-products, and its random effects given them. */
#include "stats/mixed/parts.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define FETCH_AHEAD 16
#define LINE_VALUES 8

MixedRow mixed_new_row(DtrContext *ctx, const MixedData *data)
{
    /* The spare place after the fixed columns takes the response. */
    double *values = NEW(ctx, double, data->n_fixed + 1 + data->n_random);
    return (MixedRow){.fixed = values, .random = values + data->n_fixed + 1};
}

static int product_stride(int n_random, int n_constant, int n_varying)
{
    return small_packed_size(n_random) + n_constant + n_random * (n_varying + 1);
}

double mixed_bytes_per_group(int n_random, int n_constant, int n_varying)
{
    return (double)sizeof(double) *
           (product_stride(n_random, n_constant, n_varying) + small_packed_size(n_random));
}

void mixed_new_products(DtrContext *ctx, const MixedData *data, MixedFit *fit)
{
    MixedProducts *products = &fit->products;
    int n_varying = 0;
    for (int j = 0; j < data->n_fixed; j++)
        n_varying += data->varies[j] != 0;
    products->n_fixed = data->n_fixed;
    products->stride = product_stride(data->n_random, data->n_fixed - n_varying, n_varying);
    products->varies = context_copy(ctx, data->varies, (size_t)data->n_fixed, sizeof(uint8_t));
    products->center = NEW(ctx, double, data->n_variance);
    products->center[0] = 1;
    products->values =
        context_alloc(ctx, (size_t)data->n_groups, (size_t)products->stride * sizeof(double), !data->count);

    int32_t group = 0;
    while (group < data->n_groups && data->size[group] == 0)
        group++;
    if (group < data->n_groups) {
        MixedRow row = mixed_new_row(ctx, data);
        data->row(data->state, group, 0, &row);
        products->offset = row.response;
        context_free(ctx, row.fixed);
    }
}

static void add_products(const MixedData *data, const MixedRow *row, double weight, double *products)
{
    int q = data->n_random;
    double weighted[MIXED_MAX_RANDOM];
    for (int a = 0; a < q; a++) {
        weighted[a] = weight * row->random[a];
        for (int b = 0; b <= a; b++)
            *products++ += weighted[a] * row->random[b];
    }
    for (int j = 0; j <= data->n_fixed; j++) {
        if (j < data->n_fixed && !data->varies[j])
            *products++ = row->fixed[j];
        else
            for (int a = 0; a < q; a++)
                *products++ += weighted[a] * row->fixed[j];
    }
}

GramBuffer gram_begin(DtrContext *ctx, int n_columns, double *sums)
{
    memset(sums, 0, matrix_at(n_columns, n_columns, 0) * sizeof(double));
    double *block = NEW(ctx, double, matrix_at(GRAM_BLOCK, n_columns + 1, 0));
    return (GramBuffer){.n_columns = n_columns, .sums = sums, .block = block};
}

void gram_flush(DtrContext *ctx, GramBuffer *gram)
{
    context_poll(ctx);
    const double *weight = gram->block + matrix_at(GRAM_BLOCK, gram->n_columns, 0);
    vector_add_gram(gram->sums, gram->block, GRAM_BLOCK, gram->n_columns, weight, gram->filled);
    gram->filled = 0;
}

void gram_end(DtrContext *ctx, GramBuffer *gram)
{
    gram_flush(ctx, gram);
    matrix_mirror(gram->n_columns, gram->sums);
    context_free(ctx, gram->block);
}

void mixed_scan(DtrContext *ctx, MixedWork *work, const double *slopes)
{
    const MixedData *data = work->data;
    MixedProducts *products = &work->fit->products;
    GramBuffer gram = gram_begin(ctx, data->n_fixed + 1, work->gram);
    MixedRow row = mixed_new_row(ctx, data);
    for (int32_t group = 0; group < data->n_groups; group++) {
        if (!mixed_takes_part(data, group))
            continue;
        double *own = products->values + (size_t)group * (size_t)products->stride;
        if (work->owns_products)
            memset(own, 0, (size_t)products->stride * sizeof(double));
        for (int32_t index = 0; index < data->size[group]; index++) {
            data->row(data->state, group, index, &row);
            row.fixed[data->n_fixed] = row.response - products->offset;
            double weight = slopes ? exp(-small_dot(data->n_variance, row.variance, slopes)) : 1;
            gram_add(ctx, &gram, row.fixed, 1, weight * mixed_count(data, group));
            if (work->owns_products)
                add_products(data, &row, weight, own);
        }
    }
    context_free(ctx, row.fixed);
    gram_end(ctx, &gram);
}

/* Groups are met in order, but too unevenly for the processor to foresee it. */
static inline void fetch_ahead(const MixedFit *fit, int32_t group, int n_values)
{
    for (int k = 0; group < fit->n_groups - FETCH_AHEAD && k < n_values + LINE_VALUES; k += LINE_VALUES)
        __builtin_prefetch(mixed_group_products(fit, group + FETCH_AHEAD - 1) + k);
}

bool mixed_next_block(DtrContext *ctx, const MixedWork *work, MixedBlock *block)
{
    int q = work->fit->n_random, size = small_packed_size(q), n = 0;
    context_poll(ctx);
    for (; n < MIXED_BLOCK && block->next_group < work->data->n_groups; block->next_group++) {
        if (!mixed_takes_part(work->data, block->next_group))
            continue;
        fetch_ahead(work->fit, block->next_group, block->cross ? work->fit->products.stride : size);
        const double *products = mixed_group_products(work->fit, block->next_group);
        for (int k = 0; k < size; k++)
            block->precision[k][n] = products[k];
        if (block->cross)
            mixed_expand(q, work->fit, products, block->cross + n, MIXED_BLOCK);
        block->count[n++] = mixed_count(work->data, block->next_group);
    }
    memset(block->count + n, 0, (size_t)(MIXED_BLOCK - n) * sizeof *block->count);
    block->expected = block->expected ? block->expected + size * MIXED_BLOCK : work->expected;
    return n > 0;
}

double mixed_block_log_determinant(const MixedBlock *block)
{
    double sum = 0, product = 1;
    for (int i = 0; i < MIXED_BLOCK; i++) {
        /* Determinants are at least 1, and most can share a logarithm. */
        if (block->count[i] == 1 && product * block->determinant[i] < INFINITY)
            product *= block->determinant[i];
        else if (block->count[i] > 0)
            sum += block->count[i] * log(block->determinant[i]);
    }
    return sum + log(product);
}

void mixed_replace_estimate(DtrContext *ctx, const MixedData *data, MixedFit *fit, const double *estimate)
{
    memcpy(fit->estimate, estimate, (size_t)fit->n_parameters * sizeof(double));
    if (fit->n_variance == 1)
        return;
    DtrMark mark = context_mark(ctx);
    int width = fit->n_fixed + 1;
    double *slopes =
        context_copy(ctx, estimate + mixed_first_variance(fit), (size_t)fit->n_variance, sizeof(double));
    slopes[0] -= vector_dot(slopes, fit->products.center, fit->n_variance);
    MixedWork work = {.data = data, .fit = fit, .owns_products = true};
    work.gram = NEW(ctx, double, matrix_at(width, width, 0));
    mixed_scan(ctx, &work, slopes);
    context_release(ctx, mark);
}

void mixed_loading(const MixedFit *fit, const double *root, Small *loading)
{
    *loading = (Small){0};
    for (int a = 0; a < fit->n_random; a++)
        for (int b = 0; b < fit->n_random; b++)
            loading->at[a][b] = fit->scale[b] > 0 ? fit->scale[a] * root[small_packed_at(a, b)] : 0;
}

MixedParameters mixed_parameters(const MixedFit *fit, const double *values)
{
    MixedParameters parameters = {.fixed = values, .variance = values + mixed_first_variance(fit)};
    mixed_loading(fit, values + fit->n_fixed, &parameters.loading);
    parameters.precision = exp(-vector_dot(parameters.variance, fit->products.center, fit->n_variance));
    return parameters;
}

/* random' W (response - fixed' coef) */
SMALL_INLINE void group_residual(int q, const MixedProducts *layout, const double *coef,
                                 const double *products, double *restrict residual)
{
    double constant = -layout->offset;
    const double *next = products + small_packed_size(q);
    for (int a = 0; a < q; a++)
        residual[a] = 0;
    for (int j = 0; j < layout->n_fixed; j++) {
        if (!layout->varies[j])
            constant += *next++ * coef[j];
        else
            for (int a = 0; a < q; a++)
                residual[a] -= *next++ * coef[j];
    }
    for (int a = 0; a < q; a++)
        residual[a] += next[a] - constant * products[small_packed_at(a, 0)];
}

SMALL_INLINE void group_effects(int q, const MixedFit *fit, const MixedParameters *parameters,
                                const double *products, MixedEffects *effects)
{
    double residual[SMALL_MAX], standard[SMALL_MAX];
    group_residual(q, &fit->products, parameters->fixed, products, residual);
    Small precision;
    for (int a = 0; a < q; a++) {
        residual[a] *= parameters->precision;
        for (int b = 0; b < q; b++)
            precision.at[a][b] = products[small_packed_at(a, b)] * parameters->precision;
    }
    mixed_group_root(q, &parameters->loading, &precision, &effects->root);
    small_transposed_times(q, &effects->root, residual, standard);
    small_times(q, &effects->root, standard, effects->mean);
}

void mixed_effects(const MixedFit *fit, const MixedParameters *parameters, int32_t group,
                   MixedEffects *effects)
{
    fetch_ahead(fit, group, fit->products.stride);
    SMALL_DISPATCH(fit->n_random, group_effects, fit, parameters, mixed_group_products(fit, group), effects);
}

/* The residual takes the place of the response, in a model with no fixed columns. */
void mixed_condense(DtrContext *ctx, MixedFit *fit)
{
    MixedProducts *products = &fit->products;
    int q = fit->n_random, size = small_packed_size(q), stride = product_stride(q, 0, 0);
    double *values = NEW_SHARED(ctx, double, (size_t)fit->n_groups *(size_t)stride), *own = values;
    for (int32_t group = 0; group < fit->n_groups; group++, own += stride) {
        context_poll_at(ctx, group);
        memcpy(own, mixed_group_products(fit, group), (size_t)size * sizeof *own);
        group_residual(q, products, fit->estimate, mixed_group_products(fit, group), own + size);
    }
    context_free(ctx, products->values);
    *products = (MixedProducts){0, stride, products->varies, 0, products->center, values};
}

void mixed_share(Share *share, MixedFit *fit)
{
    SHARE_ARRAY(share, fit->estimate, fit->n_parameters);
    SHARE_ARRAY(share, fit->spread, fit->n_parameters * fit->n_parameters);
    SHARE_ARRAY(share, fit->dropped, fit->n_parameters);
    SHARE_ARRAY(share, fit->strength, fit->n_smooths);
    SHARE_ARRAY(share, fit->products.varies, fit->n_fixed);
    SHARE_ARRAY(share, fit->products.center, fit->n_variance);
    SHARE_ARRAY(share, fit->products.values, (size_t)fit->n_groups * (size_t)fit->products.stride);
}
