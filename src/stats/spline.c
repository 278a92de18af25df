/*
 * The basis is the cubic B-splines, rotated so that two directions carry the second derivatives at the
 * boundary knots, less those two. Making the rotation from Householder reflections with LINPACK's signs
 * gives the very columns of splines::ns. It is done once, on polynomial coefficients.
 */
#include "stats/spline.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

#define MAX_BSPLINES (SPLINE_MAX_KNOTS + 2)

/* Knots closer than this share of their range are one knot. */
#define KNOT_RESOLUTION 1e-9

/* For each power of the distance from a piece's origin, a coefficient for each B-spline. */
typedef struct {
    double power[4][MAX_BSPLINES];
} Piece;

/* The knots with each boundary knot four times over. */
static double padded_knot(const Spline *spline, int index)
{
    int knot = index < 3 ? 0 : index - 3;
    return spline->knot[knot < spline->n_knots ? knot : spline->n_knots - 1];
}

/* The Cox-de Boor recursion, on the interval that starts at a knot. */
static Piece bsplines_from(const Spline *spline, int knot)
{
    Piece piece = {0};
    piece.power[0][knot + 3] = 1;
    for (int degree = 1; degree <= 3; degree++) {
        Piece raised = {0};
        for (int b = knot + 4 - degree; b <= knot + 3; b++) {
            double from = padded_knot(spline, b), to = padded_knot(spline, b + degree);
            for (int k = 0; k < degree; k++) {
                double share = piece.power[k][b] / (to - from);
                raised.power[k][b] += share * (spline->knot[knot] - from);
                raised.power[k + 1][b] += share;
                raised.power[k][b - 1] += share * (to - spline->knot[knot]);
                raised.power[k + 1][b - 1] -= share;
            }
        }
        piece = raised;
    }
    return piece;
}

/* The tangents at a boundary knot, where two B-splines have a slope and the outer one has the value 1. */
static Piece tangents(int outer, int inner, double inward_step)
{
    Piece piece = {0};
    piece.power[0][outer] = 1;
    piece.power[1][outer] = -3 / inward_step;
    piece.power[1][inner] = 3 / inward_step;
    return piece;
}

static Piece bsplines_on(const Spline *spline, int piece)
{
    int last = spline->n_knots - 1;
    if (piece == 0)
        return tangents(0, 1, spline->knot[1] - spline->knot[0]);
    if (piece > last)
        return tangents(last + 2, last + 1, spline->knot[last - 1] - spline->knot[last]);
    return bsplines_from(spline, piece - 1);
}

/* Turns x into the vector of the reflection that sends x to the first axis. */
static void make_reflection(double *x, int n)
{
    double norm = 0;
    for (int i = 0; i < n; i++)
        norm = hypot(norm, x[i]);
    if (x[0] < 0)
        norm = -norm;
    for (int i = 0; i < n; i++)
        x[i] /= norm;
    x[0] += 1;
}

static void reflect(const double *reflection, double *x, int n)
{
    double dot = 0;
    for (int i = 0; i < n; i++)
        dot += reflection[i] * x[i];
    for (int i = 0; i < n; i++)
        x[i] -= dot / reflection[0] * reflection[i];
}

void spline_init(Spline *spline, const double *knots, int n_knots, bool intercept)
{
    int skipped = intercept ? 0 : 1, n = n_knots + 2 - skipped, last = n_knots - 1;
    spline->n_knots = n_knots;
    spline->n_columns = n - 2;
    memcpy(spline->knot, knots, (size_t)n_knots * sizeof *knots);

    Piece first = bsplines_from(spline, 0), final = bsplines_from(spline, last - 1);
    double bend_at_end[MAX_BSPLINES] = {0};
    for (int b = last; b <= last + 2; b++)
        bend_at_end[b] = final.power[2][b] + 3 * final.power[3][b] * (knots[last] - knots[last - 1]);
    double *left = first.power[2] + skipped, *right = bend_at_end + skipped;
    make_reflection(left, n);
    reflect(left, right, n);
    make_reflection(right + 1, n - 1);

    double *cubic = spline->cubic;
    for (int p = 0; p <= n_knots; p++) {
        Piece piece = bsplines_on(spline, p);
        for (int k = 0; k < 4; k++, cubic += spline->n_columns) {
            double *coefficients = piece.power[k] + skipped;
            reflect(left, coefficients, n);
            reflect(right + 1, coefficients + 1, n - 1);
            memcpy(cubic, coefficients + 2, (size_t)spline->n_columns * sizeof *cubic);
        }
    }
}

int spline_quantile_knots(const double *sorted, int64_t n, int n_knots, double *knots)
{
    double highest = sorted[n - 1], resolution = KNOT_RESOLUTION * (highest - sorted[0]);
    int distinct = 0;
    knots[distinct++] = sorted[0];
    for (int k = 1; k < n_knots - 1; k++) {
        double knot = sort_quantile(sorted, n, (double)k / (n_knots - 1));
        if (knot - knots[distinct - 1] > resolution && highest - knot > resolution)
            knots[distinct++] = knot;
    }
    if (n_knots > 1 && highest > sorted[0])
        knots[distinct++] = highest;
    return distinct;
}

void spline_evaluate(const Spline *spline, double x, double *columns)
{
    ptrdiff_t n = spline->n_columns, piece = 0;
    for (int k = 0; k < spline->n_knots; k++)
        piece += x >= spline->knot[k];
    const double *cubic = spline->cubic + piece * 4 * n;
    double step = x - spline->knot[piece > 0 ? piece - 1 : 0];
    for (ptrdiff_t j = 0; j < n; j++)
        columns[j] = cubic[j] + step * (cubic[n + j] + step * (cubic[2 * n + j] + step * cubic[3 * n + j]));
}

void spline_roughness(const Spline *spline, double *penalty)
{
    ptrdiff_t n = spline->n_columns;
    memset(penalty, 0, (size_t)(n * n) * sizeof *penalty);
    for (ptrdiff_t piece = 1; piece < spline->n_knots; piece++) {
        const double *square = spline->cubic + (piece * 4 + 2) * n, *cube = square + n;
        double width = spline->knot[piece] - spline->knot[piece - 1];
        for (ptrdiff_t i = 0; i < n; i++)
            for (ptrdiff_t j = 0; j < n; j++) {
                /* Second derivatives are linear: the product at the middle, plus that of the slopes. */
                double middle = (2 * square[i] + 3 * cube[i] * width) * (2 * square[j] + 3 * cube[j] * width);
                penalty[i * n + j] += width * (middle + 3 * (cube[i] * width) * (cube[j] * width));
            }
    }
}
