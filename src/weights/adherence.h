/* The chance of still following each rule: Nelson and Aalen's estimate, for all rules in one sweep. */
#ifndef DTR_ADHERENCE_H
#define DTR_ADHERENCE_H

#include "stats/runs.h"
#include "weights/regime.h"

/* A patient stops being at risk under some neighbouring rules. */
typedef struct {
    double time;
    int32_t patient;
    GroupSpan rules;
    bool leaves; /* otherwise they die or are lost */
} Departure;

typedef struct {
    int32_t n_patients, n_departures;
    int n_rules;
    Departure *departures; /* by time */
} Adherence;

void adherence_build(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, double until,
                     Adherence *adherence);
/* Fills n_times x n_rules values, for ascending times up to `until`. `count` may be NULL. */
void adherence_survival(DtrContext *ctx, const Adherence *adherence, const int32_t *count, int32_t n_times,
                        const double *times, double *survival);
void adherence_share(Share *share, Adherence *adherence);

#endif
