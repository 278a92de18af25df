/*
 * Each process claims the next task from a shared counter until none is left. A task writes only its own
 * output, so neither the number of workers nor the order in which they finish can change a result.
 */
#include "pg/workers.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "pgstat.h"
#include "port/atomics.h"
#include "utils/snapmgr.h"

#include <dlfcn.h>
#include <sys/stat.h>

#include "pg/parcel.h"

#define SECONDS_FOR_A_WORKER 0.02 /* a few times what it costs to start one */

enum { KEY_BOARD = 1, KEY_PARCEL };

typedef struct {
    const char *path;
    ino_t inode;
    time_t modified;
} LibraryFile;

/* What all processes see. The pointers in it are the leader's. */
typedef struct {
    DtrTasks tasks;
    LibraryFile library;
    uintptr_t kind_offset;
    char activity[128];
    pg_atomic_uint32 claimed, done, done_by_workers;
} Board;

typedef struct {
    DtrContext *ctx;
    const DtrTasks *tasks;
    const PackingList *list;
    int n_workers;
    volatile bool taking_memory;
    bool finished;
} Launch;

/* The file that this process loaded. After an upgrade, an older session's workers load another. */
static LibraryFile library;

void workers_init(void)
{
    Dl_info loaded;
    struct stat file;
    if (dladdr(&library, &loaded) && stat(loaded.dli_fname, &file) == 0)
        library = (LibraryFile){loaded.dli_fname, file.st_ino, file.st_mtime};
}

int workers_allowed(void)
{
    if (!library.path || !IsUnderPostmaster || IsInParallelMode() || !ActiveSnapshotSet() ||
        !INTERRUPTS_CAN_BE_PROCESSED())
        return 0;
    return Min(max_parallel_workers_per_gather, Min(max_parallel_workers, max_worker_processes));
}

static void take_tasks(DtrContext *ctx, Board *board, const DtrTasks *tasks)
{
    void *workspace = NULL;
    bool begun = false;
    for (;;) {
        if (IsParallelWorker())
            context_poll(ctx);
        else
            tasks_report(ctx, tasks, (int)pg_atomic_read_u32(&board->done));
        uint32 index = pg_atomic_fetch_add_u32(&board->claimed, 1);
        if (index >= (uint32)tasks->n_tasks)
            return;
        if (!begun)
            workspace = tasks->kind->begin(ctx, tasks->job);
        begun = true;
        tasks_run_one(ctx, tasks, workspace, (int)index);
        pg_atomic_fetch_add_u32(&board->done, 1);
        if (IsParallelWorker())
            pg_atomic_fetch_add_u32(&board->done_by_workers, 1);
    }
}

void workers_serve(DtrContext *ctx, shm_toc *contents)
{
    Board *board = shm_toc_lookup(contents, KEY_BOARD, false);
    if (board->library.inode != library.inode || board->library.modified != library.modified)
        return;
    pgstat_report_activity(STATE_RUNNING, board->activity);

    DtrTasks tasks = board->tasks;
    tasks.kind = (const DtrTaskKind *)((uintptr_t)&library + board->kind_offset);
    parcel_unpack(ctx, shm_toc_lookup(contents, KEY_PARCEL, false), &tasks);
    ctx->quiet++;
    take_tasks(ctx, board, &tasks);
}

static void *add_chunk(ParallelContext *parallel, uint64 key, size_t bytes)
{
    void *chunk = shm_toc_allocate(parallel->toc, bytes);
    shm_toc_insert(parallel->toc, key, chunk);
    return chunk;
}

static Board *set_up_board(ParallelContext *parallel, const DtrTasks *tasks)
{
    Board *board = add_chunk(parallel, KEY_BOARD, sizeof *board);
    board->tasks = *tasks;
    board->library = library;
    board->kind_offset = (uintptr_t)tasks->kind - (uintptr_t)&library;
    snprintf(board->activity, sizeof board->activity, "dtr: %s", tasks->stage);
    pg_atomic_init_u32(&board->claimed, 0);
    pg_atomic_init_u32(&board->done, 0);
    pg_atomic_init_u32(&board->done_by_workers, 0);
    return board;
}

static void lead(const Launch *launch, ParallelContext *parallel)
{
    DtrTasks tasks = *launch->tasks;
    Board *board = set_up_board(parallel, &tasks);
    char *parcel = add_chunk(parallel, KEY_PARCEL, parcel_size(launch->list));
    tasks.outputs = parcel_pack(launch->ctx, launch->list, parcel);

    LaunchParallelWorkers(parallel);
    take_tasks(launch->ctx, board, &tasks);
    WaitForParallelWorkersToFinish(parallel);
    if (pg_atomic_read_u32(&board->done) != (uint32)tasks.n_tasks)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("a parallel worker stopped before its share of the analysis was done"));

    if (tasks.outputs != launch->tasks->outputs)
        memcpy(launch->tasks->outputs, tasks.outputs, (size_t)tasks.n_tasks * tasks.output_size);
    ereport(DEBUG1, errmsg_internal("dtr: %s: %d workers ran %u of %d tasks, with %zu kB copied for them",
                                    tasks.stage, parallel->nworkers_launched,
                                    pg_atomic_read_u32(&board->done_by_workers), tasks.n_tasks,
                                    parcel_size(launch->list) / 1024));
}

static void run_in_parallel(void *argument)
{
    Launch *launch = argument;
    EnterParallelMode();
    ParallelContext *parallel = CreateParallelContext(library.path, "dtr_worker_main", launch->n_workers);
    shm_toc_estimate_chunk(&parallel->estimator, sizeof(Board));
    shm_toc_estimate_chunk(&parallel->estimator, parcel_size(launch->list));
    shm_toc_estimate_keys(&parallel->estimator, 2);

    launch->taking_memory = true;
    InitializeParallelDSM(parallel);
    launch->taking_memory = false;
    if (parallel->seg) {
        lead(launch, parallel);
        launch->finished = true;
    }
    DestroyParallelContext(parallel);
    ExitParallelMode();
}

bool workers_run(DtrContext *ctx, const SharedMemory *memory, const DtrTasks *tasks)
{
    int n_workers = Min(workers_allowed(), Min(ctx->processes, tasks->n_tasks) - 1);
    if (tasks->seconds < n_workers * SECONDS_FOR_A_WORKER)
        n_workers = (int)(tasks->seconds / SECONDS_FOR_A_WORKER);
    if (n_workers < 1)
        return false;

    DtrMark mark = context_mark(ctx);
    Launch launch = {ctx, tasks, parcel_plan(ctx, memory, tasks), n_workers};
    size_t bytes = parcel_size(launch.list);
    if (ctx->bytes_in_use + bytes <= ctx->memory_limit && shared_memory_has_room(bytes))
        shared_memory_attempt(run_in_parallel, &launch, &launch.taking_memory);
    context_release(ctx, mark);
    return launch.finished;
}
