/* The Nelson-Aalen estimate of a cumulative hazard, from weighted, right-censored times. */
#ifndef DTR_NELSON_AALEN_H
#define DTR_NELSON_AALEN_H

#include "stats/sample.h"

/* The key is the time. */
enum { CURVE_EVENT = SAMPLE_REST, CURVE_WIDTH };

/* A step for each time with an event, ascending. at_risk and events are sums of weights. */
typedef struct {
    int32_t n_steps;
    double *time, *at_risk, *events;
    double *cumulative; /* the hazard, or in a curve of risk the risk */
    double *competing;  /* only in a curve of risk */
} Curve;

Curve nelson_aalen(DtrContext *ctx, const Sample *sorted);
/* Counts the events at `time` itself. */
double curve_cumulative_at(const Curve *curve, double time);

#endif
