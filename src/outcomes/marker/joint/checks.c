/* What the diagnostics need to know of the joint model. */
#include "outcomes/marker/joint/parts.h"

#include "stats/vector.h"

JointSummary joint_summary(const JointModel *model)
{
    const JointFit *fit = model->whole;
    const CoxFit *plain = fit->death->plain;
    JointSummary summary = {.death_converged = !plain || plain->converged,
                            .measurements = (int64_t)fit->marker->n_rows,
                            .deaths =
                                (int64_t)vector_sum(fit->death->grid.deaths, fit->death->grid.n_intervals),
                            .loglik = fit->loglik,
                            .marker_loglik = -fit->marker->deviance / 2};
    for (int j = 0; plain && j < plain->n_columns; j++)
        summary.death_infinite |= plain->state[j] == COX_INFINITE;
    return summary;
}

/* Each residual is divided by its own standard deviation, which the fitted effects make less than sigma. */
void joint_residuals(DtrContext *ctx, const JointModel *model, JointResiduals *residuals)
{
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    int64_t n = (int64_t)model->whole->marker->n_rows, row = 0;
    *residuals = (JointResiduals){n,
                                  NEW(ctx, int32_t, n),
                                  NEW(ctx, double, n),
                                  NEW(ctx, double, n),
                                  NEW(ctx, double, n),
                                  NEW(ctx, double, n)};
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int32_t i = 0; i < model->cohort->n; i++) {
        context_poll_at(ctx, i);
        for (int32_t at = marker->first[i]; at < marker->first[i] + model->n_measured[i]; at++, row++) {
            double fitted = fitted_path_level(&course, i, marker->time[at]);
            double spread = path_level_spread(&course.path, &course.effects);
            double variance =
                path_residual_variance(&course.path, course.parameters.variance) - spread * spread;
            double residual = joint_to_scale(model->options.scale, marker->value[at]) - fitted;
            residuals->patient[row] = i;
            residuals->time[row] = marker->time[at];
            residuals->time_treated[row] = course.path.inputs[INPUT_TIME_TREATED(model->cohort->n_variables)];
            residuals->fitted[row] = fitted;
            residuals->residual[row] = variance > 0 ? residual / sqrt(variance) : 0;
        }
    }
    context_release(ctx, mark);
}

int joint_test_hazards(DtrContext *ctx, const JointModel *model, const char ***terms, CoxHazardsTest **tests)
{
    const Design *design = model->death;
    const DeathFit *death = model->whole->death;
    *terms = design->term_names;
    *tests = NEW(ctx, CoxHazardsTest, design->n_terms + 1);
    for (int t = 0; t <= design->n_terms; t++)
        (*tests)[t] = (CoxHazardsTest){NAN, NAN, NAN};
    if (death->plain && death->plain->converged && design->n_terms > 0)
        cox_test_hazards(ctx, &death->rows, death->plain, design->term_of_column, design->n_terms, *tests);
    return design->n_terms;
}

void joint_expect_deaths(DtrContext *ctx, const JointModel *model, double until, JointDeathVisitor visit,
                         void *state)
{
    const Cohort *cohort = model->cohort;
    const DeathFit *death = model->whole->death;
    const double *coef = model->whole->estimate + model->whole->n_parameters - model->death->n_columns;
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    DeathSegment *segments = NEW(ctx, DeathSegment, 2 * (death->grid.n_intervals + 1));
    double *row = NEW(ctx, double, model->death->n_columns);
    for (int32_t i = 0; death->grid.n_intervals > 0 && i < cohort->n; i++) {
        context_poll_at(ctx, i);
        int n = death_grid_follow_up(&death->grid, cohort, i, until, segments);
        if (isinf(cohort->death[i]) && cohort->last_contact[i] < until)
            n += death_grid_segments(&death->grid, cohort->last_contact[i], until, cohort->treatment[i],
                                     segments + n);
        for (const DeathSegment *segment = segments; segment < segments + n; segment++) {
            path_death_row(&course.path, fitted_path_level(&course, i, segment->time), row);
            visit(state, i, segment->time,
                  segment->share * death->baseline[segment->interval] *
                      exp(joint_log_risk(death, coef, row)));
        }
    }
    context_release(ctx, mark);
}

void joint_trajectory(DtrContext *ctx, const JointModel *model, int32_t patient, int n_times,
                      const double *times, double *levels)
{
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int t = 0; t < n_times; t++)
        levels[t] = joint_from_scale(model->options.scale, fitted_path_level(&course, patient, times[t]));
    context_release(ctx, mark);
}
