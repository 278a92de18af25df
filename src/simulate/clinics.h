/* What sets each simulated clinic apart. doc/simulation.md gives the model. */
#ifndef DTR_CLINICS_H
#define DTR_CLINICS_H

#include <stdbool.h>

#define N_CLINICS 10
#define MAX_LIMIT_CHANGES 2
#define NOT_STAGED 3

/* Time since the latest result: the same day, the next 30, and later or never. */
enum { RESULT_TODAY, RESULT_RECENT, RESULT_OLD, N_RESULT_AGES };

/* How clinicians decide to start. */
typedef struct {
    /* The hazard for those outside the guideline and within it: for each day, or for each periodic visit. */
    double rate[2][N_RESULT_AGES];
    double first_month; /* multiplies it */
    double slope, bend; /* log hazard ratios for the marker in standard deviations, and for its tanh */
    double unmeasured;  /* the log hazard ratio of having no result */
    double period;      /* days between the only visits and decisions; 0 if there is no such schedule */
    double entry_stage[NOT_STAGED + 1]; /* further log hazard ratios of each stage, at entry alone */
} Habits;

typedef struct {
    const char *name; /* NULL where the clinic has but one */
    double share;     /* of the patients */
    double limit;     /* the guideline treats a count below this */
    double log_pace;  /* log hazard ratio of starting */
    double health;    /* of its patients at entry, above the usual */
} Site;

typedef struct {
    double day; /* since the clinic opened */
    double limit;
} LimitChange;

typedef struct {
    const char *name;
    const Habits *habits;
    const Site *sites; /* their shares sum to 1 */
    int n_sites, n_changes;
    LimitChange change[MAX_LIMIT_CHANGES];
    double health_trend; /* for each year of entry */
    double log_falling;  /* log hazard ratio of starting after a marked fall */
    bool diabetes, illness, sick_visits, no_effect;
} ClinicTraits;

/* The first is the default. */
extern const ClinicTraits clinic_traits[N_CLINICS];

extern const char *const clinic_sexes[2];
/* NULL if not staged. */
extern const char *const clinic_stages[NOT_STAGED + 1];

#endif
