/*
 * The simplex method of Barrodale and Roberts (1973), as Koenker and d'Orey (1987) apply it to quantiles.
 * For n rows x_i of p columns, it finds the b that minimises the check loss
 *
 *   R(b) = sum_i w_i r_i psi(r_i),   r_i = y_i - x_i' b,   psi(r) = tau - [r < 0].
 *
 * R is convex and piecewise linear, so it has a minimum at a vertex: a fit through p rows, the basis. Let
 * X_h be their p x p matrix, and e_k column k of its inverse. Moving b along +e_k or -e_k, an edge, takes the
 * fit off basic row k and keeps it on the others. With the score g = sum of w_i psi(r_i) x_i over the rows
 * outside the basis, the slope of R is
 *
 *   along +e_k:  w_k (1 - tau) - g' e_k,        along -e_k:  w_k tau + g' e_k.
 *
 * 1. steepest_edge: take the edge whose slope is most negative for its length. If none is, b is a minimum.
 * 2. list_breakpoints: along it, residual i changes sign at the step r_i / (x_i' e), and there the slope
 *    jumps up by w_i |x_i' e|.
 * 3. select_breakpoint: go past breakpoints, however many, to the first at which the slope reaches 0. That is
 *    a weighted quantile of the steps, so it needs no sort. A pivot thus costs about n p.
 * 4. pivot: that row enters the basis, row k leaves it, and the inverse and the score are updated.
 *
 * The start may be any b. Every place in the basis is then FREE, with a coordinate axis for its edge and no
 * w_k in its slope, and the first p pivots fill them.
 *
 * Tied data put thousands of rows on one vertex, where the method could stall (degeneracy). So each response
 * is perturbed by a tiny amount of its own. That chooses the basis, and the true responses then give b.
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
#define PERTURBATION 1e-10    /* of a typical residual */
#define SLOPE_TOLERANCE 1e-13 /* of the greatest slope that the rows could give */
#define PIVOT_TOLERANCE 1e-10 /* the cosine below which a row does not cross an edge */
#define DRIFT_TOLERANCE 1e-6  /* the relative error at which the updated inverse is no longer trusted */
#define SCALE_SAMPLE 255

typedef struct {
    double step, slope_jump;
    int32_t row;
} Breakpoint;

typedef struct {
    int place;          /* k: the place in the basis that it frees */
    double sign;        /* the direction is sign x e_k */
    double slope, norm; /* of R along it, and |e_k| */
} Edge;

typedef struct {
    DtrContext *ctx;
    const QuantileRows *rows;
    const QuantileGlob *glob;
    int p;
    int32_t *basis;          /* p: a row, or FREE */
    double *inverse;         /* p x p: row k is e_k */
    double *score;           /* p: g, with the glob's part */
    double *x_row;           /* p: scratch for one row of x */
    uint8_t *unconstrained;  /* p: a free place whose edge meets no row either way, and so stays free */
    double *residual;        /* n: r_i, perturbed. These stand for b, which is not kept up to date. */
    double *dual;            /* n: w_i psi(r_i), or 0 in the basis; its sign tells the row's side */
    double *fit_change;      /* n: x_i' e_k, for the edge in hand */
    Breakpoint *breakpoints; /* n */
    double zero_slope;       /* the slope, along an edge of length 1, that counts as none */
} Simplex;

/* out = x coef */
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

/* The median size of a sample of the residuals that are not 0. */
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
    double dual = side == 0 ? 0 : rows->weight[row] * (rows->tau - (side < 0));
    for (int j = 0; j < simplex->p; j++)
        simplex->score[j] += (dual - simplex->dual[row]) * rows->x[(size_t)j * rows->n_rows + row];
    simplex->dual[row] = dual;
}

static void sum_score(Simplex *simplex)
{
    const QuantileRows *rows = simplex->rows;
    memcpy(simplex->score, simplex->glob->score, (size_t)simplex->p * sizeof(double));
    vector_add_dots(simplex->score, rows->x, rows->n_rows, simplex->p, simplex->dual, rows->n_rows);
}

static void begin(Simplex *simplex, const double *coef)
{
    const QuantileRows *rows = simplex->rows;
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 0);
    quantile_residuals(simplex->ctx, rows, coef, simplex->residual);
    double shift = PERTURBATION * typical_size(simplex->ctx, simplex->residual, rows->n_rows);
    for (int32_t i = 0; i < rows->n_rows; i++) {
        simplex->residual[i] += shift * (random_uniform(&random) - 0.5);
        simplex->dual[i] = rows->weight[i] * (rows->tau - (simplex->residual[i] < 0));
    }
    for (int k = 0; k < simplex->p; k++) {
        simplex->basis[k] = FREE;
        simplex->inverse[matrix_at(simplex->p, k, k)] = 1;
    }
    simplex->zero_slope =
        SLOPE_TOLERANCE * (simplex->glob->size + vector_dot(rows->weight, rows->norm, rows->n_rows));
    sum_score(simplex);
}

