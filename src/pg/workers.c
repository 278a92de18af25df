/*
 * The leader packs a job and its outputs in a parcel: a count, an address for each pointer in the order of
 * the walk, and then the copied bytes. Arrays that are in shared memory already go by address, and are not
 * copied.
 *
 * Each process claims the next task from a shared counter until none is left. A task writes only its own
 * output, so neither the number of workers nor the order in which they finish can change a result.
 */
#include "pg/workers.h"

#include <dlfcn.h>
#include <sys/stat.h>

#include "access/parallel.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "pgstat.h"
#include "port/atomics.h"
#include "utils/snapmgr.h"

#define ALIGNED(bytes) TYPEALIGN(64, bytes)
#define WORTH_A_SEARCH 65536 /* bytes, from which an array that is listed twice is copied once */

typedef struct {
    size_t n_addresses;
    SharedAddress addresses[]; /* with no segment, an offset among the copied bytes */
} Label;

typedef struct {
    void *source;
    size_t bytes;
    SharedAddress address;
    bool to_copy;
} Item;

typedef struct {
    Share share; /* first, so that a visit finds the rest */
    DtrContext *ctx;
    const SharedMemory *memory;
    Item *items;
    size_t n_items, copied_bytes;
} PackingList;

typedef struct {
    Share share;
    DtrContext *ctx;
    char *parcel;
    size_t next;
} Unpacking;

static size_t label_size(size_t n_addresses)
{
    return ALIGNED(sizeof(Label) + n_addresses * sizeof(SharedAddress));
}

static void walk(Share *share, DtrTasks *tasks)
{
    share->visit(share, &tasks->outputs, (size_t)tasks->n_tasks * tasks->output_size, false);
    share->visit(share, &tasks->job, tasks->kind->job_size, true);
    tasks->kind->share(share, tasks->job);
}

static bool find_earlier_copy(const PackingList *list, Item *item)
{
    for (size_t i = 0; item->bytes >= WORTH_A_SEARCH && i < list->n_items; i++)
        if (list->items[i].source == item->source && list->items[i].bytes >= item->bytes) {
            item->address = list->items[i].address;
            return true;
        }
    return false;
}

static void list_item(Share *share, void *pointer_field, size_t bytes, bool holds_pointers)
{
    PackingList *list = (PackingList *)share;
    Item item = {.source = *(void **)pointer_field, .bytes = bytes};
    if (!item.source)
        return;
    if (!shared_memory_locate(list->memory, item.source, &item.address) && !find_earlier_copy(list, &item)) {
        item.address = (SharedAddress){DSM_HANDLE_INVALID, list->copied_bytes};
        item.to_copy = true;
        list->copied_bytes += ALIGNED(bytes);
    }
    APPEND(list->ctx, list->items, list->n_items) = item;
}

static PackingList *parcel_plan(DtrContext *ctx, const SharedMemory *memory, const DtrTasks *tasks)
{
    PackingList *list = NEW(ctx, PackingList, 1);
    *list = (PackingList){.share = {list_item}, .ctx = ctx, .memory = memory};
    DtrTasks walked = *tasks;
    walk(&list->share, &walked);
    return list;
}

static size_t parcel_size(const PackingList *list)
{
    return label_size(list->n_items) + list->copied_bytes;
}

/* Returns where the leader finds the outputs: in the parcel, or where they were. */
static void *parcel_pack(DtrContext *ctx, const PackingList *list, char *parcel)
{
    Label *label = (Label *)parcel;
    char *copies = parcel + label_size(list->n_items);
    label->n_addresses = list->n_items;
    for (size_t i = 0; i < list->n_items; i++) {
        const Item *item = &list->items[i];
        label->addresses[i] = item->address;
        if (item->to_copy)
            memcpy(copies + item->address.offset, item->source, item->bytes);
        context_poll(ctx);
    }
    const Item *outputs = &list->items[0];
    return outputs->to_copy ? copies + outputs->address.offset : outputs->source;
}

static void unpack_item(Share *share, void *pointer_field, size_t bytes, bool holds_pointers)
{
    Unpacking *unpacking = (Unpacking *)share;
    const Label *label = (const Label *)unpacking->parcel;
    void **pointer = pointer_field;
    if (!*pointer)
        return;
    if (unpacking->next == label->n_addresses)
        elog(ERROR, "a worker found more pointers in its job than the leader did");

    SharedAddress address = label->addresses[unpacking->next++];
    void *found = address.segment == DSM_HANDLE_INVALID
                      ? unpacking->parcel + label_size(label->n_addresses) + address.offset
                      : shared_memory_attach(address);
    *pointer = holds_pointers ? context_copy(unpacking->ctx, found, bytes, 1) : found;
}

/* In a worker: sets the job and outputs of tasks whose other fields are the leader's. */
static void parcel_unpack(DtrContext *ctx, char *parcel, DtrTasks *tasks)
{
    Unpacking unpacking = {.share = {unpack_item}, .ctx = ctx, .parcel = parcel};
    walk(&unpacking.share, tasks);
    if (unpacking.next != ((const Label *)parcel)->n_addresses)
        elog(ERROR, "a worker found fewer pointers in its job than the leader did");
}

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
