/* A patient's course over time, as rows of the joint model's designs. */
#include "outcomes/marker/joint/parts.h"

double joint_to_scale(MarkerScale scale, double marker)
{
    return scale == SCALE_SQRT ? sqrt(marker) : scale == SCALE_LOG ? log(marker) : marker;
}

double joint_from_scale(MarkerScale scale, double level)
{
    if (scale == SCALE_SQRT)
        return level > 0 ? level * level : 0;
    return scale == SCALE_LOG ? exp(level) : level;
}

Path path_new(DtrContext *ctx, const JointModel *model)
{
    return (Path){.model = model,
                  .patient = -1,
                  .inputs = NEW(ctx, double, INPUT_COUNT(model->cohort->n_variables)),
                  .fixed = NEW(ctx, double, model->fixed->n_columns),
                  .random = NEW(ctx, double, model->random->n_columns),
                  .variance = NEW(ctx, double, model->variance->n_columns)};
}

/* The joint model's formulas take no time-varying covariate, so only the clocks move afterwards. */
void path_select(Path *path, int32_t patient)
{
    const Cohort *cohort = path->model->cohort;
    path->patient = patient;
    for (int v = 0; v < cohort->n_variables; v++)
        path->inputs[v] = cohort->variables[v].varying ? NAN : cohort->variables[v].value[patient];
}

void path_move(Path *path, double time)
{
    const JointModel *model = path->model;
    int n = model->cohort->n_variables;
    double start = model->cohort->treatment[path->patient];
    path->inputs[INPUT_TIME(n)] = time;
    path->inputs[INPUT_TREATED(n)] = start <= time;
    path->inputs[INPUT_TIME_TREATED(n)] = start <= time ? time - start : 0;
    design_row(model->fixed, path->inputs, path->fixed);
    design_row(model->random, path->inputs, path->random);
}

double path_level(const Path *path, const double *fixed, const double *effects)
{
    return small_dot(path->model->fixed->n_columns, path->fixed, fixed) +
           small_dot(path->model->random->n_columns, path->random, effects);
}

double path_level_spread(const Path *path, const MixedEffects *effects)
{
    int q = path->model->random->n_columns;
    double standard[SMALL_MAX];
    small_transposed_times(q, &effects->root, path->random, standard);
    return sqrt(small_dot(q, standard, standard));
}

double path_residual_variance(Path *path, const double *coef)
{
    const Design *design = path->model->variance;
    design_row(design, path->inputs, path->variance);
    return exp(small_dot(design->n_columns, path->variance, coef));
}

void path_death_row(Path *path, double level, double *row)
{
    path->inputs[COHORT_MARKER] = level;
    design_row(path->model->death, path->inputs, row);
}

FittedPath fitted_path_new(DtrContext *ctx, const JointModel *model, const MixedFit *fit)
{
    return (FittedPath){path_new(ctx, model), fit, mixed_parameters(fit, fit->estimate)};
}

double fitted_path_level(FittedPath *fitted, int32_t patient, double time)
{
    if (fitted->path.patient != patient) {
        path_select(&fitted->path, patient);
        mixed_effects(fitted->fit, &fitted->parameters, patient, &fitted->effects);
    }
    path_move(&fitted->path, time);
    return path_level(&fitted->path, fitted->parameters.fixed, fitted->effects.mean);
}
