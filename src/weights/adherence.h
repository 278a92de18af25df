/* S_q(t), the chance of not yet being artificially censored under rule q, for all rules in one sweep. */
#pragma once

#include "rules/clones.h"

/* A patient stops being at risk under some neighbouring rules. */
typedef struct {
    double time;
    int32_t patient;
    GroupSpan rules;
    bool leaves; /* they are artificially censored; otherwise they die or are lost */
} Departure;

typedef struct {
    int32_t n_patients, n_departures;
    int n_rules;
    Departure *departures; /* by time */
} Adherence;

/*
 * The paper's stabilising numerator is exp(-H), with Nelson and Aalen's H. It overstates the chance where
 * many leave at once, so a curve that people read is Kaplan and Meier's.
 */
typedef enum { ADHERENCE_NELSON_AALEN, ADHERENCE_KAPLAN_MEIER } AdherenceEstimator;

void adherence_build(DtrContext *ctx, const Clones *clones, double until, Adherence *adherence);
/* Fills n_times x n_rules values, for ascending times up to `until`. `count` may be NULL. */
void adherence_survival(DtrContext *ctx, const Adherence *adherence, AdherenceEstimator estimator,
                        const int32_t *count, int32_t n_times, const double *times, double *survival);
void adherence_share(Share *share, Adherence *adherence);
