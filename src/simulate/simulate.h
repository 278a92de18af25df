/* Made-up clinics whose outcomes under every rule are known. doc/simulation.md gives the model. */
#ifndef DTR_SIMULATE_H
#define DTR_SIMULATE_H

#include <math.h>

#include "base/table.h"
#include "simulate/clinics.h"
#include "rules/regime.h"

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
    return clinic->traits->diabetes ? round(800 + 150 * score) / 10 : round(100 * score - 100) / 100;
}

typedef struct {
    const Regimes *regimes;
    int index;     /* among them */
    Cohort *chart; /* that they were made for; see chart.h */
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

    /* What it cannot see. Health is the true marker in standard deviations; higher is better. */
    double health, decline, gain, reserve;
    double youth; /* standard deviations below the mean age */
    double study_end, true_death;
    double outcome_error;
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

typedef struct {
    RuleOptions rules;
    NumberList horizons, quantiles;
    double outcome_window; /* NaN for the default of each horizon */
} TruthOptions;

/* The measures of dtr.compare in n patients who all follow each rule. NULL on error. */
DtrTable *simulate_truth(DtrContext *ctx, const Clinic *clinic, int32_t n, const TruthOptions *options);

#endif
