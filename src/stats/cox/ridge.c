/*
 * Ridge regression on many sparse columns z that are fixed within a unit (Verweij and van Houwelingen 1994):
 *
 *     log risk = x' coef + z' shrunk,    objective = loglik - sum_j penalty_j shrunk_j^2 / 2.
 *
 * Their information matrix is never formed, so a step costs the rows plus the values that are not 0. Its
 * diagonal d stands in for it twice. It scales the first quasi-Newton step (refit.c), which affects only the
 * speed. And it tunes each term's penalty by the update of smooth.c, where the quadratic approximation is
 * then
 *
 *     shrunk_j = target_j / (d_j + penalty),    effective number of columns = sum_j d_j / (d_j + penalty).
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

/*
 * The penalty that predicts best leaves confounding: a column keeps the share penalty / (d + penalty) of its
 * imbalance. So it is weakened by up to this factor, which is called undersmoothing, while the events
 * suffice.
 */
#define UNDERSMOOTHING 16
#define EVENTS_PER_DF 5
#define BISECTIONS 20
/* These are normal priors with standard deviations of about 2 and 0.001. */
#define LEAST_PENALTY 0.25
#define MOST_PENALTY 1e6
#define MAX_FITS 8
#define MAX_UPDATES 300
/* Tuning ends when no term's effective number of columns moves by more than this share of its columns. */
#define DF_TOLERANCE 0.01
#define REMAINDER_ERRORS 3

void cox_ridge_apply(CoxSums *sums, const double *shrunk)
{
    const RidgeColumns *ridge = sums->data->ridge;
    int32_t n_units = sums->data->patterns->table[PATTERNS_FIXED].n;
    double *restrict risk = sums->ridge_risk;
    memset(risk, 0, (size_t)n_units * sizeof *risk);
    for (int j = 0; j < ridge->n_columns; j++) {
        double coef = shrunk[j];
        context_poll_at(sums->ctx, j);
        for (int64_t at = ridge->first[j]; at < ridge->first[j + 1]; at++)
            risk[ridge->cells[at].unit] += coef * ridge->cells[at].value;
    }
    vector_exp(risk, risk, n_units);
    vector_multiply(sums->entry_risk, sums->entry_risk, risk, n_units);
}

/* The sum over the units of by_unit x the column, or x its square. */
static inline double column_sum(const RidgeColumns *ridge, int column, const double *by_unit, bool squared)
{
    double sum = 0;
    for (const RidgeCell *cell = ridge->cells + ridge->first[column];
         cell < ridge->cells + ridge->first[column + 1]; cell++)
        sum += by_unit[cell->unit] * cell->value * (squared ? cell->value : 1);
    return sum;
}

void cox_ridge_score(const CoxSums *sums, const CoxFit *fit, double *score)
{
    for (int j = 0; j < fit->n_shrunk; j++) {
        context_poll_at(sums->ctx, j);
        score[j] = -column_sum(sums->data->ridge, j, sums->entry_residual, false) -
                   fit->shrinkage[j].penalty * fit->coef[fit->n_columns + j];
    }
}

/* Sets d, and fills `target`, at the fit's coefficients. */
static void approximate_at_fit(CoxSums *sums, CoxFit *fit, double *target)
{
    DtrMark mark = context_mark(sums->ctx);
    int32_t n_units = sums->data->patterns->table[PATTERNS_FIXED].n;
    double *by_unit = sums->unit_information = NEW(sums->ctx, double, n_units);
    cox_sums_set_coef(sums, fit->coef, NULL);
    cox_sums_score(sums, NULL, NEW(sums->ctx, double, fit->n_columns), NULL);
    cox_ridge_score(sums, fit, target);
    double total = fit->effective_events = vector_sum(by_unit, n_units);
    for (int j = 0; j < fit->n_shrunk; j++) {
        Shrinkage *own = &fit->shrinkage[j];
        double sum = column_sum(sums->data->ridge, j, by_unit, false);
        double squares = column_sum(sums->data->ridge, j, by_unit, true);
        own->information = total > 0 ? fmax(squares - sum * sum / total, 0) : 0;
        target[j] += (own->information + own->penalty) * fit->coef[fit->n_columns + j];
        context_poll_at(sums->ctx, j);
    }
    sums->unit_information = NULL;
    context_release(sums->ctx, mark);
}

static double effective_columns(const CoxFit *fit, const RidgeTerm *term, double penalty)
{
    double df = 0;
    for (int j = term->first_column; j < term->first_column + term->n_columns; j++)
        df += fit->shrinkage[j].information / (fit->shrinkage[j].information + penalty);
    return df;
}

