/*
 * The second step: Cox's model of death on the marker's fitted level (Hu and Hogan 2019, equation 11),
 *
 *     hazard_i(t) = baseline(t) exp(coef' x(m_i(t), the chart at t)),
 *
 * with a row for each patient at risk in each interval of death_grid.h.
 */
#include "outcomes/marker/joint/parts.h"

#include "stats/matrix.h"
#include "stats/vector.h"

#define LEAST_INTERVALS 12
/* Small cohorts get more intervals, up to about this many rows. */
#define CHEAP_ROWS 24000

/* In log hazard per unit of a column: a standard error that calls for the prior, and the prior's own. */
#define WEAK_ERROR 0.5
#define PRIOR_SPREAD 1.5

/*
 * The rows of the death model: one for each patient and segment of the grid, with the fitted level.
 *
 * To Cox's model an interval is one event time. Where it holds several death times, a death is a row of its
 * own, at its own time. The rows for time at risk then get weights so large that it adds nothing to the risk
 * set, which only rescales the baseline.
 */
typedef struct {
    const JointModel *model;
    const MixedFit *marker;
    const int32_t *count;
    DeathFit *death;
    double sampled; /* the share of those at risk that have a row */
} DeathRows;

#define AT_RISK_WEIGHT 1048576.0
#define SAME_VALUE 1e-9

typedef struct Walk Walk;

struct Walk {
    const DeathRows *rows;
    double sampled;
    /* NULL to count the rows without making them. */
    void (*take)(Walk *walk, const DeathSegment *segment, bool event);
    FittedPath course;
    double *row;
    int64_t n_rows;
    const double *coef;
    double *sums; /* for each interval, a number for each column and then one more */
    bool *differs;
};

/* The weight of a row that is at risk throughout an interval. */
static double death_rows_unit(const DeathGrid *grid)
{
    return death_grid_is_exact(grid) ? 1 : AT_RISK_WEIGHT;
}

static void visit(Walk *walk, int32_t patient, const DeathSegment *segment, bool event)
{
    if (walk->take) {
        path_death_row(&walk->course.path, fitted_path_level(&walk->course, patient, segment->time),
                       walk->row);
        walk->take(walk, segment, event);
    }
    walk->n_rows++;
}

static void walk_patients(DtrContext *ctx, Walk *walk)
{
    const JointModel *model = walk->rows->model;
    const Cohort *cohort = model->cohort;
    const DeathGrid *grid = &walk->rows->death->grid;
    DtrMark mark = context_mark(ctx);
    DeathSegment *segments = NEW(ctx, DeathSegment, grid->n_intervals + 1);
    walk->course = fitted_path_new(ctx, model, walk->rows->marker);
    walk->row = NEW(ctx, double, model->death->n_columns);
    for (int32_t i = 0; i < cohort->n; i++) {
        context_poll_at(ctx, i);
        if (walk->rows->count && walk->rows->count[i] == 0)
            continue;
        int n = death_grid_follow_up(grid, cohort, i, model->options.until, segments);
        if (cohort_dies_by(cohort, i, model->options.until)) {
            visit(walk, i, &(DeathSegment){segments[n - 1].interval, 0, cohort->death[i]}, true);
            n -= death_grid_is_exact(grid);
        }
        for (int s = 0; s < n; s++)
            if (joint_picks(i, (double)segments[s].interval / grid->n_intervals, walk->sampled))
                visit(walk, i, &segments[s], false);
    }
    context_release(ctx, mark);
}

static void compare_with_interval(Walk *walk, int interval)
{
    int p = walk->rows->death->rows.n_columns;
    double *first = walk->sums + matrix_at(p + 1, interval, 0);
    for (int j = 0; j < p; j++) {
        first[j] = first[p] > 0 ? first[j] : walk->row[j];
        walk->differs[j] |= fabs(walk->row[j] - first[j]) > SAME_VALUE * fabs(first[j]);
    }
    first[p] = 1;
}

static void store_row(Walk *walk, const DeathSegment *segment, bool event)
{
    DeathFit *death = walk->rows->death;
    CoxData *data = &death->rows;
    int64_t r = walk->n_rows;
    data->from[r] = segment->interval;
    data->to[r] = segment->interval + 1;
    data->event[r] = event;
    data->weight[r] = event ? 1 : death_rows_unit(&death->grid) * segment->share / walk->sampled;
    if (data->unit)
        data->unit[r] = walk->course.path.patient;
    for (int j = 0; j < data->n_columns; j++)
        data->x[j * data->n_rows + r] = walk->row[j];
    if (segment->share == 1)
        compare_with_interval(walk, segment->interval);
}

