/*
 * A vertex is a fit through as many rows as there are columns. Each pivot lets one of them go, along the
 * steepest edge, and follows that edge past any number of rows to its lowest point, a weighted quantile of
 * the crossings (the long step of Barrodale and Roberts).
 *
 * Tied data put thousands of rows on one vertex, where the method could stall. So each response is shifted by
 * a tiny amount of its own; the shifts choose the basis, and the true responses then give the coefficients.
 */
#include "stats/quantile/simplex.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/random.h"
#include "stats/sort.h"
#include "stats/vector.h"

#define BLOCK_ROWS 2048
#define FREE (-1)
#define SHIFT_SHARE 1e-10     /* of a typical residual */
#define SLOPE_TOLERANCE 1e-13 /* of the greatest slope that the rows could give */
#define PIVOT_TOLERANCE 1e-10 /* the cosine below which a row does not cross an edge */
#define DRIFT_TOLERANCE 1e-6
#define SCALE_SAMPLE 255

typedef struct {
    double distance, gain; /* the slope rises by `gain` where the edge crosses the row */
    int32_t row;
} Crossing;

typedef struct {
    int column;
    double sign, slope, length;
} Edge;

typedef struct {
    DtrContext *ctx;
    const QuantileRows *rows;
    const QuantileRest *rest;
    int p;
    int32_t *basis;
    double *edges, *pull, *entering;
    uint8_t *unconstrained; /* free columns that no row crosses */
    double *residual, *rise;
    double *force; /* weight x (tau above the fit, tau - 1 below, 0 in the basis); so also the row's side */
    Crossing *crossings;
    double flat; /* the slope, along an edge of length 1, that counts as none */
} Simplex;

static void combine_columns(DtrContext *ctx, const QuantileRows *rows, const double *coef, double *out)
{
    for (int32_t first = 0; first < rows->n_rows; first += BLOCK_ROWS) {
        int32_t left = rows->n_rows - first;
        context_poll(ctx);
        vector_combine(out + first, rows->x + first, rows->n_rows, rows->n_columns, coef,
                       left < BLOCK_ROWS ? left : BLOCK_ROWS);
    }
}

void quantile_residuals(DtrContext *ctx, const QuantileRows *rows, const double *coef, double *residual)
{
    combine_columns(ctx, rows, coef, residual);
    for (int32_t i = 0; i < rows->n_rows; i++)
        residual[i] = rows->y[i] - residual[i];
}

static double typical_size(DtrContext *ctx, const double *residual, int32_t n)
{
    double sizes[SCALE_SAMPLE];
    int found = 0;
    for (int32_t i = 0; i < n; i += n / SCALE_SAMPLE + 1)
        if (residual[i] != 0)
            sizes[found++] = fabs(residual[i]);
    sort_values(ctx, sizes, found);
    return found ? sizes[(found - 1) / 2] : 1e-100;
}

static void copy_row(const QuantileRows *rows, int32_t row, double *out)
{
    for (int j = 0; j < rows->n_columns; j++)
        out[j] = rows->x[(size_t)j * rows->n_rows + row];
}

/* Moves a row to the side above (1) or below (-1) the fit, or into the basis (0). */
static void set_side(Simplex *simplex, int32_t row, double side)
{
    const QuantileRows *rows = simplex->rows;
    double force = side == 0 ? 0 : rows->weight[row] * (rows->tau - (side < 0));
    for (int j = 0; j < simplex->p; j++)
        simplex->pull[j] += (force - simplex->force[row]) * rows->x[(size_t)j * rows->n_rows + row];
    simplex->force[row] = force;
}

static void sum_pull(Simplex *simplex)
{
    const QuantileRows *rows = simplex->rows;
    memcpy(simplex->pull, simplex->rest->pull, (size_t)simplex->p * sizeof(double));
    vector_add_dots(simplex->pull, rows->x, rows->n_rows, simplex->p, simplex->force, rows->n_rows);
}

