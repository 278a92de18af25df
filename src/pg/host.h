/* PostgreSQL as the library's host, with the entry points for loading it and for its workers. */
#ifndef DTR_HOST_H
#define DTR_HOST_H

#include "postgres.h"

#include "base/context.h"

/* A context whose memory, shared memory too, goes when the current memory context does. */
DtrContext *host_context(void);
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

#endif
