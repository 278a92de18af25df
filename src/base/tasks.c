#include "base/tasks.h"

void tasks_run_one(DtrContext *ctx, const DtrTasks *tasks, void *workspace, int index)
{
    DtrMark mark = context_mark(ctx);
    ctx->quiet++;
    tasks->kind->run(ctx, tasks->job, workspace, index,
                     (char *)tasks->outputs + (size_t)index * tasks->output_size);
    ctx->quiet--;
    context_release(ctx, mark);
}

void tasks_report(DtrContext *ctx, const DtrTasks *tasks, int done)
{
    double share = (double)done / tasks->n_tasks;
    context_progress(ctx, tasks->stage, (1 - share) * tasks->share_before + share * tasks->share_after);
}

void tasks_run(DtrContext *ctx, const DtrTasks *tasks)
{
    if (tasks->n_tasks == 0 || (ctx->host.run_tasks && ctx->host.run_tasks(ctx, tasks)))
        return;
    DtrMark mark = context_mark(ctx);
    void *workspace = tasks->kind->begin(ctx, tasks->job);
    for (int i = 0; i < tasks->n_tasks; i++) {
        tasks_report(ctx, tasks, i);
        tasks_run_one(ctx, tasks, workspace, i);
    }
    context_release(ctx, mark);
}
