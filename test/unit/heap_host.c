#include "heap_host.h"

#include <gsl/gsl_errno.h>
#include <stdlib.h>

static void *heap_allocate(DtrContext *ctx, size_t bytes, bool shared)
{
    void *block = calloc(1, bytes);
    if (!block)
        abort();
    return block;
}

static void heap_release(DtrContext *ctx, void *block)
{
    free(block);
}

void heap_context_init(DtrContext *ctx)
{
    gsl_set_error_handler_off();
    context_init(ctx, &(DtrHost){.allocate = heap_allocate, .release = heap_release}, NULL);
}
