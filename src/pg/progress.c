/* Shows how far a run has come: in pg_stat_activity and, once it has taken a while, by NOTICE. */
#include "pg/host.h"

#include <math.h>

#include "access/parallel.h"
#include "miscadmin.h"
#include "utils/backend_status.h"
#include "utils/timestamp.h"

/* Seconds. Notices thin out as a run goes on: each waits as long as the run has taken, up to a limit. */
#define ACTIVITY_INTERVAL 0.2
#define FIRST_NOTICE 3.0
#define LONGEST_SILENCE 120.0
#define TIME_TO_JUDGE_PACE 0.5

#define ACTIVITY_PREFIX "/* dtr: "

struct Progress {
    TimestampTz started;
    char stage[64];
    double share, reported_at;         /* all times are seconds since the start */
    double stage_share, stage_started; /* where the stage began */
    double next_activity, next_notice;
    char *query, *activity; /* the statement's own text, once it has been replaced; and what replaced it */
    MemoryContext memory;
    MemoryContextCallback restore;
};

/* pgstat_report_activity would also reset the backend's state, its time and the query id. */
static void write_activity(const char *text)
{
    volatile PgBackendStatus *entry = MyBEEntry;
    PGSTAT_BEGIN_WRITE_ACTIVITY(entry);
    strlcpy(entry->st_activity_raw, text, (size_t)pgstat_track_activity_query_size);
    PGSTAT_END_WRITE_ACTIVITY(entry);
}

/* A later statement may have put its own text there, which must stay. */
static void restore_activity(void *argument)
{
    const Progress *progress = argument;
    if (MyBEEntry && strcmp(MyBEEntry->st_activity_raw, progress->activity) == 0)
        write_activity(progress->query);
}

static void show_activity(Progress *progress, const char *status)
{
    if (!MyBEEntry || !pgstat_track_activities)
        return;
    size_t size = (size_t)pgstat_track_activity_query_size;
    if (!progress->query) {
        progress->activity = MemoryContextAllocZero(progress->memory, size);
        progress->query = MemoryContextStrdup(progress->memory, MyBEEntry->st_activity_raw);
        progress->restore = (MemoryContextCallback){.func = restore_activity, .arg = progress};
        MemoryContextRegisterResetCallback(progress->memory, &progress->restore);
    }
    snprintf(progress->activity, size, ACTIVITY_PREFIX "%s */ %s", status, progress->query);
    write_activity(progress->activity);
}

/* At the pace of the present stage, or failing that of the whole run. NaN if it is too early to say. */
static double seconds_left(const Progress *progress)
{
    double done = progress->share - progress->stage_share,
           spent = progress->reported_at - progress->stage_started;
    if (done <= 0 || spent < TIME_TO_JUDGE_PACE) {
        done = progress->share;
        spent = progress->reported_at;
    }
    return done > 0 && spent >= TIME_TO_JUDGE_PACE ? (1 - progress->share) * spent / done : NAN;
}

static void describe(const Progress *progress, double now, char *status, size_t size)
{
    /* A stage that reports nothing counts down, and gives no time once it has overrun. */
    double left = seconds_left(progress) - (now - progress->reported_at);
    left = left > 0 ? left : NAN;
    char time[40] = "";
    if (left < 100)
        snprintf(time, sizeof time, ", about %.0f s left", ceil(left));
    else if (left < 100 * SECS_PER_MINUTE)
        snprintf(time, sizeof time, ", about %.0f min left", left / SECS_PER_MINUTE);
    else if (isfinite(left))
        snprintf(time, sizeof time, ", about %.1f h left", left / SECS_PER_HOUR);
    snprintf(status, size, "%s, %.0f%% done%s", progress->stage, fmin(floor(100 * progress->share), 99),
             time);
}

static double elapsed(const Progress *progress)
{
    return (double)(GetCurrentTimestamp() - progress->started) / USECS_PER_SEC;
}

static void show_if_due(Progress *progress, double now)
{
    if (now < progress->next_activity || IsParallelWorker())
        return;
    char status[160];
    describe(progress, now, status, sizeof status);
    show_activity(progress, status);
    progress->next_activity = now + ACTIVITY_INTERVAL;
    if (now >= progress->next_notice) {
        progress->next_notice = now + fmin(now, LONGEST_SILENCE);
        ereport(NOTICE, errmsg("dtr: %s", status), errhidestmt(true), errhidecontext(true));
    }
}

Progress *progress_create(MemoryContext memory)
{
    Progress *progress = MemoryContextAllocZero(memory, sizeof *progress);
    progress->memory = memory;
    progress->started = GetCurrentTimestamp();
    progress->next_notice = FIRST_NOTICE;
    return progress;
}

void progress_report(Progress *progress, const char *stage, double share_of_job)
{
    double now = elapsed(progress);
    progress->share = fmin(fmax(share_of_job, progress->share), 1);
    progress->reported_at = now;
    if (strncmp(stage, progress->stage, sizeof progress->stage - 1) != 0) {
        strlcpy(progress->stage, stage, sizeof progress->stage);
        progress->stage_share = progress->share;
        progress->stage_started = now;
        progress->next_activity = now;
    }
    show_if_due(progress, now);
}

void progress_refresh(Progress *progress)
{
    if (progress->stage[0])
        show_if_due(progress, elapsed(progress));
}
