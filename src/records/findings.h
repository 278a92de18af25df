/* What is wrong, or worth knowing, in the records. */
#pragma once

#include "records/records.h"

typedef enum {
    SEVERITY_FATAL,   /* an error that leaving patients out would not cure */
    SEVERITY_ERROR,   /* the patient's records are ambiguous or contradict each other */
    SEVERITY_WARNING, /* settled by a rule, and mentioned in every analysis */
    SEVERITY_NOTE     /* settled by a rule, and usual in health records */
} Severity;

typedef enum {
#define FINDING(kind, ...) kind,
#include "records/finding_list.h"
#undef FINDING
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
