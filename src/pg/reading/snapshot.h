/* Reading several relations whole, and as of one moment, while other sessions may be reloading them. */
#ifndef DTR_SNAPSHOT_H
#define DTR_SNAPSHOT_H

#include "postgres.h"

void snapshot_init(void);
/*
 * Calls `read`, whose read-only queries use the calling statement's snapshot. If that is too old for a
 * relation that they touch, it calls `read` again, to start afresh under a newer one, or raises an error.
 */
void snapshot_read(void (*read)(void *), void *argument);

#endif
