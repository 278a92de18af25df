/* Where Citus keeps the shards of a cohort. */
#ifndef DTR_PLACEMENTS_H
#define DTR_PLACEMENTS_H

#include "postgres.h"

#include "records/records.h"

typedef struct {
    const char *id;
    const char *patients, *visits; /* quoted, with their schemas; visits may be NULL */
    const char *host;
    int port;
    int turn; /* how many shards before it are on its node */
} Placement;

/*
 * One placement of each shard, in the order of their hash ranges. Raises an error unless each shard has all
 * the records of its patients. The caller is connected to SPI, with only pg_catalog in its search path.
 */
Placement *placements_find(const RecordLayout *layout, int *n);

#endif
