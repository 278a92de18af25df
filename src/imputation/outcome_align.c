/*
 * The measurement nearest a horizon is not a fair stand-in for the marker there: an earlier one misses what
 * treatment has done since, and a later one can show a treatment that the rule forbade. So each is moved
 * along the patient's fitted curve to the horizon. It keeps its own error, which is fair only if that error
 * had no say in treatment: hence outcome_nearest passes over those taken untreated before the horizon.
 */
#include "imputation/outcome.h"

#include "imputation/joint_parts.h"

static void align_patient(Path *path, const MixedParameters *parameters, int32_t patient,
                          KnownOutcomes *known)
{
    const JointModel *model = path->model;
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    MarkerScale scale = model->options.scale;
    MixedEffects effects;
    mixed_effects(model->whole->marker, parameters, patient, &effects);
    path_select(path, patient);
    for (int h = 0; h < known->n_horizons; h++) {
        size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
        double *value = &known->value[at];
        if (isnan(*value) || known->vital[at] == VITAL_SET_ASIDE)
            continue;
        path_move(path, known->horizon[h]);
        double change = path_level(path, parameters->fixed, effects.mean);
        path_move(path, marker->time[outcome_nearest(model->cohort, patient, known->horizon[h], true)]);
        change -= path_level(path, parameters->fixed, effects.mean);
        if (change != 0) {
            double moved = joint_from_scale(scale, joint_to_scale(scale, *value) + change);
            *value = fmin(fmax(moved, known->lowest), known->highest);
        }
    }
}

void outcome_align(DtrContext *ctx, const JointModel *model, KnownOutcomes *known)
{
    DtrMark mark = context_mark(ctx);
    Path path = path_new(ctx, model);
    MixedParameters parameters = mixed_parameters(model->whole->marker, model->whole->marker->estimate);
    for (int32_t i = 0; i < known->n; i++) {
        if (i % JOINT_POLL_EVERY == 0)
            context_poll(ctx);
        align_patient(&path, &parameters, i, known);
    }
    context_release(ctx, mark);
}
