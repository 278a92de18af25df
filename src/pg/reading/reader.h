/* Reads the relations that a dtr.cohort value describes. */
#pragma once

#include "postgres.h"

#include "records/cohort.h"
#include "records/records.h"

typedef struct PatientIds PatientIds;

/* Raises an error for records that cannot be used. `ids` may be NULL if they are not wanted. */
Cohort *reader_read_cohort(DtrContext *ctx, Datum description, PatientIds **ids);
/* A patient's id as a text datum in the current memory context. A person-trial's is its patient's, then @ and
 * the day of its opening. */
Datum reader_patient_id(const PatientIds *ids, int32 member);

/* Users can build or edit the value, so it is checked as dtr.cohort checks its arguments. Raises errors. */
RecordLayout description_layout(DtrContext *ctx, Datum description);
void description_require_marker(Datum stored);

/* snapshot.c reads several relations as of one moment, while other sessions may be reloading them. */
void snapshot_init(void);
/*
 * Calls `read`, whose read-only queries use the calling statement's snapshot. If that is too old for a
 * relation that they touch, it calls `read` again, to start afresh under a newer one, or raises an error.
 */
void snapshot_read(void (*read)(void *), void *argument);
