/* Tasks on the server's parallel workers, with the leader taking part, and the memory that they share. */
#pragma once

#include "postgres.h"

#include "storage/dsm.h"
#include "storage/shm_toc.h"

#include "base/tasks.h"

/* Large arrays in the server's dynamic shared memory, where workers can read them without a copy. */

typedef struct SharedMemory SharedMemory;

typedef struct {
    dsm_handle segment;
    size_t offset;
} SharedAddress;

/* Its segments are given back when `owner` goes, after an error too. */
SharedMemory *shared_memory_create(MemoryContext owner);
/* A zeroed segment, or NULL if the server is short of them. */
void *shared_memory_allocate(SharedMemory *memory, size_t bytes);
/* False if the block is not from shared_memory_allocate. */
bool shared_memory_release(SharedMemory *memory, const void *block);
/* False if the pointer is in no segment. */
bool shared_memory_locate(const SharedMemory *memory, const void *pointer, SharedAddress *address);
/* In a worker: maps the segment until it exits. */
void *shared_memory_attach(SharedAddress address);

/*
 * The server reports a lack of shared memory only by an error. This runs `step` in a subtransaction, and
 * returns false if it failed while *taking_memory was true. Any other error is raised again.
 */
bool shared_memory_attempt(void (*step)(void *argument), void *argument, const volatile bool *taking_memory);
/* Whether `bytes` can be taken and still leave room for other sessions' parallel queries. */
bool shared_memory_has_room(size_t bytes);

/* Call once, as the library is loaded. */
void workers_init(void);
/* How many the server's settings and this backend's state allow. */
int workers_allowed(void);
/*
 * Uses up to ctx->processes - 1 workers. False, with no task run, if none would pay or shared memory is
 * short. Errors of workers are raised here.
 */
bool workers_run(DtrContext *ctx, const SharedMemory *memory, const DtrTasks *tasks);
/* A worker's side of workers_run, which starts it at dtr_worker_main. */
void workers_serve(DtrContext *ctx, shm_toc *contents);
