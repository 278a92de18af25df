/*
 * Fits Hu and Hogan's (2019) structural model (2): the tau quantile under threshold q is a spline in q.
 *
 * The check loss is a sum over thresholds of convex, piecewise linear functions of the curve's height, with
 * a corner at each value. So this is Barrodale and Roberts's simplex method with a row for each threshold in
 * place of a row for each observation. Each of the curve's degrees of freedom is a slot that gets pinned to
 * a corner at some threshold. A step frees one slot, passes corners while the loss falls, and pins it again.
 * It starts from the least-squares curve through the thresholds' own quantiles, a few corners from the end.
 */
#include "stats/curve.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"
#include "stats/vector.h"

/* Lowers tau a little, so that a flat optimum resolves to its low end, as a quantile does. */
#define TAU_NUDGE 1e-10
#define SLOPE_TOLERANCE 1e-13
#define PIVOT_TOLERANCE 1e-9
/* Each threshold's values are moved by about this share of their size, so ties cannot cause cycles. */
#define PERTURBATION 1e-10
#define STEPS_PER_SLOT 200

/* Modified Gram-Schmidt over the thresholds; the coefficients after them are carried along. */
static void orthonormalise(CurveBasis *basis)
{
    int n = basis->n_thresholds, width = curve_width(basis);
    for (int j = 0; j < basis->n_columns; j++) {
        double *column = basis->columns + (size_t)j * width;
        for (int i = 0; i < j; i++) {
            const double *earlier = basis->columns + (size_t)i * width;
            vector_axpy(column, -vector_dot(column, earlier, n), earlier, width);
        }
        double length = sqrt(vector_dot(column, column, n));
        for (int k = 0; k < width; k++)
            column[k] /= length;
    }
}

void curve_basis_init(DtrContext *ctx, CurveBasis *basis, const double *thresholds, int n_thresholds,
                      int n_knots)
{
    double *sorted = context_copy(ctx, thresholds, (size_t)n_thresholds, sizeof *sorted);
    sort_values(ctx, sorted, n_thresholds);
    *basis = (CurveBasis){.n_thresholds = n_thresholds, .n_columns = 1, .knot = {sorted[0]}};
    Spline spline;
    if (n_thresholds > 1) {
        n_knots = n_knots < n_thresholds ? n_knots : n_thresholds;
        basis->n_columns = spline_quantile_knots(sorted, n_thresholds, n_knots, basis->knot);
        spline_init(&spline, basis->knot, basis->n_columns, true);
    }
    context_free(ctx, sorted);

    size_t width = (size_t)curve_width(basis);
    basis->columns = NEW(ctx, double, (size_t)basis->n_columns *width);
    for (int k = 0; k < n_thresholds; k++) {
        double row[SPLINE_MAX_KNOTS] = {1};
        if (n_thresholds > 1)
            spline_evaluate(&spline, thresholds[k], row);
        for (int j = 0; j < basis->n_columns; j++)
            basis->columns[j * width + k] = row[j];
    }
    for (int j = 0; j < basis->n_columns; j++)
        basis->columns[j * width + n_thresholds + j] = 1;
    orthonormalise(basis);
}

void curve_basis_share(Share *share, CurveBasis *basis)
{
    SHARE_ARRAY(share, basis->columns, basis->n_columns * curve_width(basis));
}

typedef struct {
    int threshold; /* -1 until it is first pinned */
    bool at_above; /* which end of its gap it is pinned to */
} Slot;

struct CurveSolver {
    const CurveBasis *basis;
    const CurveProblem *problem;
    double *tableau; /* for each slot, how the curve moves with it */
    Slot slot[SPLINE_MAX_KNOTS];
    /* For each threshold. The factor is 0 for one that is left out. */
    double *height, *factor, *slope, *distance, *offset;
    Gap *gap;
};

CurveSolver *curve_solver(DtrContext *ctx, const CurveBasis *basis)
{
    int n = basis->n_thresholds;
    CurveSolver *solver = NEW(ctx, CurveSolver, 1);
    solver->basis = basis;
    solver->tableau = NEW(ctx, double, (size_t)basis->n_columns *(size_t)curve_width(basis));
    solver->height = NEW(ctx, double, n);
    solver->factor = NEW(ctx, double, n);
    solver->slope = NEW(ctx, double, n);
    solver->distance = NEW(ctx, double, n);
    solver->offset = NEW(ctx, double, n);
    solver->gap = NEW(ctx, Gap, n);
    for (int k = 0; k < n; k++)
        solver->offset[k] = PERTURBATION * sin(1 + (double)k * k);
    return solver;
}

