/* Made-up clinics whose outcomes under every rule are known. README.md gives their models. */
#pragma once

#include <math.h>

#include "base/table.h"
#include "inference/options.h"
#include "stats/random.h"

#define N_CLINICS 16
#define YEAR 365.0
#define DAYS_SUPPLY 30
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
    TreatmentForm form;
    TreatmentUsers users;
} ClinicTraits;

/* Such a clinic has a table of treatments, and pharmacy.c has its model. The others have one lasting one. */
static inline bool clinic_is_pharmacy(const ClinicTraits *traits)
{
    return traits->form != TREATMENT_LASTING;
}

/* Its patients are of 45 to 80, and a high marker is bad. */
static inline bool clinic_has_adults(const ClinicTraits *traits)
{
    return traits->diabetes || clinic_is_pharmacy(traits);
}

/* The first is the default. */
extern const ClinicTraits clinic_traits[N_CLINICS];

extern const char *const clinic_sexes[2];
/* NULL if not staged. */
extern const char *const clinic_stages[NOT_STAGED + 1];

/* Days. Nobody is followed, and no outcome is defined, past this. */
#define SIMULATION_END 1460
#define SIMULATION_SHORTEST_GAP 14
/* An illness brings a visit out of turn. */
#define SIMULATION_MAX_VISITS (SIMULATION_END / SIMULATION_SHORTEST_GAP + 2)
#define SIMULATION_MAX_PATIENTS 10000000

typedef struct {
    const ClinicTraits *traits;
    int64_t seed;
    bool whole_days;
    /* Multiples of the usual: rate of drop-out, death hazard once lost, error of a measurement, and log
       hazard ratio of death for the marker. */
    double dropout, lost_mortality, noise, link;
} Clinic;

/* Where the process stands when all that is recorded at this time has happened. */
static inline double clinic_end_of(const Clinic *clinic, double time)
{
    return clinic->whole_days ? floor(time) + 1 : time;
}

/* The covariate as the clinic records it, from its score. */
static inline double clinic_covariate(const Clinic *clinic, double score)
{
    if (clinic_is_pharmacy(clinic->traits))
        return score;
    return clinic->traits->diabetes ? round(800 + 150 * score) / 10 : round(100 * score - 100) / 100;
}

typedef struct {
    const Regimes *regimes;
    int index;       /* among them */
    Cohort *chart;   /* that they were made for; see rules.c */
    double last_day; /* to which a pharmacy's patients live on, lost or not; NaN for their last contact */
} SimulatedRule;

/* What a clinician goes by. */
typedef struct {
    double marker, marker_time; /* the latest result; NaN and -infinity if none */
    double covariate;           /* its latest score; 0 if none */
    bool fell, ill;
} Knowledge;

typedef struct {
    double time;
    double marker, covariate; /* NaN if not measured */
    Knowledge known;          /* after this visit, while untreated */
} SimulatedVisit;

typedef struct {
    /* What the clinic records. Times are infinite for "did not happen". */
    double entry; /* days since the clinic opened */
    double age;
    bool male;
    int stage; /* indexes clinic_stages */
    const Site *site;
    double treatment, illness, death, last_contact;
    int n_visits; /* the first is at entry */
    SimulatedVisit visit[SIMULATION_MAX_VISITS];
    const Cohort *chart; /* has a pharmacy's treatments, until the next patient is drawn */

    /* What it cannot see. Health is the true marker in standard deviations; higher is better. */
    double health, decline, gain, reserve;
    double youth; /* standard deviations below the mean age */
    double study_end, true_death;
    double outcome_error, untreated_ldl;
} SimulatedPatient;

bool simulate_check(DtrContext *ctx, const Clinic *clinic, int64_t n);
/* Makes the rules, and picks the first. False on error. */
bool simulate_rules(DtrContext *ctx, const Clinic *clinic, const RuleOptions *options, SimulatedRule *rule);
/* The one rule that dtr.simulate's `rule` and `threshold` name, either of which may be NULL or NaN. */
bool simulate_one_rule(DtrContext *ctx, const Clinic *clinic, RuleOptions options, const char *text,
                       double threshold, SimulatedRule *rule);
/* Depends only on the clinic, the rule and the index. */
void simulate_patient(const Clinic *clinic, const SimulatedRule *rule, int64_t index,
                      SimulatedPatient *patient);
/*
 * The measurement nearest the horizon within the window, or else what one at the horizon would show before
 * rounding, lost or not. NaN if the patient is dead by then.
 */
double simulate_outcome(const Clinic *clinic, const SimulatedPatient *patient, double horizon, double window);

/* Draws what a patient is at entry, and when the study ends for them. */
void simulate_entry(const Clinic *clinic, Random *random, SimulatedPatient *patient);
void pharmacy_patient(const Clinic *clinic, const SimulatedRule *rule, int64_t index,
                      SimulatedPatient *patient);
/* A measurement before that day's decisions, unrounded. `error` is standard normal. */
double pharmacy_marker(const Clinic *clinic, const SimulatedPatient *patient, double day, double error);

/* Gives the chart all that the patient has so far, but for a pharmacy's treatments. */
void chart_fill(Cohort *chart, const Clinic *clinic, const SimulatedPatient *patient);
/* Fills in what the clinician knows after visit v, from its measurements and the visit before. */
void starting_assess(SimulatedPatient *patient, int v);
/* From the visits as if never treated; infinite for no start. A greater uniform `rank` starts later. */
double starting_time(const Clinic *clinic, const SimulatedPatient *patient, const SimulatedRule *rule,
                     double rank);

/* The measures of dtr.compare in n patients who all follow each rule. NULL on error. */
DtrTable *simulate_truth(DtrContext *ctx, const Clinic *clinic, int32_t n, const Options *options);
