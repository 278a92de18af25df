/* One patient's times, as days since entry, checked against each other. */
#ifndef DTR_TIMELINE_H
#define DTR_TIMELINE_H

#include "records/time_reading.h"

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
    double last_record;
    Place last_record_place;
    /* These differ where study_end is a date among timestamps. Infinite if there is no study_end. */
    double study_end_from, last_in_study, study_end;
    bool ends_with_study;
    int n_landmarks;
    double landmarks[MAX_LANDMARKS]; /* the times so far but those of visits, to which near ties are drawn */
} Timeline;

/* Reads a row of patients. False if the patient was treated before entry, or entered after study_end. */
bool timeline_begin(const TimeRules *rules, int32_t row, Timeline *timeline);
/* The time of a row of visits, or NaN if it cannot be used. `check_values` is false if nothing in it matters.
 */
double timeline_add_visit(const TimeRules *rules, Timeline *timeline, int32_t row, bool *check_values);
/* Settles the last contact and the treatment, and cuts follow-up at study_end. `measured` holds the ascending
 * times of the marker. */
void timeline_finish(const TimeRules *rules, Timeline *timeline, const double *measured, int32_t n_measured);

#endif
