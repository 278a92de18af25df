/* What is wrong, or worth knowing, in the records. */
#pragma once

#include "records/records.h"

typedef enum {
    SEVERITY_FATAL,   /* an error that leaving patients out would not cure */
    SEVERITY_ERROR,   /* the patient's records are ambiguous or contradict each other */
    SEVERITY_WARNING, /* settled by a rule, and mentioned in every analysis */
    SEVERITY_NOTE     /* settled by a rule, and usual in health records */
} Severity;

/* Of several errors, the one that comes first here is raised. */
typedef enum {
    FINDING_NO_PATIENTS,
    FINDING_FLAG_AS_TIME,
    FINDING_CODE_AS_TIME,
    FINDING_YEAR_AND_MONTH,
    FINDING_FAR_TIME,
    FINDING_DATE_WITHOUT_ENTRY,
    FINDING_UNSUITED_STUDY_END,
    FINDING_SIMILAR_ID,
    FINDING_UNREADABLE_TIME,
    FINDING_UNREADABLE_NUMBER,
    FINDING_NUMBER_AMONG_DATES,
    FINDING_NO_ID,
    FINDING_CONFLICTING_ROWS,
    FINDING_NO_PERIOD_START,
    FINDING_NO_ENTRY,
    FINDING_NO_CLUSTER,
    FINDING_PLACEHOLDER,
    FINDING_INFINITE,
    FINDING_DISTANT_TIME,
    FINDING_BEFORE_ENTRY,
    FINDING_AFTER_DEATH,
    FINDING_NO_DRUG,
    FINDING_NO_START,
    FINDING_STOP_BEFORE_START,
    FINDING_NO_SUPPLY,
    FINDING_NEGATIVE_SUPPLY,
    FINDING_PERIOD_REVERSED,
    FINDING_ENDLESS_PERIOD,
    FINDING_NOBODY_LEFT,
    FINDING_NO_MARKER,
    FINDING_UNIQUE_CATEGORIES,
    FINDING_MANY_CATEGORIES,

    FINDING_NOT_ENROLLED,
    FINDING_TREATED_BEFORE_ENTRY,
    FINDING_ENTRY_AFTER_END,
    FINDING_TREATED_BEFORE_ELIGIBLE, /* this and the next six stay together, for time_zero.c */
    FINDING_DIED_BEFORE_ELIGIBLE,
    FINDING_NEVER_ELIGIBLE,
    FINDING_NEVER_STARTED,
    FINDING_INELIGIBLE_AT_START,
    FINDING_SHORT_ENROLMENT,
    FINDING_NOT_CURRENT,
    FINDING_DEATH_UNENROLLED, /* this and the next three stay together, for enrolment.c */
    FINDING_EVENT_UNENROLLED,
    FINDING_RECORDS_UNENROLLED,
    FINDING_ENROLLED_AGAIN,
    FINDING_REPEATED_ROW,
    FINDING_EMPTY_ROW,
    FINDING_UNKNOWN_PATIENT,
    FINDING_UNDATED_VISIT,
    FINDING_UNKNOWN_TREATED,
    FINDING_UNKNOWN_ENROLLED,
    FINDING_UNDATED_TREATMENT,
    FINDING_REPEATED_TREATMENT,
    FINDING_CLOSED_EPISODES,
    FINDING_STOP_AND_SUPPLY,
    FINDING_NO_STOPS,
    FINDING_NO_LAST_CONTACT,
    FINDING_LATE_RECORD,
    FINDING_FOLLOWED_PAST_END,
    FINDING_OPEN_END,
    FINDING_NAN,
    FINDING_NEGATIVE_MARKER,
    FINDING_TIED_CATEGORIES,
    FINDING_SIMILAR_CATEGORY,
    FINDING_LOOKALIKE_CATEGORY,
    FINDING_PADDED_CATEGORY,
    FINDING_CONSTANT_COVARIATE,
    FINDING_EMPTY_COVARIATE,
    FINDING_CODES_AS_NUMBERS,
    FINDING_NUMBERS_AS_CATEGORIES,
    FINDING_DAYS_AMONG_DATES,
    FINDING_ASSUMED_UTC,
    FINDING_MIDNIGHTS,
    FINDING_EXCLUDED_OUTCOMES,
    FINDING_CODED_VALUE,
    FINDING_MIXED_UNITS,
    FINDING_DOUBTFUL_UNIT,
    FINDING_MOSTLY_UNMEASURED,

    FINDING_NO_VISITS,
    FINDING_EARLY_VISIT,
    FINDING_SUPERSEDED,
    FINDING_REPEATED_MEASUREMENT,
    FINDING_EMPTY_VISIT_AFTER_DEATH,
    FINDING_CONTACT_AFTER_DEATH,
    FINDING_ROUNDED_TIME,
    FINDING_EVENT_BEFORE_ENTRY,
    FINDING_VISIT_AFTER_END,
    FINDING_TREATMENT_AFTER_END,
    FINDING_EVENT_AFTER_END,
    FINDING_DEATH_AFTER_END,
    FINDING_DEATH_AT_ENTRY,
    FINDING_TREATMENT_AT_ENTRY,
    FINDING_JOINED_TREATMENT,
    FINDING_STOP_AT_START,
    FINDING_UNREAD_COLUMN,
    N_FINDING_KINDS
} FindingKind;

typedef struct {
    Severity severity;
    const char *problem;
    const char *outcome; /* what is done about it or, for an error, the cure */
    const char *tally;   /* NULL if it is not counted in the cohort's flow */
} FindingType;

const FindingType *finding_type(FindingKind kind);

/* A value in the records. A row of -1 stands for the whole column. */
typedef struct {
    const RecordColumn *column;
    int32_t row;
} Place;

#define NOWHERE ((Place){NULL, -1})

typedef struct {
    FindingKind kind;
    Place place, related;
    const char *text; /* the detail of a finding about a whole column or table */
} Finding;

typedef struct {
    const Records *records;
    bool keep_all; /* otherwise only a few examples of each error, and those about whole columns */
    bool out_of_memory;
    Finding *list;
    int64_t n;
    int64_t count[N_FINDING_KINDS];
    const RecordColumn *first_column[N_FINDING_KINDS];
    int64_t count_in_first_column[N_FINDING_KINDS];
    int64_t n_errors;
} Findings;

/* With NULL for `findings`, it is dropped. */
void findings_add(Findings *findings, FindingKind kind, Place place, Place related);
/* A finding about a whole column or, with NULL, a table. The text is not copied. */
void findings_add_general(Findings *findings, FindingKind kind, const RecordColumn *column, const char *text);

/* NULL if it is not about one patient. */
const char *finding_patient(const Records *records, const Finding *finding);
const char *finding_severity(const Finding *finding);
/* The values that were found, then the outcome. Allocated in the records' context. */
const char *finding_detail(const Records *records, const Finding *finding);
/* Sets the error that says why the records cannot be used, if they cannot, and returns false. */
bool findings_permit(DtrContext *ctx, const Findings *findings, bool exclude_invalid);
