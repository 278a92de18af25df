/*
 * Independent tasks that a host may spread over processes. Task i reads the job and fills output i, and
 * depends on nothing else, so the outputs are the same however the tasks are spread.
 */
#pragma once

#include "base/context.h"
#include "base/share.h"

/* Kinds are constants of this library, so a worker finds one by its offset from any other such constant. */
typedef struct {
    size_t job_size;
    void (*share)(Share *share, void *job);
    /* Allocates one process's workspace. */
    void *(*begin)(DtrContext *ctx, const void *job);
    /* Cannot fail: a task says in its output what went wrong. The output starts zeroed. */
    void (*run)(DtrContext *ctx, const void *job, void *workspace, int index, void *output);
} DtrTaskKind;

typedef struct DtrTasks {
    const DtrTaskKind *kind;
    void *job;
    int n_tasks;
    size_t output_size; /* a multiple of 8 */
    void *outputs;      /* n_tasks x output_size, from NEW_SHARED */
    double seconds;     /* their rough cost in one process, to judge whether workers pay */
    const char *stage;
    double share_before, share_after; /* of the whole job, for progress */
} DtrTasks;

/* Through the host's run_tasks if it has one and that returns true; otherwise in this process. */
void tasks_run(DtrContext *ctx, const DtrTasks *tasks);
/* Runs one task, and frees what it allocated. */
void tasks_run_one(DtrContext *ctx, const DtrTasks *tasks, void *workspace, int index);
void tasks_report(DtrContext *ctx, const DtrTasks *tasks, int done);
