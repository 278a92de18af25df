#include "stats/gram.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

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