static inline double *tableau_row(const CurveSolver *solver, int slot)
{
    return solver->tableau + (size_t)slot * (size_t)curve_width(solver->basis);
}

static inline double finite_stand_in(const CurveProblem *problem, double value)
{
    value = value < problem->lowest ? problem->lowest : value;
    return value > problem->highest ? problem->highest : value;
}

static inline const Atom *end_of(const CurveSolver *solver, int k, bool above)
{
    return above ? &solver->gap[k].above : &solver->gap[k].below;
}

static void set_slope(CurveSolver *solver, int k)
{
    const CurveProblem *problem = solver->problem;
    double total = distribution_total(problem->distribution, problem->first_group + k);
    solver->slope[k] =
        solver->factor[k] * (solver->gap[k].weight_below - problem->tau * (1 - TAU_NUDGE) * total);
}

static void cross(CurveSolver *solver, int k, bool upward)
{
    const CurveProblem *problem = solver->problem;
    distribution_cross(problem->distribution, problem->first_group + k, &solver->gap[k], upward);
    set_slope(solver, k);
}

/* Sets the factors so that the weights add up to 1, and puts the own quantiles in `distance`. */
static bool weigh_thresholds(CurveSolver *solver)
{
    const CurveProblem *problem = solver->problem;
    int n = solver->basis->n_thresholds, used = 0;
    double total = 0, sum = 0;
    for (int k = 0; k < n; k++) {
        int group = problem->first_group + k;
        bool in_fit = !isnan(problem->own_quantile[k]);
        solver->factor[k] = in_fit ? distribution_factor(problem->distribution, group) : 0;
        solver->distance[k] = in_fit ? finite_stand_in(problem, problem->own_quantile[k]) : 0;
        total += solver->factor[k] * distribution_total(problem->distribution, group);
        sum += solver->distance[k];
        used += solver->factor[k] > 0;
    }
    if (used < solver->basis->n_columns || !(total > 0))
        return false;
    for (int k = 0; k < n; k++) {
        solver->factor[k] *= 1 / total;
        if (solver->factor[k] == 0)
            solver->distance[k] = sum / used;
    }
    return true;
}

static void start_at_least_squares(CurveSolver *solver)
{
    const CurveProblem *problem = solver->problem;
    const CurveBasis *basis = solver->basis;
    int n = basis->n_thresholds;
    memcpy(solver->tableau, basis->columns, (size_t)basis->n_columns * curve_width(basis) * sizeof(double));
    memset(solver->height, 0, (size_t)n * sizeof(double));
    double size = fmax(fabs(problem->lowest), fabs(problem->highest));
    vector_axpy(solver->height, size > 0 ? size : 1, solver->offset, n);
    for (int j = 0; j < basis->n_columns; j++) {
        const double *column = tableau_row(solver, j);
        vector_axpy(solver->height, vector_dot(column, solver->distance, n), column, n);
        solver->slot[j].threshold = -1;
    }
    distribution_gaps(problem->distribution, problem->first_group, n, solver->height, solver->gap);
    for (int k = 0; k < n; k++) {
        solver->slope[k] = 0;
        if (solver->factor[k] == 0)
            continue;
        set_slope(solver, k);
        /* A height beyond the stand-ins has passed the infinite values too. */
        while (solver->height[k] < problem->lowest && solver->gap[k].below.weight > 0)
            cross(solver, k, false);
        while (solver->height[k] > problem->highest && solver->gap[k].above.weight > 0)
            cross(solver, k, true);
    }
}

typedef struct {
    int slot;
    double direction, slope;
    bool leaves_gap;
} Move;

