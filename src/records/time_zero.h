/* Moves each patient's time zero from entry to the moment at which they became eligible. */
#ifndef DTR_TIME_ZERO_H
#define DTR_TIME_ZERO_H

#include "records/cohort.h"
#include "records/findings.h"

/* Why a patient who was not eligible in time is left out: what came first. */
FindingKind time_zero_reason(const Cohort *cohort, int32_t patient);
/*
 * `zero` is days since entry, up to treatment and last contact, or infinite to leave the patient out. The
 * cohort has its history, and is changed in place; so is `row`, which has a number for each patient. False,
 * with an error, if nobody is left.
 */
bool time_zero_move(DtrContext *ctx, Cohort *cohort, const double *zero, double lookback, int32_t *row);

#endif
