/* The second step: Cox's model of death on the fitted level of the marker. */
#include "outcomes/marker/joint/parts.h"

#include "stats/matrix.h"
#include "stats/vector.h"

#define LEAST_INTERVALS 12
/* Small cohorts get more intervals, up to about this many rows. */
#define CHEAP_ROWS 24000

/* In log hazard per unit of a column: a standard error that calls for the prior, and the prior's own. */
#define WEAK_ERROR 0.5
#define PRIOR_SPREAD 1.5

int joint_death_intervals(int32_t n_patients, JointMethod method)
{
    int affordable = n_patients > 0 && method == JOINT_TWO_STEP ? CHEAP_ROWS / n_patients : 0;
    return affordable > LEAST_INTERVALS ? affordable : LEAST_INTERVALS;
}

static void midpoint_inputs(const void *state, int64_t row, double *inputs)
{
    FittedPath *course = *(FittedPath *const *)state;
    const JointModel *model = course->path.model;
    int32_t patient = (int32_t)row;
    double time = fmin(model->cohort->last_contact[patient], model->options.until) / 2;
    cohort_inputs(model->cohort, patient, time, inputs);
    inputs[COHORT_MARKER] = fitted_path_level(course, patient, time);
}

bool joint_death_prepare(DtrContext *ctx, JointModel *model, const Formula *formula, const MixedFit *marker)
{
    FittedPath course = fitted_path_new(ctx, model, marker);
    DesignSample sample = {model->cohort->n, midpoint_inputs, &(FittedPath *){&course}};
    model->death = design_build(ctx, model->cohort, formula, &sample);
    return model->death;
}

static const CoxFit *fit_plain(DtrContext *ctx, const DeathRows *rows)
{
    const Design *design = rows->model->death;
    const JointFit *whole = rows->model->whole;
    if (whole)
        return cox_fit(ctx, &rows->death->rows, rows->count, whole->death->roughness);
    return cox_fit_smooth(ctx, &rows->death->rows, rows->count, design->smooths, design->n_smooths);
}

/* A typical distance from the center: 1.25 standard deviations if normal, and a half for any 0/1 column. */
static double column_unit(const CoxData *data, int column)
{
    const double *x = data->x + column * data->n_rows;
    double mean = vector_sum(x, data->n_rows) / (double)data->n_rows, distance = 0, squares = 0;
    for (int64_t r = 0; r < data->n_rows; r++) {
        distance += fabs(x[r] - mean);
        squares += (x[r] - mean) * (x[r] - mean);
    }
    return distance > 0 ? squares / distance : 0;
}

static void fit_both(DtrContext *ctx, const DeathRows *rows)
{
    DeathFit *death = rows->death;
    int p = death->rows.n_columns;
    const CoxFit *plain = death->plain = death->tamed = fit_plain(ctx, rows);
    death->roughness = plain->penalty;
    double *penalty = NEW(ctx, double, matrix_at(p, p, 0));
    bool any = false;
    for (int j = 0; j < p; j++) {
        double unit = column_unit(&death->rows, j);
        bool weak = !plain->converged || plain->state[j] == COX_INFINITE ||
                    !(sqrt(plain->variance[matrix_at(p, j, j)]) * unit <= WEAK_ERROR);
        death->has_prior[j] = weak && plain->state[j] != COX_DROPPED;
        penalty[matrix_at(p, j, j)] = death->has_prior[j] ? pow(unit / PRIOR_SPREAD, 2) : 0;
        any |= death->has_prior[j];
    }
    if (!any)
        return;
    /* The prior must not revive a column that is collinear with one that has it. */
    for (int j = 0; j < p; j++)
        if (plain->state[j] == COX_DROPPED)
            vector_scale(death->rows.x + j * death->rows.n_rows, 0, death->rows.x + j * death->rows.n_rows,
                         death->rows.n_rows);
    if (plain->penalty)
        vector_axpy(penalty, 1, plain->penalty, (int64_t)p * p);
    death->tamed = cox_fit(ctx, &death->rows, rows->count, penalty);
}

static void fill_shares(DtrContext *ctx, const DeathRows *rows)
{
    DeathFit *death = rows->death;
    const CoxData *data = &death->rows;
    death->share_of_risk = NEW(ctx, double, data->n_rows);
    double *totals = NEW(ctx, double, data->n_times);
    for (int64_t r = 0; r < data->n_rows; r++) {
        double copies = rows->count ? rows->count[data->unit[r]] : 1;
        death->share_of_risk[r] = copies * data->weight[r] * death->tamed->risk[r];
        totals[data->from[r]] += death->share_of_risk[r];
    }
    for (int64_t r = 0; r < data->n_rows; r++)
        death->share_of_risk[r] /= totals[data->from[r]];
    for (int k = 0; k < data->n_times; k++)
        death->baseline[k] = death->tamed->jump[k] * death_rows_unit(&death->grid);
}

DeathFit *joint_death_fit(DtrContext *ctx, const JointModel *model, const MixedFit *marker,
                          const int32_t *count)
{
    const Cohort *cohort = model->cohort;
    DeathFit *death = NEW(ctx, DeathFit, 1);
    death->grid = death_grid_build(ctx, cohort, count, model->options.until,
                                   joint_death_intervals(cohort->n, model->options.method));
    death->baseline = NEW(ctx, double, death->grid.n_intervals);
    death->has_prior = NEW(ctx, uint8_t, model->death->n_columns);
    if (death->grid.n_intervals == 0)
        return death;

    DeathRows rows = {.model = model, .marker = marker, .count = count, .death = death};
    death_rows_fill(ctx, &rows);
    fit_both(ctx, &rows);
    if (rows.sampled < 1 && death->tamed->converged) {
        death_rows_calibrate(ctx, &rows, death->tamed);
        fit_both(ctx, &rows);
    }
    if (!death->tamed->converged) {
        context_fail(ctx, DTR_NOT_CONVERGED, "the death model did not converge");
        context_hint(ctx, "Use fewer terms in death_model.");
        return NULL;
    }
    fill_shares(ctx, &rows);
    return death;
}

/* Draws and refits need none of the Cox fits themselves. */
void joint_death_share(Share *share, DeathFit *death)
{
    CoxData *rows = &death->rows;
    death_grid_share(share, &death->grid);
    SHARE_ARRAY(share, rows->from, rows->n_rows);
    SHARE_ARRAY(share, rows->x, rows->n_rows * rows->n_columns);
    SHARE_ARRAY(share, rows->center, rows->n_columns);
    SHARE_ARRAY(share, death->share_of_risk, rows->n_rows);
    SHARE_ARRAY(share, death->baseline, death->grid.n_intervals);
    SHARE_ARRAY(share, death->roughness, rows->n_columns * rows->n_columns);
}
