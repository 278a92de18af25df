/* Moves each patient's time zero from entry to the moment at which they became eligible. */
#ifndef DTR_TIME_ZERO_H
#define DTR_TIME_ZERO_H

#include "records/cohort.h"
#include "records/findings.h"

/* The time zero of a patient who could not have become eligible, however long followed. */
#define TIME_ZERO_RULED_OUT (-__builtin_inf())

/* Why a patient whose time zero is infinite is left out: ruled out, or else what came first. */
FindingKind time_zero_reason(const Cohort *cohort, int32_t patient, double zero);
/*
 * `zero` is days since entry, up to treatment and last contact, or infinite to leave the patient out. The
 * cohort has its history, and is changed in place; so is `row`, which has a number for each patient. False,
 * with an error, if nobody is left.
 */
bool time_zero_move(DtrContext *ctx, Cohort *cohort, const double *zero, double lookback, int32_t *row);

#endif
