/* Made-up clinics whose outcomes under every rule are known. doc/simulation.md gives the model. */
#ifndef DTR_SIMULATE_H
#define DTR_SIMULATE_H

#include <math.h>

#include "base/table.h"
#include "simulate/clinics.h"
#include "weights/regime.h"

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

typedef struct {
    double threshold; /* infinite for never and immediate, as in Regimes */
    double grace;
    bool treat_unmeasured;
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
    int stage; /* 0 to 2, or 3 if not staged */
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
/* Depends only on the clinic and the index. `rule` is NULL for usual care. */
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
