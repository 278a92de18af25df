/* The setting dtr.max_memory. */
#ifndef DTR_MEMORY_LIMIT_H
#define DTR_MEMORY_LIMIT_H

#include "postgres.h"

void memory_limit_init(void);
size_t memory_limit_bytes(void);

#endif
