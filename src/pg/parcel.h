/*
 * A job and its outputs, packed for workers. Arrays that are in shared memory already go by address; the rest
 * is copied into the parcel.
 */
#ifndef DTR_PARCEL_H
#define DTR_PARCEL_H

#include "pg/shared_memory.h"

#include "base/tasks.h"

typedef struct PackingList PackingList;

PackingList *parcel_plan(DtrContext *ctx, const SharedMemory *memory, const DtrTasks *tasks);
size_t parcel_size(const PackingList *list);
/* Returns where the leader finds the outputs: in the parcel, or where they were. */
void *parcel_pack(DtrContext *ctx, const PackingList *list, char *parcel);
/* In a worker: sets the job and outputs of tasks whose other fields are the leader's. */
void parcel_unpack(DtrContext *ctx, char *parcel, DtrTasks *tasks);

#endif
