/* The dtr.cohort value: which relations and columns hold the records, and how to read them. */
#ifndef DTR_DESCRIPTION_H
#define DTR_DESCRIPTION_H

#include "postgres.h"

#include "records/records.h"

/* Users can build or edit the value, so it is checked as dtr.cohort checks its arguments. Raises errors. */
RecordLayout description_layout(DtrContext *ctx, Datum description);
/* Raises an error if the cohort has none. */
void description_require_marker(Datum stored);

#endif
