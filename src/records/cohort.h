/* A cohort as flat, read-only arrays. Times are days since entry; patients are in the order of their ids. */
#pragma once

#include "base/context.h"
#include "records/trials.h"

/* Days. A time found by addition, such as a trigger plus the grace period, matches any within this of it. */
#define TIME_TOLERANCE 1e-9

#define COHORT_MARKER 0

typedef struct {
    const char *name;
    int n_levels;              /* 0 for a number */
    const char **levels;       /* a category's value is its index here */
    const char **given_levels; /* their names in the records, if rare ones were renamed; else NULL */
    bool boolean;              /* a category whose levels all spell true or false */
    int true_level;            /* of a boolean; -1 if it is never true */
    bool event; /* a varying number: 0 from time zero, and 1 from the time of a non-fatal event on */
    bool varying;
    /*
     * At baseline: a value for each patient, NaN if missing. If varying: patient i has the measurements
     * first[i] .. first[i + 1] - 1, finite, at strictly ascending times from 0 to their last contact.
     */
    double *value;
    int32_t *first;
    double *time;
    double *onset; /* of an event, for each patient: negative if before time zero, infinite if never */
} CohortVariable;

#define MAX_TREATMENTS 16

/* The column `treatment` of the patients gives one lasting treatment; the others come from a table. */
typedef enum { TREATMENT_LASTING, TREATMENT_EPISODES, TREATMENT_REFILLS, TREATMENT_DOSES } TreatmentForm;

/*
 * Patient i has the episodes first[i] .. first[i + 1] - 1, in order. One may begin, or lie wholly, before
 * time zero. None begins after last contact, and one that goes on then has an infinite stop. A dose stops as
 * it starts. Any other stop is at least an instant after its start, and every start at least an instant after
 * the last stop.
 */
typedef struct {
    const char *name;
    TreatmentForm form;
    int32_t *first;
    double *start, *stop;
    /*
     * Of refills: patient i has the moments first_due[i] .. first_due[i + 1] - 1, ascending, from time zero
     * to last contact. Each is the end of a supply plus the gap, and every stop is among them. Otherwise
     * NULL.
     */
    int32_t *first_due;
    double *due;
} Treatment;

/* Whom a cohort holds: see dtr.with_treatments. */
typedef enum { USERS_NEW, USERS_STARTING, USERS_CURRENT, USERS_ALL } TreatmentUsers;

/* Its times are infinite if it is open, or lasts to study_end. */
typedef struct {
    double from, last; /* the first and last times that it covers */
    double until;      /* the end of follow-up: `last`, or midnight where that is a date among timestamps */
    double next;       /* a period that starts by then touches it */
} EnrolledPeriod;

/* Patient i has the periods first[i] .. first[i + 1] - 1, in order and apart. */
typedef struct {
    int32_t *first;
    EnrolledPeriod *periods;
    bool waits;      /* time zero may wait for the washout, since no column gives entry */
    bool *too_short; /* for each patient: eligible, but not enrolled for the washout then */
} Enrolment;

/* One kind of patient or row that was left out or changed on the way in. */
typedef struct {
    const char *what; /* such as "patients treated before entry" */
    int64_t count;
    bool patients_left_out;
} CohortTally;

#define TALLY_INVALID "patients with invalid records"

typedef enum { DOUBT_EXCLUSIONS, DOUBT_CODED_VALUE, DOUBT_MIXED_UNITS, DOUBT_TIME_UNIT, N_DOUBTS } DoubtKind;

/* Something about the records as a whole that the checks of an analysis should weigh. */
typedef struct {
    const char *finding; /* NULL if there is nothing to say */
    double value;
    bool grave;
} CohortDoubt;

