/* From a cohort to all that drawing its missing outcomes needs. */
#ifndef DTR_IMPUTATION_H
#define DTR_IMPUTATION_H

#include "outcomes/marker/outcome.h"

typedef struct {
    KnownOutcomes *known;
    int64_t missing;   /* outcomes, over all horizons */
    JointModel *model; /* NULL if none is missing */
} Imputation;

/* Asked once the outcomes are read and before any fit, so that a job too large is refused early. */
typedef struct {
    bool (*admits)(DtrContext *ctx, const Imputation *unfitted, void *state);
    void *state;
} ImputationGate;

/* The gate may be NULL. The cohort must outlive the result. */
bool imputation_prepare(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                        const OutcomeOptions *outcomes, const JointOptions *joint, const ImputationGate *gate,
                        Imputation *imputation);

#endif
