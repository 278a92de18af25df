/*
 * The preprocessing of Portnoy and Koenker (1997). A fit to a subsample tells on which side of the true fit
 * most rows lie. Those enter the loss only through their sum, the glob, and the simplex works on the others.
 * If every row then is on the side that was assumed, the minimum is exact; if not, more rows are let in.
 */
#include "stats/quantile/simplex.h"

#include <math.h>
#include <string.h>

#include "stats/random.h"
#include "stats/sort.h"
#include "stats/vector.h"

/* The band that is let in reaches this many of the subsample's standard errors either side of its fit. */
#define BAND_WIDTH 3.5
#define BAND_SAMPLE 4096
#define MAX_ATTEMPTS 5
#define MAX_REPAIRS 6
#define WIDEST_FIRST_BAND 0.3

enum { BELOW = -1, INSIDE, ABOVE };

static QuantileRows copy_rows(DtrContext *ctx, const QuantileRows *rows, const int32_t *chosen, int32_t n)
{
    QuantileRows part = {n,
                         rows->n_columns,
                         NEW(ctx, double, ((size_t)n * rows->n_columns)),
                         NEW(ctx, double, n),
                         NEW(ctx, double, n),
                         NEW(ctx, double, n),
                         rows->tau};
    for (int32_t i = 0; i < n; i++) {
        part.y[i] = rows->y[chosen[i]];
        part.weight[i] = rows->weight[chosen[i]];
        part.norm[i] = rows->norm[chosen[i]];
    }
    for (size_t j = 0; j < (size_t)rows->n_columns; j++) {
        context_poll(ctx);
        for (int32_t i = 0; i < n; i++)
            part.x[j * n + i] = rows->x[j * rows->n_rows + chosen[i]];
    }
    return part;
}

static bool solve_all(DtrContext *ctx, const QuantileRows *rows, QuantileVertex *vertex)
{
    QuantileGlob none = {NEW(ctx, double, rows->n_columns), 0};
    int solved = 0;
    for (int attempt = 0; attempt < MAX_ATTEMPTS && solved < 2; attempt++)
        solved += quantile_simplex(ctx, rows, &none, vertex);
    context_free(ctx, none.score);
    return solved == 2;
}

/* One row at random from each of n equal stretches. A failure leaves a poorer start, no more. */
static void solve_subsample(DtrContext *ctx, const QuantileRows *rows, int32_t n, QuantileVertex *vertex)
{
    DtrMark mark = context_mark(ctx);
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, (uint64_t)n);
    int32_t *chosen = NEW(ctx, int32_t, n);
    for (int32_t i = 0; i < n; i++)
        chosen[i] = (int32_t)fmin((i + random_uniform(&random)) / n * rows->n_rows, rows->n_rows - 1);
    QuantileRows part = copy_rows(ctx, rows, chosen, n);
    quantile_screen_solve(ctx, &part, vertex);
    context_release(ctx, mark);
}

/* A row's norm is in proportion to the standard error of its fitted value. */
static void choose_sides(DtrContext *ctx, const QuantileRows *rows, const double *residual, double share,
                         int8_t *side)
{
    double *distance = NEW(ctx, double, BAND_SAMPLE);
    int found = 0;
    for (int32_t i = 0; i < rows->n_rows; i += rows->n_rows / BAND_SAMPLE + 1)
        distance[found++] = rows->norm[i] > 0 ? fabs(residual[i]) / rows->norm[i] : INFINITY;
    sort_values(ctx, distance, found);
    double band = fmin(distance[(int)(share * found)], 1e200);
    for (int32_t i = 0; i < rows->n_rows; i++) {
        double half_width = band * rows->norm[i] + 1e-12 * fabs(rows->y[i]);
        side[i] = (int8_t)((residual[i] > half_width) - (residual[i] < -half_width));
    }
    context_free(ctx, distance);
}

static bool solve_inside(DtrContext *ctx, const QuantileRows *rows, const int8_t *side, double *dual,
                         QuantileVertex *vertex)
{
    DtrMark mark = context_mark(ctx);
    QuantileGlob glob = {NEW(ctx, double, rows->n_columns), 0};
    int32_t *inside = NEW(ctx, int32_t, rows->n_rows), n = 0;
    for (int32_t i = 0; i < rows->n_rows; i++) {
        double weight = rows->weight[i] * (side[i] != INSIDE);
        dual[i] = weight * (rows->tau - (side[i] == BELOW));
        glob.size += weight * rows->norm[i];
        inside[n] = i;
        n += side[i] == INSIDE;
    }
    for (int j = 0; j < rows->n_columns; j++) {
        context_poll(ctx);
        glob.score[j] = vector_dot(rows->x + (size_t)j * rows->n_rows, dual, rows->n_rows);
    }
    QuantileRows part = copy_rows(ctx, rows, inside, n);
    bool solved = quantile_simplex(ctx, &part, &glob, vertex);
    for (int k = 0; solved && k < rows->n_columns; k++)
        if (vertex->basis[k] >= 0)
            vertex->basis[k] = inside[vertex->basis[k]];
    context_release(ctx, mark);
    return solved;
}

static int32_t admit_wrong_sides(const QuantileRows *rows, const double *residual, int8_t *side)
{
    int32_t n_wrong = 0;
    for (int32_t i = 0; i < rows->n_rows; i++) {
        if (side[i] * residual[i] < 0) {
            side[i] = INSIDE;
            n_wrong++;
        }
    }
    return n_wrong;
}

static bool solve_band(DtrContext *ctx, const QuantileRows *rows, double share, QuantileVertex *vertex)
{
    DtrMark mark = context_mark(ctx);
    double *start = context_copy(ctx, vertex->coef, rows->n_columns, sizeof(double));
    double *scratch = NEW(ctx, double, rows->n_rows);
    int8_t *side = NEW(ctx, int8_t, rows->n_rows);
    quantile_residuals(ctx, rows, vertex->coef, scratch);
    choose_sides(ctx, rows, scratch, share, side);
    int32_t n_wrong = 1;
    for (int repairs = 0; n_wrong > 0 && n_wrong < share * rows->n_rows && repairs < MAX_REPAIRS; repairs++) {
        if (!solve_inside(ctx, rows, side, scratch, vertex))
            break;
        quantile_residuals(ctx, rows, vertex->coef, scratch);
        n_wrong = admit_wrong_sides(rows, scratch, side);
    }
    if (n_wrong > 0)
        memcpy(vertex->coef, start, (size_t)rows->n_columns * sizeof(double));
    context_release(ctx, mark);
    return n_wrong == 0;
}

bool quantile_screen_solve(DtrContext *ctx, const QuantileRows *rows, QuantileVertex *vertex)
{
    /* This share of the rows makes the subsample and the band about equal in size. */
    double share = cbrt(BAND_WIDTH * BAND_WIDTH * rows->n_columns / rows->n_rows);
    if (share > WIDEST_FIRST_BAND)
        return solve_all(ctx, rows, vertex);
    solve_subsample(ctx, rows, (int32_t)(share * rows->n_rows), vertex);
    for (int doublings = 0; ldexp(share, doublings) < 0.7; doublings++)
        if (solve_band(ctx, rows, ldexp(share, doublings), vertex))
            return true;
    return solve_all(ctx, rows, vertex);
}
