#include "base/context.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/mask.h"

#define BYTES_IN_MEGABYTE 1048576.0
#define LEAST_GROWTH 8

/* Heads each allocation. Blocks are chained in the order of their allocation. */
typedef struct DtrBlock {
    struct DtrBlock *older, *newer;
    uint64_t serial;
    size_t bytes;
    bool shared;
} DtrBlock;

void context_init(DtrContext *ctx, const DtrHost *host, void *host_state)
{
    *ctx = (DtrContext){.host = *host, .host_state = host_state, .processes = 1};
}

void context_destroy(DtrContext *ctx)
{
    context_release(ctx, 0);
    while (ctx->notes) {
        DtrNote *note = ctx->notes;
        ctx->notes = note->next;
        ctx->host.release(ctx, note);
    }
}

static DtrBlock *take_block(DtrContext *ctx, size_t count, size_t size, bool shared)
{
    size_t bytes;
    /* A size that overflows becomes one that no host can give. */
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > SIZE_MAX / 2)
        bytes = SIZE_MAX / 2;
    DtrBlock *block = ctx->host.allocate(ctx, sizeof(DtrBlock) + bytes, shared);
    block->bytes = bytes;
    block->shared = shared;
    ctx->bytes_in_use += bytes;
    if (ctx->bytes_in_use > ctx->peak_bytes)
        ctx->peak_bytes = ctx->bytes_in_use;
    return block;
}

static void give_back(DtrContext *ctx, DtrBlock *block)
{
    ctx->bytes_in_use -= block->bytes;
    ctx->host.release(ctx, block);
}

static void link_between(DtrContext *ctx, DtrBlock *block, DtrBlock *older, DtrBlock *newer)
{
    block->older = older;
    block->newer = newer;
    if (older)
        older->newer = block;
    if (newer)
        newer->older = block;
    else
        ctx->newest = block;
}

void *context_alloc(DtrContext *ctx, size_t count, size_t size, bool shared)
{
    DtrBlock *block = take_block(ctx, count, size, shared);
    block->serial = ++ctx->allocations;
    link_between(ctx, block, ctx->newest, NULL);
    return block + 1;
}

void *context_copy(DtrContext *ctx, const void *source, size_t count, size_t size)
{
    void *copy = context_alloc(ctx, count, size, false);
    if (count > 0)
        memcpy(copy, source, count * size);
    return copy;
}

void *context_resize(DtrContext *ctx, void *block, size_t count, size_t size)
{
    if (!block)
        return context_alloc(ctx, count, size, false);
    DtrBlock *old = (DtrBlock *)block - 1;
    DtrBlock *moved = take_block(ctx, count, size, old->shared);
    memcpy(moved + 1, block, old->bytes < moved->bytes ? old->bytes : moved->bytes);
    moved->serial = old->serial;
    link_between(ctx, moved, old->older, old->newer);
    give_back(ctx, old);
    return moved + 1;
}

size_t context_growth(const void *block, size_t count, size_t size)
{
    size_t bytes = block ? ((const DtrBlock *)block - 1)->bytes : 0, needed;
    if (!__builtin_mul_overflow(count, size, &needed) && needed <= bytes)
        return 0;
    size_t grown = (bytes + bytes / 2) / size + LEAST_GROWTH;
    return grown > count ? grown : count;
}

void *context_reserve(DtrContext *ctx, void *block, size_t count, size_t size)
{
    size_t capacity = context_growth(block, count, size);
    return capacity > 0 ? context_resize(ctx, block, capacity, size) : block;
}

void context_free(DtrContext *ctx, const void *block)
{
    if (!block)
        return;
    DtrBlock *head = (DtrBlock *)block - 1;
    if (head->older)
        head->older->newer = head->newer;
    if (head->newer)
        head->newer->older = head->older;
    else
        ctx->newest = head->older;
    give_back(ctx, head);
}

char *context_format(DtrContext *ctx, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int length = vsnprintf(NULL, 0, format, values);
    va_end(values);
    size_t size = (size_t)(length > 0 ? length : 0) + 1;
    char *text = NEW(ctx, char, size);
    va_start(values, format);
    vsnprintf(text, size, format, values);
    va_end(values);
    return text;
}

DtrMark context_mark(const DtrContext *ctx)
{
    return ctx->allocations;
}

void context_release(DtrContext *ctx, DtrMark mark)
{
    while (ctx->newest && ctx->newest->serial > mark)
        context_free(ctx, ctx->newest + 1);
}

bool context_afford(DtrContext *ctx, double bytes, const char *what, const char *advice)
{
    double need = (double)ctx->bytes_in_use + bytes;
    if (ctx->memory_limit == 0 || need <= (double)ctx->memory_limit)
        return true;
    context_fail(ctx, DTR_PAST_MEMORY, "%s needs about %.0f MB of memory, and dtr.max_memory is %.0f MB",
                 what, need / BYTES_IN_MEGABYTE + 0.5, (double)ctx->memory_limit / BYTES_IN_MEGABYTE);
    return context_hint(ctx, "%s", advice);
}

void context_poll(DtrContext *ctx)
{
    if (ctx->host.poll)
        ctx->host.poll(ctx);
}

void context_progress(DtrContext *ctx, const char *stage, double share_of_job)
{
    context_poll(ctx);
    if (ctx->host.progress)
        ctx->host.progress(ctx, stage, share_of_job);
}

void context_open_stage(DtrContext *ctx, const char *stage, double share_before, double share_after)
{
    ctx->share_after_stage = share_after;
    context_progress(ctx, ctx->open_stage = stage, ctx->share_done = share_before);
}

void context_step(DtrContext *ctx, double part)
{
    ctx->share_done += part * (ctx->share_after_stage - ctx->share_done);
    if (ctx->open_stage)
        context_progress(ctx, ctx->open_stage, ctx->share_done);
}

#define FORMAT_INTO(buffer, format)                                                                          \
    do {                                                                                                     \
        va_list values;                                                                                      \
        va_start(values, format);                                                                            \
        vsnprintf(buffer, sizeof(buffer), format, values);                                                   \
        va_end(values);                                                                                      \
    } while (0)

bool context_fail(DtrContext *ctx, DtrErrorKind kind, const char *format, ...)
{
    DtrError error = {.kind = kind};
    FORMAT_INTO(error.message, format);
    ctx->error = error;
    return false;
}

bool context_detail(DtrContext *ctx, const char *format, ...)
{
    FORMAT_INTO(ctx->error.detail, format);
    return false;
}

bool context_hint(DtrContext *ctx, const char *format, ...)
{
    FORMAT_INTO(ctx->error.hint, format);
    return false;
}

void context_note(DtrContext *ctx, const char *format, ...)
{
    if (ctx->quiet > 0)
        return;
    va_list values;
    va_start(values, format);
    int length = vsnprintf(NULL, 0, format, values);
    va_end(values);
    size_t size = (size_t)(length > 0 ? length : 0) + 1;
    DtrNote *note = ctx->host.allocate(ctx, sizeof(DtrNote) + size, false);
    va_start(values, format);
    vsnprintf(note->text, size, format, values);
    va_end(values);
    if (ctx->withholds)
        mask_numbers(note->text);

    DtrNote **end = &ctx->notes;
    while (*end && strcmp((*end)->text, note->text) != 0)
        end = &(*end)->next;
    if (*end)
        ctx->host.release(ctx, note);
    else
        *end = note;
}
