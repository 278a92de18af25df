/* From records to a cohort: every row is used, or is accounted for by a finding. */
#ifndef DTR_CLEANING_H
#define DTR_CLEANING_H

#include "records/series.h"

/* It lives in the records' context. */
typedef struct {
    Records *records;
    Findings findings;
    int32_t *id_rank;
    int32_t n;
    int32_t *row; /* of each patient who is kept */
    double *treatment, *death, *last_contact, *stated_contact;
    bool *ends_with_study;
    Series *series;
    bool *invalid; /* for each row of patients: it stands for a patient with errors */
    CohortDoubt doubts[N_DOUBTS];
    /* The findings in the records of those kept, and the reasons for leaving out the rest. */
    int64_t tally[N_FINDING_KINDS];
    int64_t invalid_patients, visits_of_left_out;
} CleanRecords;

/* NULL only if memory is short: bad records are findings, which come in the order of their patients. */
CleanRecords *cleaning_run(Records *records, bool keep_all_findings);
/* Copies the cohort into `ctx`, with its tallies and notes. NULL, with the error there, if findings forbid.
 */
Cohort *cleaning_cohort(DtrContext *ctx, const CleanRecords *clean);

#endif