/* A slot that was never pinned, or else the steepest way down. Its slot is -1 at the optimum. */
static Move choose_move(const CurveSolver *solver)
{
    Move best = {.slot = -1, .slope = -SLOPE_TOLERANCE};
    int p = solver->basis->n_columns;
    bool all_pinned = solver->slot[p - 1].threshold >= 0;
    for (int j = 0; j < p; j++) {
        Slot slot = solver->slot[j];
        if (!all_pinned && slot.threshold >= 0)
            continue;
        double slope = vector_dot(solver->slope, tableau_row(solver, j), solver->basis->n_thresholds);
        if (slot.threshold < 0)
            return (Move){j, slope > 0 ? -1 : 1, -fabs(slope), false};
        double outward = slot.at_above ? 1 : -1;
        double corner =
            solver->factor[slot.threshold] * end_of(solver, slot.threshold, slot.at_above)->weight;
        if (-outward * slope < best.slope)
            best = (Move){j, -outward, -outward * slope, false};
        if (outward * slope + corner < best.slope)
            best = (Move){j, outward, outward * slope + corner, true};
    }
    return best;
}

static inline double distance_to_corner(const CurveSolver *solver, int k, double speed)
{
    const Atom *corner = end_of(solver, k, speed > 0);
    if (solver->factor[k] == 0 || fabs(speed) < PIVOT_TOLERANCE || corner->weight == 0)
        return INFINITY;
    return (finite_stand_in(solver->problem, corner->value) - solver->height[k]) / speed;
}

static inline int nearest(const double *distance, int n)
{
    int best = 0;
    double least = distance[0];
    for (int k = 1; k < n; k++) {
        best = distance[k] < least ? k : best;
        least = distance[k] < least ? distance[k] : least;
    }
    return best;
}

static void pin(CurveSolver *solver, int slot, int k, bool at_above)
{
    int width = curve_width(solver->basis);
    double *row = tableau_row(solver, slot), inverse = 1 / row[k];
    vector_scale(row, inverse, row, width);
    for (int j = 0; j < solver->basis->n_columns; j++)
        if (j != slot)
            vector_axpy(tableau_row(solver, j), -tableau_row(solver, j)[k], row, width);
    solver->slot[slot] = (Slot){k, at_above};
}

/* False if no corner lies in the way. */
static bool make_move(DtrContext *ctx, CurveSolver *solver, Move move)
{
    int n = solver->basis->n_thresholds;
    const double *row = tableau_row(solver, move.slot);
    if (move.leaves_gap)
        cross(solver, solver->slot[move.slot].threshold, move.direction > 0);
    for (int k = 0; k < n; k++)
        solver->distance[k] = distance_to_corner(solver, k, move.direction * row[k]);
    for (int64_t corners = 1;; corners++) {
        int k = nearest(solver->distance, n);
        if (solver->distance[k] == INFINITY)
            return false;
        double speed = move.direction * row[k];
        move.slope += solver->factor[k] * end_of(solver, k, speed > 0)->weight * fabs(speed);
        if (move.slope >= -SLOPE_TOLERANCE) {
            vector_axpy(solver->height, move.direction * solver->distance[k], row, n);
            pin(solver, move.slot, k, speed > 0);
            return true;
        }
        cross(solver, k, speed > 0);
        solver->distance[k] = distance_to_corner(solver, k, speed);
        context_poll_at(ctx, corners);
    }
}

/* The curve through the pinned corners, which is free of the perturbation. */
static void read_curve(const CurveSolver *solver, double *curve)
{
    int width = curve_width(solver->basis);
    memset(curve, 0, (size_t)width * sizeof *curve);
    for (int j = 0; j < solver->basis->n_columns; j++) {
        Slot slot = solver->slot[j];
        double value = finite_stand_in(solver->problem, end_of(solver, slot.threshold, slot.at_above)->value);
        vector_axpy(curve, value, tableau_row(solver, j), width);
    }
}

bool curve_fit_quantile(DtrContext *ctx, CurveSolver *solver, const CurveProblem *problem, double *curve)
{
    solver->problem = problem;
    if (!weigh_thresholds(solver))
        return false;
    start_at_least_squares(solver);
    for (int step = 0; step < STEPS_PER_SLOT * solver->basis->n_columns; step++) {
        Move move = choose_move(solver);
        if (move.slot < 0) {
            read_curve(solver, curve);
            return true;
        }
        if (!make_move(ctx, solver, move))
            return false;
    }
    return false;
}
