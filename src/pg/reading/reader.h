/* Reads the relations that a dtr.cohort value describes. */
#ifndef DTR_READER_H
#define DTR_READER_H

#include "postgres.h"

#include "records/cohort.h"

typedef struct PatientIds PatientIds;

/* Raises an error for records that cannot be used. `ids` may be NULL if they are not wanted. */
Cohort *reader_read_cohort(DtrContext *ctx, Datum description, PatientIds **ids);
/* A patient's id as a text datum in the current memory context. */
Datum reader_patient_id(const PatientIds *ids, int32 patient);

#endif
