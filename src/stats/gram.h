/* The weighted cross-products of rows that come one at a time. They are summed in blocks, which is faster. */
#ifndef DTR_GRAM_H
#define DTR_GRAM_H

#include "base/context.h"

#define GRAM_BLOCK 120

typedef struct {
    int n_columns, filled;
    double *sums;
    double *block; /* the columns, then the weights */
} GramBuffer;

/* `sums` is n_columns x n_columns. It is zeroed now, and is complete after gram_end. */
GramBuffer gram_begin(DtrContext *ctx, int n_columns, double *sums);
/* Also polls for a cancel. */
void gram_flush(DtrContext *ctx, GramBuffer *gram);
void gram_end(DtrContext *ctx, GramBuffer *gram);

/* The row's values lie `stride` apart. */
static inline void gram_add(DtrContext *ctx, GramBuffer *gram, const double *row, int64_t stride,
                            double weight)
{
    double *at = gram->block + gram->filled;
    for (int j = 0; j < gram->n_columns; j++, at += GRAM_BLOCK)
        *at = row[j * stride];
    *at = weight;
    if (++gram->filled == GRAM_BLOCK)
        gram_flush(ctx, gram);
}

#endif
