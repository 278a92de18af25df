/* Shows how far a run has come: in pg_stat_activity and, once it has taken a while, by NOTICE. */
#ifndef DTR_PROGRESS_H
#define DTR_PROGRESS_H

#include "postgres.h"

typedef struct Progress Progress;

/* pg_stat_activity is restored when `memory` goes, so also after an error. */
Progress *progress_create(MemoryContext memory);
/* These change no setting, so they may be called in parallel mode, and are cheap enough to call often. */
void progress_report(Progress *progress, const char *stage, double share_of_job);
/* Keeps a stage that reports nothing from looking stuck. */
void progress_refresh(Progress *progress);

#endif
