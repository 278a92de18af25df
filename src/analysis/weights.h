/*
 * The weights of each rule's followers.
 *
 * Patients are never cloned. A run is one patient under neighbouring rules that share a trigger, and so a
 * likelihood ratio; most patients have one run or none. Only the numerator and truncation differ by rule.
 */
#ifndef DTR_WEIGHTS_H
#define DTR_WEIGHTS_H

#include "analysis/design.h"
#include "analysis/regime.h"
#include "stats/runs.h"

/* The Cox model of starting treatment. */
typedef struct {
    const char *formula;
    Design *design;
    CoxData data;
    CoxFit *fit;
} InitiationModel;

/* The weights at one horizon, for the whole cohort or for a resample. */
typedef struct {
    int32_t n_runs;
    const int32_t *patient; /* for each run */
    RunWeights runs;
} HorizonWeights;

#endif
