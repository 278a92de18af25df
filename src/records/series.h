/* The marker or a covariate, gathered patient by patient into a cohort's variable. */
#ifndef DTR_SERIES_H
#define DTR_SERIES_H

#include "records/cohort.h"
#include "records/findings.h"

/* A patient's usable visits, by ascending time. */
typedef struct {
    int32_t n;
    double *time;
    int32_t *row;
    double *scratch; /* as long as the others */
} PatientVisits;

typedef struct {
    const RecordColumn *column;
    bool is_marker;
    /* Until series_finish, a category's value is its label. The value at entry keeps its own, earlier time.
     */
    CohortVariable variable;
} Series;

/* The memory that a series takes while it is built, and again in the cohort. */
double series_bytes(const RecordColumn *column, int32_t max_patients);
Series series_create(const Records *records, int variable);
/* Reports what is wrong with one value. */
void series_check_value(const Series *series, int32_t row, Findings *findings);
/* Stores a patient's values, in place of those of any patient who had this index and was left out. */
void series_set_patient(Series *series, int32_t patient, int32_t row, const PatientVisits *visits,
                        Findings *findings);
void series_set_event(Series *series, int32_t patient, double onset);
/*
 * Numbers the categories of the first n patients, and reports a variable that is of no use. They are not
 * `complete` while other patients have errors to be corrected, so too few values are then no finding.
 */
void series_finish(Series *series, int32_t n, bool complete, Findings *findings);
/* With `as_history`, times before entry stay negative; otherwise they are 0. */
CohortVariable series_copy(DtrContext *ctx, const Series *series, int32_t n, bool as_history);

#endif