/* Free places go first, even if level, so that the end is a vertex. The place is -1 at a minimum. */
static Edge steepest_edge(const Simplex *simplex)
{
    Edge best = {.place = -1};
    double steepest = -simplex->zero_slope, tau = simplex->rows->tau;
    bool any_free = false;
    for (int k = 0; k < simplex->p; k++) {
        bool is_free = simplex->basis[k] == FREE;
        if (simplex->unconstrained[k] || (any_free && !is_free))
            continue;
        const double *edge = simplex->inverse + matrix_at(simplex->p, k, 0);
        double norm = sqrt(vector_dot(edge, edge, simplex->p));
        /* Only the direction in which the other rows' loss falls can lead down. */
        double score = vector_dot(simplex->score, edge, simplex->p);
        double leaving_cost =
            is_free ? 0 : simplex->rows->weight[simplex->basis[k]] * (score > 0 ? 1 - tau : tau);
        double slope = leaving_cost - fabs(score);
        if (slope / norm < steepest || (is_free && !any_free)) {
            best = (Edge){k, score > 0 ? 1 : -1, slope, norm};
            steepest = slope / norm;
        }
        any_free |= is_free;
    }
    return best;
}

static int32_t list_breakpoints(Simplex *simplex, const Edge *edge)
{
    const QuantileRows *rows = simplex->rows;
    double least = PIVOT_TOLERANCE * edge->norm;
    int32_t found = 0;
    for (int32_t i = 0; i < rows->n_rows; i++) {
        double change = edge->sign * simplex->fit_change[i];
        bool approaches = ((change > 0) == (simplex->dual[i] > 0)) & (simplex->dual[i] != 0);
        /* Every row is written and only some are kept, since a branch here could not be predicted. */
        simplex->breakpoints[found] =
            (Breakpoint){simplex->residual[i] / change, rows->weight[i] * fabs(change), i};
        found += approaches & (fabs(change) > least * rows->norm[i]);
    }
    return found;
}

/* Moves those nearer than the last breakpoint to the front, and it after them; returns its index. */
static int32_t partition(Breakpoint *breakpoints, int32_t low, int32_t high, double *nearer_jumps)
{
    Breakpoint split = breakpoints[high - 1];
    int32_t index = low;
    for (int32_t i = low; i < high - 1; i++) {
        Breakpoint moved = breakpoints[i];
        breakpoints[i] = breakpoints[index];
        breakpoints[index] = moved;
        /* Equal steps are told apart by their rows, so that they too split evenly. */
        index += (moved.step < split.step) | ((moved.step == split.step) & (moved.row < split.row));
    }
    breakpoints[high - 1] = breakpoints[index];
    breakpoints[index] = split;
    *nearer_jumps = 0;
    for (int32_t i = low; i < index; i++)
        *nearer_jumps += breakpoints[i].slope_jump;
    return index;
}

/* Quickselect: the index at which the jumps first sum to `needed`, with all nearer ones before it; or n. */
static int32_t select_breakpoint(DtrContext *ctx, Breakpoint *breakpoints, int32_t n, double needed)
{
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 1);
    int32_t low = 0, high = n;
    while (low < high) {
        int32_t pick = low + (int32_t)(random_uniform(&random) * (high - low - 1));
        Breakpoint split = breakpoints[pick];
        breakpoints[pick] = breakpoints[high - 1];
        breakpoints[high - 1] = split;
        double nearer;
        int32_t index = partition(breakpoints, low, high, &nearer);
        context_poll(ctx);
        if (index > low && nearer >= needed) {
            high = index;
        } else if (nearer + split.slope_jump >= needed) {
            return index;
        } else {
            needed -= nearer + split.slope_jump;
            low = index + 1;
        }
    }
    return low;
}

/* Gauss-Jordan elimination: the entering row gets x' e = 1 on its own edge, and 0 on every other. */
static void update_inverse(Simplex *simplex, int place, int32_t row)
{
    int p = simplex->p;
    double *edge = simplex->inverse + matrix_at(p, place, 0);
    copy_row(simplex->rows, row, simplex->x_row);
    vector_scale(edge, 1 / vector_dot(simplex->x_row, edge, p), edge, p);
    for (int k = 0; k < p; k++) {
        double *other = simplex->inverse + matrix_at(p, k, 0);
        if (k != place)
            vector_axpy(other, -vector_dot(simplex->x_row, other, p), edge, p);
    }
    simplex->basis[place] = row;
}