static void begin(Simplex *simplex, const double *coef)
{
    const QuantileRows *rows = simplex->rows;
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 0);
    quantile_residuals(simplex->ctx, rows, coef, simplex->residual);
    double shift = SHIFT_SHARE * typical_size(simplex->ctx, simplex->residual, rows->n_rows);
    for (int32_t i = 0; i < rows->n_rows; i++) {
        simplex->residual[i] += shift * (random_uniform(&random) - 0.5);
        simplex->force[i] = rows->weight[i] * (rows->tau - (simplex->residual[i] < 0));
    }
    for (int k = 0; k < simplex->p; k++) {
        simplex->basis[k] = FREE;
        simplex->edges[matrix_at(simplex->p, k, k)] = 1;
    }
    simplex->flat =
        SLOPE_TOLERANCE * (simplex->rest->size + vector_dot(rows->weight, rows->length, rows->n_rows));
    sum_pull(simplex);
}

/* Free columns go first, even if level, so that the end is a vertex. The column is -1 at a minimum. */
static Edge choose_edge(const Simplex *simplex)
{
    Edge best = {.column = -1};
    double steepest = -simplex->flat, tau = simplex->rows->tau;
    bool any_free = false;
    for (int k = 0; k < simplex->p; k++) {
        bool is_free = simplex->basis[k] == FREE;
        if (simplex->unconstrained[k] || (any_free && !is_free))
            continue;
        const double *edge = simplex->edges + matrix_at(simplex->p, k, 0);
        double pull = vector_dot(simplex->pull, edge, simplex->p),
               length = sqrt(vector_dot(edge, edge, simplex->p));
        double own = is_free ? 0 : simplex->rows->weight[simplex->basis[k]] * (pull > 0 ? 1 - tau : tau);
        double slope = own - fabs(pull);
        if (slope / length < steepest || (is_free && !any_free)) {
            best = (Edge){k, pull > 0 ? 1 : -1, slope, length};
            steepest = slope / length;
        }
        any_free |= is_free;
    }
    return best;
}

static int32_t list_crossings(Simplex *simplex, const Edge *edge)
{
    const QuantileRows *rows = simplex->rows;
    double least = PIVOT_TOLERANCE * edge->length;
    int32_t found = 0;
    for (int32_t i = 0; i < rows->n_rows; i++) {
        double rise = edge->sign * simplex->rise[i];
        simplex->crossings[found] = (Crossing){simplex->residual[i] / rise, rows->weight[i] * fabs(rise), i};
        found += ((rise > 0) == (simplex->force[i] > 0)) & (simplex->force[i] != 0) &
                 (fabs(rise) > least * rows->length[i]);
    }
    return found;
}

/* Moves those nearer than the last crossing to the front, and it after them; returns its place. */
static int32_t partition(Crossing *crossings, int32_t low, int32_t high, double *gain)
{
    Crossing split = crossings[high - 1];
    int32_t place = low;
    for (int32_t i = low; i < high - 1; i++) {
        Crossing moved = crossings[i];
        crossings[i] = crossings[place];
        crossings[place] = moved;
        /* Equal distances are told apart by their rows, so that they too split evenly. */
        place += (moved.distance < split.distance) |
                 ((moved.distance == split.distance) & (moved.row < split.row));
    }
    crossings[high - 1] = crossings[place];
    crossings[place] = split;
    *gain = 0;
    for (int32_t i = low; i < place; i++)
        *gain += crossings[i].gain;
    return place;
}

/* The place of the crossing at which the gains first reach `needed`, with all nearer ones before it; or n. */
static int32_t select_crossing(DtrContext *ctx, Crossing *crossings, int32_t n, double needed)
{
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 1);
    int32_t low = 0, high = n;
    while (low < high) {
        int32_t pick = low + (int32_t)(random_uniform(&random) * (high - low - 1));
        Crossing split = crossings[pick];
        crossings[pick] = crossings[high - 1];
        crossings[high - 1] = split;
        double nearer;
        int32_t place = partition(crossings, low, high, &nearer);
        context_poll(ctx);
        if (place > low && nearer >= needed) {
            high = place;
        } else if (nearer + split.gain >= needed) {
            return place;
        } else {
            needed -= nearer + split.gain;
            low = place + 1;
        }
    }
    return low;
}

static void exchange(Simplex *simplex, int column, int32_t row)
{
    int p = simplex->p;
    double *edge = simplex->edges + matrix_at(p, column, 0);
    copy_row(simplex->rows, row, simplex->entering);
    vector_scale(edge, 1 / vector_dot(simplex->entering, edge, p), edge, p);
    for (int k = 0; k < p; k++) {
        double *other = simplex->edges + matrix_at(p, k, 0);
        if (k != column)
            vector_axpy(other, -vector_dot(simplex->entering, other, p), edge, p);
    }
    simplex->basis[column] = row;
}

