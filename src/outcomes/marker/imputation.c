#include "outcomes/marker/imputation.h"

bool imputation_prepare(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                        const OutcomeOptions *outcomes, const JointOptions *joint, const ImputationGate *gate,
                        Imputation *imputation)
{
    KnownOutcomes *known = outcome_known(ctx, cohort, horizons, outcomes);
    *imputation = (Imputation){known, outcome_count_missing(known), NULL};
    if (!outcome_check(ctx, cohort, known, outcomes->window) ||
        (gate && !gate->admits(ctx, imputation, gate->state)))
        return false;
    if (imputation->missing == 0)
        return true;
    imputation->model = joint_build(ctx, cohort, joint);
    if (!imputation->model)
        return false;
    outcome_note_strays(ctx, imputation->model, known);
    if (outcomes->align)
        outcome_align(ctx, imputation->model, known);
    return true;
}
