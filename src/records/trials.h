/*
 * Sequential trials (Hernan and others 2008). Trial k opens k x `every` days after each patient's entry, and
 * a person-trial is a patient and such a number.
 *
 * So there are two clocks. The records, and the models that are fitted to them, count days since entry. All
 * else counts days since the trial's opening, which is its time zero. An ordinary cohort is one trial that
 * opens at entry: its Trials are all zeros, and the clocks agree.
 */
#pragma once

#include "base/share.h"
#include "records/calendar.h"

#define MAX_TRIALS 10000
/* Days. It is more than the rounding of a time that moves between the clocks, and far less than an instant.
 */
#define TRIALS_ROUNDING (4.0 / MICROSECONDS_PER_DAY)

/* The person-trials go by patient, and then by trial. */
typedef struct {
    double every; /* 0 in an ordinary cohort */
    int most;     /* as asked for; 0 for no limit */
    int last;     /* the greatest number that anyone enters */
    int32_t n_patients;
    int32_t *patient; /* for each person-trial; NULL in an ordinary cohort */
    uint16_t *number;
} Trials;

static inline int32_t trials_patient(const Trials *trials, int32_t person_trial)
{
    return trials->patient ? trials->patient[person_trial] : person_trial;
}

static inline int trials_number(const Trials *trials, int32_t person_trial)
{
    return trials->patient ? trials->number[person_trial] : 0;
}

/* How many patients there are in all n person-trials. */
static inline int32_t trials_n_patients(const Trials *trials, int32_t n)
{
    return trials->patient ? trials->n_patients : n;
}

/* A day of a trial, in days since entry. It errs late, so that rounding hides no record of that instant. */
static inline double trials_since_entry(const Trials *trials, int number, double day)
{
    return number > 0 ? day + number * trials->every + TRIALS_ROUNDING : day;
}

/* In days since entry. It errs early, so that only earlier records are less. */
static inline double trials_opening(const Trials *trials, int number)
{
    return number > 0 ? number * trials->every - TRIALS_ROUNDING : 0;
}

static inline double trials_since_opening(const Trials *trials, int number, double since_entry)
{
    return number > 0 ? time_scale_elapsed(number * trials->every, since_entry, 1) : since_entry;
}

/* The same two for a person-trial. */
static inline double trials_record_time(const Trials *trials, int32_t person_trial, double day)
{
    return trials_since_entry(trials, trials_number(trials, person_trial), day);
}

static inline double trials_day(const Trials *trials, int32_t person_trial, double since_entry)
{
    return trials_since_opening(trials, trials_number(trials, person_trial), since_entry);
}

/* How far from entry the records bear on some day of the trials. */
static inline double trials_reach(const Trials *trials, double day)
{
    return trials_since_entry(trials, trials->last, day);
}

static inline void trials_share(Share *share, Trials *trials, int32_t n)
{
    SHARE_ARRAY(share, trials->patient, n);
    SHARE_ARRAY(share, trials->number, n);
}