static void pivot(Simplex *simplex, const Edge *edge, int32_t n_passed)
{
    const QuantileRows *rows = simplex->rows;
    const Crossing *stop = &simplex->crossings[n_passed];
    vector_axpy(simplex->residual, -edge->sign * stop->distance, simplex->rise, rows->n_rows);
    bool many = n_passed > rows->n_rows / 32;
    for (int32_t i = 0; i < n_passed; i++) {
        int32_t row = simplex->crossings[i].row;
        if (many)
            simplex->force[row] = rows->weight[row] * (rows->tau - (simplex->force[row] > 0));
        else
            set_side(simplex, row, -simplex->force[row]);
    }
    if (simplex->basis[edge->column] != FREE)
        set_side(simplex, simplex->basis[edge->column], -edge->sign);
    set_side(simplex, stop->row, 0);
    if (many)
        sum_pull(simplex);
    exchange(simplex, edge->column, stop->row);
    for (int k = 0; k < simplex->p; k++)
        if (simplex->basis[k] != FREE)
            simplex->residual[simplex->basis[k]] = 0;
}

static bool follow_edge(Simplex *simplex, Edge edge)
{
    combine_columns(simplex->ctx, simplex->rows, simplex->edges + matrix_at(simplex->p, edge.column, 0),
                    simplex->rise);
    for (int k = 0; k < simplex->p; k++)
        if (simplex->basis[k] != FREE &&
            fabs(simplex->rise[simplex->basis[k]] - (k == edge.column)) >
                DRIFT_TOLERANCE * edge.length * simplex->rows->length[simplex->basis[k]])
            return false;
    double needed = -edge.slope - simplex->flat * edge.length / 2;
    int32_t n = list_crossings(simplex, &edge);
    if (n == 0 && needed <= 0) {
        edge.sign = -edge.sign;
        n = list_crossings(simplex, &edge);
        simplex->unconstrained[edge.column] = n == 0;
    }
    int32_t n_passed = select_crossing(simplex->ctx, simplex->crossings, n, needed);
    if (n_passed < n)
        pivot(simplex, &edge, n_passed);
    return n_passed < n || simplex->unconstrained[edge.column];
}

/* The second pass mends the rounding of the first. */
static void pass_through_basis(const Simplex *simplex, double *coef)
{
    int p = simplex->p;
    for (int pass = 0; pass < 2 * p; pass++) {
        int32_t row = simplex->basis[pass % p];
        if (row == FREE)
            continue;
        copy_row(simplex->rows, row, simplex->entering);
        double residual = simplex->rows->y[row] - vector_dot(simplex->entering, coef, p);
        vector_axpy(coef, residual, simplex->edges + matrix_at(p, pass % p, 0), p);
    }
}

bool quantile_simplex(DtrContext *ctx, const QuantileRows *rows, const QuantileRest *rest,
                      QuantileVertex *vertex)
{
    int p = rows->n_columns;
    DtrMark mark = context_mark(ctx);
    Simplex simplex = {.ctx = ctx,
                       .rows = rows,
                       .rest = rest,
                       .p = p,
                       .basis = vertex->basis,
                       .edges = memset(vertex->edges, 0, matrix_at(p, p, 0) * sizeof(double)),
                       .pull = NEW(ctx, double, p),
                       .entering = NEW(ctx, double, p),
                       .unconstrained = NEW(ctx, uint8_t, p),
                       .residual = NEW(ctx, double, rows->n_rows),
                       .rise = NEW(ctx, double, rows->n_rows),
                       .force = NEW(ctx, double, rows->n_rows),
                       .crossings = NEW(ctx, Crossing, rows->n_rows)};
    begin(&simplex, vertex->coef);
    Edge edge = choose_edge(&simplex);
    for (int pivots_left = 1000 + 200 * p; edge.column >= 0 && pivots_left > 0 && follow_edge(&simplex, edge);
         pivots_left--)
        edge = choose_edge(&simplex);
    if (edge.column < 0)
        pass_through_basis(&simplex, vertex->coef);
    context_release(ctx, mark);
    return edge.column < 0;
}
