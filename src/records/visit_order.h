/* Puts one patient's visits in the order of time. */
#ifndef DTR_VISIT_ORDER_H
#define DTR_VISIT_ORDER_H

#include "records/series.h"

/* Sorts them, and gives one time to those that differ only by rounding. */
void visit_order_settle(PatientVisits *visits, Findings *findings);

#endif
