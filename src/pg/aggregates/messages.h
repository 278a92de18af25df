/* An aggregate's warnings and notices, which would otherwise come once for each of a query's groups. */
#ifndef DTR_AGGREGATE_MESSAGES_H
#define DTR_AGGREGATE_MESSAGES_H

#include "postgres.h"

#include "fmgr.h"

#include "base/context.h"

/*
 * Whether a final function should send this message: not if this call in the query has sent it already, or
 * has sent many at that level. The first time that it should not, a notice says so.
 */
bool aggregate_message_is_new(FunctionCallInfo fcinfo, const char *aggregate, int level, const char *text);
/* Ends a final function as host_finish does, but sends only the new notes. */
void aggregate_messages_finish(FunctionCallInfo fcinfo, const char *aggregate, DtrContext *ctx);

#endif
