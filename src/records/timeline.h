/* One patient's times, as days since entry, checked against each other. */
#ifndef DTR_TIMELINE_H
#define DTR_TIMELINE_H

#include "records/findings.h"

/* What holds for the times of all patients. */
typedef struct {
    const Records *records;
    Findings *findings;
    bool among_timestamps; /* a date then stands for a whole day, not for an instant */
    bool undated_entry;    /* entry is a number, or there is no such column */
} TimeRules;

typedef struct {
    int32_t row;
    bool has_entry; /* without it no time can be placed, and values are only checked one by one */
    Field entry;
    double treatment, death;  /* infinite for "did not happen" */
    double last_contact;      /* NaN until known */
    double last_alive;        /* a record after this is after death */
    double treatment_day_end; /* where treatment is a date among timestamps; otherwise the treatment */
    double last_record;
    Place last_record_place;
} Timeline;

TimeRules timeline_rules(const Records *records, Findings *findings);
/* Reads a row of patients. False if the patient was treated before entry. */
bool timeline_begin(const TimeRules *rules, int32_t row, Timeline *timeline);
/* The time of a row of visits, or NaN if it cannot be used. `check_values` is false if nothing in it matters.
 */
double timeline_add_visit(const TimeRules *rules, Timeline *timeline, int32_t row, bool *check_values);
/* Settles the last contact, and the treatment given the ascending times at which the marker was measured. */
void timeline_finish(const TimeRules *rules, Timeline *timeline, const double *measured, int32_t n_measured);

#endif
