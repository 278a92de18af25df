/* From records to a cohort: every row is used, or is accounted for by a finding. */
#pragma once

#include "records/cohort.h"
#include "records/findings.h"

/* column_checks.c: what can only be told from a column as a whole. */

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
void column_settle_covariate(Records *records, RecordColumn *column, Findings *findings);

static inline int32_t column_count_moments(const RecordColumn *column)
{
    return column->count[FIELD_DATE] + column->count[FIELD_TIMESTAMP] + column->count[FIELD_ZONED];
}

/* How many times of this kind the tables hold. */
int64_t column_count_times(const Records *records, FieldKind kind);

/* timeline.c: one patient's times, as days since entry, checked against each other. */

/* One patient's rows in a table. */
typedef struct {
    int32_t n;
    const int32_t *row;
} Rows;

/* What holds for the times of all patients. */
typedef struct {
    const Records *records;
    Findings *findings;
    bool among_timestamps; /* a date then stands for a whole day, not for an instant */
    bool undated_entry;    /* entry is a number, or there is no such column */
    double unit;           /* the days in a time of 1 */
    Field study_end;       /* missing if there is none, or none that suits entry */
} TimeRules;

/* Reports a study_end that cannot be set against entry. */
TimeRules time_rules(const Records *records, Findings *findings);
/* Whether the value says that something happened, even if it does not say when. */
bool time_is_recorded(Place place);

#define MAX_LANDMARKS (MAX_EVENTS + 5)

typedef struct {
    int32_t row;
    bool has_entry; /* without it no time can be placed, and values are only checked one by one */
    Field entry;
    double treatment, death;  /* infinite for "did not happen" */
    double onset[MAX_EVENTS]; /* likewise; negative before entry */
    double last_contact;      /* NaN until known */
    double last_alive;        /* a record after this is after death */
    double treatment_day_end; /* where treatment is a date among timestamps; otherwise the treatment */
    Place treatment_place;
    int32_t n_measured;
    const double *measured; /* the times of the marker, from timeline_finish on */
    double last_record;
    Place last_record_place;
    /* These differ where study_end is a date among timestamps. Infinite if there is no study_end. */
    double study_end_from, last_in_study, study_end;
    bool ends_with_study;
    int n_landmarks;
    double landmarks[MAX_LANDMARKS]; /* the times so far but those of visits, to which near ties are drawn */
} Timeline;

/* Reads a row of patients. False if they entered after study_end, or are no new user where one is wanted. */
bool timeline_begin(const TimeRules *rules, int32_t row, Rows treatments, Timeline *timeline);
/* A visit's time, or NaN if it cannot be used. `check_values` is false if nothing in its row matters. */
double timeline_add_visit(const TimeRules *rules, Timeline *timeline, int32_t row, bool *check_values);
/* Settles the last contact and the treatment, and cuts follow-up at study_end. `measured` holds the ascending
 * times of the marker. */
void timeline_finish(const TimeRules *rules, Timeline *timeline, const double *measured, int32_t n_measured);

/* A time in the table of treatments, or one that follows from it. */
typedef struct {
    double days;
    bool is_day; /* a date among timestamps; `days` is then its midnight, even on the day of entry */
} RowTime;

/* Infinite if there is none that can be used. A start shows that the patient was followed; a stop may be a
 * plan. */
RowTime timeline_add_start(const TimeRules *rules, Timeline *timeline, Place place);
RowTime timeline_read_stop(const TimeRules *rules, Timeline *timeline, Place place);
/* After timeline_finish: the time of a start or stop, which follows the records of its day or instant. */
double timeline_place(const TimeRules *rules, const Timeline *timeline, RowTime time);

/* treatments.c: the rows of the table of treatments, joined patient by patient into episodes. */

#define BRIEFEST_INSTANT 1e-6 /* days */

typedef struct {
    int32_t row;
    int treatment;
    RowTime start, stop;
    bool has_stop; /* otherwise it has a supply */
    double supply;
} Prescription;

typedef struct {
    int n; /* 0 if there is no such table */
    Treatment list[MAX_TREATMENTS];
    int of_label[MAX_TREATMENTS];
    double shortest; /* the length of a row that stops as it starts */
    int32_t n_rows;
    Prescription *rows; /* the usable ones of the patient in hand */
} CleanTreatments;

