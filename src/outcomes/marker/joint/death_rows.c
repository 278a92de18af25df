/*
 * The rows of the death model: one for each patient and segment of the grid, with the fitted level.
 *
 * To Cox's model an interval is one event time. Where it holds several death times, a death is a row of its
 * own, at its own time. The rows for time at risk then get weights so large that it adds nothing to the risk
 * set, which only rescales the baseline.
 */
#include "outcomes/marker/joint/parts.h"

#include "stats/matrix.h"
#include "stats/vector.h"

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

double death_rows_unit(const DeathGrid *grid)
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

void death_rows_fill(DtrContext *ctx, DeathRows *rows)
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

void death_rows_calibrate(DtrContext *ctx, const DeathRows *rows, const CoxFit *fit)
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
