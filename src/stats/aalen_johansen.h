/* The Aalen-Johansen estimate of the risk of an event that others compete with, from sums of weights. */
#ifndef DTR_AALEN_JOHANSEN_H
#define DTR_AALEN_JOHANSEN_H

#include "stats/cox/sample.h"
#include "stats/nelson_aalen.h"

/* The estimate at one time. Whatever the steps, risk never falls, and risk + event_free is within 0 and 1. */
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

#endif
