#include "pg/host.h"

#include <sys/mman.h>
#include <unistd.h>

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "base/mask.h"
#include "pg/arguments.h"
#include "pg/reading/reader.h"
#include "pg/workers.h"

#define LEAST_LARGE_BYTES ((size_t)4 << 20)
#define MIN_SEGMENT_BYTES ((size_t)2 << 20) /* smaller arrays are cheap to copy for workers */

PG_MODULE_MAGIC;

typedef struct {
    DtrContext library;
    MemoryContext memory;
    SharedMemory *shared;
    Progress *progress;
    const DtrNote *last_note_sent;
    const char *spender, *advice; /* for a refusal of memory */
} Host;

PGDLLEXPORT void _PG_init(void);
PGDLLEXPORT void dtr_worker_main(dsm_segment *segment, shm_toc *contents);

void _PG_init(void)
{
    gsl_calls_init(); /* first, since the server calls this again if it fails */
    arguments_init(); /* before the prefix of the settings is reserved */
    memory_limit_init();
    workers_init();
    snapshot_init();
}

static void *allocate(DtrContext *ctx, size_t bytes, bool shared)
{
    Host *host = ctx->host_state;
    /* This holds the limit. A job is refused earlier only where that spares a long wait. */
    if (!context_afford(ctx, (double)bytes, host->spender, host->advice))
        host_raise(ctx);

    void *block = NULL;
    if (shared && bytes >= MIN_SEGMENT_BYTES && ctx->processes > 1)
        block = shared_memory_allocate(host->shared, bytes);
    if (block)
        return block;
    block = MemoryContextAllocHuge(host->memory, bytes);
    large_pages_advise(block, bytes);
    return memset(block, 0, bytes);
}

static void release(DtrContext *ctx, void *block)
{
    Host *host = ctx->host_state;
    if (!shared_memory_release(host->shared, block))
        pfree(block);
}

static bool run_tasks(DtrContext *ctx, const DtrTasks *tasks)
{
    Host *host = ctx->host_state;
    return workers_run(ctx, host->shared, tasks);
}

static void poll_interrupts(DtrContext *ctx)
{
    CHECK_FOR_INTERRUPTS();
    progress_refresh(((Host *)ctx->host_state)->progress);
}

static void report_progress(DtrContext *ctx, const char *stage, double share_of_job)
{
    progress_report(((Host *)ctx->host_state)->progress, stage, share_of_job);
}

DtrContext *host_context(void)
{
    static const DtrHost callbacks = {.allocate = allocate,
                                      .release = release,
                                      .poll = poll_interrupts,
                                      .progress = report_progress,
                                      .run_tasks = run_tasks};
    MemoryContext memory = AllocSetContextCreate(CurrentMemoryContext, "dtr", ALLOCSET_DEFAULT_SIZES);
    Host *host = MemoryContextAllocZero(memory, sizeof *host);
    host->memory = memory;
    host->shared = shared_memory_create(memory);
    host->progress = progress_create(memory);
    context_init(&host->library, &callbacks, host);
    host->library.memory_limit = memory_limit_bytes();
    host->library.processes = 1 + workers_allowed();
    host_advise_on_memory(&host->library, NULL, NULL);
    return &host->library;
}

void host_advise_on_memory(DtrContext *ctx, const char *what, const char *advice)
{
    Host *host = ctx->host_state;
    host->spender = what ? what : "the next step";
    host->advice = advice ? advice : "Use less data, or have dtr.max_memory raised.";
}

void host_send_notes(DtrContext *ctx)
{
    Host *host = ctx->host_state;
    const DtrNote *note = host->last_note_sent ? host->last_note_sent->next : ctx->notes;
    for (; note; note = note->next) {
        host->last_note_sent = note;
        ereport(NOTICE, errmsg_internal("%s", note->text));
    }
}

static int sqlstate_of(DtrErrorKind kind)
{
    switch (kind) {
    case DTR_INVALID_ARGUMENT:
        return ERRCODE_INVALID_PARAMETER_VALUE;
    case DTR_BAD_SYNTAX:
        return ERRCODE_SYNTAX_ERROR;
    case DTR_UNKNOWN_NAME:
        return ERRCODE_UNDEFINED_COLUMN;
    case DTR_BAD_DATA:
        return MAKE_SQLSTATE('2', '2', 'D', 'T', '1');
    case DTR_TOO_LITTLE_DATA:
        return MAKE_SQLSTATE('2', '2', 'D', 'T', '2');
    case DTR_NOT_CONVERGED:
        return MAKE_SQLSTATE('2', '2', 'D', 'T', '3');
    case DTR_PAST_LIMIT:
        return ERRCODE_PROGRAM_LIMIT_EXCEEDED;
    case DTR_PAST_MEMORY:
        return ERRCODE_CONFIGURATION_LIMIT_EXCEEDED;
    default:
        return ERRCODE_INTERNAL_ERROR;
    }
}

/* A text that filled its buffer may end in part of a character. */
static void drop_broken_end(char *text)
{
    text[pg_encoding_verifymbstr(GetDatabaseEncoding(), text, (int)strlen(text))] = '\0';
}

void host_report(int level, int sqlstate, const DtrError *source)
{
    DtrError error = *source;
    drop_broken_end(error.message);
    drop_broken_end(error.detail);
    drop_broken_end(error.hint);
    ereport(level, errcode(sqlstate), errmsg_internal("%s", error.message),
            error.detail[0] ? errdetail_internal("%s", error.detail) : 0,
            error.hint[0] ? errhint("%s", error.hint) : 0);
}

/* An error travels as far as the rows would have, and one about the records may quote them. */
static void withhold_error(DtrError *error)
{
    if (error->kind == DTR_INVALID_ARGUMENT)
        mask_numbers(error->detail);
    if (error->kind == DTR_INVALID_ARGUMENT || error->kind == DTR_BAD_SYNTAX ||
        error->kind == DTR_UNKNOWN_NAME || error->kind == DTR_PAST_MEMORY)
        return;
    mask_numbers(error->message);
    strlcpy(error->detail, "Figures and examples are withheld. To see them, run it without min_count.",
            sizeof error->detail);
}

void host_raise(DtrContext *ctx)
{
    /* The host's own flag, since ctx may be the scratch context in which records are read. */
    if (((Host *)ctx->host_state)->library.withholds)
        withhold_error(&ctx->error);
    host_report(ERROR, sqlstate_of(ctx->error.kind), &ctx->error);
    pg_unreachable();
}

void host_finish(DtrContext *ctx)
{
    host_send_notes(ctx);
    MemoryContextDelete(((Host *)ctx->host_state)->memory);
}

void host_fix_setting(const char *name, const char *value)
{
    (void)set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

void dtr_worker_main(dsm_segment *segment, shm_toc *contents)
{
    DtrContext *ctx = host_context();
    workers_serve(ctx, contents);
    host_finish(ctx);
}

void large_pages_advise(void *block, size_t bytes)
{
#ifdef MADV_HUGEPAGE
    if (bytes < LEAST_LARGE_BYTES)
        return;
    /* Both end pages are included, so that the block's mapping is not split and can still be grown. */
    size_t lead = (uintptr_t)block % (size_t)sysconf(_SC_PAGESIZE);
    (void)madvise((char *)block - lead, bytes + lead, MADV_HUGEPAGE);
#endif
}
