/* What can only be told from a column as a whole. */
#ifndef DTR_COLUMN_CHECKS_H
#define DTR_COLUMN_CHECKS_H

#include "records/findings.h"

/* Codes come in families, such as 9997, 9998 and 9999. */
#define MAX_CODES 3
#define RECURRING 3
/* With fewer distinct values, a wide gap between them is nothing strange. */
#define MANY_VALUES 10

/* The greatest distinct values, descending, with their counts. */
typedef struct {
    int n;
    double value[MAX_CODES + MANY_VALUES];
    int32_t count[MAX_CODES + MANY_VALUES];
} Extremes;

void extremes_see(Extremes *extremes, double value);

/*
 * Finds flags, codes and placeholders among the times, makes dates of timestamps that are all midnight, and
 * says what is assumed where kinds of time are mixed.
 */
void column_check_times(Records *records, Findings *findings);
/* What a date stands for, if it is a well-known placeholder or one that its column's pattern gave away. */
Placeholder column_placeholder(const RecordColumn *column, int64_t moment);
/* Makes a covariate ROLE_NUMBER or ROLE_CATEGORY. Text that is left in a number's column is unreadable. */
bool column_settle_covariate(Records *records, RecordColumn *column, Findings *findings);

static inline int32_t column_count_moments(const RecordColumn *column)
{
    return column->count[FIELD_DATE] + column->count[FIELD_TIMESTAMP] + column->count[FIELD_ZONED];
}

/* How many times of this kind the two tables hold. */
int64_t column_count_times(const Records *records, FieldKind kind);

#endif