typedef struct Cohort {
    int32_t n;
    /* When any treatment is first on, from time zero on, and the time of death; infinite if never. */
    double *treatment, *death;
    double *last_contact; /* finite, not negative; the time of death for those who died */
    /* Last contact as given, before any later record moved it. Infinite if NULL; 0 with no such column. */
    double *stated_contact;
    bool lacks_deaths; /* there is no column of them */
    /* Days since 1970-01-01, so that entry + t is on the cohort's calendar; NULL where entry is no date. */
    double *entry;
    int n_variables;
    CohortVariable *variables; /* the marker first: a varying number */
    /*
     * Where `eligible` moved time zero: the variables again, with all their records, the earlier ones at
     * negative times. Otherwise NULL. Only what looks back may read it, through cohort_history.
     */
    CohortVariable *history;
    const char *eligible;  /* the condition, or NULL */
    bool *ends_with_study; /* follow-up reached study_end, so its end is no drop-out; NULL if not given */

    /* In the byte order of their names. With none, one lasting treatment starts at `treatment`. */
    int n_treatments;
    Treatment *treatments;
    TreatmentUsers users;
    double instant; /* the time until a treatment can change again: a day if all times are whole days */

    bool has_enrolment;
    double washout;
    Enrolment *enrolment; /* only until time zero has moved */

    /* Resamples draw whole clusters, which are numbered in the order of their first patients. */
    const char *cluster_column; /* NULL if there are none */
    int32_t n_clusters;
    int32_t *cluster; /* of each patient, or NULL */

    /*
     * With sequential trials there are two cohorts (trials.h). In that of person-trials, each "patient" is
     * one of those, and the arrays of times above, and each onset, count from its time zero. It has no
     * records: measurements, episodes, entry and clusters are in the cohort of `patients`, on their clock.
     */
    Trials trials;
    struct Cohort *patients; /* NULL but in a cohort of person-trials; not for workers */
    double *joined;          /* in that of the patients: when each one's first trial opens; otherwise NULL */

    int64_t patients_read, visits_read;
    int n_tallies;
    CohortTally *tallies;
    /* Of those left out by `eligible`: how many fell at each of its criteria, if AND joins several. */
    int n_criteria;
    CohortTally *criteria;
    CohortDoubt doubts[N_DOUBTS];
} Cohort;

/*
 * The inputs of a formula at one time, as an array: each variable's latest value (NaN if none), the three
 * clocks, then the days since each variable was measured (NaN if never, or not varying).
 */
#define INPUT_TIME(n_variables) (n_variables)
#define INPUT_TREATED(n_variables) ((n_variables) + 1)
#define INPUT_TIME_TREATED(n_variables) ((n_variables) + 2)
#define INPUT_SINCE(n_variables, variable) ((n_variables) + 3 + (variable))
#define INPUT_COUNT(n_variables) (2 * (n_variables) + 3)

/* Those whose records these are, and on whom the models are fitted. */
static inline const Cohort *cohort_patients(const Cohort *cohort)
{
    return cohort->patients ? cohort->patients : cohort;
}

/* What its `n` counts. */
static inline const char *cohort_members(const Cohort *cohort)
{
    return cohort->patients ? "person-trials" : "patients";
}

/* trials.c: the n person-trials of some patients. With no trials, that is the patients themselves. */
Cohort *cohort_of_trials(DtrContext *ctx, Cohort *patients, Trials trials, int32_t n);
/* A copy that shares all arrays but ends_with_study. `reached` has a flag for each patient. */
Cohort *cohort_with_study_end(DtrContext *ctx, const Cohort *cohort, bool *reached);
/* Each patient's first person-trial alone. */
const Cohort *cohort_of_first_trials(DtrContext *ctx, const Cohort *cohort);
void cohort_note_trials(DtrContext *ctx, const Cohort *cohort);

void cohort_inputs(const Cohort *cohort, int32_t patient, double time, double *inputs);
/* The same for the clocks and the listed variables alone. A list that is NULL has the first so many. */
void cohort_some_inputs(const Cohort *cohort, const int *listed, int n_listed, int32_t patient, double time,
                        double *inputs);
/* The index of the patient's last measurement at or before `time`, or -1. */
int32_t cohort_latest(const CohortVariable *variable, int32_t patient, double time);
/* The patient's first measurement after `time`, of one variable or of any; infinite if there is none. */
double cohort_next_of(const CohortVariable *variable, int32_t patient, double time);
double cohort_next_measurement(const Cohort *cohort, int32_t patient, double time);

