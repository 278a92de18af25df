/* The call that made a run, as it was passed and as SQL that repeats it. */
#ifndef DTR_SAVED_CALL_H
#define DTR_SAVED_CALL_H

#include "pg/arguments.h"

#include "base/table.h"

/*
 * Fills arguments, repeat_sql and the cohort's settings in the row of runs. A column that has the name and
 * kind of an argument holds the value that was used. Where the caller left that choice to dtr, repeat_sql
 * states it, so that a version that would choose otherwise still fits the same models.
 */
void saved_call_record(DtrTable *run, const Arguments *arguments);
/* The SQL of argument i, or NULL if it was left out. */
const char *saved_call_argument(const Arguments *arguments, int i);

#endif
