/* One time in the records, as days since its patient's entry. */
#ifndef DTR_TIME_READING_H
#define DTR_TIME_READING_H

#include "records/findings.h"

/* What holds for the times of all patients. */
typedef struct {
    const Records *records;
    Findings *findings;
    bool among_timestamps; /* a date then stands for a whole day, not for an instant */
    bool undated_entry;    /* entry is a number, or there is no such column */
    double unit;           /* the days in a time of 1 */
    Field study_end;       /* missing if there is none, or none that suits entry */
} TimeRules;

typedef enum { TIME_GIVEN, TIME_MISSING, TIME_UNKNOWN, TIME_OPEN_END, TIME_INVALID } TimeState;

/* Reports a study_end that cannot be set against entry. */
TimeRules time_rules(const Records *records, Findings *findings);
/* Reports a time that is invalid. */
TimeState time_classify(const TimeRules *rules, Place place);
/* Whether the value says that something happened, even if it does not say when. */
bool time_is_recorded(Place place);
/* A date is the start of its day, or entry itself on the day of entry. */
double time_since(const TimeRules *rules, Field entry, Field field);
/* The end of the day for a date among timestamps; any other time, `days` from entry, is its own end. */
double time_end_of(const TimeRules *rules, Field entry, Field field, double days);

#endif