void treatments_create(CleanTreatments *all, const TimeRules *rules, int32_t most_rows);
/* These come before and after timeline_finish. The second stores as series_set_patient does. */
void treatments_gather(CleanTreatments *all, const TimeRules *rules, Timeline *timeline, Rows rows);
void treatments_set_patient(CleanTreatments *all, const TimeRules *rules, const Timeline *timeline,
                            int32_t patient);
/* Derives `treatment` and `instant`, which depend on where time zero is. */
void treatments_settle(Cohort *cohort);

/* series.c: the marker or a covariate, gathered patient by patient into a cohort's variable. */

/* A patient's usable visits, by ascending time. */
typedef struct {
    int32_t n;
    double *time;
    int32_t *row;
    double *scratch; /* as long as the others */
} PatientVisits;

/* Sorts them, and gives one time to those that differ only by rounding. */
void visit_order_settle(PatientVisits *visits, Findings *findings);

typedef struct {
    const RecordColumn *column;
    bool is_marker;
    /* Until series_finish, a category's value is its label. That at entry keeps its own, earlier time. */
    CohortVariable variable;
} Series;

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

/* cleaning.c runs these steps; doubts.c and cleaning_cohort.c take its result. */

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
    CleanTreatments treatments;
    Enrolment enrolment;
    bool *invalid; /* for each row of patients: it stands for a patient with errors */
    CohortDoubt doubts[N_DOUBTS];
    /* The findings in the records of those kept, and the reasons for leaving out the rest. */
    int64_t tally[N_FINDING_KINDS];
    int64_t invalid_patients, visits_of_left_out, treatments_of_left_out;
} CleanRecords;

/* It cannot fail: bad records are findings, which come in the order of their patients. */
CleanRecords *cleaning_run(Records *records, bool keep_all_findings);
/* Copies the cohort, its tallies and notes into `ctx`. NULL, with the error there, if findings forbid. */
Cohort *cleaning_cohort(DtrContext *ctx, const CleanRecords *clean);
/* Adds a kind of finding to the cohort's tallies and, if it is a warning, to the notes. */
void cleaning_account(DtrContext *ctx, Cohort *cohort, FindingKind kind, int64_t count,
                      bool patients_left_out);
/* Numbers the clusters of those who have a time zero. False, with an error, if there is only one. */
bool cleaning_clusters(DtrContext *ctx, const CleanRecords *clean, Cohort *cohort);

/* Fills clean->doubts, and adds a finding for each that is worth a warning. The cohort is not empty. */
void doubts_raise(CleanRecords *clean);

/* enrolment.c: periods of enrolment, and the cut at the end of the one that holds time zero. */

/* With no column of entry, and periods that are dates, entry is the start of the patient's first. */
void enrolment_supply_entries(Records *records);
/* Whether there is a table of periods, and none among these rows of it. */
bool enrolment_is_lacking(const Records *records, Rows rows);
/* Comes just before timeline_finish, and supplies any missing last contact. It stores as series_set_patient
 * does. */
void enrolment_set_patient(Enrolment *all, const TimeRules *rules, Timeline *timeline, Rows rows,
                           int32_t patient);
/* Comes just before time_zero_move, with its `zero`. What is cut goes to the findings and the tallies. */
void enrolment_cut(DtrContext *ctx, CleanRecords *clean, Cohort *cohort, const double *zero);

/* time_zero.c: moves each patient's time zero from entry to the moment at which they became eligible,
 * or first started. */

/* The time zero of a patient who could not have become eligible, however long followed. */
#define TIME_ZERO_RULED_OUT (-__builtin_inf())
/* That of one who is eligible, but is not the kind of user that the cohort holds, or not enrolled. */
#define TIME_ZERO_OTHER_USER __builtin_nan("")

/* Why a patient whose time zero is not finite is left out: ruled out, or else what came first. */
FindingKind time_zero_reason(const Cohort *cohort, int32_t patient, double zero);
/*
 * `zero` is days since entry, up to last contact, or not finite to leave the patient out. The
 * cohort has its history, and is changed in place; so is `row`, which has a number for each patient. False,
 * with an error, if nobody is left.
 */
bool time_zero_move(DtrContext *ctx, Cohort *cohort, const double *zero, double lookback, int32_t *row);
