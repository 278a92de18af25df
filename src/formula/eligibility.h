/* When each patient first meets the condition of `eligible`. */
#ifndef DTR_ELIGIBILITY_H
#define DTR_ELIGIBILITY_H

#include "records/cohort.h"

/*
 * Days since entry, for a cohort whose time zero has not yet moved; infinite for those who were treated or
 * gone first, and TIME_ZERO_RULED_OUT for those whom their values at entry exclude. NULL on error.
 */
double *eligibility_times(DtrContext *ctx, const Cohort *cohort);

#endif
