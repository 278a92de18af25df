#include "pg/workers.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include <sys/statvfs.h>

#define SHARE_LEFT_FREE 0.25

typedef struct Segment {
    struct Segment *next;
    dsm_handle handle;
    char *start;
    size_t bytes;
} Segment;

struct SharedMemory {
    MemoryContext owner;
    MemoryContextCallback on_reset;
    Segment *segments;
    int n_segments;
};

/* An exiting backend may have unmapped the segment already. */
static void detach(const Segment *segment)
{
    dsm_segment *mapping = dsm_find_mapping(segment->handle);
    if (mapping)
        dsm_detach(mapping);
}

static void detach_all(void *argument)
{
    const SharedMemory *memory = argument;
    for (const Segment *segment = memory->segments; segment; segment = segment->next)
        detach(segment);
}

SharedMemory *shared_memory_create(MemoryContext owner)
{
    SharedMemory *memory = MemoryContextAllocZero(owner, sizeof *memory);
    memory->owner = owner;
    memory->on_reset = (MemoryContextCallback){.func = detach_all, .arg = memory};
    MemoryContextRegisterResetCallback(owner, &memory->on_reset);
    return memory;
}

bool shared_memory_attempt(void (*step)(void *argument), void *argument, const volatile bool *taking_memory)
{
    MemoryContext caller_memory = CurrentMemoryContext;
    ResourceOwner caller_resources = CurrentResourceOwner;
    ErrorData *volatile error = NULL;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(caller_memory);
    PG_TRY();
    {
        step(argument);
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        MemoryContextSwitchTo(caller_memory);
        error = CopyErrorData();
        FlushErrorState();
        RollbackAndReleaseCurrentSubTransaction();
    }
    PG_END_TRY();
    MemoryContextSwitchTo(caller_memory);
    CurrentResourceOwner = caller_resources;

    if (!error)
        return true;
    if (!*taking_memory || ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_INSUFFICIENT_RESOURCES)
        ReThrowError(error);
    ereport(DEBUG1, errmsg_internal("dtr goes on without shared memory: %s", error->message));
    FreeErrorData(error);
    return false;
}

bool shared_memory_has_room(size_t bytes)
{
    struct statvfs space;
    if (dynamic_shared_memory_type != DSM_IMPL_POSIX || statvfs("/dev/shm", &space) != 0 ||
        space.f_blocks == 0)
        return true;
    double spare_blocks = (double)space.f_bavail - SHARE_LEFT_FREE * (double)space.f_blocks;
    return (double)bytes <= spare_blocks * (double)space.f_frsize;
}

static void create_segment(void *argument)
{
    Segment *segment = argument;
    dsm_segment *mapping = dsm_create(segment->bytes, DSM_CREATE_NULL_IF_MAXSEGMENTS);
    if (!mapping)
        return;
    /* Its life is that of the memory context, not of this subtransaction. */
    dsm_pin_mapping(mapping);
    segment->handle = dsm_segment_handle(mapping);
    segment->start = dsm_segment_address(mapping);
}

void *shared_memory_allocate(SharedMemory *memory, size_t bytes)
{
    /* The server has five slots for each backend, so one job takes at most a fifth of them. */
    if (IsInParallelMode() || memory->n_segments >= MaxBackends || !shared_memory_has_room(bytes))
        return NULL;

    const bool taking_memory = true;
    Segment *segment = MemoryContextAllocZero(memory->owner, sizeof *segment);
    segment->bytes = bytes;
    if (!shared_memory_attempt(create_segment, segment, &taking_memory) || !segment->start) {
        pfree(segment);
        return NULL;
    }
    segment->next = memory->segments;
    memory->segments = segment;
    memory->n_segments++;

    /* The system zeroes new segments, but the server's own reserve is reused as it was left. */
    if (min_dynamic_shared_memory > 0)
        memset(segment->start, 0, bytes);
    return segment->start;
}

bool shared_memory_release(SharedMemory *memory, const void *block)
{
    for (Segment **link = &memory->segments; *link; link = &(*link)->next) {
        Segment *segment = *link;
        if (segment->start == block) {
            *link = segment->next;
            memory->n_segments--;
            detach(segment);
            pfree(segment);
            return true;
        }
    }
    return false;
}

bool shared_memory_locate(const SharedMemory *memory, const void *pointer, SharedAddress *address)
{
    for (const Segment *segment = memory->segments; segment; segment = segment->next) {
        size_t offset = (uintptr_t)pointer - (uintptr_t)segment->start;
        if (offset < segment->bytes) {
            *address = (SharedAddress){segment->handle, offset};
            return true;
        }
    }
    return false;
}

void *shared_memory_attach(SharedAddress address)
{
    dsm_segment *mapping = dsm_find_mapping(address.segment);
    if (!mapping) {
        mapping = dsm_attach(address.segment);
        if (!mapping)
            ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                    errmsg("could not map the shared memory of the analysis"));
        dsm_pin_mapping(mapping);
    }
    return (char *)dsm_segment_address(mapping) + address.offset;
}
