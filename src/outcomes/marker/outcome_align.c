/*
 * The measurement nearest a horizon is not a fair stand-in for the marker there: an earlier one misses what
 * treatment has done since, and a later one can show a treatment that the rule forbade. So each is moved
 * along the patient's fitted curve to the horizon. It keeps its own error, which is fair only if that error
 * had no say in treatment: hence outcome_nearest passes over those taken untreated before the horizon.
 */
#include "outcomes/marker/outcome.h"

#include "outcomes/marker/joint/parts.h"

static void align_patient(FittedPath *course, int32_t patient, KnownOutcomes *known)
{
    const JointModel *model = course->path.model;
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    MarkerScale scale = model->options.scale;
    for (int h = 0; h < known->n_horizons; h++) {
        size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
        double *value = &known->value[at];
        if (isnan(*value) || known->vital[at] == VITAL_SET_ASIDE)
            continue;
        double measured_at = marker->time[outcome_nearest(model->cohort, patient, known->horizon[h], true)];
        double change = fitted_path_level(course, patient, known->horizon[h]) -
                        fitted_path_level(course, patient, measured_at);
        if (change != 0) {
            double moved = joint_from_scale(scale, joint_to_scale(scale, *value) + change);
            *value = fmin(fmax(moved, known->lowest), known->highest);
        }
    }
}

void outcome_align(DtrContext *ctx, const JointModel *model, KnownOutcomes *known)
{
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int32_t i = 0; i < known->n; i++) {
        if (i % JOINT_POLL_EVERY == 0)
            context_poll(ctx);
        align_patient(&course, i, known);
    }
    context_release(ctx, mark);
}