static void death_rows_fill(DtrContext *ctx, DeathRows *rows)
{
    const DeathGrid *grid = &rows->death->grid;
    const Design *design = rows->model->death;
    rows->sampled = fmin(1, DEATH_MOST_ROWS / ((double)rows->model->cohort->n * grid->n_intervals));
    Walk counting = {.rows = rows, .sampled = rows->sampled};
    walk_patients(ctx, &counting);

    size_t n = (size_t)counting.n_rows, p = (size_t)design->n_columns;
    CoxData *data = &rows->death->rows;
    *data = (CoxData){.n_rows = counting.n_rows,
                      .n_columns = design->n_columns,
                      .n_times = grid->n_intervals,
                      .ties = death_grid_is_exact(grid) ? COX_EFRON : COX_BRESLOW,
                      .time = NEW(ctx, double, grid->n_intervals),
                      .from = NEW(ctx, int32_t, n),
                      .to = NEW(ctx, int32_t, n),
                      .event = NEW(ctx, uint8_t, n),
                      .x = context_alloc(ctx, n * p, sizeof(double), !rows->count),
                      .weight = NEW(ctx, double, n),
                      .unit = rows->count ? NEW(ctx, int32_t, n) : NULL};
    for (int k = 0; k < grid->n_intervals; k++)
        data->time[k] = grid->time[grid->edge[k + 1] - 1];
    Walk storing = {.rows = rows,
                    .sampled = rows->sampled,
                    .take = store_row,
                    .sums = NEW(ctx, double, (size_t)grid->n_intervals *(p + 1)),
                    .differs = NEW(ctx, bool, p)};
    walk_patients(ctx, &storing);

    /* A function of time alone belongs to the baseline, though on a grid it would seem estimable. */
    for (size_t j = 0; j < p && !death_grid_is_exact(grid); j++)
        if (design->timed[j] && !storing.differs[j])
            vector_scale(data->x + j * n, 0, data->x + j * n, data->n_rows);
    cox_prepare(ctx, data);
}

static void add_risk(Walk *walk, const DeathSegment *segment, bool event)
{
    const DeathFit *death = walk->rows->death;
    int p = death->rows.n_columns;
    if (event)
        return;
    double *sums = walk->sums + matrix_at(p + 1, segment->interval, 0);
    double mass = segment->share * exp(joint_log_risk(death, walk->coef, walk->row));
    mass *= walk->rows->count ? walk->rows->count[walk->course.path.patient] : 1;
    for (int j = 0; j < p; j++)
        sums[j] += mass * (walk->row[j] - death->rows.center[j]);
    sums[p] += mass;
}

/* Turns the sums of all patients into the shift of each column and the factor on the weights. */
static void find_correction(const CoxFit *fit, double unit, const double *sample, double *all)
{
    int p = fit->n_columns;
    for (int j = 0; j < p; j++)
        all[j] = fit->state[j] == COX_DROPPED ? 0 : all[j] / all[p] - sample[j] / sample[p];
    all[p] *= unit / sample[p] / exp(vector_dot(all, fit->coef, p));
}

/* Moves the sampled rows so that, at this fit, their sums and score are those of all patients. */
static void death_rows_calibrate(DtrContext *ctx, const DeathRows *rows, const CoxFit *fit)
{
    CoxData *data = &rows->death->rows;
    int p = data->n_columns;
    size_t cells = matrix_at(p + 1, data->n_times, 0);
    DtrMark mark = context_mark(ctx);
    Walk all = {
        .rows = rows, .sampled = 1, .take = add_risk, .coef = fit->coef, .sums = NEW(ctx, double, cells)};
    walk_patients(ctx, &all);

    double *sample = NEW(ctx, double, cells);
    for (int64_t r = 0; r < data->n_rows; r++) {
        double *sums = sample + matrix_at(p + 1, data->from[r], 0);
        double mass = data->weight[r] * fit->risk[r] * (rows->count ? rows->count[data->unit[r]] : 1);
        for (int j = 0; j <= p && !data->event[r]; j++)
            sums[j] += mass * (j < p ? data->x[j * data->n_rows + r] : 1);
    }
    for (size_t at = 0; at < cells; at += (size_t)p + 1)
        find_correction(fit, death_rows_unit(&rows->death->grid), sample + at, all.sums + at);
    for (int64_t r = 0; r < data->n_rows; r++) {
        const double *correction = all.sums + matrix_at(p + 1, data->from[r], 0);
        if (data->event[r])
            continue;
        for (int j = 0; j < p; j++)
            data->x[j * data->n_rows + r] += correction[j];
        data->weight[r] *= correction[p];
    }
    context_release(ctx, mark);
}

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
