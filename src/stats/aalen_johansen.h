/*
 * Curves with no covariates, from the weights at risk Y(t), with the event d(t) and with a competing one
 * c(t).
 *
 *   Nelson-Aalen:    cumulative hazard = sum_t d / Y
 *   Aalen-Johansen:  cumulative incidence = sum_t S(t-) d / Y,   S(t) = product of 1 - (d + c) / Y
 */
#pragma once

#include "stats/cox/sample.h"

/* Rows for Nelson-Aalen, whose key is a right-censored time. */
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

/* Aalen-Johansen at one time. Whatever the steps, risk never falls, and risk + event_free is in [0, 1]. */
typedef struct {
    double event_free; /* the chance of no event of either kind so far */
    double risk;
} Incidence;

#define INCIDENCE_START ((Incidence){1, 0})

/*
 * Passes a time with events, of the kind of interest and competing. Where one kind comes first within an
 * instant and weights change between them, take two steps. at_risk is raised to the sum of the events if it
 * is less, as an approximate one may be.
 */
void aalen_johansen_step(Incidence *incidence, double at_risk, double events, double competing);

/* Rows are as for Cox's model, with one column. */
enum { RISK_ROW_COMPETING = COX_ROW_X, RISK_ROW_WIDTH };

/* A step for each time with an event of either kind. A row with both has the event. */
bool aalen_johansen(DtrContext *ctx, const Sample *sorted, Curve *curve);