static double tuned_penalty(const CoxFit *fit, const RidgeTerm *term, const double *target)
{
    double penalty = 1;
    for (int update = 0; update < MAX_UPDATES; update++) {
        double squares = 0;
        for (int j = term->first_column; j < term->first_column + term->n_columns; j++)
            squares += pow(target[j] / (fit->shrinkage[j].information + penalty), 2);
        penalty =
            cox_next_strength(effective_columns(fit, term, penalty), squares, LEAST_PENALTY, MOST_PENALTY);
    }
    return penalty;
}

static double undersmoothed(const CoxFit *fit, const RidgeTerm *term, double penalty)
{
    double weaker = fmax(penalty / UNDERSMOOTHING, LEAST_PENALTY);
    for (int step = 0; step < BISECTIONS; step++) {
        double middle = sqrt(weaker * penalty);
        if (effective_columns(fit, term, middle) * EVENTS_PER_DF <= fit->effective_events)
            penalty = middle;
        else
            weaker = middle;
    }
    return penalty;
}

/* Returns whether the effective numbers of columns have stayed where the fit had them. */
static bool choose_penalties(const RidgeColumns *ridge, CoxFit *fit, const double *target)
{
    bool settled = true;
    for (const RidgeTerm *term = ridge->terms; term < ridge->terms + ridge->n_terms; term++) {
        Shrinkage *own = fit->shrinkage + term->first_column;
        double penalty =
            term->penalty > 0 ? term->penalty : undersmoothed(fit, term, tuned_penalty(fit, term, target));
        settled = settled && own->penalty > 0 &&
                  fabs(effective_columns(fit, term, penalty) - effective_columns(fit, term, own->penalty)) <=
                      DF_TOLERANCE * term->n_columns;
        for (int j = 0; j < term->n_columns; j++)
            own[j].penalty = penalty;
    }
    return settled;
}

void cox_fit_ridge(DtrContext *ctx, const CoxData *data, CoxFit *fit)
{
    bool is_done = fit->effective_events > 0;
    if (!data->ridge || is_done)
        return;
    DtrMark mark = context_mark(ctx);
    CoxSums *sums = cox_sums_create(ctx, data, fit);
    CoxRefitter *refitter = cox_refitter(ctx, data, fit);
    double *target = NEW(ctx, double, fit->n_shrunk);
    bool settled = false;
    cox_sums_set_counts(sums, NULL);
    for (int fits = 0; fit->converged && !settled && fits < MAX_FITS; fits++) {
        approximate_at_fit(sums, fit, target);
        settled = choose_penalties(data->ridge, fit, target);
        const CoxFit *refit = cox_refit(ctx, refitter, NULL);
        memcpy(fit->coef, refit->coef, (size_t)(fit->n_columns + fit->n_shrunk) * sizeof(double));
        fit->converged = refit->converged;
    }
    if (fit->converged)
        cox_newton(sums, fit, NULL, NULL);
    context_release(ctx, mark);
}

/*
 * (target_j^2 - d_j) / d_j estimates a column's effect, squared and times d_j. Weights miss the share that
 * the penalty takes, and a further share from being fitted to the same patients: about the effective number
 * of columns over the events. Too few events thus leave confounding whatever the penalty.
 */
double cox_ridge_remainder(const CoxFit *fit)
{
    double df = 0, missed = 0, variance = 0;
    for (const Shrinkage *own = fit->shrinkage; own < fit->shrinkage + fit->n_shrunk; own++)
        df += own->information / (own->information + own->penalty);
    for (int j = 0; j < fit->n_shrunk; j++) {
        double d = fit->shrinkage[j].information, penalty = fit->shrinkage[j].penalty;
        double target = (d + penalty) * fit->coef[fit->n_columns + j];
        double share = fmin(penalty / (d + penalty) + df / fit->effective_events, 1);
        double weight = share * share / fmax(d, 1);
        missed += weight * (target * target - d);
        variance += weight * weight * (2 * d * d + d); /* of a Poisson count's squared residual */
    }
    missed -= REMAINDER_ERRORS * sqrt(variance);
    return missed > 0 ? sqrt(missed / fit->effective_events) : 0;
}

void cox_ridge_share(Share *share, RidgeColumns *ridge)
{
    SHARE_ARRAY(share, ridge->first, ridge->n_columns + 1);
    SHARE_ARRAY(share, ridge->cells, ridge->first[ridge->n_columns]);
}