static void pivot(Simplex *simplex, const Edge *edge, int32_t n_passed)
{
    const QuantileRows *rows = simplex->rows;
    const Breakpoint *stop = &simplex->breakpoints[n_passed];
    vector_axpy(simplex->residual, -edge->sign * stop->step, simplex->fit_change, rows->n_rows);
    /* The rows passed change sides. If they are many, it is quicker to sum the score afresh. */
    bool many = n_passed > rows->n_rows / 32;
    for (int32_t i = 0; i < n_passed; i++) {
        int32_t row = simplex->breakpoints[i].row;
        if (many)
            simplex->dual[row] = rows->weight[row] * (rows->tau - (simplex->dual[row] > 0));
        else
            set_side(simplex, row, -simplex->dual[row]);
    }
    if (simplex->basis[edge->place] != FREE)
        set_side(simplex, simplex->basis[edge->place], -edge->sign);
    set_side(simplex, stop->row, 0);
    if (many)
        sum_score(simplex);
    update_inverse(simplex, edge->place, stop->row);
    /* Rounding must not build up in the residuals of the basis. */
    for (int k = 0; k < simplex->p; k++)
        if (simplex->basis[k] != FREE)
            simplex->residual[simplex->basis[k]] = 0;
}

/* x' e_k must be 1 at the basic row that leaves, and 0 at the others. */
static bool inverse_has_drifted(const Simplex *simplex, const Edge *edge)
{
    for (int k = 0; k < simplex->p; k++) {
        int32_t row = simplex->basis[k];
        if (row != FREE && fabs(simplex->fit_change[row] - (k == edge->place)) >
                               DRIFT_TOLERANCE * edge->norm * simplex->rows->norm[row])
            return true;
    }
    return false;
}

/* Steps 2 to 4. False if the loss falls without end along the edge, or the inverse has drifted. */
static bool follow_edge(Simplex *simplex, Edge edge)
{
    combine_columns(simplex->ctx, simplex->rows, simplex->inverse + matrix_at(simplex->p, edge.place, 0),
                    simplex->fit_change);
    if (inverse_has_drifted(simplex, &edge))
        return false;
    double needed = -edge.slope - simplex->zero_slope * edge.norm / 2;
    int32_t n = list_breakpoints(simplex, &edge);
    /* A level edge, of a free place, may as well be followed the other way. */
    if (n == 0 && needed <= 0) {
        edge.sign = -edge.sign;
        n = list_breakpoints(simplex, &edge);
        simplex->unconstrained[edge.place] = n == 0;
    }
    int32_t n_passed = select_breakpoint(simplex->ctx, simplex->breakpoints, n, needed);
    if (n_passed < n)
        pivot(simplex, &edge, n_passed);
    return n_passed < n || simplex->unconstrained[edge.place];
}

/* Passes the fit through the basis's true responses. The second pass mends the rounding of the first. */
static void interpolate_basis(const Simplex *simplex, double *coef)
{
    int p = simplex->p;
    for (int pass = 0; pass < 2 * p; pass++) {
        int32_t row = simplex->basis[pass % p];
        if (row == FREE)
            continue;
        copy_row(simplex->rows, row, simplex->x_row);
        double residual = simplex->rows->y[row] - vector_dot(simplex->x_row, coef, p);
        vector_axpy(coef, residual, simplex->inverse + matrix_at(p, pass % p, 0), p);
    }
}

bool quantile_simplex(DtrContext *ctx, const QuantileRows *rows, const QuantileGlob *glob,
                      QuantileVertex *vertex)
{
    int p = rows->n_columns;
    DtrMark mark = context_mark(ctx);
    Simplex simplex = {.ctx = ctx,
                       .rows = rows,
                       .glob = glob,
                       .p = p,
                       .basis = vertex->basis,
                       .inverse = memset(vertex->inverse, 0, matrix_at(p, p, 0) * sizeof(double)),
                       .score = NEW(ctx, double, p),
                       .x_row = NEW(ctx, double, p),
                       .unconstrained = NEW(ctx, uint8_t, p),
                       .residual = NEW(ctx, double, rows->n_rows),
                       .fit_change = NEW(ctx, double, rows->n_rows),
                       .dual = NEW(ctx, double, rows->n_rows),
                       .breakpoints = NEW(ctx, Breakpoint, rows->n_rows)};
    begin(&simplex, vertex->coef);
    Edge edge = steepest_edge(&simplex);
    for (int pivots = 0; edge.place >= 0 && pivots < 1000 + 200 * p; pivots++) {
        if (!follow_edge(&simplex, edge))
            break;
        edge = steepest_edge(&simplex);
    }
    if (edge.place < 0)
        interpolate_basis(&simplex, vertex->coef);
    context_release(ctx, mark);
    return edge.place < 0;
}
