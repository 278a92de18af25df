#include "stats/smoothing.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"

/* Logs of a strength relative to the balanced one: from no penalty to a straight line. */
#define WEAKEST (-12.0)
#define STRONGEST 14.0
#define BISECTIONS 12
#define LEAST_MOVE 0.02

typedef struct {
    Smoothing *smoothing;
    const double *information, *target, *least;
    double dispersion;
    double *factor, *coef, *column;
} Choice;

static double balanced_strength(int n, const SmoothTerm *term, const double *information)
{
    double informed = 0, rough = 0;
    for (int j = 0; j < term->n_columns; j++) {
        informed += information[matrix_at(n, term->first_column + j, term->first_column + j)];
        rough += term->roughness[matrix_at(term->n_columns, j, j)];
    }
    return informed > 0 && rough > 0 && term->n_columns > 1 ? informed / rough : 1;
}

void smoothing_start(Smoothing *smoothing, const double *information)
{
    for (int t = 0; t < smoothing->n_terms; t++)
        smoothing->strength[t] = balanced_strength(smoothing->n_columns, &smoothing->terms[t], information);
}

void smoothing_add(const Smoothing *smoothing, double *matrix)
{
    for (int t = 0; t < smoothing->n_terms; t++) {
        const SmoothTerm *term = &smoothing->terms[t];
        double *block = matrix + matrix_at(smoothing->n_columns, term->first_column, term->first_column);
        for (int i = 0; i < term->n_columns && term->n_columns > 1; i++)
            for (int j = 0; j < term->n_columns; j++)
                block[matrix_at(smoothing->n_columns, i, j)] +=
                    smoothing->strength[t] * term->roughness[matrix_at(term->n_columns, i, j)];
    }
}

int smoothing_rank(const Smoothing *smoothing)
{
    int rank = 0;
    for (int t = 0; t < smoothing->n_terms; t++)
        rank += smoothing->terms[t].n_columns - 1;
    return rank;
}

double smoothing_log_determinant(const Smoothing *smoothing)
{
    double sum = 0;
    for (int t = 0; t < smoothing->n_terms; t++)
        sum += (smoothing->terms[t].n_columns - 1) * log(smoothing->strength[t]);
    return sum;
}

/* The derivative of the marginal deviance in the log of a strength (Wood and Fasiolo, 2017). */
static double deviance_slope(const Choice *choice, int t)
{
    const Smoothing *smoothing = choice->smoothing;
    const SmoothTerm *term = &smoothing->terms[t];
    int n = smoothing->n_columns, width = term->n_columns;
    size_t row_bytes = (size_t)n * sizeof(double);
    memcpy(choice->factor, choice->information, (size_t)n * row_bytes);
    smoothing_add(smoothing, choice->factor);
    matrix_cholesky_above(n, choice->factor, 0, choice->least);
    memcpy(choice->coef, choice->target, row_bytes);
    matrix_solve(n, choice->factor, choice->coef);

    double expected = matrix_quadratic(width, term->roughness, choice->coef + term->first_column);
    expected /= choice->dispersion;
    for (int j = 0; j < width; j++) {
        memset(choice->column, 0, row_bytes);
        memcpy(choice->column + term->first_column, term->roughness + matrix_at(width, j, 0),
               (size_t)width * sizeof(double));
        matrix_solve(n, choice->factor, choice->column);
        expected += choice->column[term->first_column + j];
    }
    return smoothing->strength[t] * expected - (width - 1);
}

static bool choose_strength(DtrContext *ctx, const Choice *choice, int t)
{
    Smoothing *smoothing = choice->smoothing;
    double before = smoothing->strength[t];
    double balanced = balanced_strength(smoothing->n_columns, &smoothing->terms[t], choice->information);
    double low = WEAKEST, high = STRONGEST;
    for (int bisection = 0; bisection < BISECTIONS; bisection++) {
        context_poll(ctx);
        double middle = (low + high) / 2;
        smoothing->strength[t] = balanced * exp(middle);
        *(deviance_slope(choice, t) < 0 ? &low : &high) = middle;
    }
    if (fabs(log(smoothing->strength[t] / before)) > LEAST_MOVE)
        return true;
    smoothing->strength[t] = before;
    return false;
}

bool smoothing_choose(DtrContext *ctx, Smoothing *smoothing, const double *information, const double *target,
                      double dispersion, const double *least)
{
    size_t n = (size_t)smoothing->n_columns;
    double *work = NEW(ctx, double, n *(n + 2));
    Choice choice = {smoothing, information, target, least, dispersion, work + 2 * n, work, work + n};
    bool moved = false;
    for (int t = 0; t < smoothing->n_terms; t++)
        if (smoothing->terms[t].n_columns > 1)
            moved |= choose_strength(ctx, &choice, t);
    context_free(ctx, work);
    return moved;
}
