/* The stages that repeat: imputations, resamples, and both again under other assumptions. */
#ifndef DTR_RESAMPLE_H
#define DTR_RESAMPLE_H

#include "inference/replicates.h"
#include "inference/study.h"

/* What a stage should cost, and its place in the job. */
typedef struct {
    double seconds, share_before, share_after;
} Stage;

/* Fills study->completions. */
void resample_impute(DtrContext *ctx, Study *study, Stage stage);
/* Estimates in the whole cohort and in each resample; fills study->resamples. */
Replicates resample_estimate(DtrContext *ctx, Study *study, const HorizonWeights *whole, Stage stage);
int resample_failures(const Study *study);
/*
 * Estimates under each of study->scenarios, with the fits of the resamples above. Each resample meets one
 * imputation only, so all scenarios together cost less than the main run.
 */
Replicates *resample_scenarios(DtrContext *ctx, Study *study, Stage stage);

/* The outputs of all three stages, and what one process needs to work on them. */
double resample_output_bytes(const Study *study);
double resample_process_bytes(const Study *study);

#endif
