/* What can only be told from a column as a whole. */
#ifndef DTR_COLUMN_CHECKS_H
#define DTR_COLUMN_CHECKS_H

#include "records/findings.h"

/* Finds flags and codes in place of times, and says what is assumed where kinds of time are mixed. */
void column_check_times(const Records *records, Findings *findings);
/* Makes a covariate ROLE_NUMBER or ROLE_CATEGORY. Text that is left in a number's column is unreadable. */
bool column_settle_covariate(Records *records, RecordColumn *column, Findings *findings);

static inline int32_t column_count_moments(const RecordColumn *column)
{
    return column->count[FIELD_DATE] + column->count[FIELD_TIMESTAMP] + column->count[FIELD_ZONED];
}

/* How many times of this kind the two tables hold. */
int64_t column_count_times(const Records *records, FieldKind kind);

#endif
