/* PostgreSQL as the library's host, with the entry points for loading it and for its workers. */
#pragma once

#include "postgres.h"

#include "base/context.h"

/* A context whose memory, shared memory too, goes when the current memory context does. */
DtrContext *host_context(void);
/* From here on, an allocation past dtr.max_memory is refused in these words; NULL for general ones. */
void host_advise_on_memory(DtrContext *ctx, const char *what, const char *advice);
/* Sends the notes that are not yet sent, as NOTICEs. They stay in ctx->notes. */
void host_send_notes(DtrContext *ctx);
/* Reports a message with its detail and hint at any level. */
void host_report(int level, int sqlstate, const DtrError *source);
/* Raises ctx->error with the SQLSTATE of its kind. */
__attribute__((noreturn)) void host_raise(DtrContext *ctx);
/* Sends the notes and frees the context with all its memory. */
void host_finish(DtrContext *ctx);
/* Overrides one of the server's settings until the caller's NewGUCNestLevel ends. */
void host_fix_setting(const char *name, const char *value);
/* Asks for the kernel's large pages, on which a large array is faster, before the block is first written. */
void large_pages_advise(void *block, size_t bytes);

/* gsl_calls.c: raises an error if GSL is missing. No function of GSL may be called before this. */
void gsl_calls_init(void);

/* memory_limit.c: the setting dtr.max_memory. */
void memory_limit_init(void);
size_t memory_limit_bytes(void);

/* progress.c: pg_stat_activity is restored when `memory` goes, so also after an error. */
typedef struct Progress Progress;
Progress *progress_create(MemoryContext memory);
/* These change no setting, so they may be called in parallel mode, and are cheap enough to call often. */
void progress_report(Progress *progress, const char *stage, double share_of_job);
/* Keeps a stage that reports nothing from looking stuck. */
void progress_refresh(Progress *progress);
