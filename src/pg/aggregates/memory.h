/* Holds the rows that a process has gathered, for all its groups and aggregates, to dtr.max_memory. */
#ifndef DTR_AGGREGATE_MEMORY_H
#define DTR_AGGREGATE_MEMORY_H

#include "postgres.h"

#include "base/context.h"

/* Counts a memory context of states from now until it is reset. */
void aggregate_memory_count(MemoryContext states);
/* A context that counts the states as in use. */
DtrContext *aggregate_memory_context(void);
/* Raises an error that names the aggregate unless `bytes` more can be afforded. `ctx` may be NULL. */
void aggregate_memory_afford(DtrContext *ctx, const char *aggregate, double bytes);

#endif