/* A cohort without one has a marker with an empty name, which is never measured. */
static inline bool cohort_has_marker(const Cohort *cohort)
{
    return cohort->variables[COHORT_MARKER].name[0] != '\0';
}

static inline const CohortVariable *cohort_history(const Cohort *cohort, int variable)
{
    return cohort->history ? &cohort->history[variable] : &cohort->variables[variable];
}

/* Of the first n patients; so the values of patient n begin there. */
static inline int32_t cohort_count_values(const CohortVariable *variable, int32_t n)
{
    return variable->varying ? variable->first[n] : n;
}

/* Whether it tells none of them apart. Being NULL, or not yet measured at time zero, counts as a value. */
bool cohort_is_constant(const CohortVariable *variable, int32_t n);

/* When the measurement at this index was made: for the value at time zero, perhaps earlier than it says. */
double cohort_measured_at(const Cohort *cohort, int variable, int32_t patient, int32_t at);
/* Whether the patient dropped out before `time`: neither death nor the end of the study ended follow-up. */
bool cohort_lost(const Cohort *cohort, int32_t patient, double time);
/* Whether last contact is less than a day after a measurement of the marker. */
bool cohort_last_seen_at_visit(const Cohort *cohort, int32_t patient);
double cohort_longest_follow_up(const Cohort *cohort);

static inline bool cohort_dies_by(const Cohort *cohort, int32_t patient, double until)
{
    return __builtin_isfinite(cohort->death[patient]) && cohort->death[patient] <= until;
}

static inline int cohort_n_treatments(const Cohort *cohort)
{
    return cohort->n_treatments > 0 ? cohort->n_treatments : 1;
}

static inline const char *cohort_treatment_name(const Cohort *cohort, int treatment)
{
    return cohort->n_treatments > 0 ? cohort->treatments[treatment].name : "treatment";
}

static inline TreatmentForm cohort_treatment_form(const Cohort *cohort, int treatment)
{
    return cohort->n_treatments > 0 ? cohort->treatments[treatment].form : TREATMENT_LASTING;
}

/* One patient's, of one treatment. */
typedef struct {
    int32_t n;
    const double *start, *stop; /* the second is NULL for a lasting treatment */
} Episodes;

/* Those of a person-trial are its patient's, in days since entry. */
Episodes cohort_episodes(const Cohort *cohort, int treatment, int32_t patient);

static inline double episodes_stop(Episodes episodes, int32_t index)
{
    return episodes.stop ? episodes.stop[index] : __builtin_inf();
}

/* The order of decisions at one instant: stops, then starts, each in the order of the treatments. */
#define RANK_OF_STOP(treatment) (treatment)
#define RANK_OF_START(treatment) (MAX_TREATMENTS + (treatment))
#define RANK_AFTER_TREATMENTS (2 * MAX_TREATMENTS)

typedef struct {
    int32_t starts; /* so far */
    bool on;
    double since; /* the time of the latest start or stop; NaN if there is none */
} TreatmentState;

/*
 * As a decision of some rank sees it: the changes that come later at its instant are seen from the next. None
 * is seen after `seen_until`. Lowers `next` to the time at which another change is seen.
 */
TreatmentState cohort_treatment_state(const Cohort *cohort, int treatment, int32_t patient, double time,
                                      double seen_until, int rank, double *next);

/* A count of 0 adds nothing. */
void cohort_tally(DtrContext *ctx, Cohort *cohort, const char *what, int64_t count, bool patients_left_out);
/* Shares the numbers alone: no texts, tallies or doubts. */
void cohort_share(Share *share, Cohort *cohort);

/* How the new names of the categories that few patients have begin. */
#define RARE_LEVEL "(rare_"

/* For each level, the patients who have it at some time. */
int32_t *rare_levels_count(DtrContext *ctx, const CohortVariable *variable, int32_t n_patients);
/*
 * Renames the levels that fewer than `least` patients have, so that no later text can name them. They stay
 * apart in every model, and conditions may use either name. True and false are no secret, and stay.
 */
void rare_levels_rename(DtrContext *ctx, Cohort *cohort, int least);
