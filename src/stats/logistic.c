/*
 * Maximises sum_i w_i (y_i log p_i + (1 - y_i) log(1 - p_i)), where y_i is a share and logit p_i = x_i' coef.
 *
 * Newton's method with no logarithms. Along a step that moves no row's logit by more than 1, the curvature
 * changes by less than a factor of e, so the likelihood is sure to rise. A longer step is shortened by the
 * rule log(1 + move) / move, which keeps that guarantee.
 */
#include "stats/logistic.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define MAX_ITERATIONS 200
/* The error after a step is about half the square of its move. */
#define SMALL_MOVE 4e-5
/* The gain, as a share of the total weight, below which a step that still moves is a sign of separation. */
#define SMALL_GAIN 1e-11

#define INLINED static inline __attribute__((always_inline))

typedef struct {
    double *minus_logit, *odds_against, *move, *score, *step, *factor;
} Workspace;

static void set_fitted(int n, const Workspace *work, double *fitted)
{
    vector_exp(work->odds_against, work->minus_logit, n);
    for (int i = 0; i < n; i++)
        fitted[i] = 1 / (1 + work->odds_against[i]);
}

INLINED int find_step(const LogisticData *data, int p, const Workspace *work, const double *fitted)
{
    double *restrict score = work->score, *restrict factor = work->factor;
    memset(score, 0, (size_t)p * sizeof(double));
    memset(factor, 0, matrix_at(p, p, 0) * sizeof(double));
    for (int i = 0; i < data->n_rows; i++) {
        if (data->weight[i] == 0)
            continue;
        const double *row = data->x + matrix_at(p, i, 0);
        double residual = data->weight[i] * (data->share[i] - fitted[i]);
        double curvature = data->weight[i] * fitted[i] * (1 - fitted[i]);
        for (int j = 0; j < p; j++) {
            double weighted = curvature * row[j], *sums = factor + matrix_at(p, j, 0);
            score[j] += residual * row[j];
            for (int k = 0; k <= j; k++)
                sums[k] += weighted * row[k];
        }
    }
    int rank = matrix_cholesky(p, factor, 1e-13);
    memcpy(work->step, score, (size_t)p * sizeof(double));
    matrix_solve(p, factor, work->step);
    return rank;
}

/* move = x coef; returns the largest among the rows that have weight. */
INLINED double find_moves(const LogisticData *data, int p, const double *coef, double *move)
{
    double largest = 0;
    for (int i = 0; i < data->n_rows; i++) {
        const double *row = data->x + matrix_at(p, i, 0);
        double sum = 0;
        for (int j = 0; j < p; j++)
            sum += row[j] * coef[j];
        move[i] = sum;
        if (fabs(sum) > largest && data->weight[i] > 0)
            largest = fabs(sum);
    }
    return largest;
}

INLINED LogisticStatus fit_columns(const LogisticData *data, int p, double *coef, double *fitted,
                                   double *workspace)
{
    int n = data->n_rows, first_rank = 0;
    double *columns = workspace + 3 * (size_t)n, total_weight = vector_sum(data->weight, n);
    Workspace work = {workspace, workspace + n, workspace + 2 * (size_t)n,
                      columns,   columns + p,   columns + 2 * (size_t)p};
    find_moves(data, p, coef, work.move);
    vector_scale(work.minus_logit, -1, work.move, n);
    set_fitted(n, &work, fitted);
    for (int iteration = 0; iteration < MAX_ITERATIONS && total_weight > 0; iteration++) {
        int rank = find_step(data, p, &work, fitted);
        first_rank = iteration == 0 ? rank : first_rank;
        double gain = vector_dot(work.score, work.step, p), move = find_moves(data, p, work.step, work.move);
        if (!isfinite(gain) || rank == 0)
            break;
        double length = move <= 1 ? 1 : log1p(move) / move;
        vector_axpy(coef, length, work.step, p);
        vector_axpy(work.minus_logit, -length, work.move, n);
        set_fitted(n, &work, fitted);
        if (move < SMALL_MOVE)
            return rank < first_rank ? LOGISTIC_SEPARATED : LOGISTIC_CONVERGED;
        if (gain < SMALL_GAIN * total_weight && move > 0.5)
            return LOGISTIC_SEPARATED;
    }
    return LOGISTIC_NOT_CONVERGED;
}

/* The usual width is compiled on its own, with its loops unrolled. */
LogisticStatus logistic_fit(const LogisticData *data, double *coef, double *fitted, double *workspace)
{
    if (data->n_columns == 4)
        return fit_columns(data, 4, coef, fitted, workspace);
    return fit_columns(data, data->n_columns, coef, fitted, workspace);
}

ShareCurve *share_curve_create(DtrContext *ctx, const CurveBasis *basis, const double *weight)
{
    int n = basis->n_thresholds, p = basis->n_columns;
    double *by_rows = NEW(ctx, double, (size_t)n *(size_t)p);
    for (int k = 0; k < n; k++)
        for (int j = 0; j < p; j++)
            by_rows[k * p + j] = basis->columns[j * curve_width(basis) + k];
    ShareCurve *curve = NEW(ctx, ShareCurve, 1);
    curve->data = (LogisticData){n, p, by_rows, NULL, weight};
    curve->workspace = NEW(ctx, double, LOGISTIC_WORKSPACE(n, p));
    return curve;
}

bool share_curve_fit(ShareCurve *curve, const double *own, double *fitted)
{
    LogisticData *data = &curve->data;
    double events = 0, total = 0;
    for (int k = 0; k < data->n_rows; k++) {
        events += data->weight[k] > 0 ? data->weight[k] * own[k] : 0;
        total += data->weight[k];
    }
    curve->mean = events / total;
    if (events == 0 || events == total) {
        memcpy(fitted, own, (size_t)data->n_rows * sizeof *own);
        return true;
    }
    for (int j = 0; !curve->warm && j < data->n_columns; j++) {
        double constant = 0;
        for (int k = 0; k < data->n_rows; k++)
            constant += data->x[k * data->n_columns + j];
        curve->coef[j] = constant * log(events / (total - events));
    }
    data->share = own;
    LogisticStatus status = logistic_fit(data, curve->coef, fitted, curve->workspace);
    curve->warm = status == LOGISTIC_CONVERGED;
    return status != LOGISTIC_NOT_CONVERGED;
}
