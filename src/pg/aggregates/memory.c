#include "pg/aggregates/memory.h"

#include "lib/ilist.h"
#include "utils/memutils.h"

#include "pg/host.h"
#include "pg/memory_limit.h"

/* Lives in the context that it counts. A query has one for each of its plan's aggregating steps, or so. */
typedef struct {
    dlist_node link;
    MemoryContext states;
    MemoryContextCallback on_reset;
} Counted;

static dlist_head all_counted = DLIST_STATIC_INIT(all_counted);

static void stop_counting(void *counted)
{
    dlist_delete(&((Counted *)counted)->link);
}

void aggregate_memory_count(MemoryContext states)
{
    dlist_iter each;
    dlist_foreach(each, &all_counted)
    {
        if (((Counted *)each.cur)->states == states)
            return;
    }
    Counted *counted = MemoryContextAlloc(states, sizeof *counted);
    *counted = (Counted){.states = states, .on_reset = {.func = stop_counting, .arg = counted}};
    MemoryContextRegisterResetCallback(states, &counted->on_reset);
    dlist_push_head(&all_counted, &counted->link);
}

static size_t bytes_held(void)
{
    size_t bytes = 0;
    dlist_iter each;
    dlist_foreach(each, &all_counted)
    {
        bytes += MemoryContextMemAllocated(((Counted *)each.cur)->states, false);
    }
    return bytes;
}

DtrContext *aggregate_memory_context(void)
{
    DtrContext *ctx = host_context();
    ctx->bytes_in_use += bytes_held();
    return ctx;
}

void aggregate_memory_afford(DtrContext *ctx, const char *aggregate, double bytes)
{
    /* Every small group comes this way, so a context is made only to refuse. */
    if ((double)(ctx ? ctx->bytes_in_use : bytes_held()) + bytes <= (double)memory_limit_bytes())
        return;
    ctx = ctx ? ctx : aggregate_memory_context();
    if (!context_afford(ctx, bytes, psprintf("dtr.%s", aggregate),
                        "Aggregate fewer rows or columns, or have dtr.max_memory raised."))
        host_raise(ctx);
}
