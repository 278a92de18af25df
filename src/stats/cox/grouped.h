/*
 * Ties taken exactly, as grouped times (Prentice and Gloeckler 1978): a row at risk has its event at a time
 * with chance 1 - exp(-h), where h is its risk times that time's jump. The jumps are profiled out.
 */
#ifndef DTR_COX_GROUPED_H
#define DTR_COX_GROUPED_H

#include "stats/cox/sums.h"

/* The slope and the curvature, negated, of an event's log chance in the log of its hazard h. */
typedef struct {
    double score, information;
} GroupedEvent;

GroupedEvent cox_grouped_event(double h);

/* Adds the parts of `sums` that only grouped ties have. */
void cox_grouped_index(CoxSums *sums);
/* From the risk sums: sets each time's jump, and the information on its logarithm. */
void cox_grouped_set_jumps(CoxSums *sums);
double cox_grouped_loglik(const CoxSums *sums);

#endif
