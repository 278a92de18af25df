/* Tasks on the server's parallel workers, with the leader taking part. */
#ifndef DTR_WORKERS_H
#define DTR_WORKERS_H

#include "pg/shared_memory.h"

#include "storage/shm_toc.h"

#include "base/tasks.h"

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

#endif
